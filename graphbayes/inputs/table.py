"""A table as the rules for choosing columns see it, from a file or from a DataFrame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import column_key
from graphbayes.support.arrays import Ints

#: The user's choice of a column, if any.
Column = str | int | None

NUMBER = re.compile(r"[-+]?(\d+([.,]\d+)*\.?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
POSITION = re.compile(r"-?[0-9]{1,9}")
#: The rows that a guess rests on.
SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of data as text, and the columns' names if there are any."""

    names: list[str] | None
    cells: np.ndarray
    lines: Ints
    sep: str = ""
    #: A DataFrame's first rows. It has no options, so a doubt is a warning and not an error.
    in_memory: bool = False
    #: The plain name of the column that the format itself marks as the rows' ids.
    key: str = ""
    #: The position of the first column that was dropped for being empty.
    empty: int | None = None

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def describe(self) -> str:
        if self.names is None:
            return f"The table has no header and {self.width} columns: {examples(self.cells[0], 6)}"
        return f"The table has the columns {examples(self.names, 15)}"

    def named(self, names: Sequence[str]) -> list[int]:
        """Positions of the columns with these plain names, best first."""
        plain = [column_key(name) for name in self.names or []]
        for name in names:
            if name and plain.count(name) > 1 and not self.in_memory:
                raise InputError(f"{self.describe()}, and {name!r} twice. Choose by position.")
        return [plain.index(name) for name in names if name in plain]

    def column(self, wanted: str | int, option: str) -> int:
        """Position of the column that the user chose, by name or by position from 0 or -1."""
        if isinstance(wanted, str):
            if self.names and self.names.count(wanted) == 1:
                return self.names.index(wanted)
            if found := self.named([column_key(wanted)]):
                return found[0]
        if POSITION.fullmatch(str(wanted)) and -self.width <= int(wanted) < self.width:
            if self.empty is not None and self.empty <= int(wanted):
                shown = examples(self.cells[:, int(wanted)], 1)
                warn(f"An empty column is not counted, so {option}={wanted} holds {shown}.")
            return int(wanted) % self.width
        raise InputError(
            f"{option}={wanted!r} is neither a column's name nor its position from 0. "
            f"{self.describe()}."
        )

    def chosen(self, **options: Column) -> list[int | None]:
        """Positions of the two columns that these options name, with None for one not given."""
        found = [None if x is None else self.column(x, option) for option, x in options.items()]
        if found[0] is not None and found[0] == found[1]:
            raise InputError(f"{'= and '.join(options)}= name the same column.")
        return found

    def distinct(self, column: int) -> set[str]:
        """The values in a column's first rows."""
        return set(self.cells[:SAMPLE, column]) - {""}

    def title(self, column: int) -> str | int:
        return self.names[column] if self.names else column


def frame_table(frame: pd.DataFrame) -> Table:
    """The first rows of a DataFrame, as a file would hold them."""
    head = frame.iloc[:SAMPLE]
    cells = np.frompyfunc(str, 1, 1)(head.astype(object).to_numpy())
    cells[head.isna().to_numpy(dtype=bool)] = ""
    names = [str(name) for name in frame.columns]
    unnamed = list(frame.columns) == list(range(len(names)))
    return Table(None if unnamed else names, cells, np.arange(len(head)), in_memory=True)
