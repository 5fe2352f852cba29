"""A table's cells as text, before anything is known of their meaning."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import NUMBER
from graphbayes.support.arrays import Ints

_TOTAL = re.compile(
    r"(?i)((grand|overall) )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt(ergebnis)?):?"
)


@dataclass(frozen=True, eq=False)
class Grid:
    """Trimmed strings in rows and columns, with each row's line in the file."""

    cells: np.ndarray
    lines: Ints
    sep: str = ""
    #: The last comment above the first row, split into cells: it may name the columns.
    commented: tuple[str, ...] = ()
    #: The format itself says that the first row names the columns.
    named: bool = False
    key: str = ""

    def rows(self, kept: Any) -> "Grid":
        return replace(self, cells=self.cells[kept], lines=self.lines[kept])

    @cached_property
    def filled(self) -> tuple[Any, "Grid"]:
        """Which columns hold anything, and those without the empty rows and a row of totals."""
        filled = self.cells.astype(bool)
        if not filled.any():
            raise InputError("The file has no rows, only comments or empty cells.")
        used, kept = filled.any(axis=0), filled.any(axis=1)
        full = self if kept.all() else self.rows(kept)
        full = replace(full, cells=full.cells[:, used])
        if not self.named and _is_total(full.cells):
            shown = examples(filter(None, full.cells[-1]))
            warn(f"Line {full.lines[-1]} is skipped as a row of totals: {shown}.")
            full = full.rows(slice(-1))
        return used, full


def _is_total(cells: np.ndarray) -> bool:
    """Whether the last row is Total with numbers, or nothing but the sum of the last column."""
    if len(cells) < 3 or cells.shape[1] < 2:
        return False
    last, above = cells[-1], cells[:-1]
    words = [i for i, cell in enumerate(last) if cell and not NUMBER.fullmatch(cell)]
    if not words:
        if len(last) < 3 or any(last[:2]):
            return False
        numbers = [x.replace(",", ".") for x in cells[:, np.flatnonzero(last != "")[0]]]
        values = [float(x) for x in numbers if NUMBER.fullmatch(x) and x.count(".") < 2]
        return len(values) > 2 and bool(np.isclose(sum(values[:-1]), values[-1], rtol=1e-3))
    if len(words) > 1 or not _TOTAL.fullmatch(last[words[0]]):
        return False
    # Total is also a company: then it has other edges, or a class that other nodes have.
    if (above[1:, :2] == last[words[0]]).any():
        return False
    return len(last) > 2 or not last[1] or last[1] not in above[:, 1]


def name_the_rows(grid: Grid, *, quoted: bool) -> Grid:
    """R's write.table leaves the column of row names out of the header: give it an empty name."""
    top = grid.cells[:1000]
    top = top[(top != "").any(axis=1)]
    if len(top) < 3 or not any(grid.cells[0]):
        return grid
    width = int((top[0] != "").sum())
    if not all(top[0, :width]) or width >= top.shape[1] or top[1:, width + 1 :].any():
        return grid
    header, names = list(top[0, :width]), list(top[1:, 0])
    if len(set(names)) < len(names) or 2 * (top[1:, width] != "").sum() < len(names):
        return grid
    numbered = names == [str(i + 1) for i in range(len(names))] and width > 1
    # Without quotes, row numbers look just like a path whose weights were given no name.
    plausible = not any(map(NUMBER.fullmatch, header)) and (
        width > 2 or not any("." in x for x in top[:, 2:3].ravel())
    )
    if not (quoted or header[: len(names)] == names or (numbered and plausible)):
        return grid
    if not quoted and numbered and plausible:
        warn("The header is one name short, so the first column is taken as R's row numbers.")
    cells = grid.cells.copy()
    cells[0] = np.roll(cells[0], 1)
    return replace(grid, cells=cells)


def check_grid_size(rows: int, width: int, content: int) -> None:
    """Refuse a few far-flung cells whose rectangle would fill the memory."""
    if rows * width > 2_000_000 + 10 * content:
        raise InputError(f"The table spans {rows:,} rows and {width:,} columns, nearly all empty.")
