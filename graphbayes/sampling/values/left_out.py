"""Each value's prediction from the others."""

from dataclasses import dataclass

import numpy as np

from graphbayes.likelihood.families import Family
from graphbayes.sampling.held_out import importance_weights
from graphbayes.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class LeftOut:
    #: Of each label's z given the other labels, in the user's units.
    means: Floats
    deviations: Floats
    log_probabilities: Floats
    reliable: Bools
    #: (chains, draws, scored labels): each label's log probability given the rest of the draw.
    log_likelihood: Floats | None = None


def left_out_of(family: Family, means: Floats, variances: Floats, chains: int) -> LeftOut:
    """From each standard z's moments given the other z of a draw, in (draws, labels) arrays."""
    log_likelihood = family.log_predictive(means, variances)
    weights, reliable = importance_weights(log_likelihood.T)
    mean, top = np.einsum("id,di->i", weights, means), log_likelihood.max(axis=0)
    return LeftOut(
        family.centre + family.unit * mean,
        family.unit * np.sqrt(np.einsum("id,di->i", weights, variances + (means - mean) ** 2)),
        top + np.log(np.einsum("id,di->i", weights, np.exp(log_likelihood - top)) + 1e-300),
        reliable,
        log_likelihood.reshape(chains, -1, len(mean)),
    )
