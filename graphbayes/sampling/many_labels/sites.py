"""The sparse factors of the precision that the sweeps work on."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.algebra.sparse_loops import rows_of
from graphbayes.support.memory import require_memory


class Sites:
    """Q = left right', for an integer q. An odd q has one more power on the left."""

    def __init__(self, covariance: LaplacianPower) -> None:
        identity = sparse.eye_array(covariance.n, format="csr")
        shifted, left = covariance.laplacian.matrix + covariance.shift * identity, identity
        for _ in range((int(covariance.q) + 1) // 2):
            reach = np.minimum((shifted != 0) @ np.diff(left.indptr).astype(float), covariance.n)
            require_memory(
                48 * reach.sum(),
                f"The many-labels sampler with q = {covariance.q:g}",
                "Use a smaller q, or another sampler.",
            )
            right, left = left, shifted @ left
        extra, signs = covariance.null_correction()
        right = sparse.hstack([right if covariance.q % 2 else left, extra], format="csr")
        left = sparse.hstack([left, extra @ sparse.diags_array(signs)], format="csr")
        self.diagonal = left.multiply(right).sum(axis=1)
        #: The nodes of the factors' rows. Neighbours lie close, and so meet in the cache.
        self.order = reverse_cuthill_mckee(shifted, symmetric_mode=True).astype(np.intp)
        columns = np.r_[self.order, covariance.n : left.shape[1]]
        self.level_image = (covariance.level @ right)[columns]
        self.left, right_rows = (
            rows_of(factor[self.order][:, columns].sorted_indices()) for factor in (left, right)
        )
        # What the factors have in common is then fetched once.
        indptr, indices, data = (
            ours if np.array_equal(ours, theirs) else theirs
            for ours, theirs in zip(self.left, right_rows, strict=True)
        )
        self.right = indptr, indices, data
