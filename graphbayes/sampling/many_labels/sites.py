"""The sparse factors of the precision that the sweeps work on."""

import numpy as np
from scipy import sparse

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
        self.left, self.right = rows_of(left), rows_of(right)
        self.diagonal = left.multiply(right).sum(axis=1)
        self.level_image = covariance.level @ right
