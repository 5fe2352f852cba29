"""The probability of the labels under a prior, with c integrated out."""

from collections.abc import Callable

import numpy as np

from graphbayes.inputs.covariates import Covariates
from graphbayes.inputs.labels import Labels
from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.prior import DEFAULT_RATE, DEFAULT_SHAPE, ScaleDensity
from graphbayes.priors.selection.expectation import Approximation, approximate
from graphbayes.support.arrays import Floats

_MOST_CLASSES = 8
_STEP = 1.5
_MOST_STEPS = 60
#: The level's variance at a node is capped at this times 1 + f's. A flat level would cost a
#: prior evidence in proportion to its flatness, which changes no prediction.
_LEVEL_CAP = 4.0


class Evidence:
    """Scores priors on at most `most` labels. More than two classes count one against the rest."""

    def __init__(self, labels: Labels, covariates: Covariates, most: int) -> None:
        self.sampled = len(labels.codes) > most
        if self.sampled:
            order = np.random.default_rng(0).permutation(len(labels.codes))
            labels = labels.subset(np.sort(order[:most]))
        self.nodes = labels.positions
        # By size, and then by first appearance, so that the classes' names do not matter.
        codes, first, counts = np.unique(labels.codes, return_index=True, return_counts=True)
        scored = codes[np.lexsort((first, -counts))][: 1 if labels.binary else _MOST_CLASSES]
        self._signs = [np.where(labels.codes == code, 1.0, -1.0) for code in scored]
        linear = covariates.values[self.nodes] * covariates.prior_sd
        # One against the rest is lopsided in a way that the classes themselves are not.
        self._fixed = linear @ linear.T + (0.0 if labels.binary else 1.0)
        self._fits: list[Approximation | None] = [None] * len(scored)
        self._best_log_variance = 0.0

    def __call__(
        self,
        body: Floats,
        laplacian: Laplacian,
        level_precision: float,
        density: ScaleDensity | None = None,
        fixed_c: float | None = None,
    ) -> float:
        """The log evidence, given the covariance's body on `nodes`; unset, c has its default."""
        unit = float(body.diagonal().mean()) or 1.0
        null = laplacian.null[self.nodes]
        offsets = np.minimum(unit * laplacian.sizes, 1 / level_precision)
        offsets[laplacian.sizes.argmax()] = 0
        shape = (body + (null.multiply(offsets) @ null.T).toarray()) / unit
        level = np.outer(laplacian.level[self.nodes], laplacian.level[self.nodes])
        prior = density or ScaleDensity(DEFAULT_SHAPE, DEFAULT_RATE / unit, 1.0)

        def log_likelihood(log_variance: float) -> float:
            variance = np.exp(log_variance)
            cap = _LEVEL_CAP * (1 + variance) * laplacian.n
            flat = min(variance / unit / level_precision, cap)
            return self._log_likelihood(variance * shape + flat * level + self._fixed)

        if fixed_c is not None:
            return log_likelihood(np.log(unit / fixed_c))
        return self._integrate(
            lambda t: log_likelihood(t) + prior(np.log(unit) - t) + prior.log_constant
        )

    def _log_likelihood(self, covariance: Floats) -> float:
        try:
            fits = [
                approximate(covariance, *pair) for pair in zip(self._signs, self._fits, strict=True)
            ]
        except np.linalg.LinAlgError:
            return -np.inf
        total = sum(fit.log_evidence for fit in fits)
        if not np.isfinite(total):
            return -np.inf
        self._fits = list(fits)
        return total

    def _integrate(self, log_density: Callable[[float], float]) -> float:
        """Climb to the peak over log variance, and integrate the parabola through it."""
        centre = self._best_log_variance
        middle, left, right = (log_density(centre + side * _STEP) for side in (0, -1, 1))
        for _ in range(_MOST_STEPS):
            if right > max(left, middle):
                centre += _STEP
                left, middle, right = middle, right, log_density(centre + _STEP)
            elif left > middle:
                centre -= _STEP
                left, middle, right = log_density(centre - _STEP), left, middle
            else:
                break
        if not np.isfinite([left, middle, right]).all():
            return middle
        self._best_log_variance = centre
        curvature = max(2 * middle - left - right, 0.1)
        peak = middle + (right - left) ** 2 / (8 * curvature)
        return float(peak + np.log(_STEP * np.sqrt(2 * np.pi / curvature)))
