"""The parts' weighted sum as a `Covariance`."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from graphbayes.errors import InputError
from graphbayes.priors.algebra.lanczos import operator_spectrum
from graphbayes.priors.covariance import Covariance, Part
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats, Ints

#: At each node, beside the parts' total of 1: the level's variance, and a variance of the node's
#: own that gives f a density whichever parts there are.
LEVEL_VARIANCE = 4.0
NUGGET = 1e-3


class Mixture(Covariance):
    """K = P (NUGGET I + the sum of the parts) P, where P takes out the mean over the nodes.

    Each part is scaled so that its typical variance is its share.
    """

    log_least_variance = float(np.log(NUGGET))
    log_depth = 14.0

    def __init__(self, n: int, shares: Mapping[Part, float]) -> None:
        self.n = self.dimension = n
        self.level, self.level_precision = np.full(n, n**-0.5), 1 / (LEVEL_VARIANCE * n)
        self.decomposable = sizes.is_small(n)
        self.explicit = self.decomposable and n <= sizes.QUICK_NODES
        self.tolerance = max(part.tolerance for part in shares)
        self._weights = {part: share / part.typical_variance for part, share in shares.items()}

    def prepare(self) -> None:
        for part in self._weights:
            part.prepare()

    def draw(self, rng: np.random.Generator, count: int, low_precision: bool = False) -> Floats:
        total = NUGGET**0.5 * rng.standard_normal((self.n, count))
        for part, weight in self._weights.items():
            total += weight**0.5 * part.draw(rng, count, low_precision)
        return total - total.mean(axis=0)

    def apply(self, x: Floats, low_precision: bool = False) -> Floats:
        image = self._uncentred(x - x.mean(axis=0), low_precision)
        return image - image.mean(axis=0)

    def by_part(self, x: Floats) -> dict[str, Floats]:
        x = x - x.mean(axis=0)
        images = {part.name: weight * part.apply(x) for part, weight in self._weights.items()}
        return {name: image - image.mean(axis=0) for name, image in images.items()}

    def block(self, nodes: Ints, low_precision: bool = False) -> Floats:
        means = self._uncentred(np.full((self.n, 1), 1 / self.n), low_precision)
        block = NUGGET * np.eye(len(nodes)) - means[nodes] - means[nodes].T + means.mean()
        for part, weight in self._weights.items():
            block += weight * part.block(nodes, low_precision)
        return block

    def diagonal(self, nodes: Ints) -> Floats:
        means = self._uncentred(np.full((self.n, 1), 1 / self.n), True)[:, 0]
        own = sum(weight * part.diagonal(nodes) for part, weight in self._weights.items())
        return NUGGET + own - 2 * means[nodes] + means.mean()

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

    def _uncentred(self, x: Floats, low_precision: bool) -> Floats:
        total = NUGGET * x
        for part, weight in self._weights.items():
            total += weight * part.apply(x, low_precision)
        return total

    def _solved(self, column: Floats) -> Floats:
        operator = LinearOperator((self.n,) * 2, lambda x: self.apply(x[:, None]), dtype=float)
        solution, failed = cg(operator, column, rtol=1e-6)
        if failed:
            raise InputError("The prior's density could not be computed on a graph this large.")
        return solution
