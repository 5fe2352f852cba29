"""The paper's covariance: a negative power of the shifted Laplacian."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.covariance import Covariance
from graphbayes.support.arrays import Floats, Ints


class LaplacianPower(Covariance):
    """(L + shift I)^-q in three orthogonal parts.

    - The *level*, along `laplacian.level`, with precision shift^q. "K" means the rest.
    - The components' *offsets* from that level, of moderate variance. A connected graph has none.
    - The *body*, outside the null space, which subclasses implement.
    """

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

    @property
    def log_least_variance(self) -> float:
        return float(-self.q * np.log(self.laplacian.upper_bound + self.shift))

    @property
    def log_depth(self) -> float:
        return 10 + 4 * self.q

    @cached_property
    def offset_variances(self) -> Floats:
        """Variance along each component's unit null vector, before the level is taken out."""
        return np.minimum(self.mean_variance * self.laplacian.sizes, 1 / self.level_precision)

    @cached_property
    def log_det(self) -> float:
        variances = self.offset_variances
        offsets = np.log(variances).sum() + np.log((self._shares**2 / variances).sum())
        return self._body_log_det() - offsets + self.q * np.log(self.shift)

    def draw(self, rng: np.random.Generator, count: int, rough: bool = False) -> Floats:
        body = self._body_draw(rng, count, rough)
        if self.laplacian.components == 1:
            return body
        noise = rng.standard_normal((self.laplacian.components, count))
        offsets = self._centre(np.sqrt(self.offset_variances)[:, None] * noise)
        return body + self.laplacian.null @ offsets

    def apply(self, x: Floats, rough: bool = False) -> Floats:
        body = self._body_apply(x, rough)
        return body if self.laplacian.components == 1 else body + self._offsets_apply(x)

    def energy(self, f: Floats) -> float:
        # A sum of squares, which keeps its digits.
        return self._body_energy(f) + float((self._null_root(f) ** 2).sum())

    def precision_apply(self, f: Floats) -> Floats:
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

    def _offsets_apply(self, x: Floats) -> Floats:
        null = self.laplacian.null
        return null @ self._centre(self.offset_variances[:, None] * self._centre(null.T @ x))

    def _offsets_block(self, nodes: Ints) -> Floats | float:
        if self.laplacian.components == 1:
            return 0.0
        null, level = self.laplacian.null[nodes], self.level[nodes]
        weighted = self.offset_variances * self._shares
        # Centring takes the level's outer product with this out of each side.
        pull = null @ weighted - (weighted @ self._shares) / 2 * level
        apart = (null.multiply(self.offset_variances) @ null.T).toarray()
        return apart - np.outer(pull, level) - np.outer(level, pull)

    @abstractmethod
    def _body_trace(self) -> float: ...

    @abstractmethod
    def _body_log_det(self) -> float: ...

    @abstractmethod
    def _body_draw(self, rng: np.random.Generator, count: int, rough: bool) -> Floats: ...

    @abstractmethod
    def _body_apply(self, x: Floats, rough: bool = False) -> Floats: ...

    @abstractmethod
    def _body_energy(self, f: Floats) -> float: ...

    @abstractmethod
    def _body_precision_apply(self, f: Floats) -> Floats: ...
