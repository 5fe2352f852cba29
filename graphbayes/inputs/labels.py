"""Labels in any form, matched to the graph's nodes and sorted into classes."""

from collections.abc import Hashable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import (
    SETTLED,
    TO_PRIORITIZE,
    Meant,
    factorize,
    is_blank,
    unlabelled,
    warn_of_lookalikes,
    warn_of_markers,
)
from graphbayes.inputs.columns import LABEL_NAMES, find_column
from graphbayes.inputs.graph import Graph, as_graph
from graphbayes.inputs.guesses import class_column
from graphbayes.inputs.ids import all_whole, object_array
from graphbayes.inputs.rows import (
    indexed_by,
    may_number_rows,
    misspelling,
    positions_of,
    warn_of_order,
    why_unknown,
    with_ids,
)
from graphbayes.inputs.table import frame_table
from graphbayes.support.arrays import Ints
from graphbayes.support.limits import MAX_CLASSES

_TO_A_FAMILY = 'For numbers pass family="gaussian", and for counts "poisson" or "binomial".'


@dataclass(frozen=True, eq=False)
class Labels:
    """The labelled nodes' positions, in graph order, and each one's index into `classes`.

    Of two classes, the second is the positive one.
    """

    classes: tuple[Hashable, ...]
    positions: Ints
    codes: Ints
    #: The column or attribute that they came from.
    name: Hashable = None

    @property
    def binary(self) -> bool:
        return len(self.classes) == 2

    @property
    def observed(self) -> np.ndarray:
        """The model's y."""
        return self.codes

    def subset(self, kept: Any) -> "Labels":
        """The labels that `kept` selects, with every class still listed."""
        return Labels(self.classes, self.positions[kept], self.codes[kept])

    def codes_at(self, positions: Ints) -> Ints:
        """The codes of some labelled nodes."""
        return self.codes[np.searchsorted(self.positions, positions)]

    def code_of(self, name: Hashable, option: str) -> int:
        if not pd.api.types.is_hashable(name) or name not in set(self.classes):
            raise InputError(f"{option}={name!r} is not a class: {examples(self.classes, 10)}.")
        return self.classes.index(name)


def labelled_graph(
    graph: Any, labels: Any, positive: Hashable = None, directed: bool | None = None
) -> tuple[Graph, Labels]:
    """Convert a graph and its labels; labels can add isolated nodes to a list of edges."""
    converted = as_graph(graph, directed)
    if isinstance(labels, Labels):
        return converted, with_positive(labels, positive)
    converted, positions, values, name = known_labels(graph, converted, labels)
    return converted, with_positive(
        classified(converted, positions, values, labels, name), positive
    )


def known_labels(source: Any, graph: Graph, labels: Any) -> tuple[Graph, Ints, np.ndarray, Any]:
    """The graph with any nodes that the labels add; and their positions, values and name."""
    graph, column = _label_column(source, graph, labels)
    graph, positions = cover(source, graph, column.index)
    values = column.to_numpy()
    # A mapping is the way to say that NA or -1 is meant.
    literal = isinstance(labels, Mapping)
    known = ~(is_blank(values) if literal else unlabelled(values, "pass a dict of the labels"))
    return graph, positions[known], values[known], column.name


def classified(
    graph: Graph, positions: Ints, values: np.ndarray, given: Any = None, name: Hashable = None
) -> Labels:
    """`given` are the labels as the user passed them, if they are yet to be judged as a whole."""
    classes, codes = _encode(values, graph.n)
    positions, codes = _merge_repeats(graph, positions, codes, classes)
    warn_of_markers(classes, "write None in its place")
    warn_of_lookalikes(classes, "classes")
    settled = isinstance(given, Mapping | None) or getattr(given, "attrs", {}).get(SETTLED)
    if -1 in classes and all_whole(classes) and set(classes) != {-1, 1} and not settled:
        warn(
            "The label -1 is taken as a class. If it means unlabelled, as in pandas' category "
            "codes, write None or NaN instead."
        )
    classes = tuple(str(name) if isinstance(name, Meant) else name for name in classes)
    return Labels(classes, positions, codes, name)


