"""The parts' weighted sum as a `Covariance`."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from graphbayes.errors import InputError
from graphbayes.priors.algebra.lanczos import operator_spectrum
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.covariance import Covariance
from graphbayes.priors.parts.factors import Factor
from graphbayes.support.arrays import Floats, Ints

#: At each node, beside the parts' total of 1: the level's variance, and a variance of the node's
#: own that gives f a density whichever parts there are.
LEVEL_VARIANCE = 4.0
NUGGET = 1e-3
_EXPLICIT_NODES = 1000


class Mixture(Covariance):
    """K = P (NUGGET I + the sum of weight * part) P, where P takes out the mean over the nodes."""

    mean_variance = 1.0
    log_least_variance = float(np.log(NUGGET))
    log_depth = 14.0

    def __init__(self, n: int, parts: Mapping[LaplacianPower | Factor, float], small: bool) -> None:
        self.n, self.level = n, np.full(n, n**-0.5)
        self.level_precision = 1 / (LEVEL_VARIANCE * n)
        self.decomposable, self.explicit = small, small and n <= _EXPLICIT_NODES
        self._parts = dict(parts)
        self._powers = [part for part in parts if isinstance(part, LaplacianPower)]
        self.tolerance = max((part.tolerance for part in self._powers), default=0.0)

    @property
    def dimension(self) -> int:
        return self.n

    @property
    def saves_when_rough(self) -> bool:
        return any(part.saves_when_rough for part in self._powers)

    def prepare(self) -> None:
        for part in self._powers:
            part.prepare()

    def draw(self, rng: np.random.Generator, count: int, rough: bool = False) -> Floats:
        total = NUGGET**0.5 * rng.standard_normal((self.n, count))
        for part, weight in self._parts.items():
            total += weight**0.5 * part.draw(rng, count, rough)
        return total - total.mean(axis=0)

    def apply(self, x: Floats, rough: bool = False) -> Floats:
        image = self._uncentred(x - x.mean(axis=0), rough)
        return image - image.mean(axis=0)

    def block(self, nodes: Ints, rough: bool = False) -> Floats:
        pull = self._uncentred(np.full((self.n, 1), 1 / self.n), rough)
        block = NUGGET * np.eye(len(nodes)) - pull[nodes] - pull[nodes].T + pull.mean()
        for part, weight in self._parts.items():
            block += weight * part.block(nodes, rough)
        return block

    def factor(self, nodes: Ints) -> Floats:
        if not self.explicit:
            return super().factor(nodes)
        vectors, variances = self.modes
        return vectors[nodes] * np.sqrt(variances)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        # Sunk below zero, the level's direction comes first and cannot mix with another.
        values, vectors = np.linalg.eigh(self.block(np.arange(self.n)) - 1 / self.n)
        return vectors[:, 1:], values[1:]

    @cached_property
    def log_det(self) -> float:
        if self.decomposable:
            return float(np.log(self.level_precision) - np.log(self.modes[1]).sum())
        # An estimate. It is a constant of the log-density, so no posterior depends on it.
        values, shares = operator_spectrum(self.apply, self.level[:, None])
        body = (self.n - 1) * (shares @ np.log(np.maximum(values, NUGGET)))
        return float(np.log(self.level_precision) - body)

    def energy(self, f: Floats) -> float:
        return float((f * self.precision_apply(f)).sum())

    def precision_apply(self, f: Floats) -> Floats:
        mean = f.mean(axis=0)
        if self.decomposable:
            vectors, variances = self.modes
            body = vectors @ (vectors.T @ f / variances[:, None])
        else:
            body = np.column_stack([self._solved(column) for column in (f - mean).T])
        return body + self.level_precision * mean

    def _uncentred(self, x: Floats, rough: bool) -> Floats:
        total = NUGGET * x
        for part, weight in self._parts.items():
            total += weight * part.apply(x, rough)
        return total

    def _solved(self, column: Floats) -> Floats:
        operator = LinearOperator((self.n,) * 2, lambda x: self.apply(x[:, None]), dtype=float)
        solution, failed = cg(operator, column, rtol=1e-6)
        if failed:
            raise InputError("The prior's density could not be computed on a graph this large.")
        return solution
