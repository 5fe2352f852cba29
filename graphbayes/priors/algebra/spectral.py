"""The covariance from eigenpairs: all of them, or the smoothest few."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.support.arrays import Floats, Ints


def all_eigenpairs(laplacian: Laplacian) -> tuple[Floats, Floats]:
    """The non-null eigenvalues, ascending, and their eigenvectors."""
    blocks = laplacian.block_spectra
    if laplacian.components == 1:
        return blocks[0][1:]
    values = np.concatenate([block[1] for block in blocks])
    rank = np.argsort(np.argsort(values, kind="stable"))
    vectors = np.zeros((laplacian.n, len(values)))
    start = 0
    for nodes, _, block in blocks:
        vectors[np.ix_(nodes, rank[start : start + block.shape[1]])] = block
        start += block.shape[1]
    return np.sort(values), vectors


class SpectralCovariance(LaplacianPower):
    """The body is spanned by these non-null eigenpairs; with fewer than all, it is truncated."""

    explicit = decomposable = True

    def __init__(
        self, laplacian: Laplacian, q: float, shift: float, values: Floats, vectors: Floats
    ) -> None:
        super().__init__(laplacian, q, shift, len(values))
        self._vectors = vectors
        self._variances = (values + shift) ** -q
        self.body_modes = vectors, self._variances

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        if self.laplacian.components == 1:
            return self._vectors, self._variances
        basis = null_space(self._shares[None])
        variances, rotation = np.linalg.eigh(basis.T * self.offset_variances @ basis)
        return (
            np.hstack([self._vectors, self.laplacian.null @ (basis @ rotation)]),
            np.r_[self._variances, variances],
        )

    def body_block(self, nodes: Ints, low_precision: bool) -> Floats:
        rows = self._vectors[nodes] * np.sqrt(self._variances)
        return rows @ rows.T

    def _body_trace(self) -> float:
        return float(self._variances.sum())

    def _body_log_det(self) -> float:
        return float(-np.log(self._variances).sum())

    def _body_draw(self, rng: np.random.Generator, count: int, low_precision: bool) -> Floats:
        noise = rng.standard_normal((len(self._variances), count))
        return self._vectors @ (np.sqrt(self._variances)[:, None] * noise)

    def _body_apply(self, x: Floats, low_precision: bool = False) -> Floats:
        return self._vectors @ (self._variances[:, None] * (self._vectors.T @ x))

    def _body_energy(self, f: Floats) -> float:
        return float(((self._vectors.T @ f) ** 2 / self._variances[:, None]).sum())

    def _body_precision_apply(self, f: Floats) -> Floats:
        return self._vectors @ (self._vectors.T @ f / self._variances[:, None])
