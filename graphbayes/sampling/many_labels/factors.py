"""The sparse factors of the precision that the sweeps work on."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.algebra.sparse_loops import rows_of
from graphbayes.sampling.many_labels.sweeps import Factors
from graphbayes.support.memory import require_memory


def factors_of(covariance: LaplacianPower) -> Factors:
    """For an integer q. An odd one has one more power on the left."""
    identity = sparse.eye_array(covariance.n, format="csr")
    shifted, left = covariance.laplacian.matrix + covariance.shift * identity, identity
    for _ in range((int(covariance.q) + 1) // 2):
        reach = np.minimum((shifted != 0) @ np.diff(left.indptr).astype(float), covariance.n)
        require_memory(
            48 * reach.sum(),
            f"Sampling f node by node with q = {covariance.q:g}",
            "Use a smaller q, or another sampler.",
        )
        right, left = left, shifted @ left
    extra, signs = covariance.null_correction()
    right = sparse.hstack([right if covariance.q % 2 else left, extra], format="csr")
    left = sparse.hstack([left, extra @ sparse.diags_array(signs)], format="csr")
    # In this order neighbours lie close, and so meet in the cache.
    order = reverse_cuthill_mckee(shifted, symmetric_mode=True).astype(np.intp)
    columns = np.r_[order, covariance.n : left.shape[1]]
    of_left, of_right = (
        rows_of(side[order][:, columns].sorted_indices()) for side in (left, right)
    )
    # What the factors have in common is then fetched once.
    indptr, indices, data = (
        ours if np.array_equal(ours, theirs) else theirs
        for ours, theirs in zip(of_left, of_right, strict=True)
    )
    diagonal, level_image = left.multiply(right).sum(axis=1), (covariance.level @ right)[columns]
    return Factors(of_left, (indptr, indices, data), diagonal, order, level_image)
