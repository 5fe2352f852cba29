"""Tell a table that is an adjacency matrix from one that lists edges."""

import re
from collections.abc import Hashable, Sequence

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
    if rows is not None and columns is not None:
        if n == width and (order := _column_order(rows, columns)) is not None:
            return _network(body[:, order], rows)
        if set(map(str, rows)) & set(map(str, columns)) and not _numbered(columns):
            if len(set(map(str, rows)) & set(map(str, columns))) > min(n, width) / 2 > 1:
                raise InputError(
                    "The table looks like an adjacency matrix, but only one side has "
                    f"{examples(sorted(set(map(str, rows)) ^ set(map(str, columns))))}."
                )
            return None
    keys = set(map(column_key, columns or ()))
    if not sure and (any(map(keys.issuperset, SOURCE_TARGET_NAMES)) or keys & set(WEIGHT_NAMES)):
        return None
    # Columns of ids are seldom zero, and those of a matrix often are.
    sparse = min(n, width) > 2 and bool((np.nan_to_num(body[:, :2]) == 0).mean() >= 0.3)
    hollow = n == width and not np.nan_to_num(body.diagonal()).any()
    symmetric = n == width and np.allclose(body, body.T, rtol=1e-6, atol=0, equal_nan=True)
    same_nodes = rows is None or columns is None or _numbered(columns) or _numbered(rows)
    if n == width and same_nodes and (sure or (n > 2 and hollow) or (n > 3 and symmetric)):
        return _network(body, _own_names(rows, columns, n))
    if n == width > 3 and same_nodes and sparse:
        warn("The table is taken as an adjacency matrix, since it is square and full of zeros.")
        return _network(body, _own_names(rows, columns, n))
    if rows is None or columns is None or not (sure or sparse or (n > 2 and symmetric)):
        return None
    if (
        _numbered(columns)
        or (symmetric and not sure)
        or set(map(str, rows)) & set(map(str, columns))
    ):
        raise InputError(
            "The table looks like a matrix, but its rows and columns name different nodes. Give "
            "both the same names, or names of their own if they are two kinds of node."
        )
    warn(
        f"The table is taken as a two-mode matrix: its {n} rows ({examples(rows)}) and its "
        f"{width} columns ({examples(columns)}) are all nodes. For features, use knn_graph."
    )
    return _network(body, [*rows, *columns])


def _column_order(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> list[int] | None:
    """Each row's column. A CSV file gives back its header as text, and R as its own variables."""
    for spell in (lambda name: name, str, _as_in_r):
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
    first = int(str((rows or columns or [0])[0]).lstrip("VX"))
    return range(first, first + n)


def _network(body: Floats, nodes: Sequence[Hashable]) -> Network:
    index: pd.Index = node_index(nodes)
    if len(nodes) == len(body):
        # Sociomatrices leave the diagonal open, and it is dropped in any case.
        body = np.where(np.isnan(body) & np.eye(len(body), dtype=bool), 0, body)
    return matrix_network(body, index)
