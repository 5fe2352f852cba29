"""Each class's probability given its score's mean: P(k) = E prod_j Phi(e + f_k - f_j)."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inlined, kernel
from graphbayes.support.lanes import LANES, aligned_zeros, load, total

#: The largest of more scores than this is too sharply peaked for the coarser grid.
_FEW_CLASSES = 64
_FARTHEST = 11.0
_PER_UNIT = 64
_TINY = 1e-18
#: Below this the table's absolute error would show in a logarithm.
_SMALL = 1e-3


def score_grid(classes: int) -> Floats:
    """Where the winning score is integrated, measured from the largest mean."""
    return np.linspace(-4.6, 5.6, 24 if classes <= _FEW_CLASSES else 32)


@cache
def _table() -> Floats:
    """Phi and phi / Phi on a grid, two sets of lanes each, by distance below the largest mean."""
    x = np.arange(_FARTHEST * _PER_UNIT + 2)[:, None] / _PER_UNIT + score_grid(_FEW_CLASSES + 1)
    table = aligned_zeros((len(x), 4 * LANES), np.float32)
    table[:] = np.maximum(np.hstack([ndtr(x), np.exp(-0.5 * x**2 - log_ndtr(x))]), _TINY)
    return table


@inlined
def _between(table: Floats, row: int, part: float) -> Any:
    here = load(table, row)
    return here + part * (load(table, row + 4) - here)


@kernel
def _integrate(scores: Floats, table: Floats) -> Floats:
    count, classes = scores.shape
    result = np.empty((count, classes), scores.dtype)
    rows, parts = np.empty(classes, np.int64), np.empty(classes, np.float32)
    one = load(np.ones(LANES, np.float32), 0)
    # It keeps the products clear of the slow arithmetic of subnormal numbers.
    tiny = _TINY * one
    for i in range(count):
        top, whole, low, high = -np.inf, 0.0, one, one
        for k in range(classes):
            top = max(top, scores[i, k])
        for k in range(classes):
            distance = top - scores[i, k]
            place = (distance if distance < _FARTHEST else _FARTHEST) * _PER_UNIT
            rows[k], parts[k] = 4 * int(place), place - int(place)
            low = low * _between(table, rows[k], parts[k]) + tiny
            high = high * _between(table, rows[k] + 1, parts[k])
        for k in range(classes):
            mass = low * _between(table, rows[k] + 2, parts[k])
            result[i, k] = total(mass + high * _between(table, rows[k] + 3, parts[k]))
            whole += result[i, k]
        for k in range(classes):
            result[i, k] /= whole
    return result


def class_probabilities(scores: Floats) -> Floats:
    """Probabilities along the last axis, to within 1e-4; they sum to 1."""
    dtype = np.float32 if scores.dtype == np.float32 else float
    flat = np.ascontiguousarray(scores, dtype=dtype).reshape(-1, scores.shape[-1])
    return _integrate(flat, _table()).reshape(scores.shape)


def log_class_probability(scores: Floats, codes: Ints) -> Floats:
    """log P(codes[i]) for scores of shape (..., m, classes), accurate in the far tail too."""
    own = np.broadcast_to(codes[:, None], (*scores.shape[:-1], 1))
    probability = np.take_along_axis(class_probabilities(scores), own, -1)[..., 0]
    result = np.log(np.maximum(probability, _SMALL))
    small = probability < _SMALL
    rows, winners = scores[small], own[small]
    gaps = np.take_along_axis(rows, winners, -1) - rows
    np.put_along_axis(gaps, winners, np.inf, -1)
    # The integrand peaks where the winner meets the rivals ahead of it halfway.
    ahead = np.cumsum(np.sort(np.maximum(-gaps, 0))[:, ::-1], -1)
    grid = score_grid(scores.shape[-1])
    noise = (ahead / np.arange(2, ahead.shape[-1] + 2)).max(-1)[:, None] + grid
    terms = -0.5 * noise**2 + sum(log_ndtr(noise + gap[:, None]) for gap in gaps.T)
    result[small] = logsumexp(terms, -1) + np.log((grid[1] - grid[0]) / np.sqrt(2 * np.pi))
    return result
