"""Each node's class given f at all the other nodes, which a sparse precision makes cheap."""

import numpy as np

from graphbayes.model.problem import Problem
from graphbayes.sampling.many_labels.factors import factors_of
from graphbayes.support.arrays import Floats, Ints


class SiteConditionals:
    """Gathers them draw by draw: in sum at every node, and one by one at the labelled nodes."""

    def __init__(self, problem: Problem, chains: int, draws: int) -> None:
        self._problem, labels = problem, problem.data.labels
        self._covariance = covariance = problem.laplacian_power("This sampler")
        self._diagonal = factors_of(covariance).diagonal if covariance.q % 1 == 0 else None
        self.at_labels = np.empty((chains, draws, len(labels.codes), len(labels.classes)), "f")
        self._sums = np.zeros((chains, covariance.n, len(labels.classes)))

    def add(self, chain: int, slot: int, f: Floats, slopes: Floats, c: float) -> None:
        outcome, labelled = self._problem.outcome, self._problem.data.labels.positions
        means, variances = f, np.zeros(f.shape[1])
        if self._diagonal is not None:
            field = f - slopes @ self._problem.design[1:]
            means = f - self._covariance.precision_apply(field.T).T / self._diagonal
            variances = 1 / (c * self._diagonal)
        probabilities = outcome.probabilities(outcome.as_f(means), variances)
        self.at_labels[chain, slot] = probabilities[labelled]
        # A labelled node's own label bears on it too.
        probabilities[labelled] = outcome.probabilities(outcome.as_f(f[:, labelled]), np.zeros(1))
        self._sums[chain] += probabilities

    def mean(self, chains: Ints) -> Floats:
        total = self._sums[chains].sum(axis=0)
        return total / total.sum(axis=1, keepdims=True)
