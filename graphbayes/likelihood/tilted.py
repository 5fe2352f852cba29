"""A label's probability when its node's fields are Gaussian, with its slope and curvature."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from graphbayes.likelihood.probit import Probit
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import kernel

_LOWEST, _HIGHEST, _PER_UNIT = -40.0, 9.0, 256
_GRID = np.linspace(-4.5, 4.5, 16)


class Tilted(NamedTuple):
    """For each label. `curvatures` is minus the Hessian's diagonal, averaged over the fields."""

    log_probabilities: Floats
    slopes: Floats
    curvatures: Floats


def tilted(probit: Probit, means: Floats, variances: Floats) -> Tilted:
    """Of log P(label) in `means`, (m, fields), where each field has its row's variance."""
    spread = np.sqrt(1 + variances)[:, None]
    standard = means / spread
    if probit.labels.binary:
        signs = 2.0 * probit.codes[:, None] - 1
        log_p = log_ndtr(signs * standard)
        slopes, log_p = signs * _hazard(signs * standard, log_p), log_p[:, 0]
    else:
        log_p, slopes = _winning(standard @ probit.vertices.T, probit.codes, _table(), _GRID)
        slopes = slopes @ probit.vertices
    # The probability solves the heat equation, so its Hessian's trace needs no second integral.
    curvatures = np.einsum("ij,ij->i", slopes, slopes + standard) / probit.fields
    return Tilted(log_p, slopes / spread, np.clip(curvatures, 1e-6, 0.999) / (1 + variances))


def _hazard(x: Floats, log_cdf: Floats) -> Floats:
    return np.exp(-0.5 * x**2 - log_cdf) / np.sqrt(2 * np.pi)


@cache
def _table() -> Floats:
    """log Phi and its derivative, side by side."""
    x = _LOWEST + np.arange((_HIGHEST - _LOWEST) * _PER_UNIT + 2) / _PER_UNIT
    return np.column_stack([log_ndtr(x), _hazard(x, log_ndtr(x))])


@kernel
def _winning(scores: Floats, codes: Ints, table: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """log E prod_k Phi(e + own score - score k), and its gradient in the scores."""
    count, classes = scores.shape
    log_p, slopes = np.empty(count), np.zeros((count, classes))
    terms, hazards = np.empty(len(grid)), np.zeros((classes, len(grid)))
    for i in range(count):
        own, centre, precision = codes[i], 0.0, 1.0
        # Newton's method finds where the integrand peaks, and how sharply.
        for _ in range(3):
            pull, precision = -centre, 1.0
            for k in range(classes):
                if k != own:
                    x = min(max(centre + scores[i, own] - scores[i, k], _LOWEST), _HIGHEST)
                    hazard = table[int((x - _LOWEST) * _PER_UNIT + 0.5), 1]
                    pull += hazard
                    precision += min(max(hazard * (x + hazard), 0.0), 1.0)
            centre += pull / precision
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
