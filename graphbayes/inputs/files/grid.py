"""A table's cells as text, and its title, header, units and totals told from its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import MISSING
from graphbayes.inputs.columns import (
    LABEL_NAMES,
    NODE_NAMES,
    SOURCE_TARGET_NAMES,
    WEIGHT_NAMES,
    are_twins,
    column_key,
    find_column,
)
from graphbayes.inputs.table import NUMBER, POSITION, Column, Table
from graphbayes.support.arrays import Ints

_TOTAL = re.compile(
    r"(?i)((grand|overall) )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt(ergebnis)?):?"
)
_MOST_TITLE_ROWS = 30
_USUAL = {*NODE_NAMES, *LABEL_NAMES, *WEIGHT_NAMES}.union(*SOURCE_TARGET_NAMES)
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[-%\u2013]|units?|id|name|text|str(ing)?|int(eger)?|float|number|numeric|count"
)
_SETTLE = "Pass header=True if it is a header, or header=False if it is data."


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


def find_table(
    grid: Grid, header: bool | int | None, chosen: Sequence[Column], *, edges: bool
) -> Table:
    """`chosen` holds the user's choices of columns, whose names mark the header."""
    used, full = grid.filled
    cells = full.cells
    if header is None and grid.named:
        header = True
    wanted = {
        column_key(name)
        for name in chosen
        if isinstance(name, str) and not POSITION.fullmatch(name)
    }
    names, start = None, 0
    commented = [name for name, kept in zip(grid.commented, used, strict=False) if kept]
    if (
        header in (None, True)
        and len(commented) == cells.shape[1] == len(list(filter(None, grid.commented)))
        and (_is_named(commented, wanted, edges) or (edges and _names_edges(commented)))
        and not any(_is_named(row, wanted, edges) for row in cells[:_MOST_TITLE_ROWS])
    ):
        names = commented
    elif header is not False:
        start, named = _locate(cells, full.lines, header, wanted, edges)
        names = list(cells[start - 1]) if named else None
    if names is not None and _is_units(cells[start:]):
        warn(f"Line {full.lines[start]} is skipped as a row of units: {examples(cells[start], 6)}.")
        start += 1
    if start == len(cells):
        raise InputError("The file has a header but no rows. If that is data, pass header=False.")
    if cells.shape[1] == 1 and not edges:
        # In a list of labels, an empty line is an unlabelled node.
        above = full.lines[start - 1] if start else 0
        body = grid.rows((grid.lines > above) & (grid.lines <= full.lines[-1]))
        return Table(names, body.cells[:, used], body.lines, grid.sep)
    empty = int(np.argmin(used)) if not used.all() else None
    return _tidy(
        Table(names, cells[start:], full.lines[start:], grid.sep, key=grid.key, empty=empty)
    )


def _tidy(table: Table) -> Table:
    """Drop the columns that only a title reached into, and refuse cells past the header."""
    names, cells = table.names, table.cells
    kept = np.array([any(column) for column in cells.T])
    if names is not None:
        named = np.array(names, dtype=object) != ""
        last = np.flatnonzero(named)[-1]
        if len(long := np.flatnonzero((cells[:, last + 1 :] != "").any(axis=1))):
            raise InputError(
                f"Line {table.lines[long[0]]} has more cells than the header: "
                f"{examples(cells[long[0]], 6)}. Name every column and quote cells that hold "
                "the separator, or pass sep= or header=."
            )
        again = np.flatnonzero(cells[:, last] == names[last])
        if len(names) > 1 and len(again := again[(cells[again] == names).all(axis=1)]):
            raise InputError(f"Line {table.lines[again[0]]} repeats the header. Remove it.")
        kept |= named
        names = [name for name, keep in zip(names, kept, strict=True) if keep]
    return replace(table, names=names, cells=cells if kept.all() else cells[:, kept])


def _locate(
    cells: np.ndarray, lines: Ints, header: bool | int | None, wanted: set[str], edges: bool
) -> tuple[int, bool]:
    """The first row of data, and whether the row above it names the columns."""
    if header is not None and header is not True:
        if not isinstance(header, int) or header not in lines:
            raise InputError(
                "header= must be True, False or the number of the header's line, counted "
                f"from 1, not {header!r}."
            )
        return int(np.searchsorted(lines, header)) + 1, True
    top = cells[:_MOST_TITLE_ROWS]
    # A title has one cell; a header may lack just its first.
    filled = top != ""
    first = int(np.argmax((filled.sum(axis=1) > 1) | filled[:, 1:].all(axis=1)))
    for i, row in enumerate(top):
        if _is_named(row, wanted, edges) and (i == first or not _recurs(cells, first)):
            # Short names such as u and v are as likely to be nodes.
            short = edges and not wanted and max(map(len, row)) <= 4
            if header is None and short and (i > first or _recurs(cells, i)):
                break
            _note_skipped(cells, lines, first, i)
            return i + 1, True
    if header:
        return first + 1, True
    if edges and _is_count_line(cells[first:], lines[first]):
        return first + 1, False
    if last := _words_above_numbers(cells, first):
        # Units are words above numbers too, but have no name above the first two columns.
        if last - 1 > first and not any(cell[:1].isalpha() for cell in cells[last - 1, :2]):
            last -= _is_units(cells[last - 1 :])
        _note_skipped(cells, lines, first, last - 1)
        return last, True
    if _is_header(cells[first:], lines[first], wanted):
        return first + 1, True
    # In a label table, a lone cell is more often an unlabelled node than a title.
    if not edges and not (" " in cells[0, 0] and not any(" " in x for x in top[first:, 0])):
        return 0, False
    _note_skipped(cells, lines, 0, first)
    return first, False


