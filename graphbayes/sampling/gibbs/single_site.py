"""The sparse matrix that the single-site update works on."""

import numpy as np
from scipy import sparse

from graphbayes.errors import InputError
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.sampling.gibbs.site_loops import update_sites
from graphbayes.support.arrays import Floats
from graphbayes.support.memory import require_memory


class SingleSite:
    def __init__(self, covariance: LaplacianPower) -> None:
        if covariance.q != int(covariance.q) or covariance.dimension < covariance.n:
            raise InputError(
                f"The single-site sampler needs an integer q and no rank, and q is "
                f"{covariance.q:g}. Pass, say, prior=LaplacianPrior(q=2), or another sampler."
            )
        root = _square_root(covariance)
        extra, signs = covariance.null_correction()
        signs = np.r_[np.ones(root.shape[1]), signs]
        root = self._root = sparse.hstack([root, extra], format="csr")
        signed = root.data * signs[root.indices]
        self.diagonal = np.add.reduceat(signed * root.data, root.indptr[:-1])
        indptr, indices = root.indptr.astype(np.int64), root.indices.astype(np.int32)
        self.arrays = (indptr, indices, root.data, signed, self.diagonal)

    def image(self, field: Floats) -> Floats:
        return np.ascontiguousarray(field @ self._root)

    def __call__(self, f: Floats, z: Floats, c: float, rng: np.random.Generator) -> Floats:
        f = np.array(f, order="C")
        update_sites(f, self.image(f), np.ascontiguousarray(z), c, *self.arrays, rng)
        return f


def _square_root(covariance: LaplacianPower) -> sparse.csr_array:
    """B with B B' = (L + shift I)^q."""
    laplacian, identity = covariance.laplacian, sparse.eye_array(covariance.n, format="csr")
    shifted = laplacian.matrix + covariance.shift * identity
    root = identity
    if covariance.q % 2:
        parts = [laplacian.incidence().T, np.sqrt(covariance.shift) * identity]
        root = sparse.hstack(parts, format="csr")
    for _ in range(int(covariance.q) // 2):
        reach = np.minimum((shifted != 0) @ np.diff(root.indptr).astype(float), root.shape[1])
        require_memory(
            24 * reach.sum(),
            f"The single-site sampler with q = {covariance.q:g}",
            "Use a smaller q, or another sampler.",
        )
        root = shifted @ root
    return root
