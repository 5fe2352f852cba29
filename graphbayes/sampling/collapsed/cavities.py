"""A labelled node's class, given c and the other labelled nodes' z.

With S the covariance of z there, level included, z_i given the rest is normal, with variance
v_i = 1 / (S^-1)_ii and mean z_i - v_i (S^-1 z)_i. So f is integrated out.
"""

import numpy as np

from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.kriging import Latent
from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import batches, in_threads

_BATCH_FIELDS = 256


def cavity_probabilities(block: LabelledBlock, latent: Latent) -> Floats:
    """Of shape (draws, labels, classes)."""
    outcome, (draws, fields, m) = block.problem.outcome, latent.z.shape
    basis, squares, along = block.basis, block.basis**2, block.rotated_design[0]
    truncated = basis.shape[1] < m
    result = np.empty((draws, m, fields + 1), np.float32)

    def fill(part: slice) -> None:
        z, c = latent.z[part], latent.c[part, None]
        residual = (z - latent.slopes[part] @ block.design[1:]).reshape(-1, m)
        rotated = (residual @ basis).reshape(len(z), fields, -1)
        inverse = c / (c + block.spectrum)
        solved_level = inverse * along
        precision = solved_level @ along + c[:, 0] * block.precisions[0]
        level = np.einsum("dfj,dj->df", rotated, solved_level) / precision[:, None]
        weights = inverse[:, None] * (rotated - level[..., None] * along)
        diagonal = inverse @ squares.T - (solved_level @ basis.T) ** 2 / precision[:, None]
        if truncated:  # Outside the basis, S is the identity.
            weights, diagonal = weights - rotated, diagonal + 1 - squares.sum(axis=1)
        solved = weights.reshape(len(residual), -1) @ basis.T + truncated * residual
        variances = 1 / np.clip(diagonal, 1e-300, 1)
        means = z - variances[:, None] * solved.reshape(z.shape)
        result[part] = outcome.probabilities(outcome.as_f(means), variances - 1)

    list(in_threads(fill, batches(draws, max(1, _BATCH_FIELDS // fields)), "Leaving labels out"))
    return result
