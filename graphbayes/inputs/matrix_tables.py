"""Tell a table that is an adjacency matrix from one that lists edges."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import SOURCE_TARGET_NAMES, WEIGHT_NAMES, column_key
from graphbayes.inputs.ids import node_index
from graphbayes.inputs.network import Network, matrix_network
from graphbayes.support.arrays import Floats

Names = Sequence[Hashable] | None


def table_matrix(rows: Names, columns: Names, body: Floats, *, sure: bool) -> Network | None:
    """The graph, if these numbers with these names are a matrix, as they are taken if `sure`."""
    if any(names is not None and node_index(names).has_duplicates for names in (rows, columns)):
        return None
    n, width = body.shape
    left, top = set(map(str, rows or ())), set(map(str, columns or ()))
    if rows is not None and columns is not None:
        if n == width and (order := _column_order(rows, columns)) is not None:
            # read_csv numbers the rows of a matrix that names only its columns.
            if _numbered(rows) and _symmetric(body) and not _symmetric(body[:, order]):
                return _network(body, [rows[i] for i in np.argsort(order)])
            return _network(body[:, order], rows)
        refuse_faulty_matrix(rows, columns, ())
    keys = set(map(column_key, columns or ()))
    if not sure and (any(map(keys.issuperset, SOURCE_TARGET_NAMES)) or keys & set(WEIGHT_NAMES)):
        return None
    # Columns of ids are seldom zero, and those of a matrix often are.
    zeros = np.nan_to_num(body) == 0
    sparse = min(n, width) > 2 and zeros.mean() >= 0.3 and zeros[:, :2].mean(axis=0).min() >= 0.15
    hollow = n == width and zeros.diagonal().all()
    symmetric = n == width and _symmetric(body)
    same_nodes = rows is None or columns is None or _numbered(columns) or _numbered(rows)
    if n == width and same_nodes and (sure or (n > 2 and hollow) or (n > 3 and symmetric)):
        return _network(body, _own_names(rows, columns, n))
    if n == width > 3 and same_nodes and sparse:
        warn("The table is taken as an adjacency matrix, since it is square and full of zeros.")
        return _network(body, _own_names(rows, columns, n))
    # Numbers in the first column may as well be one end of an edge.
    if rows and all(isinstance(row, int) for row in rows) and not np.isin(body, (0, 1)).all():
        sparse = False
    if rows is None or columns is None or not (sure or sparse or (n > 2 and symmetric)):
        return None
    if _numbered(columns) or (symmetric and not sure) or left & top:
        raise InputError(
            "The table looks like a matrix, but its rows and columns name different nodes. Give "
            "both the same names, or names of their own if they are two kinds of node."
        )
    warn(
        f"The table is taken as a two-mode matrix: its {n} rows ({examples(rows)}) and its "
        f"{width} columns ({examples(columns)}) are all nodes. For features, use knn_graph."
    )
    return _network(body, [*rows, *columns])


def refuse_faulty_matrix(
    rows: Sequence[Hashable], columns: Sequence[Hashable], odd: Iterable[Any]
) -> None:
    """Keep a table with the same names on both sides from passing for edges."""
    left, top = set(map(str, rows)), set(map(str, columns))
    if len(left & top) <= max(2, len(rows) / 2, len(columns) / 2) or (
        _numbered(columns) and left != top
    ):
        return
    if left != top:
        cause = f"only one side has {examples(sorted(left ^ top))}"
    else:
        cause = f"it holds {examples(odd) or 'a name twice'}"
    raise InputError(f"The table looks like an adjacency matrix, but {cause}.")


def _symmetric(body: Floats) -> bool:
    return np.allclose(body, body.T, rtol=1e-6, atol=0, equal_nan=True)


def _column_order(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> list[int] | None:
    """Each row's column. A CSV file gives back its header as text, and R as its own variables."""
    for spell in (lambda name: name, str, _as_in_r, lambda name: str(name).casefold()):
        position = {spell(name): i for i, name in enumerate(columns)}
        order = [position.get(spell(node), -1) for node in rows]
        if sorted(order) == list(range(len(rows))):
            return order
    return None


def _as_in_r(name: Hashable) -> str:
    return re.sub(r"^X(?=[\d._])", "", re.sub(r"\W", ".", str(name)))


def _numbered(names: Sequence[Hashable]) -> bool:
    """Whether these are the default names of pandas or R."""
    texts = [re.sub("^[VX]", "", str(name)) for name in names]
    return any(texts == [str(i + first) for i in range(len(texts))] for first in (0, 1))


def _own_names(rows: Names, columns: Names, n: int) -> Sequence[Hashable]:
    for names in (rows, columns):
        if names is not None and not _numbered(names):
            return names
    first = max(int(str((names or [0])[0]).lstrip("VX")) for names in (rows, columns))
    return range(first, first + n)


def _network(body: Floats, nodes: Sequence[Hashable]) -> Network:
    index: pd.Index = node_index(nodes)
    if len(nodes) == len(body):
        # Sociomatrices leave the diagonal open, and it is dropped in any case.
        body = np.where(np.isnan(body) & np.eye(len(body), dtype=bool), 0, body)
    return matrix_network(body, index)
