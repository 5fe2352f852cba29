"""Means and intervals of the soft labels, from all draws where there are, else thinned ones."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphbayes.results.record import Record
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.parallel import batches, in_threads

_BATCH_VALUES = 2**22


class SoftLabels:
    """The draws, flattened over chains: (draws, nodes), or (draws, nodes, classes)."""

    def __init__(self, idata: Any, record: Record) -> None:
        self._record = record
        self._sources = [
            (nodes, values.reshape(-1, *values.shape[2:]))
            for group, nodes in (
                ("thinned", np.arange(record.data.graph.n)),
                ("posterior", record.tracked),
            )
            if group in idata
            for values in [idata[group]["soft_label"].to_numpy()]
        ]

    @property
    def everywhere(self) -> Floats:
        """Joint draws at all the nodes."""
        return self._sources[0][1]

    def probabilities(self) -> Floats:
        """The draws' means, of shape (nodes, classes)."""
        means = np.empty(self.everywhere.shape[1:])
        for nodes, draws in self._sources:
            means[nodes] = draws.mean(axis=0, dtype=float)
        if means.ndim == 1:
            return np.column_stack([1 - means, means])
        return means / means.sum(axis=1, keepdims=True)

    def intervals(self, codes: Ints, level: float) -> Floats:
        """Equal-tailed intervals of class codes[i] at node i, of shape (2, nodes)."""
        bounds = np.empty((2, len(codes)))
        for nodes, draws in self._sources:
            parts = batches(len(nodes), max(1, _BATCH_VALUES // len(draws)))
            of_part = partial(_intervals, draws, codes[nodes], (1 - level) / 2)
            bounds[:, nodes] = np.hstack(list(in_threads(of_part, parts, "Intervals")))
        return bounds


def _intervals(draws: Floats, codes: Ints, tail: float, part: slice) -> Floats:
    if draws.ndim == 2:
        values = draws[:, part].T.copy()
        values[codes[part] == 0] = 1 - values[codes[part] == 0]
    else:
        values = draws[:, np.arange(part.start, part.stop), codes[part]].T.copy()
    # Sorting contiguous rows is faster than the partition inside `quantile`.
    values.sort(axis=1)
    return sorted_quantiles(values, tail)


def sorted_quantiles(rows: Floats, tail: float) -> Floats:
    """The linear interpolation that ArviZ's `eti` and `numpy.quantile` use."""
    place = np.array([tail, 1 - tail]) * (rows.shape[1] - 1)
    below, above = rows[:, np.floor(place).astype(int)], rows[:, np.ceil(place).astype(int)]
    return (below + (place % 1) * (above.astype(float) - below)).T


def as_tuples(inside: Bools, probabilities: Floats, classes: list[Any]) -> np.ndarray:
    """Each row's classes that are `inside`, the likeliest first."""
    order = np.argsort(-probabilities, axis=1, kind="stable").astype(np.int16)
    order[np.arange(len(classes)) >= inside.sum(axis=1, keepdims=True)] = -1
    # Most nodes share their set with many others.
    distinct, which = np.unique(order.view(f"V{2 * len(classes)}").ravel(), return_inverse=True)
    rows = distinct.view(np.int16).reshape(-1, len(classes)).tolist()
    sets = (tuple(classes[code] for code in row if code >= 0) for row in rows)
    return np.fromiter(sets, object, len(rows))[which]


def informed(record: Record) -> Bools:
    """Whether each node's component holds a label."""
    component = connected_components(record.data.graph.adjacency, directed=False)[1]
    return np.isin(component, component[record.data.labels.positions])