def _note_skipped(cells: np.ndarray, lines: Ints, start: int, stop: int) -> None:
    if start < stop:
        warn(
            f"The rows above line {lines[stop]} are skipped as a title: "
            f"{examples(filter(None, cells[start]))}. If they are data, pass header=False."
        )


def _is_named(row: Sequence[str], wanted: set[str], edges: bool) -> bool:
    keys = {column_key(cell) for cell in row if cell}
    if wanted:
        return wanted <= keys
    if edges:
        return any(keys.issuperset(pair) for pair in SOURCE_TARGET_NAMES)
    return not keys.isdisjoint(LABEL_NAMES) and not keys.isdisjoint(NODE_NAMES)


def _names_edges(row: Sequence[str]) -> bool:
    """Whether a comment names the ends as twins, or a later column as the weights."""
    weighted = find_column(row[2:], WEIGHT_NAMES) is not None
    return weighted or (len(row) > 1 and are_twins(row[0], row[1]))


def _recurs(cells: np.ndarray, row: int) -> bool:
    """Whether one of a row's first cells comes back below it, as ids and classes do."""
    below = cells[row + 1 :, :3]
    return any(cell and (below == cell).any() for cell in cells[row, :3])


def _is_word(cell: str) -> bool:
    return bool(cell) and cell not in MISSING and not NUMBER.fullmatch(cell)


def _words_above_numbers(cells: np.ndarray, first: int) -> int:
    """Where the data starts, if rows of words stand above a column of numbers; or else 0."""
    start = first
    while start < min(len(cells), _MOST_TITLE_ROWS) and all(
        _is_word(cell) for cell in cells[start] if cell
    ):
        start += 1
    if start in (first, len(cells), _MOST_TITLE_ROWS):
        return 0
    for name, column in zip(cells[start - 1], cells[start : start + 1000].T, strict=True):
        if name and any(map(NUMBER.fullmatch, column)) and not any(map(_is_word, column)):
            return 0 if _recurs(cells, start - 1) or _recurs(cells, first) else start
    return 0


def _is_units(cells: np.ndarray) -> bool:
    """Whether the row below the header describes the columns."""
    if min(cells.shape) < 2 or any(map(NUMBER.fullmatch, cells[0])):
        return False
    row, below = cells[0], cells[1:1000]
    above_numbers = any(
        _is_word(cell) and all(map(NUMBER.fullmatch, column))
        for cell, column in zip(row[2:], below.T[2:], strict=True)
    )
    # A row of data has an id in at least one of its first two cells.
    described = not any(row[:2]) and len(row) > 2 and above_numbers
    if described or all(map(_UNIT.fullmatch, filter(None, row))):
        return described or not _recurs(cells[:, :2], 0)
    return above_numbers and not _recurs(cells, 0)


def _shape(cell: str) -> str:
    if NUMBER.fullmatch(cell) or cell in MISSING:
        return "0"
    return "a" if len(cell) == 1 and cell.isalpha() else re.sub(r"\d+", "0", cell)


def _is_header(cells: np.ndarray, line: int, wanted: set[str]) -> bool:
    """Judge a first row that does not have the full set of usual names."""
    row, below = [cell for cell in cells[0] if cell], cells[1:1000]
    usual = any(len(key := column_key(cell)) > 1 and key in _USUAL | wanted for cell in row)
    if usual and not _recurs(cells, 0):
        return True
    if not cells[0, 0] and (row in (["0"], list(below[:, 0])) or not _recurs(cells, 0)):
        # pandas and R leave the index column without a name.
        return True
    if not len(below) or _recurs(cells, 0):
        return False
    alike = (
        _shape(cell) in map(_shape, column)
        for cell, column in zip(cells[0, :3], below.T, strict=False)
        if cell
    )
    if any(alike):
        return False
    if wanted:
        return True
    raise InputError(f"Line {line} may be a header or data: {examples(row)}. {_SETTLE}")


def _is_count_line(cells: np.ndarray, line: int) -> bool:
    """Whether the first row is 'nodes edges' or 'nodes nodes edges'."""
    row = [cell for cell in cells[0] if cell]
    if len(row) == 3 and row[0] == row[1]:
        row = row[1:]
    if len(row) != 2 or not all(cell.isdecimal() and len(cell) < 12 for cell in row):
        return False
    nodes, edges = map(int, row)
    rows = len(cells) - 1
    # A file may list both directions of the edges that it counts.
    if not rows or rows not in (edges, 2 * edges):
        return False
    ids = set(cells[1:, :2].ravel())
    if nodes == len(ids) and (rows >= 50 or (rows > 2 and ids.isdisjoint(row))):
        warn(
            f"Line {line} is skipped: it holds the counts of nodes and edges ({nodes}, {edges}). "
            "If it is an edge, pass header=False."
        )
        return True
    if nodes >= len(ids) and rows == edges > 2:
        raise InputError(
            f"Line {line} may be an edge or the counts of nodes and edges ({nodes}, {edges}). "
            "Pass header=True to skip it, or header=False if it is an edge."
        )
    return False
