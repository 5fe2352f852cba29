"""How densely the nodes that resemble each node are labelled: in the graph, and by features."""

import numpy as np
from scipy import sparse

from graphbayes.priors.algebra.sparse_loops import Multiplier
from graphbayes.priors.parts.factors import factor_of
from graphbayes.results.record import Record
from graphbayes.support.arrays import Floats

_STEPS, _GOING_ON = 8, 0.8
#: The ridge on the features, in units of the variance that the mean column has.
_RIDGE = 1.0


def around(record: Record, values: Floats, steps: int = _STEPS) -> Floats:
    """The mean of each column where a short random walk from each node ends; 0 if it cannot go."""
    adjacency = record.data.graph.adjacency
    strength = adjacency.sum(axis=1)
    step = sparse.diags_array(1 / np.where(strength > 0, strength, 1)) @ adjacency
    walk, total = Multiplier(sparse.csr_array(step, dtype=np.float32)), np.zeros(values.shape, "f")
    chances = _GOING_ON ** np.arange(steps)
    for chance in chances / chances.sum():
        values = walk @ values.astype(np.float32)
        total += chance * values
    return total


def by_features(record: Record, values: Floats) -> list[Floats]:
    """Each column as ridge regression on the features fits it. Without features, nothing."""
    if (features := record.data.features) is None:
        return []
    rows = factor_of("smoothed_features", record.data.graph, features, record.old_scaling).matrix
    gram = (rows.T @ rows).astype(float)
    gram += _RIDGE * len(rows) / max(len(gram), 1) * np.eye(len(gram))
    return [rows @ np.linalg.solve(gram, rows.T @ values.astype(np.float32)).astype(np.float32)]
