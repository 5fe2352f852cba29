"""The probability of the labels under a prior, with c integrated out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphbayes.inputs.data import Data
from graphbayes.likelihood.probit import Probit
from graphbayes.likelihood.propagation import DenseGram, Sites, first_sites, propagate
from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.prior import DEFAULT_RATE, DEFAULT_SHAPE, ResolvedPrior, ScaleDensity
from graphbayes.support.arrays import Floats

_STEP = 1.5
_MOST_STEPS = 60
_TOLERANCE = 0.03
#: The level's variance at a node is capped at this times 1 + f's. A flat level would cost a
#: prior evidence in proportion to its flatness, which changes no prediction.
_LEVEL_CAP = 4.0


class Evidence:
    """Scores priors on at most `most` labels, by expectation propagation."""

    def __init__(self, data: Data, most: int) -> None:
        labels, covariates = data.labels, data.covariates
        self._sampled = len(labels.codes) > most
        if self._sampled:
            order = np.random.default_rng(0).permutation(len(labels.codes))
            labels = labels.subset(np.sort(order[:most]))
        self.nodes, self.probit = labels.positions, Probit(labels)
        linear = covariates.values[self.nodes] * covariates.prior_sd
        self._linear = linear @ linear.T
        self._sites: Sites | None = None
        self._best_log_variance = 0.0

    def default_density(self, unit: float) -> ScaleDensity:
        """The default prior on c, where f's variance at c = 1 is `unit`."""
        return ScaleDensity(DEFAULT_SHAPE, DEFAULT_RATE * (self.probit.fields + 1) / 2 / unit, 1.0)

    def __call__(
        self,
        body: Floats,
        laplacian: Laplacian,
        level_precision: float,
        density: ScaleDensity | None = None,
        fixed_c: float | None = None,
    ) -> float:
        """The log evidence, given the covariance's body on `nodes`; unset, c has its default."""
        shape, unit = self.with_offsets(body, laplacian, level_precision)
        level = np.outer(laplacian.level[self.nodes], laplacian.level[self.nodes])
        prior = density or self.default_density(unit)

        def log_likelihood(log_variance: float) -> float:
            variance = np.exp(log_variance)
            cap = _LEVEL_CAP * (1 + variance) * laplacian.n
            flat = min(variance / unit / level_precision, cap)
            try:
                return self.fitted(variance * shape + flat * level)[0]
            except np.linalg.LinAlgError:
                return -np.inf

        if fixed_c is not None:
            return log_likelihood(np.log(unit / fixed_c))
        return self._integrate(
            lambda t: log_likelihood(t) + prior(np.log(unit) - t) + prior.log_constant
        )

    def with_offsets(
        self, body: Floats, laplacian: Laplacian, level_precision: float
    ) -> tuple[Floats, float]:
        """The body and the components' offsets, over the body's mean variance; and that mean."""
        unit = float(body.diagonal().mean()) or 1.0
        null = laplacian.null[self.nodes]
        offsets = np.minimum(unit * laplacian.sizes, 1 / level_precision)
        offsets[laplacian.sizes.argmax()] = 0
        return (body + (null.multiply(offsets) @ null.T).toarray()) / unit, unit

    def fitted(self, covariance: Floats) -> tuple[float, DenseGram, Sites]:
        """The log evidence of one covariance on `nodes`, to which the covariates are added."""
        gram = DenseGram(covariance + self._linear)
        start = self._sites or first_sites(self.probit, gram.matrix.diagonal())
        sites = propagate(gram, self.probit, start, _TOLERANCE)
        if not np.isfinite(value := sites.log_evidence(gram.log_det)):
            raise np.linalg.LinAlgError("The evidence is not finite.")
        self._sites = sites
        return value, gram, sites

    def noted(self, prior: ResolvedPrior, choice: str, verdict: str) -> ResolvedPrior:
        labels = f"{len(self.nodes):,} of the labels" if self._sampled else "the labels"
        note = f"{choice} by the approximate evidence of {labels}; {verdict}."
        return replace(prior, notes=(note, *prior.notes))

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
