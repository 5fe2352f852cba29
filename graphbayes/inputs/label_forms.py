"""Every form that labels come in, as node ids and their values."""

from collections.abc import Hashable, Sequence
from collections.abc import Set as AbstractSet
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import TO_PRIORITIZE, is_blank
from graphbayes.inputs.columns import LABEL_NAMES, find_column, frame_table
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.guesses import class_column
from graphbayes.inputs.ids import object_array
from graphbayes.inputs.rows import indexed_by, may_number_rows, warn_of_order, with_ids
from graphbayes.support.limits import MAX_CLASSES


def label_column(source: Any, graph: Graph, labels: Any) -> tuple[Graph, pd.Series]:
    """`source` is the graph as given. `graph` comes back with any nodes that an array adds."""
    if isinstance(labels, str) and labels.lower().removesuffix(".gz").endswith(".gmt"):
        raise InputError(f"A GMT file lists sets of nodes, and no labels. {TO_PRIORITIZE}")
    table, ids = with_ids(labels, graph, "labels", source)
    if isinstance(table, pd.DataFrame) and ids is not None:
        table, ids = _class_column(table, ids, graph)
    arrays = Sequence | np.ndarray | pd.Index | pd.Series | pd.api.extensions.ExtensionArray
    if isinstance(table, bytes) or not (sparse.issparse(table) or isinstance(table, arrays)):
        hint = f" {TO_PRIORITIZE}" if isinstance(labels, AbstractSet) else ""
        raise InputError(
            "Labels must be a mapping, a table, an array in node order or the name of a node "
            f"attribute, not {type(labels).__name__}.{hint}"
        )
    if isinstance(table, pd.Series):
        values = table.astype(object).to_numpy()
        # An attribute can hold a row of indicators at each node.
        values = _flat(list(values)) if isinstance(labels, str) else values
    else:
        values = _flat(table)
    if ids is None:
        if {-1, 0} <= {value for value in values if isinstance(value, Real) and value == value}:
            raise InputError(
                "The label array holds -1 beside 0, which is ambiguous. If -1 means unlabelled, "
                "pass numpy.where(y == -1, numpy.nan, y). If -1 is a class, pass a mapping: "
                "dict(zip(nodes, y))."
            )
        graph = _with_every_node(graph, values)
        warn_of_order(graph, "The labels")
        ids = graph.nodes
    listed = all(isinstance(x, list | tuple | AbstractSet | np.ndarray) for x in values)
    if listed and (graph.nodes.get_indexer(ids) < 0).any():
        raise InputError(f"The labels map names to lists of nodes. {TO_PRIORITIZE}")
    return graph, pd.Series(values, ids, dtype=object, name=getattr(table, "name", None))


def _class_column(frame: pd.DataFrame, ids: pd.Index, graph: Graph) -> tuple[pd.Series, pd.Index]:
    if not (width := frame.shape[1]):
        raise InputError(f"The table lists nodes, and no labels. {TO_PRIORITIZE}")
    named = find_column(list(frame.columns), LABEL_NAMES)
    numeric = width > 1 and named is None and all(kind.kind in "biuf" for kind in frame.dtypes)
    if numeric and _is_indicator(rows := frame.to_numpy(float, na_value=np.nan)):
        return pd.Series(one_hot(rows, list(frame.columns)), dtype=object), ids
    if width > 1 and may_number_rows(frame.index):
        # Labels are often given for a few nodes, and then row numbers mean nothing.
        other = int(named == 0)
        if width == 2 and (len(frame) != graph.n or frame.iloc[:, other].is_unique):
            frame = indexed_by(frame, other, "labels")
            return frame.iloc[:, 0], frame.index
        if named is None or len(frame) != graph.n:
            raise InputError(
                f"{frame_table(frame).describe()}. Name two of them node and label, or pass "
                "table.set_index(node_column)[label_column]."
            )
        warn("No column of the labels holds the graph's ids, so they are matched by their index.")
    return frame.iloc[:, class_column(frame_table(frame), None) if width > 1 else 0], ids


def _flat(labels: Any) -> np.ndarray:
    """One value a node, from a list, a column or rows of indicators."""
    if sparse.issparse(labels):
        if labels.ndim == 2 and min(labels.shape) > MAX_CLASSES:
            raise InputError(f"The labels have {labels.shape[1]:,} columns. {TO_PRIORITIZE}")
        labels = labels.toarray()
    if isinstance(labels, list) and labels and all(isinstance(row, list) for row in labels):
        rows = np.array(labels, dtype=object)
        labels = rows if rows.ndim == 2 else labels
    if getattr(labels, "ndim", 1) == 2:
        rows = np.ma.asarray(labels).view(np.ma.MaskedArray)
        if 1 in rows.shape:
            return object_array(np.ravel(np.array(rows.tolist(), dtype=object)))
        if _is_indicator(rows := np.asarray(rows.filled(0))):
            return one_hot(rows.astype(float), range(rows.shape[1]))
    if getattr(labels, "ndim", 1) != 1:
        raise InputError(
            "An array of labels must have one dimension, one column, or a column of 0 and 1 for "
            f"each class, and this one has shape {labels.shape}."
        )
    # tolist turns masked entries into None.
    return object_array(labels.tolist() if isinstance(labels, np.ndarray) else labels)


def _is_indicator(rows: np.ndarray) -> bool:
    known = rows[~pd.isna(rows)]
    return bool(((known == 0) | (known == 1)).all())


def one_hot(rows: np.ndarray, names: Sequence[Hashable]) -> np.ndarray:
    """The name of the column that holds each row's 1, or None if none does."""
    marked = rows == 1
    if several := int((marked.sum(axis=1) > 1).sum()):
        raise InputError(f"{several} nodes have more than one class. {TO_PRIORITIZE}")
    return np.where(marked.any(axis=1), object_array(names)[marked.argmax(axis=1)], np.array(None))


def _with_every_node(graph: Graph, values: np.ndarray) -> Graph:
    """The graph with a node for each entry, if the numbers that its edges skip explain them."""
    count, nodes = len(values), graph.nodes
    if count == graph.n:
        return graph
    if count > graph.n and graph.edges_only and nodes.dtype.kind == "i":
        low, high = nodes.min(), nodes.max()
        # A header read as a label would also make one too many, but it does not recur.
        headless = is_blank(values[:1])[0] or str(values[0]) in map(str, values[1:])
        if (
            low == 0 and high < count and (headless or high == count - 1)
        ) or 0 < low <= high == count:
            first = int(low > 0)
            every = pd.RangeIndex(first, first + count, name="node")
            warn(
                f"The {count} labels are taken as those of the nodes {first} to {every[-1]}. "
                f"Without an edge, {examples(every.difference(nodes))} become isolated nodes."
            )
            arcs, place = graph.adjacency.tocoo(), every.get_indexer(nodes).astype(np.int32)
            entries = arcs.data, (place[arcs.row], place[arcs.col])
            return Graph(every, sparse.csr_array(entries, shape=(count, count)))
    ids = set(map(str, values))
    seeds = 2 * len(ids & set(map(str, nodes))) > count or len(ids) == count
    raise InputError(
        f"There are {count} labels for {graph.n} nodes. An array needs an entry for every "
        "node, None where it is unlabelled; a mapping can name only some."
        + (f" {TO_PRIORITIZE}" if seeds else "")
    )
