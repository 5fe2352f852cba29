"""The columns of a long, regular table, without a Python string for each cell.

The first rows settle what the table means. Whatever is irregular is left to the general way.
"""

import io
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from graphbayes.inputs.table import SAMPLE, Table
from graphbayes.support.arrays import Ints

_HEAD = re.compile(rf"(?:.*\n){{{2 * SAMPLE}}}")
#: Cells are padded to their column's width, up to so many times the size of the text.
_MOST_PADDING = 16


def sample_of(text: str) -> str | None:
    """The first lines and the last one, if there are many more."""
    head = _HEAD.match(text)
    if head is None or len(text) < 2 * head.end():
        return None
    return head[0] + text[-head.end() :].rstrip("\n").rpartition("\n")[2]


def split_bulk(text: str, table: Table, marks: str) -> list[np.ndarray] | None:
    """Each column as bytes, if every line has the same plain cells as the table's sample."""
    body = text.split("\n", table.lines[0] - 1)[-1].rstrip("\n")
    count = body.count("\n") + 1
    # NumPy would take these blanks for a cell, or for a part of one.
    blanks = ("\t", "  ", "\n ") if table.sep == " " else (' "',)
    if any(mark in body for mark in (*marks, "{", *blanks)):
        return None
    # Only the whole file can tell whether its first line holds the count of the others.
    if table.names is None and {str(count - 1), str((count - 1) // 2)} & {*table.cells[0]}:
        return None
    sizes = [8 + max(len(cell.encode()) for cell in column) // 8 * 8 for column in table.cells.T]
    with suppress(ValueError):
        # Later cells may be longer than the sample's, but must not fill the memory.
        while count * sum(sizes) <= _MOST_PADDING * len(body):
            kinds = [("", f"S{size}") for size in sizes]
            # Latin-1 hands on each byte of UTF-8 as it is.
            lines = io.TextIOWrapper(io.BytesIO(body.encode()), "latin-1")
            rows = np.loadtxt(lines, kinds, comments=None, delimiter=table.sep, quotechar='"')
            columns = [rows[name] for name in rows.dtype.names or ()]
            cut = [np.strings.str_len(x).max() == x.itemsize for x in columns]
            if not any(cut):
                return columns if len(rows) == count else None
            sizes = [size * (3 if more else 1) for size, more in zip(sizes, cut, strict=True)]
    return None


def factorize_bulk(*columns: np.ndarray) -> tuple[Ints, np.ndarray]:
    """As `pandas.factorize` of these columns' trimmed text, row by row."""
    cells = np.column_stack(columns).ravel()
    # Eight bytes at a time make a number, and numbers are quick to tell apart.
    words = cells.view(np.uint64).reshape(len(cells), -1)
    codes = pd.factorize(words[:, 0])[0]
    for word in words.T[1:]:
        part, found = pd.factorize(word)
        codes = pd.factorize(codes * len(found) + part)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    # Trimming may make some of them equal.
    merged, texts = pd.factorize(bulk_texts(cells[first]))
    return merged[codes], texts


def bulk_texts(cells: np.ndarray) -> np.ndarray:
    return np.fromiter(map(str.strip, map(bytes.decode, cells.tolist())), object, len(cells))
