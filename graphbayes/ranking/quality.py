"""How high a ranking places the members."""

import numpy as np

from graphbayes.support.arrays import Floats


def precisions(members: Floats, others: Floats) -> Floats:
    """For each member's score, the members' share among the scores that are at least as high."""
    found = len(members) - np.searchsorted(np.sort(members), members)
    return found / (found + len(others) - np.searchsorted(np.sort(others), members))


def auc_and_lift(members: Floats, others: Floats) -> tuple[float, float]:
    """The area under the ROC curve, and log2 of the average precision over the members' share."""
    others, share = np.sort(others), len(members) / (len(members) + len(others))
    below = np.searchsorted(others, members, "left") + np.searchsorted(others, members, "right")
    lift = np.log2(precisions(members, others).mean() / share)
    return float(below.mean() / (2 * len(others))), float(lift)
