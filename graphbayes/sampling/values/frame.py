"""Coordinates in which sigma, rho and the labelled nodes' f and z are nearly independent.

With each count replaced by its surrogate, f given sigma and rho would be Gaussian. `white` is f in
that Gaussian's standard units, and `noise` is each z in those of its own Laplace approximation
given f. The *weight* is what the true posterior adds, so the approximations affect only the speed.
For numbers the Gaussian is the truth, and there is no weight.

The `point` is (sigma, angle), with rho = sin(angle)^2, so that the angle's prior is flat.
"""

import math
from typing import NamedTuple

import numpy as np

from graphbayes.likelihood.counts import count_mode, count_terms
from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inlined, inner

#: The basis is padded with zeros to a multiple of so many rows.
ROWS = 4
#: Beyond this angle, 1 - rho would soon round to 0.
WIDEST = math.pi / 2 - 1e-6
#: `noise` is proposed from the density (_TAIL + x^2)^-5/2, whose tails are heavier than its own.
_TAIL = 3.4
#: Factors are multiplied up to this, to spare their logs.
_SMALL = 1e-150
#: A mode with less gain than this is 0 but for rounding.
_NO_GAIN = 1e-10


class Frame(NamedTuple):
    """Each surrogate is divided by its deviation at the mode, and then K is diagonalised."""

    spectrum: Floats
    #: The linear term's columns and then the targets, in that basis: (terms + 1, m).
    rotated: Floats
    #: There the surrogates' variance is taken to be blur[0] + blur[1] times that of z given f.
    blur: Floats
    #: f is `basis` times the modes, in single precision, plus `linear` times the coefficients.
    basis: Floats
    linear: Floats
    #: A row for each count: itself, its size, and its surrogate's target and variance.
    counts: Floats
    centre: float
    binomial: bool


class State(NamedTuple):
    point: Floats
    white: Floats
    noise: Floats
    z: Floats
    #: At this point: each mode's gain, and the Cholesky factor of the coefficients' precision,
    #: with their pulls as a last row.
    gains: Floats
    root: Floats


@inlined
def _blur(frame: Frame, point: Floats) -> float:
    return frame.blur[0] + frame.blur[1] * (point[0] * math.cos(point[1])) ** 2


@inlined
def condition(frame: Frame, state: State) -> float:
    """Fill `gains` and `root`, and return the point's log posterior under the surrogates."""
    sigma, angle, gains, root = state.point[0], state.point[1], state.gains, state.root
    if not (sigma > 0 and 0 < angle < WIDEST):
        return -np.inf
    signal, blur = (sigma * math.sin(angle)) ** 2, _blur(frame, state.point)
    total, product, terms = -(sigma**2), 1.0, len(root) - 1
    for k in range(len(gains)):
        gains[k] = 1 / (signal * frame.spectrum[k] + blur)
    for k in range(len(gains)):
        product *= gains[k]
        if not _SMALL < product < 1 / _SMALL:
            total, product = total + math.log(product), 1.0
    for i in range(terms + 1):
        for j in range(i + 1):
            entry = 1.0 if i == j < terms else 0.0
            for k in range(len(gains)):
                entry += frame.rotated[i, k] * frame.rotated[j, k] * gains[k]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            root[i, j] = entry / root[j, j] if j < i else math.sqrt(entry)
        total -= math.log(entry) if i < terms else entry
    for k in range(len(gains)):
        gains[k] *= signal * frame.spectrum[k]
    return (total + math.log(product)) / 2


@inlined
def colour(frame: Frame, state: State, coefficients: Floats, modes: Floats, misses: Floats) -> None:
    """From `white`, fill the coefficients, the modes, and what both miss of the targets."""
    m, terms, root, blur = len(modes), len(coefficients), state.root, _blur(frame, state.point)
    for k in range(m):
        misses[k] = frame.rotated[terms, k]
    for j in range(terms - 1, -1, -1):
        entry = root[terms, j] + state.white[m + j]
        for k in range(j + 1, terms):
            entry -= root[k, j] * coefficients[k]
        coefficients[j] = entry / root[j, j]
        for k in range(m):
            misses[k] -= coefficients[j] * frame.rotated[j, k]
    for k in range(m):
        mode = state.gains[k] * misses[k] + math.sqrt(blur * state.gains[k]) * state.white[k]
        modes[k], misses[k] = mode, misses[k] - mode