def cover(source: Any, graph: Graph, ids: pd.Index) -> tuple[Graph, Ints]:
    """The graph with a node for every id, and their positions, or an error."""
    positions = positions_of(ids, graph, "labels")
    unknown = ids[positions < 0].unique()
    if not len(unknown):
        return graph, positions
    if is_blank(object_array(unknown)).any():
        raise InputError("Some labels have no node id: it is missing or empty. Drop those rows.")
    if not graph.edges_only or positions.max() < 0 or misspelling(unknown, graph):
        raise InputError(
            f"{len(unknown)} ids in the labels are not in the graph: {examples(unknown)}. "
            f"{why_unknown(unknown, graph, source)} If they are other nodes, drop their labels, "
            "or add them to a networkx graph."
        )
    warn(
        f"{len(unknown)} nodes have a label row but no edge, and become isolated nodes: "
        f"{examples(unknown)}."
    )
    positions[positions < 0] = graph.n + unknown.get_indexer(ids[positions < 0])
    return graph.with_isolated(list(unknown)), positions


def _encode(values: np.ndarray, n: int) -> tuple[tuple[Hashable, ...], Ints]:
    codes, found = factorize(values)
    names = [value.item() if isinstance(value, np.generic) else value for value in found]
    # NaN for the unlabelled nodes turns integer classes into floats.
    if any(isinstance(name, float) for name in names) and all_whole(names):
        names = [int(name) for name in names]
    _check_classes(names, len(values), n)
    _check_measurements(names, np.bincount(codes))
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
            f"Every label is {names[0]!r}, a single class. Label nodes of at least two classes. "
            f"{TO_PRIORITIZE}"
        )
    if len(names) > MAX_CLASSES or 2 < len(names) == labelled == n:
        cause = f"the limit is {MAX_CLASSES}" if len(names) > MAX_CLASSES else "every one differs"
        raise InputError(
            f"The {labelled:,} labels fall into {len(names):,} classes ({examples(names)}), and "
            f"{cause}. Are they ids, names or measurements rather than classes? {_TO_A_FAMILY}"
        )
    if len({str(name) for name in names}) < len(names):
        raise InputError(
            f"Some classes differ only in type: {examples(sorted(names, key=str), 6)}. "
            "Give the labels one type."
        )


def _check_measurements(names: list[Any], counts: Ints) -> None:
    """Fractions are rarely classes. As text, from a file, they may be codes such as 1.2."""
    numbers = pd.to_numeric([str(name).replace(",", ".") for name in names], errors="coerce")
    if len(names) < 3 or np.isnan(numbers).any() or all_whole(numbers):
        return
    found = f"The labels look like measurements ({examples(names)})"
    if np.median(counts) == 1 and not isinstance(names[0], str):
        raise InputError(f"{found}. {_TO_A_FAMILY} Or write classes as text.")
    warn(f"{found}, but each of the {len(names)} values is taken as a class. {_TO_A_FAMILY}")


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
            f"first is both {classes[codes[first]]!r} and {classes[codes[first + 1]]!r}. "
            f"{TO_PRIORITIZE}"
        )
    return positions, codes


def with_positive(labels: Labels, positive: Hashable) -> Labels:
    if positive is None:
        return labels
    code = labels.code_of(positive, "positive")
    if not labels.binary:
        raise InputError(
            f"positive= needs two classes, and there are {len(labels.classes)}. For one class "
            f"against the rest, recode the labels; for its interval, use predict(of={positive!r})."
        )
    if code == 1:
        return labels
    return replace(labels, classes=labels.classes[::-1], codes=1 - labels.codes)


def _label_column(source: Any, graph: Graph, labels: Any) -> tuple[Graph, pd.Series]:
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
        graph = with_every_node(graph, values)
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
        return pd.Series(_one_hot(rows, list(frame.columns)), dtype=object), ids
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
            return _one_hot(rows.astype(float), range(rows.shape[1]))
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


def _one_hot(rows: np.ndarray, names: Sequence[Hashable]) -> np.ndarray:
    """The name of the column that holds each row's 1, or None if none does."""
    marked = rows == 1
    if several := int((marked.sum(axis=1) > 1).sum()):
        raise InputError(f"{several} nodes have more than one class. {TO_PRIORITIZE}")
    return np.where(marked.any(axis=1), object_array(names)[marked.argmax(axis=1)], np.array(None))


def with_every_node(graph: Graph, values: np.ndarray) -> Graph:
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
            return graph.on(every)
    ids = set(map(str, values))
    seeds = 2 * len(ids & set(map(str, nodes))) > count or len(ids) == count
    raise InputError(
        f"There are {count} labels for {graph.n} nodes. An array needs an entry for every "
        "node, None where it is unlabelled; a mapping can name only some."
        + (f" {TO_PRIORITIZE}" if seeds else "")
    )
