"""Nodes that are like no labelled one, as those of a class that nobody has labelled are."""

import numpy as np
from scipy.special import entr
from scipy.stats import rankdata

from graphbayes.results.calibrated import Calibrated
from graphbayes.support.arrays import Floats

#: The nodes whose score is this many deviations above the mean are the suspects.
_SUSPECT = 0.5


def unfamiliarity(calibrated: Calibrated) -> Floats:
    """The signs are an unsure prediction, few labels nearby, and few on similar features."""
    smoothers, labels = calibrated.smoothers, calibrated.labels
    given = np.zeros(calibrated.probabilities.shape, np.float32)
    given[labels.positions, labels.codes] = 1
    unsure = entr(calibrated.probabilities).sum(axis=1, keepdims=True)
    nearby = np.sqrt(smoothers.by_walk(given).max(axis=1, keepdims=True))
    alike = smoothers.by_features(given.sum(axis=1, keepdims=True))
    score = _standard(unsure) - _standard(nearby) / 2 - sum(map(_standard, alike))
    # A class is a group, so its nodes bear one another out: by their links, then by their features.
    score = _standard(score + 2 * smoothers.by_walk(score))
    if like_suspects := smoothers.by_features(np.maximum(score - _SUSPECT, 0)):
        echo = np.sum([_standard(each) for each in like_suspects], axis=0)
        score += _standard(echo + smoothers.by_walk(echo))
    return rankdata(score[:, 0]) / len(score)


def _standard(values: Floats) -> Floats:
    return (values - values.mean()) / max(values.std(), 1e-12)
