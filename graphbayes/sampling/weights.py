"""The posterior mean of f as a sum over the labels."""

from typing import NamedTuple

import numpy as np

from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.kriging import Latent
from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import batches

_BATCH_VALUES = 2**21


class MeanWeights(NamedTuple):
    """The mean of f is K[:, labelled] `labels` + design' `coefficients`.

    Each has a column a class, as f has, or none if there are two classes.
    """

    #: The posterior mean of S^-1 z / c, where S is the covariance of the labelled nodes' z.
    labels: Floats
    #: Those of the level, and then of the covariates.
    coefficients: Floats


def weights_of(block: LabelledBlock, latent: Latent) -> MeanWeights:
    """The mean over these draws, each with f and the level integrated out."""
    along, weights, level = block.rotated_design[0], np.zeros(()), np.zeros(())
    for part in batches(len(latent.c), max(1, _BATCH_VALUES // latent.z[0].size)):
        some = latent[part]
        rotated = np.tensordot(some.z - some.slopes @ block.design[1:], block.basis, 1)
        inverse = 1 / (some.c[:, None, None] + block.spectrum)
        levels = (rotated * inverse) @ along / (inverse @ along**2 + block.precisions[0])
        weights = weights + ((rotated - levels[..., None] * along) * inverse).sum(axis=0)
        level = level + levels.sum(axis=0)
    sums = weights @ block.basis.T, np.column_stack([level, latent.slopes.sum(axis=0)])
    return MeanWeights(*(block.problem.outcome.as_f(total / len(latent.c)) for total in sums))
