"""The columns of a long, regular table, without a Python string for each cell.

The first rows settle what the table means. Whatever is irregular is left to the general way.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphbayes.inputs.table import SAMPLE, Table
from graphbayes.support.arrays import Ints

_HEAD = re.compile(rf"(?:.*\n){{{2 * SAMPLE}}}")
_NEWLINE, _QUOTE = b'\n"'
_LONGEST = 200
#: For each length up to 8, the bits of that many bytes.
_MASKS = np.array([2 ** (8 * length) - 1 for length in range(9)], dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class Bulk:
    """Where each cell starts and stops in `data`, by row and column."""

    data: bytes
    starts: Ints
    stops: Ints

    def texts(self, column: int) -> np.ndarray:
        return self._cut(self.starts[:, column], self.stops[:, column])

    def factorize(self, columns: list[int]) -> tuple[Ints, np.ndarray]:
        """As `pandas.factorize` of these columns' cells, row by row."""
        starts, stops = self.starts[:, columns].ravel(), self.stops[:, columns].ravel()
        lengths = stops - starts
        # Eight bytes at a time make a number, and numbers are quick to tell apart.
        words = np.ndarray(len(self.data) - 7, "<u8", self.data, strides=(1,))
        codes = np.zeros(len(starts), dtype=np.int64)
        for offset in range(0, lengths.max(), 8):
            part, found = pd.factorize(
                words[starts + offset] & _MASKS[(lengths - offset).clip(0, 8)]
            )
            codes = pd.factorize(codes * len(found) + part)[0] if offset else part
        first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        texts = self._cut(starts[first], stops[first])
        if sum(map(len, texts)) == lengths[first].sum():
            return codes, texts
        # Trimming may have made some of them equal.
        merged, texts = pd.factorize(texts)
        return merged[codes], texts

    def _cut(self, starts: Ints, stops: Ints) -> np.ndarray:
        sizes = stops - starts + 1
        ends = np.cumsum(sizes)
        places = np.repeat(stops + 1 - ends, sizes) + np.arange(ends[-1])
        joined = np.frombuffer(self.data, np.uint8)[places]
        joined[ends - 1] = _NEWLINE
        texts = joined[:-1].tobytes().decode().split("\n")
        return np.fromiter(map(str.strip, texts), dtype=object, count=len(texts))


def sample_of(text: str) -> str | None:
    """The first lines and the last one, if there are many more."""
    head = _HEAD.match(text)
    if head is None or len(text) < 2 * head.end():
        return None
    return head[0] + text[-head.end() :].rstrip("\n").rpartition("\n")[2]


def split_bulk(text: str, table: Table, marks: str) -> Bulk | None:
    """All rows of a table that was found in the sample, if every line has the same plain cells."""
    body = text.split("\n", table.lines[0] - 1)[-1].rstrip("\n")
    if any(mark in body for mark in marks + "{" + "\t" * (table.sep == " ")):
        return None
    data = body.encode() + b"\n" + bytes(_LONGEST + 8)
    codes = np.frombuffer(data, np.uint8)
    stops: Ints = np.flatnonzero((codes == ord(table.sep)) | (codes == _NEWLINE))
    if len(stops) % table.width:
        return None
    starts = np.concatenate([[0], stops[:-1] + 1]).reshape(-1, table.width)
    stops = stops.reshape(-1, table.width)
    last = np.arange(table.width) == table.width - 1
    if ((codes[stops] == _NEWLINE) != last).any() or (stops - starts).max() > _LONGEST:
        return None
    if table.sep == " " and (starts == stops).any():
        return None
    if quotes := body.count('"'):
        quoted = (codes[starts] == _QUOTE) & (codes[stops - 1] == _QUOTE) & (stops - starts > 1)
        if 2 * quoted.sum() != quotes:
            return None
        starts, stops = starts + quoted, stops - quoted
    # Only the whole file can tell whether its first line holds the count of the others.
    counts = {str(len(starts) - 1), str((len(starts) - 1) // 2)}
    return None if table.names is None and counts & {*table.cells[0]} else Bulk(data, starts, stops)
