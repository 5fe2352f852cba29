"""How good predicted probabilities, of shape (nodes, classes), are for the true class codes."""

from typing import NamedTuple

import numpy as np

from graphbayes.support.arrays import Floats, Ints

#: A vote can give the true class no chance at all, and one such node would decide the log loss.
LEAST_PROBABILITY = 1e-6
_BINS = 10
#: Probabilities this close are a tie, whatever a solver's rounding made of them.
_TIE = 1e-7


class Reliability(NamedTuple):
    """For each occupied tenth of the confidence scale: its nodes' means, and their number."""

    confidence: Floats
    accuracy: Floats
    nodes: Ints


def scores(probabilities: Floats, codes: Ints) -> dict[str, float]:
    given = probabilities[np.arange(len(codes)), codes]
    bins = reliability(probabilities, codes)
    return {
        "accuracy": float(hits(probabilities, codes).mean()),
        "log_loss": float(-np.log(np.maximum(given, LEAST_PROBABILITY)).mean()),
        "brier": brier(probabilities, codes),
        "calibration_error": float(
            np.average(abs(bins.accuracy - bins.confidence), weights=bins.nodes)
        ),
    }


def brier(probabilities: Floats, codes: Ints) -> float:
    """The squared error, summed over the classes and averaged over the nodes."""
    given = probabilities[np.arange(len(codes)), codes]
    return float(((probabilities**2).sum(axis=1) - 2 * given + 1).mean())


def reliability(probabilities: Floats, codes: Ints) -> Reliability:
    """Bin the nodes by the probability of their predicted class."""
    confidence = probabilities.max(axis=1)
    bins = np.minimum(((confidence + _TIE) * _BINS).astype(int), _BINS - 1)
    _, bins, count = np.unique(bins, return_inverse=True, return_counts=True)
    right = hits(probabilities, codes)
    return Reliability(
        np.bincount(bins, confidence) / count, np.bincount(bins, right) / count, count
    )


def hits(probabilities: Floats, codes: Ints) -> Floats:
    """Tied classes share the credit, so that the order of the classes changes no score."""
    best = probabilities >= probabilities.max(axis=1, keepdims=True) - _TIE
    return best[np.arange(len(codes)), codes] / best.sum(axis=1)
