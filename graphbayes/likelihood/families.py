"""The outcomes of numbers and counts: y given z, where z is f plus noise of a learned variance."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, log_expit, logit, ndtr, ndtri

from graphbayes.inputs.values import Values
from graphbayes.likelihood.counts import integrate_counts
from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import batches

#: The intercept's prior deviation around `Family.centre`, in `Family.unit`.
INTERCEPT_SD = 5.0
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_RULE = np.array([_POINTS, _WEIGHTS / _WEIGHTS.sum()])
_NEAR = 0.02
#: The quantiles of a count are read off so many simulated ones.
_SIMULATED, _ALL_SIMULATED = (500, 4000), 2e7


class Surrogates(NamedTuple):
    """Numbers that stand in for the counts: z is seen as `targets`, with these `variances`."""

    targets: Floats
    variances: Floats

    def near(self, old: "Surrogates", means: Floats, spreads: Floats) -> bool:
        """Whether they pull z from these means as the `old` ones do, in units of their blur."""
        pulls = [(each.targets - means) / (spreads + each.variances) for each in (self, old)]
        return bool(np.mean((pulls[1] - pulls[0]) ** 2 * (spreads + old.variances)) < _NEAR**2)


class Family(ABC):
    """The samplers see (z - centre) / unit, the *standard* z. Users see z itself."""

    centre: float
    unit = 1.0
    #: What `expected` gives.
    noun: str
    #: The variable of the posterior that `expected` takes.
    latent = "z"

    def __init__(self, labels: Values) -> None:
        self.labels, self.values = labels, labels.values
        self.sizes = labels.sizes[labels.positions]

    @abstractmethod
    def expected(self, z: Floats) -> Floats:
        """The mean outcome for each unit of size."""

    @abstractmethod
    def link(self, expected: float) -> float:
        """The z that has this expected value, or an infinite one."""

    @abstractmethod
    def draw(self, z: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        """Outcomes given z."""

    @abstractmethod
    def scatter(self, mean: Floats, deviation: Floats | float) -> Floats:
        """An outcome's mean variance given z, for each unit of size, if `expected` has these."""

    @abstractmethod
    def log_likelihood(self, latent: Floats, noise: Floats) -> Floats:
        """log p(y) for each label, given the `latent` variable and the deviation of the noise."""

    @abstractmethod
    def log_predictive(self, means: Floats, variances: Floats) -> Floats:
        """log p(y) for each label, where its standard z is normal."""

    @abstractmethod
    def surrogates(self, means: Floats, variances: Floats) -> Surrogates:
        """Those that move this normal standard z to the mean and variance that the labels do."""

    @abstractmethod
    def normal_scores(self, means: Floats, deviations: Floats) -> Floats:
        """Each label as a quantile of N(0, 1), by its place among the outcomes of a normal z."""

    @abstractmethod
    def quantiles(self, means: Floats, deviations: Floats, scores: Floats) -> Floats:
        """Every node's outcome at these normal scores, a row for each."""

    def first_guess(self) -> tuple[Surrogates, float]:
        """Surrogates where nothing else is known, and the variance of z that they suggest."""
        found = self.surrogates(np.zeros(len(self.values)), np.ones(len(self.values)))
        weights = 1 / (1 + found.variances)
        squares = (found.targets - np.average(found.targets, weights=weights)) ** 2
        excess, blur = (np.average(x, weights=weights) for x in (squares, found.variances))
        return found, float(max(excess - blur, min(blur / 10, 0.1), 1e-6))

    def moments(self, means: Floats, deviations: Floats) -> tuple[Floats, Floats]:
        """The mean and the deviation of `expected`, where z is normal."""
        values = self.expected(means[:, None] + deviations[:, None] * _RULE[0])
        mean = values @ _RULE[1]
        return mean, np.sqrt((values - mean[:, None]) ** 2 @ _RULE[1])


