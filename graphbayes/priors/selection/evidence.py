"""The probability of the labels under a sum of parts, at its best variance and shares."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from graphbayes.inputs.data import Data
from graphbayes.likelihood.probit import probit_of
from graphbayes.likelihood.propagation import DenseGram, Sites, first_sites, propagate
from graphbayes.priors.parts.mixture import LEVEL_VARIANCE
from graphbayes.priors.prior import ScaleDensity
from graphbayes.priors.selection.subset import some_labels
from graphbayes.support.arrays import Floats

_TOLERANCE = 0.03
_FIRST_VARIANCE, _ANY_VARIANCE = 3.0, (1e-5, 1e10)
_NO_PRIOR = ScaleDensity(0.0, 0.0, 1.0)


class Level(NamedTuple):
    """At the labelled nodes it is `direction` times a normal of `ratio` times f's variance."""

    direction: Floats
    ratio: float = np.inf


def level_cap(variance: float) -> float:
    """A variance for the level that suits any shares of the classes.

    A flatter level would cost a prior evidence in proportion to its flatness, and change no
    prediction.
    """
    return LEVEL_VARIANCE * (1 + variance)


class Optimum(NamedTuple):
    log_evidence: float
    variance: float
    shares: Floats


class Evidence:
    """Scores covariances on at most `most` labels, by expectation propagation."""

    def __init__(self, data: Data, most: int) -> None:
        labels, covariates = some_labels(data.labels, most), data.covariates
        self.nodes, self.outcome = labels.positions, probit_of(labels)
        linear = covariates.values[self.nodes] * covariates.prior_sd
        self._linear = linear @ linear.T
        # Each search starts where the last one ended.
        self._sites: Sites | None = None
        self._variance = _FIRST_VARIANCE

    def maximise(
        self,
        blocks: Sequence[Floats],
        level: Level | None = None,
        density: ScaleDensity = _NO_PRIOR,
        variances: tuple[float, float] = _ANY_VARIANCE,
        concentrations: Sequence[float] = (1.0,),
        evaluations: int = 20,
    ) -> Optimum:
        """Climb over f's variance, between these two, and the shares of the `blocks` in it.

        The blocks are covariances on `nodes`, with a typical variance of 1. `density` is that of
        minus the log variance, and counts in the evidence. The shares have a Dirichlet prior with
        these `concentrations`, which does not count.
        """
        direction, ratio = level or Level(np.ones(len(self.nodes)))
        alphas, visited = np.array(concentrations), []

        def loss(point: Floats) -> tuple[float, Floats]:
            variance, shares = np.exp(point[0]), softmax(point[1:])
            of_level, cap = ratio * variance, level_cap(variance)
            covariance = min(of_level, cap) * np.outer(direction, direction)
            for share, block in zip(shares, blocks, strict=True):
                covariance += variance * share * block
            value, gradient = self._value_and_gradient(covariance)
            value += density(-point[0])
            slopes = variance * np.array([np.vdot(gradient, block) for block in blocks])
            level_growth = of_level if of_level < cap else LEVEL_VARIANCE * variance
            in_variance = shares @ slopes + level_growth * (direction @ gradient @ direction)
            in_variance -= density.slope(-point[0])
            in_shares = shares * (slopes - shares @ slopes) + alphas - alphas.sum() * shares
            visited.append((value + alphas @ np.log(shares), Optimum(value, variance, shares)))
            return -visited[-1][0], -np.r_[in_variance, in_shares]

        start = np.log([np.clip(self._variance, *variances), *alphas])
        bounds = [tuple(np.log(variances))] + [(-np.inf, np.inf)] * len(blocks)
        options = {"maxfun": evaluations, "maxls": 3, "ftol": 2e-4, "gtol": 0.25}
        with suppress(np.linalg.LinAlgError):  # The best point so far stands.
            if evaluations == 1:
                loss(start)
            else:
                minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if not visited:
            return Optimum(-np.inf, self._variance, alphas / alphas.sum())
        best = max(visited, key=lambda visit: visit[0])[1]
        self._variance = best.variance
        return best

    def _value_and_gradient(self, covariance: Floats) -> tuple[float, Floats]:
        """The log evidence, and its gradient in the covariance (Rasmussen and Williams, 5.27)."""
        gram = DenseGram(covariance + self._linear)
        start = self._sites or first_sites(self.outcome, gram.matrix.diagonal())
        sites = propagate(gram, self.outcome, start, _TOLERANCE)
        if not np.isfinite(value := sites.log_evidence(gram.log_det)):
            raise np.linalg.LinAlgError("The evidence is not finite.")
        self._sites, inverse = sites, gram.inverse_root.T @ gram.inverse_root
        return value, (sites.weights @ sites.weights.T - self.outcome.fields * inverse) / 2
