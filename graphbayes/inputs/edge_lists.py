"""DataFrames, arrays and lists, which hold either an adjacency matrix or edges."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import is_blank
from graphbayes.inputs.columns import NUMBER, frame_table
from graphbayes.inputs.guesses import (
    check_edges,
    check_unused,
    end_columns,
    split_ends,
    weight_column,
)
from graphbayes.inputs.ids import number_nodes
from graphbayes.inputs.matrix_tables import refuse_faulty_matrix, table_matrix
from graphbayes.inputs.network import Network, matrix_network
from graphbayes.support.limits import check_node_count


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
    network = Network(nodes, codes[::2], codes[1::2], weights, edges_only=True)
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
        return replace(network, directed=both_ways and len(network.sources) > len(network.nodes))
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
