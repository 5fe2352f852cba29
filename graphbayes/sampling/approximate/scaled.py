"""The prior on the labelled nodes, with the level and the covariates, at one c."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from graphbayes.model.problem import Problem
from graphbayes.priors.covariance import Covariance
from graphbayes.support.arrays import Floats
from graphbayes.support.lanes import LANES
from graphbayes.support.parallel import column_batches, in_threads

#: A level with this many times z's variance is as good as flat, and can still enter a matrix.
_FLAT = 1e3
#: The simulated fields and the labels' rows of K, for as long as their covariance lives.
_KEPT: WeakKeyDictionary[Covariance, dict[str, Any]] = WeakKeyDictionary()


class ScaledGram(ABC):
    """(K + level) / c + the covariates' part. It meets `propagation.Gram`."""

    c: float
    #: The sum over the labels of each one's share in its own posterior mean.
    leverage: float
    #: The trace of S^-1.
    inverse_trace: float
    #: Whether every solve converged.
    solved = True
    #: Solves stop at this error, in deviations of the labels' noise.
    tolerance = 0.05

    def __init__(self, problem: Problem, probes: int) -> None:
        self.problem, self.covariance = problem, problem.covariance
        self.labelled, self._variances = problem.data.labels.positions, 1 / problem.precisions
        self.probes, self._deviation = probes, np.sqrt(self.covariance.typical_variance)
        self.covariance.prepare()
        self._kept = _KEPT.setdefault(self.covariance, {})

    def rescale(self, c: float) -> None:
        self.c, deviations = c, np.sqrt(self._variances)
        self._amplitude = self._deviation / np.sqrt(c)
        of_level = deviations[0] / np.sqrt(c if self.problem.level_follows_c else 1)
        deviations[0] = min(of_level, np.sqrt(_FLAT * self.covariance.n * (1 + self._amplitude**2)))
        #: The log of the factor by which the level's deviation was cut.
        self._log_cut = np.log(of_level / deviations[0])
        #: The level's and the covariates' part is linear linear'.
        self.linear = self.problem.design.T * deviations
        self.seen_linear = self.linear[self.labelled]

    def everywhere(self, weights: Floats) -> Floats:
        """The covariance of every node with the labelled ones, times the weights."""
        return self.spread(weights, slice(None)) / self.c + self.linear @ (
            self.seen_linear.T @ weights
        )

    def spread(self, weights: Floats, rows: Floats | slice) -> Floats:
        def columns(part: slice) -> Floats:
            return self.covariance.spread(self.labelled, weights[:, part], low_precision=True)[rows]

        return np.hstack(list(in_threads(columns, column_batches(weights.shape[1]), "Solving")))

    @cached_property
    def _white(self) -> tuple[Floats, ...]:
        """What the simulated data are made of: fields of unit variance, coefficients and noise."""
        rng, parts = np.random.default_rng(0), column_batches(self.probes)
        known = self._kept.get("fields", np.empty((self.covariance.n, 0), np.float32))
        fields = known[:, : self.probes]
        if fields.shape[1] < self.probes:
            fields = np.pad(known, [(0, 0), (0, self.probes - known.shape[1])])

        def fill(job: tuple[slice, np.random.Generator]) -> None:
            drawn = self.covariance.draw(job[1], LANES, low_precision=True)
            fields[:, job[0]] = drawn / self._deviation

        jobs = list(zip(parts, rng.spawn(len(parts)), strict=True))[known.shape[1] // LANES :]
        list(in_threads(fill, jobs, "Simulating"))
        self._kept.setdefault("fields", fields)
        counts = (len(self._variances), len(self.labelled))
        return fields, *(rng.standard_normal((count, self.probes)) for count in counts)

    def _simulated(self, count: int) -> tuple[Floats, Floats]:
        """f at the labelled nodes, and the sites' noise."""
        fields, coefficients, noise = (part[:, :count] for part in self._white)
        f = self._amplitude * fields[self.labelled] + self.seen_linear @ coefficients
        return f, noise / np.sqrt(self.precisions)[:, None]

    def errors(self) -> Floats:
        """Draws of f less its posterior mean, (n, probes): what the sites miss of simulated f."""
        fields, coefficients, _ = self._white
        weights, errors = self._simulated_weights(), np.empty_like(fields)

        def fill(part: slice) -> None:
            prior = self._amplitude * fields[:, part] + self.linear @ coefficients[:, part]
            errors[:, part] = prior - self.everywhere(weights[:, part])

        list(in_threads(fill, column_batches(self.probes), "Measuring the uncertainty"))
        return errors

    def posterior_variances(self) -> Floats:
        errors = self.errors()
        return np.einsum("ij,ij->i", errors, errors).astype(float) / self.probes

    def condition(self, precisions: Floats) -> Floats:
        self.precisions = precisions
        return self._condition()

    def use_all_probes(self) -> None:  # noqa: B027
        """Spend more on the cavities' variances from now on."""

    @property
    def simulates(self) -> bool:
        """Whether any variance is an estimate."""
        return True

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            f"The variances of f are estimated from {self.probes} simulated fields, to within "
            f"about {(2 / self.probes) ** 0.5:.0%}.",
        ) * self.simulates

    def solve(self, x: Floats) -> Floats:
        """S^-1 x."""
        return self.precondition(x)

    @abstractmethod
    def _condition(self) -> Floats: ...

    @abstractmethod
    def _simulated_weights(self) -> Floats: ...

    @abstractmethod
    def apply(self, x: Floats) -> Floats: ...

    @abstractmethod
    def precondition(self, x: Floats) -> Floats: ...


def kept_bytes(problem: Problem) -> int:
    """What the problem's covariance keeps alive, the features' parts included."""
    kept, features = _KEPT.get(problem.covariance, {}), problem.data.features
    arrays = [kept.get("fields"), kept.get("rows", (None,))[-1]]
    if features is not None and "views" in features.cache:
        arrays += vars(features.cache["views"]).values()
    return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))
