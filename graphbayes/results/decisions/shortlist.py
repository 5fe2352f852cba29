"""The longest list of likely members that keeps the expected share of wrong ones down."""

import numpy as np

from graphbayes.support.arrays import Bools, Floats, Ints

#: The check starts as if from so many labels, with so many more wrong than expected. That keeps
#: the top of a list, where few labels can check it, on the safe side.
_START, _START_EXCESS = 10.0, 0.5


def shortlist(
    candidates: Floats, held_out: Floats, wrong: Bools, weights: Floats, false_share: float
) -> tuple[Ints, Floats]:
    """The listed candidates, the likeliest first, and the false share of the list down to each.

    `candidates` and `held_out` are probabilities of membership. The share that those imply is
    corrected by how many more were `wrong` than implied, among the labels that rank as high.
    """
    order, ranked = np.argsort(-candidates, kind="stable"), np.argsort(-held_out, kind="stable")
    as_high = np.searchsorted(-held_out[ranked], -candidates[order], side="right")
    weights = weights[ranked] * weights.sum() / (weights @ weights)
    excess, seen = (
        np.r_[0, np.cumsum(each)][as_high]
        for each in (weights * (wrong - (1 - held_out))[ranked], weights)
    )
    implied = np.cumsum(1 - candidates[order]) / np.arange(1, len(order) + 1)
    shares = np.maximum(implied + (excess + _START_EXCESS) / (seen + _START), 0)
    # A longer list that is as clean vouches for the shorter ones.
    shares = np.minimum.accumulate(shares[::-1])[::-1]
    return order[shares <= false_share], shares[shares <= false_share]
