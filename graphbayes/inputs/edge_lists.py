"""Arrays and lists, which hold either an adjacency matrix or edges."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.frames import edge_network
from graphbayes.inputs.guesses import check_unused
from graphbayes.inputs.network import Network, matrix_network
from graphbayes.support.limits import check_node_count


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


def _real(array: Any) -> np.ndarray | None:
    try:
        matrix = np.asanyarray(array)
        matrix = matrix if matrix.dtype.kind == "c" else matrix.astype(float)
    except (TypeError, ValueError):
        return None
    return np.asarray(np.ma.filled(matrix, np.nan))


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
