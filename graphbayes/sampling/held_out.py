"""Each label's prediction from the other labels, by importance sampling.

A draw gives the classes' probabilities at a labelled node, given the draw at the other nodes.
Weighing it by one over the probability of the node's own label takes that label back out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.compat import smoothed_weights
from graphbayes.support.parallel import batches

#: Weights that leave this share of the draws effective need no smoothing, whatever their tail.
_EVEN = 0.75
_LEAST_DRAWS = 50
_LEAST_PROBABILITY = 1e-30
_BATCH_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class HeldOut:
    #: (labels, classes)
    probabilities: Floats
    reliable: Bools
    #: (chains, draws, scored labels): each label's log probability given the rest of the draw.
    log_likelihood: Floats | None = None


def importance_weights(log_likelihood: Floats) -> tuple[Floats, Bools]:
    """For (labels, draws): weights that take each label out, and whether they can be relied on."""
    draws = log_likelihood.shape[1]
    weights = softmax(-log_likelihood, axis=1)
    reliable = np.full(len(weights), draws >= _LEAST_DRAWS)
    for i in np.flatnonzero(reliable & (draws * _EVEN * (weights**2).sum(axis=1) > 1)):
        weights[i], k = smoothed_weights(log_likelihood[i])
        reliable[i] = k <= min(1 - 1 / np.log10(draws), 0.7)  # as in ArviZ
    return weights, reliable


def reweighted(conditionals: Floats, codes: Ints, scored: Ints) -> HeldOut:
    """`conditionals` has shape (chains, draws, labels, classes)."""
    *shape, m, classes = conditionals.shape
    conditionals = conditionals.reshape(-1, m, classes)
    draws = len(conditionals)
    probabilities, reliable = np.empty((m, classes)), np.empty(m, bool)
    log_likelihood = np.empty((draws, m))
    for part in batches(m, max(1, _BATCH_VALUES // (draws * classes))):
        given = conditionals[:, part]
        own = np.eye(classes, dtype=given.dtype)[codes[part]]
        right, wrong = (
            np.einsum("dik,ik->id", given, mask).astype(float) for mask in (own, 1 - own)
        )
        odds_against = wrong / np.maximum(right, _LEAST_PROBABILITY)
        log_likelihood[:, part] = -np.log1p(odds_against).T
        weights, reliable[part] = importance_weights(log_likelihood[:, part].T)
        probabilities[part] = np.einsum("id,dik->ik", weights.astype(given.dtype), given)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    return HeldOut(probabilities, reliable, log_likelihood[:, scored].reshape(*shape, -1))
