"""The probability of the labels under a sum of parts, at its best variance and shares."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from graphbayes.inputs.data import Data
from graphbayes.inputs.values import Values
from graphbayes.likelihood.families import INTERCEPT_SD, Family, family_of
from graphbayes.likelihood.probit import probit_of
from graphbayes.likelihood.propagation import DenseGram, Sites, first_sites, propagate
from graphbayes.priors.parts.mixture import LEVEL_VARIANCE
from graphbayes.priors.prior import ScaleDensity
from graphbayes.priors.selection.subset import some_labels
from graphbayes.support.arrays import Floats

_TOLERANCE = 0.06
_FIRST_VARIANCE, _ANY_VARIANCE = 3.0, (1e-5, 1e10)
_NOISE = (1e-3, 10.0)
_MOST_ROUNDS, _USUAL_LOSS = 8, 100.0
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
    """Scores covariances on at most `most` labels, by expectation propagation.

    Numbers and counts have a flat intercept in place of any level, no prior on f's variance, and a
    noise that is learned with it. Their bounds on that variance are in units of their own spread.
    """

    def __init__(self, data: Data, most: int) -> None:
        labels, covariates = some_labels(data.labels, most), data.covariates
        self.nodes, self.outcome = labels.positions, probit_of(labels)
        linear = covariates.values[self.nodes] * covariates.prior_sd
        self._linear = linear @ linear.T
        # Each search starts where the last one ended.
        self._sites: Sites | None = None
        self._variance, self._unit, self._noise = _FIRST_VARIANCE, 1.0, np.empty(0)
        self._family = family_of(labels) if isinstance(labels, Values) else None
        if self._family:
            self._surrogates, self._unit = self._family.first_guess()
            self._variance, self._noise = self._unit, np.array([self._unit / 4])
            self._linear += INTERCEPT_SD**2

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
        alphas, visited, count = np.array(concentrations), [], len(blocks)
        if self._family:
            direction, density = np.zeros(len(self.nodes)), _NO_PRIOR
            evaluations = 2 * evaluations - 1
        limits = np.multiply(variances, self._unit)

        def loss(point: Floats) -> tuple[float, Floats]:
            variance, shares = np.exp(point[0]), softmax(point[1 : 1 + count])
            of_level, cap = ratio * variance, level_cap(variance)
            covariance = min(of_level, cap) * np.outer(direction, direction)
            for share, block in zip(shares, blocks, strict=True):
                covariance += variance * share * block
            noise = np.exp(point[1 + count :])
            covariance.flat[:: len(direction) + 1] += noise.sum()
            value, gradient = self._value_and_gradient(covariance)
            value += density(-point[0])
            slopes = variance * np.array([np.vdot(gradient, block) for block in blocks])
            level_growth = of_level if of_level < cap else LEVEL_VARIANCE * variance
            in_variance = shares @ slopes + level_growth * (direction @ gradient @ direction)
            in_variance -= density.slope(-point[0])
            in_shares = shares * (slopes - shares @ slopes) + alphas - alphas.sum() * shares
            found = Optimum(value, variance, shares)
            visited.append((value + alphas @ np.log(shares), found, noise))
            # The climb stops at a relative change, and values have a constant that is arbitrary.
            origin = visited[0][0] + _USUAL_LOSS if self._family else 0.0
            return origin - visited[-1][0], -np.r_[in_variance, in_shares, noise * gradient.trace()]

        start = np.log([np.clip(self._variance, *limits), *alphas, *self._noise])
        bounds = [tuple(np.log(limits))] + [(-np.inf, np.inf)] * count
        bounds += [tuple(np.log(np.multiply(_NOISE, self._unit)))] * len(self._noise)
        # In the variance alone the evidence bends sharply, and a slope promises little.
        bend = len(self.nodes) * self.outcome.fields * (count == 1 and not self._family)
        flat = max(0.25, bend**0.5 / 25)
        options = {"maxfun": evaluations, "maxls": 3, "ftol": 2e-4, "gtol": flat}
        with suppress(np.linalg.LinAlgError):  # The best point so far stands.
            if evaluations == 1:
                loss(start)
            else:
                minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if not visited:
            return Optimum(-np.inf, self._variance, alphas / alphas.sum())
        _, best, self._noise = max(visited, key=lambda visit: visit[0])
        self._variance = best.variance
        return best

    def _value_and_gradient(self, covariance: Floats) -> tuple[float, Floats]:
        """The log evidence, and its gradient in the covariance (Rasmussen and Williams, 5.27)."""
        gram = DenseGram(covariance + self._linear)
        if self._family:
            return self._of_values(gram, self._family)
        start = self._sites or first_sites(self.outcome, gram.matrix.diagonal())
        sites = propagate(gram, self.outcome, start, _TOLERANCE)
        if not np.isfinite(value := sites.log_evidence(gram.log_det)):
            raise np.linalg.LinAlgError("The evidence is not finite.")
        self._sites, inverse = sites, gram.inverse_root.T @ gram.inverse_root
        return value, (sites.weights @ sites.weights.T - self.outcome.fields * inverse) / 2

    def _of_values(self, gram: DenseGram, family: Family) -> tuple[float, Floats]:
        """The same, where the covariance is that of z."""
        new = self._surrogates
        for _ in range(_MOST_ROUNDS):
            old, (targets, blur) = new, new
            # Numbers have no blur, and the Gram matrix needs some.
            spreads = gram.condition(1 / (blur := np.maximum(blur, 1e-6 * self._unit)))
            weights = gram.precondition(targets)
            means = targets - (spreads + blur) * weights
            if (new := family.surrogates(means, spreads)).near(old, means, spreads):
                break
        # The surrogates' evidence, with each one's predictive density exchanged for its label's.
        own = np.log1p(spreads / blur) + (spreads + blur) * weights**2
        value = (own.sum() - gram.log_det - targets @ weights) / 2
        if not np.isfinite(value := value + family.log_predictive(means, spreads).sum()):
            raise np.linalg.LinAlgError("The evidence is not finite.")
        self._surrogates, inverse = new, gram.inverse_root.T @ gram.inverse_root
        return float(value), (np.outer(weights, weights) - inverse) / 2
