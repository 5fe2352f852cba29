"""The paper's covariance: a negative power of the shifted Laplacian."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.covariance import Covariance
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats, Ints, evenly


def variance_between(laplacian: Laplacian, nodes: Ints, body: Floats) -> float:
    """Half the variance of the difference between two of these nodes, for the median pair.

    `body` is the covariance on them. A node's own variance would not do as a measure: a long tail
    anywhere in the graph makes it huge at all the nodes together, which moves no label. The result
    is 0 if no two of the nodes are connected.
    """
    component, level, own = laplacian.component[nodes], laplacian.level[nodes], body.diagonal()
    i, j = np.nonzero(np.triu(component[:, None] == component, 1))
    # Weighted so that the level cancels, where it is not constant.
    ratio = level[i] / level[j]
    apart = (own[i] - 2 * ratio * body[i, j] + ratio**2 * own[j]) / (1 + ratio**2)
    apart = apart[apart > 1e-14 * (own[i] + own[j])]  # The rest are rounding errors.
    return float(np.median(apart)) if len(apart) else 0.0


def offset_variances(laplacian: Laplacian, typical: float, level_precision: float) -> Floats:
    """The variance along each component's unit null vector, before the level is taken out."""
    return np.minimum(typical * laplacian.sizes, 1 / level_precision)


class LaplacianPower(Covariance):
    """(L + shift I)^-q in three orthogonal pieces.

    - The *level*, along `laplacian.level`, with precision shift^q. "K" means the rest.
    - The components' *offsets* from that level, of moderate variance. A connected graph has none.
    - The *body*, outside the null space, which subclasses implement.
    """

    def __init__(self, laplacian: Laplacian, q: float, shift: float, rank: int) -> None:
        """`rank` is the body's."""
        self.laplacian, self.q, self.shift = laplacian, q, shift
        self.n, self.dimension = laplacian.n, rank + laplacian.components
        self.level, self.level_precision = laplacian.level, shift**q
        self.log_least_variance = float(-q * np.log(laplacian.upper_bound + shift))
        self.log_depth = 10 + 4 * q
        self._shares = laplacian.null.T @ laplacian.level

    def scale_at(self, nodes: Ints) -> None:
        """Let the differences between these nodes set `typical_variance`, before any use."""
        small = sizes.is_small(self.n)
        nodes = evenly(nodes, sizes.SCALE_LABELS_SMALL if small else sizes.SCALE_LABELS_LARGE)
        if found := variance_between(self.laplacian, nodes, self.body_block(nodes, not small)):
            self.typical_variance = found

    @cached_property
    def typical_variance(self) -> float:  # type: ignore[override]
        """Unless `scale_at` set it: the body's variance, averaged over the nodes with an edge."""
        return self._body_trace() / self.laplacian.linked

    @cached_property
    def offset_variances(self) -> Floats:
        return offset_variances(self.laplacian, self.typical_variance, self.level_precision)

    @cached_property
    def log_det(self) -> float:
        variances = self.offset_variances
        offsets = np.log(variances).sum() + np.log((self._shares**2 / variances).sum())
        return self._body_log_det() - offsets + self.q * np.log(self.shift)

    def draw(self, rng: np.random.Generator, count: int, low_precision: bool = False) -> Floats:
        body = self._body_draw(rng, count, low_precision)
        if self.laplacian.components == 1:
            return body
        noise = rng.standard_normal((self.laplacian.components, count))
        offsets = self._centre(np.sqrt(self.offset_variances)[:, None] * noise)
        return body + self.laplacian.null @ offsets

    def apply(self, x: Floats, low_precision: bool = False) -> Floats:
        body = self._body_apply(x, low_precision)
        return body if self.laplacian.components == 1 else body + self._offsets_apply(x)

    def block(self, nodes: Ints, low_precision: bool = False) -> Floats:
        body = self.body_block(nodes, low_precision)
        if self.laplacian.components == 1:
            return body
        null, level = self.laplacian.null[nodes], self.level[nodes]
        weighted = self.offset_variances * self._shares
        # Centring the offsets subtracts this from their covariance, and its transpose too.
        cross = np.outer(null @ weighted - (weighted @ self._shares) / 2 * level, level)
        return body + (null.multiply(self.offset_variances) @ null.T).toarray() - cross - cross.T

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

    @abstractmethod
    def body_block(self, nodes: Ints, low_precision: bool) -> Floats: ...

    @abstractmethod
    def _body_trace(self) -> float: ...

    @abstractmethod
    def _body_log_det(self) -> float: ...

    @abstractmethod
    def _body_draw(self, rng: np.random.Generator, count: int, low_precision: bool) -> Floats: ...

    @abstractmethod
    def _body_apply(self, x: Floats, low_precision: bool = False) -> Floats: ...

    @abstractmethod
    def _body_energy(self, f: Floats) -> float: ...

    @abstractmethod
    def _body_precision_apply(self, f: Floats) -> Floats: ...
