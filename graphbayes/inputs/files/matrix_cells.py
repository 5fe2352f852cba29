"""An adjacency matrix in a table's cells, with or without names on its sides."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from graphbayes.errors import InputError
from graphbayes.inputs.classes import MISSING
from graphbayes.inputs.columns import NUMBER
from graphbayes.inputs.files.delimited import split_table
from graphbayes.inputs.files.grid import Grid
from graphbayes.inputs.files.source import Options, Source
from graphbayes.inputs.files.values import parse_weights
from graphbayes.inputs.ids import node_ids
from graphbayes.inputs.matrix_tables import refuse_faulty_matrix, table_matrix
from graphbayes.inputs.network import Network

#: What else a matrix may hold, and the number that it stands for.
_ENTRIES = {"": "0", "-": "0", ".": "0", "FALSE": "0", "False": "0", "TRUE": "1", "True": "1"}
_ENTRIES |= dict.fromkeys(MISSING, "nan")


def parse_matrix(source: Source, options: Options) -> Network:
    if matrix := find_matrix(split_table(source, options), options, sure=True):
        return matrix
    raise InputError("The table is no matrix: a square of numbers, or one with names on two sides.")


def find_matrix(grid: Grid, options: Options, *, sure: bool) -> Network | None:
    cells = grid.filled[1].cells
    # A title has one cell, and so has the first row of a triangle.
    while len(cells) > 1 and not any(cells[0, 1:]) and not NUMBER.fullmatch(cells[0, 0]):
        cells = cells[1:]
    if len(cells) < 2 or (cells.shape[1] < 4 and len(cells) > 4 and not sure):
        return None
    if (
        re.fullmatch(r"(?i)(grand )?total|sum|all", cells[0, -1])
        and cells[0, -1] not in cells[:, 0]
    ):
        cells = cells[:, :-1]
    for top, left in _margins(cells, options.header):
        body = cells[top:, left:]
        if not body.size or not all(x in _ENTRIES or NUMBER.fullmatch(x) for x in body[:20].flat):
            continue
        # Only a two-mode matrix is oblong, and its first columns have zeros.
        if len(body) != body.shape[1] and not (top and left and (sure or _has_zeros(body))):
            continue
        codes, texts = pd.factorize(body.ravel())
        if not all(text in _ENTRIES or NUMBER.fullmatch(text) for text in texts):
            continue
        texts = np.array([_ENTRIES.get(text, text) for text in texts], dtype=object)
        numbers = parse_weights(texts, options.decimal, european=grid.sep == ";")[codes]
        rows = node_ids(cells[top:, 0]) if left else None
        columns = node_ids(cells[0, left:]) if top else None
        if "" not in (*(rows or ()), *(columns or ())) and (
            found := table_matrix(rows, columns, numbers.reshape(body.shape), sure=sure)
        ):
            return found
    if cells.shape[1] > 4 and set(cells[:20].flat) == {"0", "1"}:
        raise InputError(
            "The table looks like a matrix, but is not square. If its rows and columns are two "
            "kinds of node, give each a name."
        )
    if not NUMBER.fullmatch(cells[0, 0]) and len(cells) < 2 * cells.shape[1]:
        odd = (x for x in cells[1:, 1:].flat if x not in _ENTRIES and not NUMBER.fullmatch(x))
        refuse_faulty_matrix(list(cells[1:, 0]), list(cells[0, 1:]), odd)
    return None


def _has_zeros(body: np.ndarray) -> bool:
    return any(re.fullmatch(r"[0.]+(e\+00)?", _ENTRIES.get(x, x)) for x in body[:20, :2].flat)


def _margins(cells: np.ndarray, header: bool | int | None) -> Iterator[tuple[int, int]]:
    """Each way in which the first row and the first column may hold names."""
    worded = not cells[0, 0] or not NUMBER.fullmatch(cells[0, 0])
    for top, left in (1, 1), (0, 0), (1, 0), (0, 1):
        # With a number in the corner, three edges can look like a matrix with names.
        small = (top or left) and not worded and min(cells.shape) <= 3 + top * left
        if (header is None or bool(header) == top) and not small and (worded or not top * left):
            yield top, left
