"""Probabilities and sets of classes, corrected by how the labels were predicted when left out."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from graphbayes.support.arrays import Floats, Ints

_LEAST_PROBABILITY = 1e-6
#: The scales of the priors on the power's logarithm and on its slopes. They hold a correction
#: that few labels support near none at all.
_SCALES = np.array([0.35, 0.2, 0.1])
#: Squared errors times this stand in for minus the log-likelihood.
_WEIGHT = 1.5
_MOST_LABELS = 20_000


class Calibration:
    """Raises each node's probabilities to a power, which keeps the classes' order.

    The power depends on the likeliest class's lead and on the node's degree.
    """

    def __init__(self, held_out: Floats, codes: Ints, degrees: Floats) -> None:
        traits = _traits(held_out, degrees)
        self._centre, self._scale = traits.mean(axis=0), np.maximum(traits.std(axis=0), 0.1)
        self._range = traits.min(axis=0), traits.max(axis=0)
        some = slice(None, None, -(-len(codes) // _MOST_LABELS))
        self._coefficients = _fitted(_logs(held_out[some]), codes[some], self._design(traits[some]))

    def __call__(self, probabilities: Floats, degrees: Floats) -> Floats:
        powers = np.exp(self._design(_traits(probabilities, degrees)) @ self._coefficients)
        return softmax(powers[:, None] * _logs(probabilities), axis=1)

    def _design(self, traits: Floats) -> Floats:
        standard = (np.clip(traits, *self._range) - self._centre) / self._scale
        return np.column_stack([np.ones(len(traits)), standard])


def fewest_labels(level: float) -> int:
    """With fewer, no class can be left out of a set at this level."""
    return math.ceil(level / (1 - level) - 1e-9)


def least_probability(own: Floats, weights: Floats, level: float, between: bool = False) -> float:
    """The threshold that the true class misses 1 - level of the time; -inf for too few labels.

    `own` has each label's probability when it was left out. A new node falls below the k-th lowest
    of m with probability k / (m + 1). `between` interpolates, where rounding k down wastes much.
    """
    order = np.argsort(own, kind="stable")
    # With unequal weights, k and m count in effective labels.
    ranks = np.cumsum(weights[order]) * weights.sum() / max(weights @ weights, 1e-300)
    misses = (ranks.max(initial=0) + 1) * (1 - level) + 1e-9
    if misses < 1:
        return -np.inf
    if between:
        return float(np.interp(misses, ranks, np.minimum(own[order], 1)))
    return float(np.r_[0, own[order]][np.searchsorted(ranks, misses)])


def _logs(probabilities: Floats) -> Floats:
    return np.log(probabilities + _LEAST_PROBABILITY)


def _traits(probabilities: Floats, degrees: Floats) -> Floats:
    second, first = _logs(np.sort(probabilities, axis=1)[:, -2:]).T
    return np.column_stack([np.log(0.3 + first - second), np.log1p(degrees)])


def _fitted(logs: Floats, codes: Ints, design: Floats) -> Floats:
    """By the Brier score. The log score would let a few confident errors blunt every node."""
    truth = np.eye(logs.shape[1])[codes]

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        scaled = np.exp(design @ coefficients)[:, None] * logs
        fitted = softmax(scaled, axis=1)
        changes = fitted * (scaled - (fitted * scaled).sum(axis=1, keepdims=True))
        slopes = ((fitted - truth) * changes).sum(axis=1)
        penalties, gradients = (coefficients / _SCALES) ** 2, coefficients / _SCALES**2
        # Leaving a label out errs against its class, so only sharpening gets a heavy tail.
        if coefficients[0] > 0:
            penalties[0], gradients[0] = np.log1p(penalties[0]), gradients[0] / (1 + penalties[0])
        value = _WEIGHT * ((fitted - truth) ** 2).sum() + penalties.sum()
        return value, 2 * (_WEIGHT * slopes @ design + gradients)

    start, bounds = np.zeros(design.shape[1]), [(-4.0, 4.0)] * design.shape[1]
    return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