class Gaussian(Family):
    """y is z."""

    noun, latent = "expected value", "f"

    def __init__(self, labels: Values) -> None:
        super().__init__(labels)
        # A fold of a cross-validation can be constant.
        self.centre, self.unit = float(self.values.mean()), float(self.values.std()) or 1.0

    def expected(self, z: Floats) -> Floats:
        return z

    def draw(self, z: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        return z

    def scatter(self, mean: Floats, deviation: Floats | float) -> Floats:
        return np.zeros_like(mean)

    def link(self, expected: float) -> float:
        return expected

    def log_likelihood(self, latent: Floats, noise: Floats) -> Floats:
        return self.log_predictive((latent - self.centre) / self.unit, (noise / self.unit) ** 2)

    def log_predictive(self, means: Floats, variances: Floats) -> Floats:
        squares = (self.surrogates(means, variances).targets - means) ** 2 / variances
        return -(squares + np.log(2 * np.pi * variances)) / 2 - np.log(self.unit)

    def surrogates(self, means: Floats, variances: Floats) -> Surrogates:
        return Surrogates((self.values - self.centre) / self.unit, np.zeros(len(self.values)))

    def normal_scores(self, means: Floats, deviations: Floats) -> Floats:
        return (self.values - means) / deviations

    def quantiles(self, means: Floats, deviations: Floats, scores: Floats) -> Floats:
        return means + deviations * scores[:, None]


class Counts(Family):
    binomial: bool
    #: The term of each log-likelihood that z does not enter.
    constants: Floats
    #: z as each count alone shows it, and the precision of that: 0 for a count at its bound.
    rough: tuple[Floats, Floats]

    def log_predictive(self, means: Floats, variances: Floats) -> Floats:
        return self._integrated(means, variances)[0] + self.constants

    def surrogates(self, means: Floats, variances: Floats) -> Surrogates:
        _, mean, variance = self._integrated(means, variances)
        # Where a count says next to nothing, rounding could make the variance seem to grow.
        learned = np.maximum(1 - variance / variances, 1e-9)
        return Surrogates(means + (mean - self.centre - means) / learned, variance / learned)

    def normal_scores(self, means: Floats, deviations: Floats) -> Floats:
        """Ties are broken at random, which makes the scores of a true model normal."""
        places, rng = np.empty(len(means)), np.random.default_rng(1)
        for part, draws in self._simulated(means, deviations, self.sizes):
            below, tied = (each(draws, self.values[part]).sum(0) for each in (np.less, np.equal))
            places[part] = (below + rng.random(len(below)) * (tied + 1)) / (len(draws) + 1)
        return ndtri(places)

    def quantiles(self, means: Floats, deviations: Floats, scores: Floats) -> Floats:
        sizes, result = self.labels.sizes, np.empty((len(scores), len(means)))
        for part, draws in self._simulated(means, deviations, np.nan_to_num(sizes)):
            result[:, part] = np.quantile(draws, ndtr(scores), axis=0, method="inverted_cdf")
        return np.where(np.isnan(sizes), np.nan, result)

    def _simulated(
        self, means: Floats, deviations: Floats, sizes: Floats
    ) -> Iterator[tuple[slice, Floats]]:
        count, rng = (
            int(np.clip(_ALL_SIMULATED / len(means), *_SIMULATED)),
            np.random.default_rng(0),
        )
        scores = ndtri((np.arange(count)[:, None] + 0.5) / count)
        for part in batches(len(means), 1024):
            yield part, self.draw(means[part] + deviations[part] * scores, sizes[part], rng)

    def _integrated(self, means: Floats, variances: Floats) -> Floats:
        (rough, precisions), shape = self.rough, means.shape
        means, variances = np.atleast_2d(means + self.centre, np.ascontiguousarray(variances))
        starts = (rough - means) * (1 - 1 / (1 + variances * precisions))
        given = self.values, self.sizes, self.binomial, _RULE
        return integrate_counts(means, variances, starts, *given).reshape(3, *shape)


class Poisson(Counts):
    """y ~ Poisson(exposure e^z)."""

    noun, binomial = "rate", False

    def __init__(self, labels: Values) -> None:
        super().__init__(labels)
        counts, sizes = self.values, self.sizes
        self.centre = float(np.log((counts.sum() + 0.5) / sizes.sum()))
        self.constants = counts * np.log(sizes) - gammaln(counts + 1)
        self.rough = np.log((counts + 0.5) / sizes), counts

    def expected(self, z: Floats) -> Floats:
        return np.exp(z)

    def draw(self, z: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.minimum(sizes * np.exp(z), 1e18)).astype(float)

    def scatter(self, mean: Floats, deviation: Floats | float) -> Floats:
        return mean

    def link(self, expected: float) -> float:
        return float(np.log(expected)) if expected > 0 else -np.inf

    def log_likelihood(self, latent: Floats, noise: Floats) -> Floats:
        return self.values * latent - self.sizes * np.exp(latent) + self.constants


class Binomial(Counts):
    """y ~ Binomial(trials, logistic(z))."""

    noun, binomial = "probability", True

    def __init__(self, labels: Values) -> None:
        super().__init__(labels)
        counts, sizes = self.values, self.sizes
        self.centre = float(logit((counts.sum() + 0.5) / (sizes.sum() + 1)))
        self.constants = gammaln(sizes + 1) - gammaln(counts + 1) - gammaln(sizes - counts + 1)
        self.rough = logit((counts + 0.5) / (sizes + 1)), counts * (1 - counts / sizes)

    def expected(self, z: Floats) -> Floats:
        return expit(z)

    def draw(self, z: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        return rng.binomial(sizes.astype(np.int64), expit(z)).astype(float)

    def scatter(self, mean: Floats, deviation: Floats | float) -> Floats:
        return mean * (1 - mean) - deviation**2

    def link(self, expected: float) -> float:
        return float(logit(np.clip(expected, 0, 1)))

    def log_likelihood(self, latent: Floats, noise: Floats) -> Floats:
        return self.values * latent + self.sizes * log_expit(-latent) + self.constants


_KINDS: dict[str, Callable[[Values], Family]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
}


def family_of(labels: Values) -> Family:
    return _KINDS[labels.family](labels)
