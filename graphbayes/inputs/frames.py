"""A DataFrame of edges, or one that is an adjacency matrix."""

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples
from graphbayes.inputs.classes import is_blank
from graphbayes.inputs.columns import NUMBER, frame_table
from graphbayes.inputs.guesses import check_edges, end_columns, split_ends, weight_column
from graphbayes.inputs.ids import number_nodes
from graphbayes.inputs.matrix_tables import refuse_faulty_matrix, table_matrix
from graphbayes.inputs.network import Network
from graphbayes.support.arrays import Floats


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
    if plain and (worded or n == width - 1) and (body := _numbers(frame.iloc[:, 1:])) is not None:
        columns = None if unnamed else names[1:]
        if width > 2 and (found := table_matrix(first.tolist(), columns, body, sure=False)):
            return found
    if (plain and n != width) or (body := _numbers(frame)) is None:
        return None
    if unnamed and n == width <= 3:
        # Two or three edges without column names make a square too.
        signs = not body.diagonal().any(), np.array_equal(body, body.T)
        if not (all(signs) if n == 2 else any(signs)):
            return None
    return table_matrix(index.tolist(), names, body, sure=False)


def _numbers(frame: pd.DataFrame) -> Floats | None:
    if any(dtype.kind in "cmM" for dtype in frame.dtypes):
        return None
    try:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        return None
