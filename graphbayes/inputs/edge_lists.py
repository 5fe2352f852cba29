"""Tables, arrays and lists, which hold either an adjacency matrix or edges."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import is_blank
from graphbayes.inputs.columns import SOURCE_TARGET_NAMES, WEIGHT_NAMES, column_key
from graphbayes.inputs.guesses import (
    check_edges,
    check_unused,
    end_columns,
    says_directed,
    split_ends,
    weight_column,
)
from graphbayes.inputs.ids import node_index, number_nodes
from graphbayes.inputs.network import Network, matrix_network
from graphbayes.inputs.table import NUMBER, frame_table
from graphbayes.support.arrays import Floats
from graphbayes.support.limits import check_node_count

Names = Sequence[Hashable] | None


def frame_network(frame: pd.DataFrame) -> Network:
    if matrix := _matrix(frame):
        return matrix
    names = list(frame.columns)
    if 0 < len(frame) < 2 * len(names) and names != list(range(len(names))):
        for rows, body in (frame.index, frame), (frame.iloc[:, 0], frame.iloc[:, 1:]):
            odd = (x for x in body.to_numpy().flat if not NUMBER.fullmatch(str(x)))
            refuse_faulty_matrix(rows.tolist(), list(body.columns), odd)
    return edge_network(frame)


def edge_network(frame: pd.DataFrame) -> Network:
    table = frame_table(frame)
    columns = end_columns(table)
    ends = frame.iloc[:, columns]
    if len(columns) == 1:
        ids = split_ends(table, frame.to_numpy(object), columns[0])
    elif all(dtype.kind == "i" for dtype in ends.dtypes) and not ends.isna().any(axis=None):
        ids = ends.to_numpy(dtype=np.int64).ravel()
    else:
        ids = ends.astype(object).to_numpy().ravel()
    blank = is_blank(ids).reshape(-1, 2).any(axis=1)
    if blank.any():
        raise InputError(f"The edge table lacks a node id in rows {examples(frame.index[blank])}.")
    codes, nodes = number_nodes(ids)
    if nodes.dtype == object and nodes.map(str).has_duplicates:
        twins = nodes[nodes.map(str).duplicated(keep=False)]
        raise InputError(
            f"The edge table has ids that differ only in type: {examples(sorted(twins, key=str))}."
            " Give both of its id columns one type."
        )
    weight = weight_column(table, columns) if len(frame) else None
    weights = None if weight is None else frame.iloc[:, weight]
    directed = says_directed(table)
    network = Network(nodes, codes[::2], codes[1::2], weights, directed, edges_only=True)
    check_edges(network, table, columns, chosen=False)
    return network


def _matrix(frame: pd.DataFrame) -> Network | None:
    n, width = frame.shape
    if frame.empty or (width < 3 and n > width):
        return None
    names, index = list(frame.columns), frame.index
    unnamed = [str(name) for name in names] == [str(i) for i in range(width)]
    plain = index.dtype.kind in "iu"
    # Without index_col, read_csv leaves the names of the rows in the first column.
    first = frame.iloc[:, 0]
    worded = not pd.api.types.is_numeric_dtype(first) or names[0] in ("", "Unnamed: 0")
    if plain and (worded or n == width - 1) and (body := _real(frame.iloc[:, 1:])) is not None:
        columns = None if unnamed else names[1:]
        if width > 2 and (found := table_matrix(first.tolist(), columns, body, sure=False)):
            return found
    if (plain and n != width) or (body := _real(frame)) is None:
        return None
    if unnamed and n == width <= 3:
        # Two or three edges without column names make a square too.
        signs = not body.diagonal().any(), np.array_equal(body, body.T)
        if not (all(signs) if n == 2 else any(signs)):
            return None
    return table_matrix(index.tolist(), names, body, sure=False)


def edge_data(data: Any) -> Mapping[Any, Any]:
    return data if isinstance(data, Mapping) else {"weight": data}


def array_network(array: Any) -> Network:
    """A square of numbers is a matrix; any other shape with a side of 2 or 3 lists edges."""
    if not isinstance(array, np.ndarray):
        if array and all(isinstance(row, Mapping) for row in array):
            return edge_network(pd.DataFrame(array))
        if not all(pd.api.types.is_list_like(row) for row in array):
            raise InputError("A list must hold the rows of a matrix, or edges such as ('a', 'b').")
    elif array.ndim != 2:
        raise InputError(f"An adjacency matrix must be square, not of shape {array.shape}.")
    widths = {array.shape[1]} if isinstance(array, np.ndarray) else set(map(len, array))
    if widths <= {len(array)} and (matrix := _real(array)) is not None and matrix.ndim == 2:
        if len(matrix) in (2, 3) and not np.allclose(matrix, matrix.T, equal_nan=True):
            warn(
                "The square of numbers is taken as an adjacency matrix. If it lists edges, pass "
                "a DataFrame with the columns source and target."
            )
        return square_network(matrix)
    rows = isinstance(array, list) and all(isinstance(row, tuple) for row in array)
    if len(array) == 2 and widths == {3} and not rows:
        rows = any(isinstance(row[2], Real) and row[2] != row[2] // 1 for row in array)
        warn(
            f"The 2 by 3 array is taken as {'two weighted' if rows else 'three'} edges. To be "
            "sure, pass a DataFrame with the columns source and target."
        )
    if widths <= {2, 3} and (rows or len(array) != 2 or widths != {3}):
        return _from_edges(array)
    if len(array) in (2, 3) and len(widths) == 1:
        columns = array.T if isinstance(array, np.ndarray) else list(zip(*array, strict=True))
        network = _from_edges(columns)
        # An edge_index lists each edge both ways, which is no repeat.
        both_ways = np.array_equal(np.sort(network.sources), np.sort(network.targets))
        return replace(network, lists_twice=both_ways and len(network.sources) > len(network.nodes))
    raise InputError(
        "An adjacency matrix must be a square of numbers, and an edge has two ids and perhaps a "
        f"weight, but there are {len(array)} rows of length {examples(sorted(widths))}. "
        "Pass features through knn_graph."
    )


def _from_edges(edges: Any) -> Network:
    if isinstance(edges, np.ndarray):
        frame = pd.DataFrame(np.ma.asarray(edges))
        frame.columns = pd.Index(["source", "target", "weight"][: edges.shape[1]])
    else:
        rows: list[tuple[Any, ...]] = [(*edge, {})[:3] for edge in edges]
        data = [edge_data(row[2]) for row in rows]
        frame = pd.DataFrame([row[:2] for row in rows], columns=["source", "target"], dtype=object)
        if any("weight" in values for values in data):
            frame["weight"] = [values.get("weight", 1.0) for values in data]
        else:
            check_unused(set().union(*data))
    network = edge_network(frame)
    if any(isinstance(node, float | np.floating) and node % 1 for node in network.nodes):
        raise InputError(
            "The array is not square, and its fractions are no node ids. "
            "Pass features through knn_graph."
        )
    return network


def _real(table: Any) -> np.ndarray | None:
    """The entries as floats, with NaN for a gap, if all are numbers."""
    with suppress(TypeError, ValueError):
        if not isinstance(table, pd.DataFrame):
            # Complex entries are refused later, as weights.
            matrix = np.asanyarray(table)
            matrix = matrix if matrix.dtype.kind == "c" else matrix.astype(float)
            return np.asarray(np.ma.filled(matrix, np.nan))
        if not any(dtype.kind in "cmM" for dtype in table.dtypes):
            return table.to_numpy(dtype=float, na_value=np.nan)
    return None


def square_network(matrix: Any) -> Network:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, not of shape {matrix.shape}. "
            "Pass features through knn_graph."
        )
    check_node_count(matrix.shape[0])
    arcs = sparse.coo_array(matrix, copy=True)
    arcs.sum_duplicates()
    return matrix_network(arcs, pd.RangeIndex(matrix.shape[0], name="node"))


def table_matrix(rows: Names, columns: Names, body: Floats, *, sure: bool) -> Network | None:
    """The graph, if these numbers with these names are a matrix, as they are taken if `sure`."""
    if any(names is not None and node_index(names).has_duplicates for names in (rows, columns)):
        return None
    n, width = body.shape
    if rows is not None and columns is not None:
        if n == width and (order := _column_order(rows, columns)) is not None:
            # read_csv numbers the rows of a matrix that names only its columns.
            if _numbered(rows) and _symmetric(body) and not _symmetric(body[:, order]):
                return _named_matrix(body, [rows[i] for i in np.argsort(order)])
            return _named_matrix(body[:, order], rows)
        refuse_faulty_matrix(rows, columns, ())
    keys = set(map(column_key, columns or ()))
    if not sure and (any(map(keys.issuperset, SOURCE_TARGET_NAMES)) or keys & set(WEIGHT_NAMES)):
        return None
    # Columns of ids are seldom zero, and those of a matrix often are.
    zeros = np.nan_to_num(body) == 0
    thin = min(n, width) > 2 and zeros.mean() >= 0.3 and zeros[:, :2].mean(axis=0).min() >= 0.15
    hollow = n == width and zeros.diagonal().all()
    symmetric = n == width and _symmetric(body)
    same_nodes = rows is None or columns is None or _numbered(columns) or _numbered(rows)
    if n == width and same_nodes and (sure or (n > 2 and hollow) or (n > 3 and symmetric)):
        return _named_matrix(body, _own_names(rows, columns, n))
    if n == width > 3 and same_nodes and thin:
        warn("The table is taken as an adjacency matrix, since it is square and full of zeros.")
        return _named_matrix(body, _own_names(rows, columns, n))
    # Numbers in the first column may as well be one end of an edge.
    if rows and all(isinstance(row, int) for row in rows) and not np.isin(body, (0, 1)).all():
        thin = False
    if rows is None or columns is None or not (sure or thin or (n > 2 and symmetric)):
        return None
    if _numbered(columns) or (symmetric and not sure) or {*map(str, rows)} & {*map(str, columns)}:
        raise InputError(
            "The table looks like a matrix, but its rows and columns name different nodes. Give "
            "both the same names, or names of their own if they are two kinds of node."
        )
    warn(
        f"The table is taken as a two-mode matrix: its {n} rows ({examples(rows)}) and its "
        f"{width} columns ({examples(columns)}) are all nodes. For features, use knn_graph."
    )
    return _named_matrix(body, [*rows, *columns])


def refuse_faulty_matrix(
    rows: Sequence[Hashable], columns: Sequence[Hashable], odd: Iterable[Any]
) -> None:
    """Keep a table with the same names on both sides from passing for edges."""
    left, top = set(map(str, rows)), set(map(str, columns))
    shared = len(left & top) > max(2, len(rows) / 2, len(columns) / 2)
    if not shared or (_numbered(columns) and left != top):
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


def _named_matrix(body: Floats, nodes: Sequence[Hashable]) -> Network:
    if len(nodes) == len(body):
        # Sociomatrices leave the diagonal open, and it is dropped in any case.
        body = np.where(np.isnan(body) & np.eye(len(body), dtype=bool), 0, body)
    return matrix_network(body, node_index(nodes))
