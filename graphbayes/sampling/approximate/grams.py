"""The prior on the labelled nodes as a matrix, and the choice between that and iteration."""

import numpy as np

from graphbayes.likelihood.propagation import DenseGram, Sites
from graphbayes.model.problem import Problem, Regression
from graphbayes.sampling.approximate.iterated import ManyLabels
from graphbayes.sampling.approximate.scaled import ScaledGram
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats
from graphbayes.support.lanes import LANES
from graphbayes.support.memory import SOLVER_BYTES_A_NODE, require_memory
from graphbayes.support.parallel import batches, column_batches, in_threads

#: Simulated fields measure the posterior's variances: as many as this many matrix entries allow.
_WORK, _PROBES = 1.5e8, (64, 256)
#: Each simulated field takes several arrays over the labels, so this many values get the fewest.
_VERY_MANY = 30_000


class FewLabels(ScaledGram):
    def __init__(self, problem: Problem, probes: int, block: Floats | None = None) -> None:
        super().__init__(problem, probes)
        self._rows: Floats | None = None
        affordable = 16 * self.covariance.n * len(self.labelled) <= sizes.ARRAY_BYTES
        if block is None and affordable and self.simulates:
            self._rows = self._labels_rows()
            block = (self._rows[:, self.labelled] + self._rows[:, self.labelled].T) / 2
        self._block = self.covariance.block(self.labelled, True) if block is None else block

    def _labels_rows(self) -> Floats:
        """K[labelled]. With it no product needs a solve, and a further label needs one."""
        nodes, known = self._kept.get("rows", (self.labelled[:0], None))
        rows, have = (
            np.empty((len(self.labelled), self.covariance.n)),
            np.isin(self.labelled, nodes),
        )
        for row in np.flatnonzero(have):
            rows[row] = known[np.searchsorted(nodes, self.labelled[row])]
        new = np.flatnonzero(~have)

        def fill(part: slice) -> None:
            units = np.eye(part.stop - part.start)
            rows[new[part]] = self.covariance.spread(self.labelled[new[part]], units, True).T

        list(in_threads(fill, column_batches(len(new)), "Solving for the labels"))
        self._kept["rows"] = self.labelled, rows
        return rows

    def spread(self, weights: Floats, rows: Floats | slice) -> Floats:
        if self._rows is None:
            return super().spread(weights, rows)
        return self._rows[:, rows].T @ weights

    def errors(self) -> Floats:
        if self._rows is None:
            return super().errors()
        (fields, coefficients, _), weights = self._white, self._simulated_weights()
        # One product gives all that the labels explain.
        left = np.vstack([weights / self.c, self.seen_linear.T @ weights - coefficients])
        errors = np.empty_like(fields)

        def fill(part: slice) -> None:
            assert self._rows is not None
            explained = np.vstack([self._rows[:, part], self.linear[part].T]).T @ left
            errors[part] = self._amplitude * fields[part] - explained

        list(in_threads(fill, batches(len(errors), 2048), "Measuring the uncertainty"))
        return errors

    def rescale(self, c: float) -> None:
        super().rescale(c)
        self._dense = DenseGram(self._block / c + self.seen_linear @ self.seen_linear.T)

    def apply(self, x: Floats) -> Floats:
        return self._dense.apply(x)

    def precondition(self, x: Floats) -> Floats:
        return self._dense.precondition(x)

    def log_evidence(self, sites: Sites) -> float:
        """With the level as flat as it truly is."""
        return sites.log_evidence(self._dense.log_det) - self.problem.outcome.fields * self._log_cut

    @property
    def simulates(self) -> bool:
        return not self.covariance.explicit

    def posterior_variances(self) -> Floats:
        if self.simulates:
            return super().posterior_variances()
        factor = self.covariance.factor(np.arange(self.covariance.n)) / np.sqrt(self.c)
        factor = np.hstack([factor, self.linear])
        explained = factor @ (self._dense.inverse_root @ factor[self.labelled]).T
        return np.maximum((factor**2).sum(axis=1) - (explained**2).sum(axis=1), 0)

    def _condition(self) -> Floats:
        try:
            variances = self._dense.condition(self.precisions)
        except np.linalg.LinAlgError:  # Rounding has left eigenvalues below 0.
            values, vectors = np.linalg.eigh(self.covariance.block(self.labelled))
            self._rows = None
            self._block = vectors * np.maximum(values, 1e-13 * values[-1]) @ vectors.T
            self.rescale(self.c)
            variances = self._dense.condition(self.precisions)
        self.leverage = float((1 - 1 / (1 + self.precisions * variances)).sum())
        self.inverse_trace = float((1 / (1 / self.precisions + variances)).sum())
        return variances

    def _simulated_weights(self) -> Floats:
        return self.precondition(np.add(*self._simulated(self.probes)))


def gram_for(
    problem: Problem, joint: bool = False, many: type[ManyLabels] = ManyLabels
) -> ScaledGram:
    """`joint` simulates enough fields to show how the nodes covary."""
    graph = problem.data.graph
    probes = int(np.clip(_WORK / (graph.adjacency.nnz + 8 * graph.n), *_PROBES))
    if isinstance(problem, Regression) and len(problem.family.values) > _VERY_MANY:
        probes = _PROBES[0]
    if joint:
        probes = max(4 * probes if probes > _PROBES[0] else probes, 4 * problem.outcome.fields)
    m, classes = len(problem.data.labels.codes), len(problem.data.labels.classes)
    require_memory(
        graph.n * (8 * probes + 40 * classes + SOLVER_BYTES_A_NODE)
        + m * (80 * probes + 400 * classes),
        "This approximation",
        "Use fewer classes, or fit a part of the graph.",
    )
    few = problem.route.propagates_densely
    return (FewLabels if few else many)(problem, 2 * LANES * round(probes / (2 * LANES)))
