"""A table's cells as text, before anything is known of their meaning."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphbayes.errors import InputError
from graphbayes.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Grid:
    """Trimmed strings in rows and columns, with each row's line in the file."""

    cells: np.ndarray
    lines: Ints
    sep: str = ""
    #: The last comment above the first row, split into cells: it may name the columns.
    commented: tuple[str, ...] = ()

    def rows(self, kept: Any) -> "Grid":
        return replace(self, cells=self.cells[kept], lines=self.lines[kept])


def check_grid_size(rows: int, width: int, content: int) -> None:
    """Refuse a few far-flung cells whose rectangle would fill the memory."""
    if rows * width > 2_000_000 + 10 * content:
        raise InputError(f"The table spans {rows:,} rows and {width:,} columns, nearly all empty.")
