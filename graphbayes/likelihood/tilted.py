"""The probability that a label's class scores highest, with its gradient."""

import math
from functools import cache

import numpy as np
from scipy.special import log_ndtr

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import kernel

_LOWEST, _HIGHEST, _PER_UNIT = -40.0, 9.0, 256
_GRID = np.linspace(-4.5, 4.5, 16)


def log_win_probability(scores: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """log E prod_k Phi(e + own score - score k) for each row, and its gradient in the scores."""
    return _winning(scores, codes, _table(), _GRID)


def hazard(x: Floats, log_cdf: Floats) -> Floats:
    """The derivative of log Phi."""
    return np.exp(-0.5 * x**2 - log_cdf) / np.sqrt(2 * np.pi)


@cache
def _table() -> Floats:
    """log Phi and its derivative, side by side."""
    x = _LOWEST + np.arange((_HIGHEST - _LOWEST) * _PER_UNIT + 2) / _PER_UNIT
    return np.column_stack([log_ndtr(x), hazard(x, log_ndtr(x))])


@kernel
def _winning(scores: Floats, codes: Ints, table: Floats, grid: Floats) -> tuple[Floats, Floats]:
    count, classes = scores.shape
    log_p, slopes = np.empty(count), np.zeros((count, classes))
    terms, hazards = np.empty(len(grid)), np.zeros((classes, len(grid)))
    for i in range(count):
        own, centre, precision = codes[i], 0.0, 1.0
        # Newton's method finds where the integrand peaks, and how sharply.
        for _ in range(3):
            slope, precision = -centre, 1.0
            for k in range(classes):
                if k != own:
                    x = min(max(centre + scores[i, own] - scores[i, k], _LOWEST), _HIGHEST)
                    term = table[int((x - _LOWEST) * _PER_UNIT + 0.5), 1]
                    slope += term
                    precision += min(max(term * (x + term), 0.0), 1.0)
            centre += slope / precision
        width, top = 1.1 / math.sqrt(precision), -np.inf
        for g in range(len(grid)):
            noise = centre + width * grid[g]
            term = -0.5 * noise * noise
            for k in range(classes):
                if k != own:
                    x = min(max(noise + scores[i, own] - scores[i, k], _LOWEST), _HIGHEST)
                    place = (x - _LOWEST) * _PER_UNIT
                    row = int(place)
                    part = place - row
                    term += (1 - part) * table[row, 0] + part * table[row + 1, 0]
                    hazards[k, g] = (1 - part) * table[row, 1] + part * table[row + 1, 1]
            terms[g], top = term, max(top, term)
        total = 0.0
        for g in range(len(grid)):
            terms[g] = math.exp(terms[g] - top)
            total += terms[g]
        for k in range(classes):
            if k != own:
                for g in range(len(grid)):
                    slopes[i, k] -= terms[g] * hazards[k, g] / total
                slopes[i, own] -= slopes[i, k]
        log_p[i] = top + math.log(total * width * (grid[1] - grid[0]) / math.sqrt(2 * math.pi))
    return log_p, slopes
