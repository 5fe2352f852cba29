"""Probabilities and sets of classes, corrected by how the labels were predicted when left out."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from graphbayes.support.arrays import Bools, Floats, Ints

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
        calibrated = self(held_out, degrees)
        own = calibrated[np.arange(len(codes)), codes]
        # A set always holds the likeliest class, so such a label is covered at any threshold.
        self._thresholds = np.sort(np.where(held_out.argmax(axis=1) == codes, np.inf, own))

    def __call__(self, probabilities: Floats, degrees: Floats) -> Floats:
        powers = np.exp(self._design(_traits(probabilities, degrees)) @ self._coefficients)
        return softmax(powers[:, None] * _logs(probabilities), axis=1)

    def supports(self, level: float) -> bool:
        """Whether there are enough labels to leave any class out at this level."""
        return self._misses(level) > 0

    def sets(self, calibrated: Floats, best: Ints, level: float) -> Bools:
        """Conformal prediction: the classes as probable as all but 1 - level of the labels were."""
        misses = self._misses(level)
        inside = calibrated >= (self._thresholds[misses - 1] if misses else 0.0)
        inside[np.arange(len(best)), best] = True
        return inside

    def _misses(self, level: float) -> int:
        return math.floor((len(self._thresholds) + 1) * (1 - level) + 1e-9)

    def _design(self, traits: Floats) -> Floats:
        standard = (np.clip(traits, *self._range) - self._centre) / self._scale
        return np.column_stack([np.ones(len(traits)), standard])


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
