"""Labels, matched to the graph's nodes and sorted into classes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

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
from graphbayes.inputs.graph import Graph, as_graph
from graphbayes.inputs.ids import all_whole, object_array
from graphbayes.inputs.label_forms import label_column
from graphbayes.inputs.rows import misspelling, positions_of, why_unknown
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
    #: The column or attribute that they came from.
    name: Hashable = None

    @property
    def binary(self) -> bool:
        return len(self.classes) == 2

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


def labelled_graph(graph: Any, labels: Any, positive: Hashable = None) -> tuple[Graph, Labels]:
    """Convert a graph and its labels; labels can add isolated nodes to a list of edges."""
    converted = as_graph(graph)
    if isinstance(labels, Labels):
        return converted, _with_positive(labels, positive)
    converted, column = label_column(graph, converted, labels)
    converted, positions = _cover(graph, converted, column.index)
    values = column.to_numpy()
    # A mapping is the way to say that NA or -1 is meant.
    literal = isinstance(labels, Mapping)
    known = ~(is_blank(values) if literal else unlabelled(values, "pass a dict of the labels"))
    positions, values = positions[known], values[known]
    classes, codes = _encode(values, converted.n)
    positions, codes = _merge_repeats(converted, positions, codes, classes)
    warn_of_markers(classes, "write None in its place")
    warn_of_lookalikes(classes, "classes")
    settled = literal or (isinstance(labels, pd.Series) and labels.attrs.get(SETTLED))
    if -1 in classes and all_whole(classes) and set(classes) != {-1, 1} and not settled:
        warn(
            "The label -1 is taken as a class. If it means unlabelled, as in pandas' category "
            "codes, write None or NaN instead."
        )
    classes = tuple(str(name) if isinstance(name, Meant) else name for name in classes)
    return converted, _with_positive(Labels(classes, positions, codes, column.name), positive)


def _cover(source: Any, graph: Graph, ids: pd.Index) -> tuple[Graph, Ints]:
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
            f"{cause}. Are they ids, names or measurements rather than classes?"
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
        raise InputError(f"{found}. Group them into classes, or write classes as text.")
    warn(f"{found}, but each of the {len(names)} values is taken as a class.")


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


def _with_positive(labels: Labels, positive: Hashable) -> Labels:
    if positive is None:
        return labels
    code = labels.code_of(positive, "positive")
    if not labels.binary:
        raise InputError(
            f"positive= needs two classes, and there are {len(labels.classes)}. For one class "
            f"against the rest, recode the labels; for its interval, use predict(of={positive!r})."
        )
    return (
        labels
        if code == 1
        else replace(labels, classes=labels.classes[::-1], codes=1 - labels.codes)
    )
