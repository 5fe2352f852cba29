"""The prior covariance of f at c = 1: the one interface that everything later uses."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.support.arrays import Floats, Ints


class Covariance(ABC):
    """(L + shift I)^-q in three orthogonal parts.

    - The *level*, along `laplacian.level`, with precision shift^q. It is nearly flat, so it
      never enters a matrix: `draw`, `apply` and `factor` leave it out, and "K" means the rest.
    - The components' *offsets* from that level, of moderate variance. A connected graph has none.
    - The *body*, outside the null space, which subclasses implement.

    Fields are columns: arguments and results have shape (n, k).
    """

    #: Whether `factor` of all the nodes is cheap and exact.
    explicit: bool
    #: Bound on the relative error of products with K.
    tolerance = 0.0
    body_dimension: int

    def __init__(self, laplacian: Laplacian, q: float, shift: float) -> None:
        self.laplacian, self.q, self.shift = laplacian, q, shift
        self.n = laplacian.n
        self.level = laplacian.level
        self.level_precision = shift**q
        self._shares = laplacian.null.T @ laplacian.level

    @property
    def dimension(self) -> int:
        return self.body_dimension + self.laplacian.components

    @cached_property
    def mean_variance(self) -> float:
        """The body's variance, averaged over the nodes that have an edge."""
        return self._body_trace() / self.laplacian.linked

    @cached_property
    def offset_variances(self) -> Floats:
        """Variance along each component's unit null vector, before the level is taken out."""
        return np.minimum(self.mean_variance * self.laplacian.sizes, 1 / self.level_precision)

    @cached_property
    def log_det(self) -> float:
        """Log-determinant of the precision, on the space that the prior spans."""
        variances = self.offset_variances
        offsets = np.log(variances).sum() + np.log((self._shares**2 / variances).sum())
        return self._body_log_det() - offsets + self.q * np.log(self.shift)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws from N(0, K)."""
        body = self._body_draw(rng, count)
        if self.laplacian.components == 1:
            return body
        noise = rng.standard_normal((self.laplacian.components, count))
        offsets = self._centre(np.sqrt(self.offset_variances)[:, None] * noise)
        return body + self.laplacian.null @ offsets

    def apply(self, x: Floats) -> Floats:
        """K x."""
        return self._body_apply(x) + self._offsets_apply(x)

    @abstractmethod
    def factor(self, nodes: Ints) -> Floats:
        """A matrix F with F F' = K[nodes][:, nodes]."""

    def energy(self, f: Floats) -> float:
        """The quadratic form f'Qf, level included, summed over columns as a sum of squares."""
        return self._body_energy(f) + float((self._null_root(f) ** 2).sum())

    def precision_apply(self, f: Floats) -> Floats:
        """Q f, which is half the gradient of `energy`."""
        return self._body_precision_apply(f) + self._null_root_transposed(self._null_root(f))

    def null_correction(self) -> tuple[sparse.csr_array, Floats]:
        """(B, d) with Q = (L + shift I)^q + B diag(d) B'. Empty on a connected graph."""
        if self.laplacian.components == 1:
            return sparse.csr_array((self.n, 0)), np.empty(0)
        null, weights = self.laplacian.null, self._shares / self.offset_variances
        columns = sparse.hstack([null, np.column_stack([null @ weights, self.level])], format="csr")
        offsets = 1 / self.offset_variances - self.level_precision
        return columns, np.r_[offsets, -1 / (weights @ self._shares), self.level_precision]

    @cached_property
    def _common(self) -> Floats:
        """Offsets are independent, but seen only up to a common level. These weights fit it."""
        weights = self._shares / self.offset_variances
        return weights / (weights @ self._shares)

    def _null_root(self, f: Floats) -> Floats:
        """R f, where R'R is Q in the null space: a row for the level, and one for each offset."""
        coordinates = self.laplacian.null.T @ f
        offsets = coordinates - np.outer(self._shares, self._common @ coordinates)
        offsets *= (self.laplacian.components > 1) / np.sqrt(self.offset_variances)[:, None]
        return np.vstack([np.sqrt(self.level_precision) * (self._shares @ coordinates), offsets])

    def _null_root_transposed(self, white: Floats) -> Floats:
        offsets = white[1:] / np.sqrt(self.offset_variances)[:, None]
        offsets -= np.outer(self._common, self._shares @ offsets)
        level = np.sqrt(self.level_precision) * np.outer(self._shares, white[0])
        return self.laplacian.null @ (offsets + level)

    def _centre(self, coordinates: Floats) -> Floats:
        return coordinates - np.outer(self._shares, self._shares @ coordinates)

    def _offsets_apply(self, x: Floats) -> Floats | float:
        if self.laplacian.components == 1:
            return 0.0
        null = self.laplacian.null
        return null @ self._centre(self.offset_variances[:, None] * self._centre(null.T @ x))

    @abstractmethod
    def _body_trace(self) -> float: ...

    @abstractmethod
    def _body_log_det(self) -> float: ...

    @abstractmethod
    def _body_draw(self, rng: np.random.Generator, count: int) -> Floats: ...

    @abstractmethod
    def _body_apply(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _body_energy(self, f: Floats) -> float: ...

    @abstractmethod
    def _body_precision_apply(self, f: Floats) -> Floats: ...
