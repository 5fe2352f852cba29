"""The longest list of likely members that keeps the expected share of wrong ones down."""

import numpy as np

from graphbayes.support.arrays import Bools, Floats, Ints

#: The wrong labels that the check starts with, both as found and as expected.
_FOUND, _EXPECTED = 2.0, 1.5


def shortlist(
    candidates: Floats, held_out: Floats, wrong: Bools, weights: Floats, false_share: float
) -> tuple[Ints, Floats]:
    """The listed candidates, the likeliest first, and the false share of the list down to each.

    `candidates` and `held_out` are probabilities of membership. The share that those imply is
    scaled by how many of the labels that rank as high were `wrong`, over how many should have been.
    """
    order, ranked = np.argsort(-candidates, kind="stable"), np.argsort(-held_out, kind="stable")
    as_high = np.searchsorted(-held_out[ranked], -candidates[order], side="right")
    weights = weights[ranked] * weights.sum() / (weights @ weights)
    found, expected = (
        np.r_[0, np.cumsum(weights * each[ranked])][as_high] for each in (wrong, 1 - held_out)
    )
    implied = np.cumsum(1 - candidates[order]) / np.arange(1, len(order) + 1)
    shares = implied * (found + _FOUND) / (expected + _EXPECTED)
    shares = np.minimum.accumulate(shares[::-1])[::-1]
    return order[shares <= false_share], shares[shares <= false_share]
