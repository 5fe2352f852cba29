"""Every form that labels come in, as node ids and their values."""

from collections.abc import Hashable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import TO_PRIORITIZE, is_blank
from graphbayes.inputs.columns import LABEL_NAMES, NODE_NAMES, find_column
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.guesses import label_columns
from graphbayes.inputs.ids import node_index
from graphbayes.inputs.objects import familiar, node_attribute, node_attributes
from graphbayes.inputs.table import frame_table
from graphbayes.support.limits import MAX_CLASSES


def objects(values: Any) -> np.ndarray:
    return np.fromiter(values, dtype=object, count=len(values))


def ids_and_values(source: Any, graph: Graph, labels: Any) -> tuple[Graph, pd.Index, np.ndarray]:
    """`source` is the graph as given. `graph` comes back with any nodes that an array adds."""
    labels = familiar(labels)
    if isinstance(labels, str):
        return graph, graph.nodes, _flat(_attribute(source, labels))
    if isinstance(labels, pd.DataFrame):
        labels = _frame_to_series(labels)
    if isinstance(labels, pd.Series):
        return graph, node_index(labels.index), labels.astype(object).to_numpy()
    if isinstance(labels, Mapping):
        ids, values = node_index(labels.keys()), objects(labels.values())
        listed = all(isinstance(value, list | tuple | AbstractSet | np.ndarray) for value in values)
        if len(ids) and listed and (graph.nodes.get_indexer(ids) < 0).any():
            raise InputError(f"The labels map names to lists of nodes. {TO_PRIORITIZE}")
        return graph, ids, values
    arrays = Sequence | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
    if sparse.issparse(labels) or (isinstance(labels, arrays) and not isinstance(labels, bytes)):
        values = _flat(labels)
        if {-1, 0} <= {value for value in values if isinstance(value, Real) and value == value}:
            raise InputError(
                "The label array holds -1 beside 0, which is ambiguous. If -1 means unlabelled, "
                "pass numpy.where(y == -1, numpy.nan, y). If -1 is a class, pass a mapping: "
                "dict(zip(nodes, y))."
            )
        graph = _with_every_node(graph, values)
        return graph, graph.nodes, values
    hint = f" {TO_PRIORITIZE}" if isinstance(labels, AbstractSet) else ""
    raise InputError(
        "Labels must be a mapping, a Series, an array in node order or the name of a node "
        f"attribute, not {type(labels).__name__}.{hint}"
    )


def _attribute(graph: Any, name: str) -> Any:
    present = node_attributes(graph)
    if present is not None and name in present:
        return node_attribute(graph, name)
    if name.lower().removesuffix(".gz").endswith(".gmt"):
        raise InputError(f"A GMT file lists sets of nodes, and no labels. {TO_PRIORITIZE}")
    hint = " Read a file of labels with read_labels(path)."
    if present is None:
        raise InputError(f"labels={name!r} names a node attribute, and this graph has none.{hint}")
    raise InputError(
        f"No node has the attribute {name!r}. The nodes' attributes: {present}."
        + (hint if "." in name else "")
    )


def _frame_to_series(frame: pd.DataFrame) -> pd.Series:
    if frame.shape[1] == 1:
        only = frame.iloc[:, 0]
        if find_column([only.name], NODE_NAMES) is not None and only.is_unique and len(only) > 2:
            raise InputError(f"The table lists nodes, and no labels. {TO_PRIORITIZE}")
        return only
    if find_column(list(frame.columns), NODE_NAMES + LABEL_NAMES) is None and frame.size:
        numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
        if numeric and _is_indicator(rows := frame.to_numpy(dtype=float, na_value=np.nan)):
            return pd.Series(one_hot(rows, list(frame.columns)), frame.index, dtype=object)
    node, label = label_columns(frame_table(frame))
    return frame.iloc[:, label].set_axis(frame.iloc[:, node])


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
            return objects(np.ravel(np.array(rows.tolist(), dtype=object)))
        if _is_indicator(rows := np.asarray(rows.filled(0))):
            return one_hot(rows.astype(float), range(rows.shape[1]))
    if getattr(labels, "ndim", 1) != 1:
        raise InputError(
            "An array of labels must have one dimension, one column, or a column of 0 and 1 for "
            f"each class, and this one has shape {labels.shape}."
        )
    # tolist turns masked entries into None.
    return objects(labels.tolist() if isinstance(labels, np.ndarray) else labels)


def _is_indicator(rows: np.ndarray) -> bool:
    known = rows[~pd.isna(rows)]
    return bool(((known == 0) | (known == 1)).all())


def one_hot(rows: np.ndarray, names: Sequence[Hashable]) -> np.ndarray:
    """The name of the column that holds each row's 1, or None if none does."""
    marked = rows == 1
    if several := int((marked.sum(axis=1) > 1).sum()):
        raise InputError(f"{several} nodes have more than one class. {TO_PRIORITIZE}")
    return np.where(marked.any(axis=1), objects(names)[marked.argmax(axis=1)], np.array(None))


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
