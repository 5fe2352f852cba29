"""Every kind of labels in memory, matched to the graph's nodes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import LABEL_NAMES, NODE_NAMES, find_column
from graphbayes.inputs.graph import Graph, all_whole, as_graph, is_blank, node_index
from graphbayes.support.arrays import Ints
from graphbayes.support.limits import MAX_CLASSES


@dataclass(frozen=True, eq=False)
class Labels:
    """The labelled nodes' positions, in graph order, and each one's index into `classes`.

    Of two classes, the second is the positive one.
    """

    classes: tuple[Hashable, ...]
    positions: Ints
    codes: Ints

    @property
    def binary(self) -> bool:
        return len(self.classes) == 2

    def subset(self, kept: Any) -> "Labels":
        """The labels that `kept` selects, with every class still listed."""
        return Labels(self.classes, self.positions[kept], self.codes[kept])

    def code_of(self, name: Hashable, option: str) -> int:
        if not pd.api.types.is_hashable(name) or name not in set(self.classes):
            raise InputError(f"{option}={name!r} is not a class: {examples(self.classes, 10)}.")
        return self.classes.index(name)


def labelled_graph(graph: Any, labels: Any, positive: Hashable = None) -> tuple[Graph, Labels]:
    """Convert a graph and its labels; labels can add isolated nodes to a graph from a file."""
    converted = as_graph(graph)
    if isinstance(labels, Labels):
        return converted, _with_positive(labels, positive)
    ids, values = _ids_and_values(graph, converted, labels)
    converted = _cover(converted, ids)
    known = ~is_blank(values)
    positions, values = converted.nodes.get_indexer(ids)[known], values[known]
    classes, codes = _encode(values, converted.n)
    positions, codes = _merge_repeats(converted, positions, codes, classes)
    # A mapping is the way to say that -1 is meant. `read_labels` has asked, and gives objects.
    meant = isinstance(labels, Mapping) or getattr(labels, "dtype", None) == "object"
    if len(positions) == converted.n and {-1, 0} <= set(classes) and not meant:
        warn(
            "The label -1 is taken as a class, so every node is labelled. If -1 means unlabelled, "
            "as in pandas' category codes, write None or NaN instead."
        )
    return converted, _with_positive(Labels(classes, positions, codes), positive)


def _objects(values: Any) -> np.ndarray:
    return np.fromiter(values, dtype=object, count=len(values))


def _ids_and_values(source: Any, graph: Graph, labels: Any) -> tuple[pd.Index, np.ndarray]:
    if isinstance(labels, str):
        labels = _attribute(source, labels)
    if isinstance(labels, pd.DataFrame):
        labels = _frame_to_series(labels)
    if isinstance(labels, pd.Series):
        return node_index(labels.index), labels.astype(object).to_numpy()
    if isinstance(labels, Mapping):
        return node_index(labels.keys()), _objects(labels.values())
    arrays = Sequence | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
    if isinstance(labels, arrays) and not isinstance(labels, bytes):
        return graph.nodes, _array_values(labels, graph.n)
    raise InputError(
        "Labels must be a mapping, a Series, an array in node order or the name of a node "
        f"attribute, not {type(labels).__name__}."
    )


def _attribute(graph: Any, name: str) -> dict[Hashable, Any]:
    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"labels={name!r} names a node attribute, which only a networkx graph has. "
            "Read a file of labels with read_labels(path)."
        )
    values = nx.get_node_attributes(graph, name)
    if not values:
        present = sorted({str(key) for _, data in graph.nodes(data=True) for key in data})
        hint = " Read a file of labels with read_labels(path)." if "." in name else ""
        raise InputError(
            f"No node has the attribute {name!r}. The nodes' attributes: {present}.{hint}"
        )
    return values


def _frame_to_series(frame: pd.DataFrame) -> pd.Series:
    names = list(frame.columns)
    if len(names) == 1:
        return frame.iloc[:, 0]
    node, label = find_column(names, NODE_NAMES), find_column(names, LABEL_NAMES)
    if node is None or label is None:
        raise InputError(
            f"The label table has the columns {names}. Name two of them node and label, "
            "or pass table.set_index(node_column)[label_column]."
        )
    return frame.iloc[:, label].set_axis(frame.iloc[:, node])


def _array_values(labels: Any, n: int) -> np.ndarray:
    if getattr(labels, "ndim", 1) != 1:
        raise InputError(f"An array of labels must have one dimension, not shape {labels.shape}.")
    if len(labels) != n:
        raise InputError(
            f"There are {len(labels)} labels for {n} nodes. An array needs an entry for every "
            "node, None where it is unlabelled; a mapping can name only some."
        )
    # tolist turns masked entries into None.
    values = _objects(labels.tolist() if isinstance(labels, np.ndarray) else labels)
    numbers = {value for value in values if isinstance(value, Real) and value == value}
    if {-1, 0} <= numbers:
        raise InputError(
            "The label array holds -1 beside 0, which is ambiguous. If -1 means unlabelled, pass "
            "numpy.where(y == -1, numpy.nan, y). If -1 is a class, pass a mapping: "
            "dict(zip(nodes, y))."
        )
    if -1 in numbers and len(numbers) > 2:
        warn("The label -1 is taken as a class. Write None or NaN for an unlabelled node.")
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "U" and "nan" in labels:
        warn(
            "The text 'nan' is taken as a class: NumPy turns NaN into text in an array of "
            "strings. Pass a list, or an array with dtype=object."
        )
    return values


def _cover(graph: Graph, ids: pd.Index) -> Graph:
    """The graph with a node for every id, or an error."""
    unknown = ids[graph.nodes.get_indexer(ids) < 0].unique()
    if not len(unknown):
        return graph
    if is_blank(_objects(unknown)).any():
        raise InputError("Some labels have no node id: it is missing or empty. Drop those rows.")
    spelled = {_spelling(node): node for node in graph.nodes}
    lookalikes = [node for node in unknown if _spelling(node) in spelled]
    if graph.edges_only and not lookalikes and len(unknown) < len(ids.unique()):
        warn(
            f"{len(unknown)} nodes have a label row but no edge, and become isolated nodes: "
            f"{examples(unknown)}."
        )
        return graph.with_isolated(list(unknown))
    if lookalikes:
        cause = (
            f"The labels have {examples(lookalikes[:1])} where the graph has "
            f"{examples([spelled[_spelling(lookalikes[0])]])}: give both one type and spelling."
        )
    else:
        cause = (
            f"The graph's ids look like {examples(graph.nodes)}. Drop these labels, "
            "or add their nodes to a networkx graph if they are isolated."
        )
    raise InputError(
        f"{len(unknown)} ids in the labels are not in the graph: {examples(unknown)}. {cause}"
    )


def _spelling(node: Hashable) -> str:
    return str(node).strip().casefold().removesuffix(".0").lstrip("0")


def _encode(values: np.ndarray, n: int) -> tuple[tuple[Hashable, ...], Ints]:
    try:
        codes, found = pd.factorize(values)
    except TypeError:
        raise InputError("Each node takes one label, such as a string, and not a list.") from None
    names = [value.item() if isinstance(value, np.generic) else value for value in found]
    # NaN for the unlabelled nodes turns integer classes into floats.
    if any(isinstance(name, float) for name in names) and all_whole(names):
        names = [int(name) for name in names]
    _check_classes(names, len(values), n)
    try:
        order = sorted(range(len(names)), key=names.__getitem__)
    except TypeError:
        order = sorted(range(len(names)), key=lambda i: str(names[i]))
    return tuple(names[i] for i in order), np.argsort(order)[codes]


def _check_classes(names: list[Any], labelled: int, n: int) -> None:
    if not names:
        raise InputError("There are no labels: every one is missing (None, NaN, NA or empty).")
    if len(names) == 1:
        raise InputError(
            f"Every label is {names[0]!r}, a single class. Label nodes of at least two classes."
        )
    if len(names) > MAX_CLASSES or 2 < len(names) == labelled == n:
        cause = f"the limit is {MAX_CLASSES}" if len(names) > MAX_CLASSES else "every one differs"
        raise InputError(
            f"The {labelled:,} labels fall into {len(names):,} classes ({examples(names)}), and "
            f"{cause}. Are they ids, names or measurements rather than classes?"
        )
    if len({str(name) for name in names}) < len(names):
        raise InputError(
            f"Some classes differ only in type: {examples(sorted(names, key=str), 6)}. "
            "Give the labels one type."
        )


def _merge_repeats(
    graph: Graph, positions: Ints, codes: Ints, classes: tuple[Hashable, ...]
) -> tuple[Ints, Ints]:
    positions, codes = np.divmod(np.unique(positions * len(classes) + codes), len(classes))
    clashes = np.flatnonzero(np.diff(positions) == 0)
    if len(clashes):
        first = clashes[0]
        nodes = graph.nodes[np.unique(positions[clashes])]
        raise InputError(
            f"Conflicting labels for the nodes {examples(nodes)}: the "
            f"first is both {classes[codes[first]]!r} and {classes[codes[first + 1]]!r}."
        )
    return positions, codes


def _with_positive(labels: Labels, positive: Hashable) -> Labels:
    if positive is None:
        return labels
    code = labels.code_of(positive, "positive")
    if not labels.binary:
        raise InputError(
            f"positive= needs two classes, and there are {len(labels.classes)}. For one class "
            f"against the rest, recode the labels; for its interval, use predict(of={positive!r})."
        )
    return labels if code == 1 else Labels(labels.classes[::-1], labels.positions, 1 - labels.codes)
