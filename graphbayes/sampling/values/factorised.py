"""Very many values under BYM2's prior, on a graph whose Laplacian can be factorised."""

import numpy as np

from graphbayes.model.problem import Regression
from graphbayes.priors.algebra.intrinsic import Intrinsic
from graphbayes.priors.algebra.solvers import DirectSolver
from graphbayes.sampling.approximate.grams import gram_for
from graphbayes.sampling.approximate.iterated import ManyLabels
from graphbayes.sampling.approximate.scaled import ScaledGram
from graphbayes.support.arrays import Floats

#: sigma and rho rest on sums over all the labels, in which the solves' errors add up. With the
#: tolerance of classes, the graph's variance came out a tenth too small on a large grid.
_TOLERANCE, _FACTORISED_TOLERANCE = 0.015, 0.003


def gram_of_values(problem: Regression) -> ScaledGram:
    factorised = isinstance(problem.covariance, Intrinsic) and problem.covariance.direct_solver
    gram = gram_for(problem, many=Factorised if factorised else ManyLabels)
    gram.tolerance = _FACTORISED_TOLERANCE if factorised else _TOLERANCE
    return gram


class Factorised(ManyLabels):
    """Preconditioned by W - W (Q + W)^-1 W, for the sites' precisions W and the prior's Q.

    That is S^-1 but for a few directions, so a solve takes a few steps however small the noise.
    """

    covariance: Intrinsic

    def _sketch(self) -> None:
        """None is needed."""

    def _prepare_solves(self) -> None:
        covariance, labelled = self.covariance, self.labelled
        self._variance = covariance.scales[labelled, None] ** 2 / self.c
        self._site = self.precisions[:, None]
        shifts = np.zeros(covariance.n)
        shifts[labelled] = self._variance[:, 0] * self.precisions
        assert covariance.direct_solver is not None
        self._solver: DirectSolver = covariance.direct_solver.with_shifts(shifts)
        # Q leaves each component's level free, though the prior holds it at 0, or an island's near.
        self._null = covariance.laplacian.null[labelled]
        held = (self._null**2).T @ self.precisions
        held += (self._null**2).T @ (covariance.islands[labelled] * self.precisions**2) / self.c
        self._held = np.maximum(held, 1e-300)[:, None]
        self._linear = self._without_linear(self.seen_linear)
        terms = self.seen_linear.shape[1]
        self._inverse = np.linalg.inv(np.eye(terms) + self.seen_linear.T @ self._linear)

    def precondition(self, x: Floats) -> Floats:
        return self._without_linear(x) - self._linear @ (self._inverse @ (self._linear.T @ x))

    def _without_linear(self, x: Floats) -> Floats:
        pulls = np.zeros((self.covariance.n, x.shape[1]))
        pulls[self.labelled] = weighted = self._site * x
        smooth = self._variance * self._solver.unprojected(pulls)[self.labelled]
        return self._site * (x - smooth + self._null @ (self._null.T @ weighted / self._held))