@inlined
def whiten(frame: Frame, state: State, coefficients: Floats, modes: Floats) -> None:
    """The inverse of `colour`. Where `white` has no effect, it is left alone."""
    m, terms, root, blur = len(modes), len(coefficients), state.root, _blur(frame, state.point)
    for j in range(terms):
        state.white[m + j] = -root[terms, j]
        for k in range(j, terms):
            state.white[m + j] += root[k, j] * coefficients[k]
    for k in range(m):
        miss, gain = frame.rotated[terms, k], state.gains[k]
        for j in range(terms):
            miss -= coefficients[j] * frame.rotated[j, k]
        if gain > _NO_GAIN:
            state.white[k] = (modes[k] - gain * miss) / math.sqrt(blur * gain)


@inlined
def _weigh_count(
    frame: Frame,
    state: State,
    i: int,
    f: float,
    variance: float,
    rng: np.random.Generator,
    redraw: bool,
) -> tuple[float, float, float]:
    """Of count i and its `noise` given f: a log density, a squared Jacobian, and the slope in f."""
    count, size, mean = frame.counts[i, 0], frame.counts[i, 1], f + frame.centre
    start = (frame.counts[i, 2] - f) * variance / (variance + frame.counts[i, 3])
    mode, bend, growth = count_mode(mean, variance, start, count, size, frame.binomial)
    kept = 1 / (1 + variance * bend)
    width = math.sqrt(variance * kept)
    noise = (state.z[i] - f - mode) / width if redraw else state.noise[i]
    offset = mode + width * noise
    value, slope, _, _ = count_terms(mean + offset, count, size, frame.binomial)
    value -= offset**2 / (2 * variance)
    if redraw:
        squares = 2 * (rng.standard_exponential() + rng.standard_exponential())
        trial = rng.standard_normal() * math.sqrt(_TAIL / squares)
        moved, ratio = mode + width * trial, (_TAIL + trial**2) / (_TAIL + noise**2)
        new, new_slope, _, _ = count_terms(mean + moved, count, size, frame.binomial)
        new -= moved**2 / (2 * variance)
        if rng.random() < ratio**2 * math.sqrt(ratio) * math.exp(new - value):
            noise, offset, value, slope = trial, moved, new, new_slope
    state.noise[i], state.z[i], widening = noise, f + offset, -growth * kept**2 / 2
    slope *= kept + width * noise * variance * widening
    slope += offset * (bend * kept - width * noise * widening) + variance * widening
    return value, kept, slope


@inner
def weigh(
    frame: Frame, state: State, slopes: Floats, rng: np.random.Generator, redraw: bool
) -> float:
    """The log weight. It fills z from `noise`, and any `slopes` in `white`.

    With `redraw`, each z first moves given its f, and `noise` is filled from that.
    """
    basis, linear, gains, (m, terms) = frame.basis, frame.linear, state.gains, frame.linear.shape
    variance, blur = (state.point[0] * math.cos(state.point[1])) ** 2, _blur(frame, state.point)
    coefficients, modes, misses = np.empty(terms), np.empty(m, np.float32), np.empty(m)
    colour(frame, state, coefficients, modes, misses)
    total = m * math.log(blur) / 2
    for k in range(m):
        total += misses[k] ** 2 / (2 * blur)
    pulls, direct, some = np.zeros(m, np.float32), np.zeros(terms), np.empty(ROWS, np.float32)
    # Four rows at a time serve the value and then the slopes, so the basis is read only once.
    for i in range(0, m, ROWS):
        a = b = c = d = np.float32(0)
        for k in range(m):
            a, b = a + basis[i, k] * modes[k], b + basis[i + 1, k] * modes[k]
            c, d = c + basis[i + 2, k] * modes[k], d + basis[i + 3, k] * modes[k]
        some[0], some[1], some[2], some[3], product = a, b, c, d, 1.0
        for row in range(i, min(i + ROWS, m)):
            f = np.float64(some[row - i])
            for j in range(terms):
                f += linear[row, j] * coefficients[j]
            value, kept, slope = _weigh_count(frame, state, row, f, variance, rng, redraw)
            total, product, some[row - i] = total + value, product * kept, slope
            for j in range(terms):
                direct[j] += slope * linear[row, j]
        total += math.log(product) / 2
        a, b, c, d = some[0], some[1], some[2], some[3]
        for k in range(m if len(slopes) else 0):
            pulls[k] += (
                a * basis[i, k] + b * basis[i + 1, k] + c * basis[i + 2, k] + d * basis[i + 3, k]
            )
    if len(slopes):
        for k in range(m):
            pull = pulls[k] - misses[k] / blur
            slopes[k], misses[k] = (
                math.sqrt(blur * gains[k]) * pull,
                misses[k] / blur + gains[k] * pull,
            )
        for j in range(terms):
            entry = direct[j]
            for k in range(m):
                entry -= frame.rotated[j, k] * misses[k]
            for k in range(j):
                entry -= state.root[j, k] * slopes[m + k]
            slopes[m + j] = entry / state.root[j, j]
    return total
