"""Means and intervals of the soft labels, from all draws where there are, else thinned ones."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphbayes.results.record import Record
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.parallel import batches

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
        """Posterior means, of shape (nodes, classes)."""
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
            for part in batches(len(nodes), max(1, _BATCH_VALUES // len(draws))):
                wanted = codes[nodes[part]]
                if draws.ndim == 2:
                    values = np.where(wanted == 1, draws[:, part], 1 - draws[:, part])
                else:
                    values = draws[:, np.arange(part.start, part.stop), wanted]
                # Sorting contiguous rows is faster than the partition inside `quantile`.
                values = np.sort(np.ascontiguousarray(values.T), axis=1)
                bounds[:, nodes[part]] = _sorted_quantiles(values, (1 - level) / 2)
        return bounds


def _sorted_quantiles(rows: Floats, tail: float) -> Floats:
    """The linear interpolation that ArviZ's `eti` and `numpy.quantile` use."""
    place = np.array([tail, 1 - tail]) * (rows.shape[1] - 1)
    below, above = rows[:, np.floor(place).astype(int)], rows[:, np.ceil(place).astype(int)]
    return (below + (place % 1) * (above.astype(float) - below)).T


def informed(record: Record) -> Bools:
    """Whether each node's component holds a label."""
    component = connected_components(record.data.graph.adjacency, directed=False)[1]
    return np.isin(component, component[record.data.labels.positions])
