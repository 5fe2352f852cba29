"""How high a ranking places the members."""

import numpy as np

from graphbayes.support.arrays import Floats


def places(members: Floats, others: Floats) -> Floats:
    """For each member's score, the number of other scores above it. Ties count half."""
    others = np.sort(others)
    below = np.searchsorted(others, members, "left") + np.searchsorted(others, members, "right")
    return len(others) - below / 2


def auc_and_lift(members: Floats, others: Floats) -> tuple[float, float]:
    """The area under the ROC curve, and log2 of the average precision over the members' share."""
    everyone = np.sort(np.r_[members, others])
    found = len(members) - np.searchsorted(np.sort(members), members)
    precision = np.mean(found / (len(everyone) - np.searchsorted(everyone, members)))
    auc = 1 - places(members, others).mean() / len(others)
    return float(auc), float(np.log2(precision * len(everyone) / len(members)))
