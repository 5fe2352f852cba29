"""log c given the labelled nodes' z, with the modes of f integrated out."""

import math
from typing import NamedTuple

import numpy as np

from graphbayes.sampling.collapsed.state import Target
from graphbayes.sampling.slices import compiled_slice_sampler
from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inner

_SLICE_WIDTH = 2.0


class Form(NamedTuple):
    """z's quadratic form, as a function of c:

    sum(squares / (1 + spectrum / c)) + constant + times_c c + over_root / sqrt(c) + over_c / c
    """

    squares: Floats
    constant: float
    times_c: float
    over_root: float
    over_c: float


def _log_density(
    t: float, density: tuple, spectrum: Floats, form: Form, fields: int, dimension: int
) -> float:
    """Up to a constant, p(t) |I + K / c|^(-fields / 2) c^(fields / 2) times exp(-form / 2).

    With a `dimension`, z's length is integrated out and the last factor is form^(-dimension / 2).
    """
    if abs(t) > 690:
        return -np.inf
    inverse, squares = math.exp(-t), form.squares
    total = form.constant + form.times_c / inverse
    total += form.over_root * math.sqrt(inverse) + form.over_c * inverse
    log_det, start = 0.0, 0
    while start < len(spectrum):
        # The spectrum descends, so this many factors multiply without overflow.
        count = max(1, int(600 / math.log(2 + spectrum[start] * inverse)))
        product = 1.0
        for j in range(np.uint64(start), np.uint64(min(start + count, len(spectrum)))):
            variance = 1 + spectrum[j] * inverse
            product *= variance
            total += squares[j] / variance
        log_det += math.log(product)
        start += count
    shape, rate, power = density
    fit = dimension * math.log(total) if dimension else total
    return shape * t - rate * math.exp(power * t) + 0.5 * (fields * (t - log_det) - fit)


_slice = compiled_slice_sampler(_log_density)


@inner
def draw_log_c(
    t: float, target: Target, form: Form, dimension: int, rng: np.random.Generator
) -> float:
    if not target.c_is_free:
        return t
    arguments = target.density, target.spectrum, form, len(target.vertices) - 1, dimension
    return _slice(t, _SLICE_WIDTH, rng, arguments)
