"""Pieces of the table that `predict` gives."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphbayes.results.record import Record
from graphbayes.support.arrays import Bools, Floats


def sorted_quantiles(rows: Floats, shares: Floats) -> Floats:
    """By the linear interpolation that ArviZ's `eti` and `numpy.quantile` use; a row a share."""
    place = shares * (rows.shape[1] - 1)
    below, above = rows[:, np.floor(place).astype(int)], rows[:, np.ceil(place).astype(int)]
    return (below + (place % 1) * (above.astype(float) - below)).T


def as_tuples(inside: Bools, probabilities: Floats, classes: list[Any]) -> np.ndarray:
    """Each row's classes that are `inside`, the likeliest first."""
    order = np.argsort(np.where(inside, -probabilities, 1), axis=1, kind="stable").astype(np.int16)
    order[np.arange(len(classes)) >= inside.sum(axis=1, keepdims=True)] = -1
    # Most nodes share their set with many others.
    distinct, which = np.unique(order.view(f"V{2 * len(classes)}").ravel(), return_inverse=True)
    rows = distinct.view(np.int16).reshape(-1, len(classes)).tolist()
    sets = (tuple(classes[code] for code in row if code >= 0) for row in rows)
    return np.fromiter(sets, object, len(rows))[which]


def joined(names: Iterable[Any]) -> str:
    """With | between them. A name that could be misread is quoted, as a field of a CSV file is."""
    texts = map(str, names)
    return "|".join(
        '"' + x.replace('"', '""') + '"' if "|" in x or x[:1] == '"' else x for x in texts
    )


def informed(record: Record) -> Bools:
    """Whether each node's component holds a label."""
    component = connected_components(record.data.graph.adjacency, directed=False)[1]
    return np.isin(component, component[record.data.labels.positions])
