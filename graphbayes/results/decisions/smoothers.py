"""Two ways to average a quantity over the nodes that resemble each node."""

import numpy as np
from scipy import sparse

from graphbayes.priors.algebra.sparse_loops import Multiplier
from graphbayes.priors.parts.factors import factor_of
from graphbayes.results.record import Record
from graphbayes.support.arrays import Floats
from graphbayes.support.recent import recall

#: A walk has up to so many steps, each further one with this chance.
_STEPS, _GOING_ON = 8, 0.8
#: In units of the mean column's sum of squares. So strong a ridge fits only broad differences.
_RIDGE = 20.0


class Smoothers:
    """They do not depend on the prior, which was chosen to tell classes apart, and not for this."""

    def __init__(self, record: Record) -> None:
        graph, features = record.data.graph, (recall(record) or record).data.features
        # A loop of the mean weight lets an isolated node keep its own value.
        loop = graph.adjacency.data.mean() if graph.adjacency.nnz else 1.0
        looped = graph.adjacency + loop * sparse.eye_array(graph.n)
        step = sparse.diags_array(1 / looped.sum(axis=1)) @ looped
        self._step = Multiplier(sparse.csr_array(step, dtype=np.float32))
        self._regressions = []
        for name in () if features is None else ("own_features", "smoothed_features"):
            rows = factor_of(name, graph, features, record.old_scaling).matrix
            ridge = _RIDGE * graph.n / max(rows.shape[1], 1) * np.eye(rows.shape[1])
            self._regressions.append(
                (rows, np.linalg.inv(rows.T @ rows + ridge).astype(np.float32))
            )

    def by_walk(self, columns: Floats, steps: int = _STEPS) -> Floats:
        """Each column's mean where a short random walk from each node ends."""
        columns, total = columns.astype(np.float32), np.zeros(columns.shape)
        chances = _GOING_ON ** np.arange(steps)
        for chance in chances / chances.sum():
            columns = self._step @ columns
            total += chance * columns
        return total

    def by_features(self, columns: Floats) -> list[Floats]:
        """Each column as ridge regression fits it: on the own features, and on the smoothed."""
        columns = columns.astype(np.float32)
        return [rows @ (inverse @ (rows.T @ columns)) for rows, inverse in self._regressions]
