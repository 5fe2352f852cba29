"""log c given the labelled nodes' z, with the modes of f integrated out."""

import math

import numpy as np

from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inner

#: Places in `terms`. It starts with the `ScaleDensity` and whether c is free. The quadratic form
#: is sum(squares / (1 + spectrum / c)) + CONSTANT + TIMES_C c + OVER_ROOT / sqrt(c) + OVER_C / c.
FREE, FIELDS, DIMENSION, CONSTANT, TIMES_C, OVER_ROOT, OVER_C, TERMS = range(3, 11)

_SLICE_WIDTH = 2.0
_SLICE_STEPS = 16
_SLICE_HALVINGS = 5
#: Reflection doubles the distance that log c covers, but never changes the slice's level much.
_REFLECTED_SHARE = 0.9


@inner
def _log_density(t: float, spectrum: Floats, squares: Floats, terms: Floats) -> float:
    """Up to a constant, p(t) |I + K / c|^(-fields / 2) c^(fields / 2) times exp(-form / 2).

    With a DIMENSION, z's length is integrated out and the last factor is form^(-DIMENSION / 2).
    """
    if abs(t) > 690:
        return -np.inf
    inverse = math.exp(-t)
    form = terms[CONSTANT] + terms[TIMES_C] / inverse
    form += terms[OVER_ROOT] * math.sqrt(inverse) + terms[OVER_C] * inverse
    log_det, start = 0.0, 0
    while start < len(spectrum):
        # The spectrum descends, so this many factors multiply without overflow.
        count = max(1, int(600 / math.log(2 + spectrum[start] * inverse)))
        product = 1.0
        for j in range(np.uint64(start), np.uint64(min(start + count, len(spectrum)))):
            variance = 1 + spectrum[j] * inverse
            product *= variance
            form += squares[j] / variance
        log_det += math.log(product)
        start += count
    prior = terms[0] * t - terms[1] * math.exp(terms[2] * t)
    fit = terms[DIMENSION] * math.log(form) if terms[DIMENSION] else form
    return prior + 0.5 * (terms[FIELDS] * (t - log_det) - fit)


@inner
def draw_log_c(
    t: float, spectrum: Floats, squares: Floats, terms: Floats, rng: np.random.Generator
) -> float:
    """Slice sampling, mostly overrelaxed (Neal 2003, sections 4 and 6)."""
    level = _log_density(t, spectrum, squares, terms) + math.log(1 - rng.random())
    if not level > -np.inf:
        return t
    width = _SLICE_WIDTH
    low = t - width * rng.random()
    high = low + width
    leftward = int(_SLICE_STEPS * rng.random())
    for _ in range(leftward):
        if not _log_density(low, spectrum, squares, terms) > level:
            break
        low -= width
    for _ in range(_SLICE_STEPS - 1 - leftward):
        if not _log_density(high, spectrum, squares, terms) > level:
            break
        high += width
    if rng.random() > _REFLECTED_SHARE:
        for _ in range(200):
            trial = low + (high - low) * rng.random()
            if _log_density(trial, spectrum, squares, terms) > level:
                return trial
            low, high = (trial, high) if trial < t else (low, trial)
        return t
    if high - low < 1.1 * width:
        for _ in range(20):
            middle = 0.5 * (low + high)
            if _log_density(middle, spectrum, squares, terms) > level:
                break
            low, high = (middle, high) if t > middle else (low, middle)
            width /= 2
    first, last = low, high
    for _ in range(_SLICE_HALVINGS):
        width /= 2
        if not _log_density(first + width, spectrum, squares, terms) > level:
            first += width
        if not _log_density(last - width, spectrum, squares, terms) > level:
            last -= width
    trial = first + last - t
    inside = low < trial < high and _log_density(trial, spectrum, squares, terms) > level
    return trial if inside else t
