"""The prior on the labelled nodes, level and covariates included: as a matrix, or by products."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from graphbayes.likelihood.propagation import DenseGram, Sites
from graphbayes.model.problem import Problem, Regression
from graphbayes.priors.covariance import Covariance
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats
from graphbayes.support.lanes import LANES
from graphbayes.support.memory import SOLVER_BYTES_A_NODE, require_memory
from graphbayes.support.parallel import batches, column_batches, in_threads

#: A level with this many times z's variance is as good as flat, and can still enter a matrix.
_FLAT = 1e3
#: Simulated fields measure the posterior's variances: as many as this many matrix entries allow.
_WORK, _PROBES = 1.5e8, (64, 256)
_EARLY_PROBES = 32
#: Each simulated field takes several arrays over the labels, so this many values get the fewest.
_VERY_MANY = 30_000
#: Solves stop at this error, in deviations of the labels' noise.
_TOLERANCE = 0.05
_MOST_ITERATIONS = 300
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
    tolerance = _TOLERANCE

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


class ManyLabels(ScaledGram):
    """Conjugate gradients, preconditioned by a matrix of low rank plus a diagonal (Nystroem)."""

    def __init__(self, problem: Problem, probes: int) -> None:
        super().__init__(problem, probes)
        self._count, self._weights = _EARLY_PROBES, np.zeros((len(self.labelled), probes))
        self._sketch()

    def _sketch(self) -> None:
        # Draws from the prior already lean towards its leading eigenvectors.
        drawn = self._deviation * self._white[0][self.labelled]
        sketch = np.linalg.qr(drawn)[0]
        image = self.spread(sketch, self.labelled)
        values, turn = np.linalg.eigh((sketch.T @ image + image.T @ sketch) / 2)
        kept = values > 1e-4 * values[-1] * (1 if self.covariance.tolerance > 1e-10 else 1e-6)
        self._leading = image @ (turn[:, kept] / np.sqrt(values[kept]))
        whole = (drawn**2).mean(axis=1)
        rest = whole - (self._leading**2).sum(axis=1)
        # Each node's estimate is noisy, and so is trusted only as far as their mean bears it out.
        self._rest = np.maximum(rest, whole * max(rest.sum() / whole.sum(), 0) / 2)

    def apply(self, x: Floats) -> Floats:
        return self.spread(x, self.labelled) / self.c + self.seen_linear @ (self.seen_linear.T @ x)

    def precondition(self, x: Floats) -> Floats:
        scaled = x / self._diagonal
        return scaled - self._scaled @ cho_solve(self._inner, self._low.T @ scaled)

    def solve(self, x: Floats) -> Floats:
        # The tolerance suits columns that are as large as the noise.
        scales = np.sqrt(self.precisions @ x**2 / len(x)).clip(1e-300, 1)
        return self._solve(x / scales, np.zeros_like(x))[0] * scales

    def use_all_probes(self) -> None:
        self._count = self.probes

    def _prepare_solves(self) -> None:
        self._diagonal = (1 / self.precisions + self._rest / self.c)[:, None]
        self._low = np.hstack([self._leading / np.sqrt(self.c), self.seen_linear])
        self._scaled = self._low / self._diagonal
        self._inner = cho_factor(np.eye(self._low.shape[1]) + self._low.T @ self._scaled)

    def _condition(self) -> Floats:
        precisions, count = self.precisions, self._count
        self._prepare_solves()
        f, noise = self._simulated(count)
        errors, parts = np.empty_like(f), column_batches(count)

        def fill(part: slice) -> None:
            weights, fitted = self._solve(f[:, part] + noise[:, part], self._weights[:, part])
            self._weights[:, part], errors[:, part] = weights, f[:, part] - fitted

        list(in_threads(fill, parts, "Measuring the uncertainty"))
        # With rho a label's leverage, these are rho / precision and (1 - rho) precision.
        missed = (errors**2).mean(axis=1)
        squared_weights = (self._weights[:, :count] ** 2).mean(axis=1)
        self.leverage, self.inverse_trace = float(precisions @ missed), squared_weights.sum()
        by_spread = precisions * missed / squared_weights * (count - 2) / count
        own = self._amplitude * self._white[0][self.labelled, :count]
        by_noise, squared_error = _variances_from_noise(
            own - errors, self._weights[:, :count], own, noise
        )
        trust = 1 / (1 + squared_error * count / (4 * by_spread**2))
        return np.maximum(by_spread + trust * (by_noise - by_spread), by_spread / 4)

    def _simulated_weights(self) -> Floats:
        return self._weights

    def _solve(self, targets: Floats, start: Floats) -> tuple[Floats, Floats]:
        """S^-1 targets, and K times that."""
        weights, noise = start.copy(), 1 / self.precisions[:, None]
        fitted = self.apply(weights) if weights.any() else np.zeros_like(weights)
        residual, direction, last = targets - fitted - noise * weights, 0.0, 1.0
        for _ in range(_MOST_ITERATIONS):
            if (residual**2 / noise).mean() < self.tolerance**2:
                break
            step = self.precondition(residual)
            size = np.einsum("ij,ij->j", step, residual)
            direction, last = step + size / last * direction, size
            image = self.apply(direction)
            length = size / np.einsum("ij,ij->j", direction, image + noise * direction)
            weights += length * direction
            fitted += length * image
            residual -= length * (image + noise * direction)
        else:
            self.solved = False
        return weights, fitted


def _variances_from_noise(
    fitted: Floats, weights: Floats, own: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """The cavities' variances v, and their squared errors, from simulations in the columns.

    A cavity's mean, fitted - v weights, is uncorrelated with its own label's noise. That finds v
    far more closely than the spreads do where the other labels say little of a node.
    """

    def dot(left: Floats, right: Floats) -> Floats:
        return np.einsum("ij,ij->i", left, right)[:, None]

    def beside_own(values: Floats) -> Floats:
        return values - dot(values, own) / (dot(own, own) + 1e-300) * own

    noise = beside_own(noise)
    overlap = dot(weights, noise)
    variances = dot(fitted, noise) / overlap
    rest = beside_own(fitted - variances * weights)
    return variances[:, 0], (dot(rest, rest) * dot(noise, noise) / overlap**2)[:, 0] / noise.shape[
        1
    ]


def kept_bytes(problem: Problem) -> int:
    """What the problem's covariance keeps alive, the features' parts included."""
    kept, features = _KEPT.get(problem.covariance, {}), problem.data.features
    arrays = [kept.get("fields"), kept.get("rows", (None,))[-1]]
    if features is not None and "views" in features.cache:
        arrays += vars(features.cache["views"]).values()
    return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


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
