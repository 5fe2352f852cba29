"""Fractional powers as sums of shifted inverses."""

import warnings

import numpy as np
from scipy.interpolate import AAA
from scipy.optimize import nnls

from graphbayes.errors import InputError
from graphbayes.support.arrays import Floats

TOLERANCE = 1e-6


def partial_fractions(power: float, low: float, high: float) -> tuple[float, Floats, Floats]:
    """Approximate x^-power on [low, high], for 0 < power < 1, to a relative TOLERANCE.

    Returns (constant, weights, poles) of constant + sum(weights / (x + poles)), none negative.
    """
    high = max(high, 4 * low)
    x = np.geomspace(1, high / low, 2000)
    for poles in _pole_sets(x, power):
        terms = np.column_stack([np.ones_like(x), 1 / (x[:, None] + poles)]) * x[:, None] ** power
        norms = np.linalg.norm(terms, axis=0)
        weights = nnls(terms / norms, np.ones_like(x), maxiter=100 * len(norms))[0] / norms
        # The margin covers the points between the grid's.
        if np.abs(terms @ weights - 1).max() < 0.9 * TOLERANCE:
            used = weights[1:] > 0
            scale = low**-power
            return weights[0] * scale, weights[1:][used] * scale * low, poles[used] * low
    raise InputError(
        f"The Laplacian's eigenvalues span {high / low:.0e}, too much for a fractional power on "
        "a graph this large. Use an integer q."
    )


def _pole_sets(x: Floats, power: float) -> list[Floats]:
    """AAA's poles are the fewest; evenly spread ones always serve, at about twice the number."""
    sets = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for tolerance in 10.0 ** -np.arange(6, 13):
            poles = AAA(x[::4], x[::4] ** -power, rtol=tolerance, max_terms=50).poles()
            sets.append(np.sort(-poles.real[(poles.real < 0) & (poles.imag == 0)]))
    for spacing in (1.0, 0.7):
        sets.append(np.r_[0.0, np.exp(np.arange(-8, np.log(x[-1]) + 8, spacing))])
    return sets
