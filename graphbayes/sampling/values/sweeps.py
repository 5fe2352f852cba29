"""The compiled moves on sigma, rho and the labelled nodes' f and z.

With each count replaced by its surrogate, f given sigma and rho would be Gaussian. The state holds
f in that Gaussian's standard units, as `white`. It holds each z in the standard units of its own
Laplace approximation given f, as `noise`. In these coordinates all three are nearly independent.
The moves accept by the true posterior, so the approximations affect only the speed. For numbers
the Gaussian is the truth, and only sigma and rho need to move.

The `point` is (sigma, angle), with rho = sin(angle)^2, so that the angle's prior is flat.
"""

import math
from typing import NamedTuple

import numpy as np

from graphbayes.likelihood.counts import count_mode, count_terms
from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inlined, inner, kernel

#: The degrees of freedom of the Student's t that the point's proposals keep.
_DEGREES = 4.0
#: `noise` is proposed from the density (_TAIL + x^2)^-3/2, whose tails are heavier than its own.
_TAIL = 1.3
#: Factors are multiplied up to this, to spare their logs.
_SMALL = 1e-150
#: The basis is padded with zeros to a multiple of so many rows.
ROWS = 4
_MOST_LEAPS, _POINT_MOVES = 32, 2
#: The acceptance rates that the point's stride and the leaps' angle are tuned to.
_POINT_RATE, _LEAP_RATE = 0.35, 0.7


class Frame(NamedTuple):
    """Each surrogate is divided by its deviation at the mode, and then K is diagonalised."""

    spectrum: Floats
    #: The linear term's columns and then the targets, in that basis: (terms + 1, m).
    rotated: Floats
    #: There the surrogates' noise is taken to be noise[0] + noise[1] times that of z.
    noise: Floats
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


class Tuning(NamedTuple):
    #: The mean of the point and the Cholesky factor of its covariance, roughly.
    centre: Floats
    root: Floats
    #: The point's stride, where 1 forgets the old point, and a leap's share of a quarter turn.
    strides: Floats


@inlined
def _condition(frame: Frame, point: Floats, gains: Floats, root: Floats) -> float:
    """The point's log posterior under the surrogates. It fills each mode's `gains`, and `root`.

    That is the Cholesky factor of the coefficients' precision, with their pulls as a last row.
    """
    sigma, angle, rotated = point[0], point[1], frame.rotated
    if not (sigma > 0 and 0 < angle < math.pi / 2):
        return -np.inf
    signal, terms = (sigma * math.sin(angle)) ** 2, len(rotated) - 1
    noise, total = frame.noise[0] + frame.noise[1] * (sigma * math.cos(angle)) ** 2, -(sigma**2)
    product = 1.0
    for k in range(len(gains)):
        gains[k] = 1 / (signal * frame.spectrum[k] + noise)
    for k in range(len(gains)):
        product *= gains[k]
        if not _SMALL < product < 1 / _SMALL:
            total, product = total + math.log(product), 1.0
    total += math.log(product)
    for i in range(terms + 1):
        for j in range(i + 1):
            entry = 1.0 if i == j < terms else 0.0
            for k in range(len(gains)):
                entry += rotated[i, k] * rotated[j, k] * gains[k]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = entry / root[j, j]
            else:
                root[i, i], total = (
                    math.sqrt(entry),
                    total - (math.log(entry) if i < terms else entry),
                )
    for k in range(len(gains)):
        gains[k] *= signal * frame.spectrum[k]
    return total / 2


@inlined
def _weigh_counts(
    frame: Frame,
    state: State,
    first: int,
    f: Floats,
    coefficients: Floats,
    pulls: Floats,
    variance: float,
    rng: np.random.Generator,
    redraw: bool,
) -> float:
    """The log density of a few counts and their `noise`, given f less its linear term.

    The slopes in f take its place, and those in the coefficients are added to `pulls`.
    """
    total, shrinkage, precision = 0.0, 1.0, 1 / variance
    for i in range(first, min(first + ROWS, len(state.z))):
        count, size, own = frame.counts[i, 0], frame.counts[i, 1], f[i - first]
        for j in range(len(pulls)):
            own += frame.linear[i, j] * coefficients[j]
        mean = own + frame.centre
        start = (frame.counts[i, 2] - own) * variance / (variance + frame.counts[i, 3])
        mode, bend, growth = count_mode(mean, variance, start, count, size, frame.binomial)
        kept = 1 / (1 + variance * bend)
        width, noise = math.sqrt(variance * kept), state.noise[i]
        offset = mode + width * noise
        value, slope, _, _ = count_terms(mean + offset, count, size, frame.binomial)
        value -= offset**2 * precision / 2
        if redraw:
            share = rng.random()
            trial = (share - 0.5) * math.sqrt(_TAIL / (share * (1 - share)))
            moved = mode + width * trial
            new, new_slope, _, _ = count_terms(mean + moved, count, size, frame.binomial)
            new -= moved**2 * precision / 2
            ratio = (_TAIL + trial**2) / (_TAIL + noise**2)
            if rng.random() < ratio * math.sqrt(ratio) * math.exp(new - value):
                state.noise[i], noise, offset, value, slope = trial, trial, moved, new, new_slope
        widening = -growth * kept**2 / 2
        slope *= kept + width * noise * variance * widening
        slope += offset * (bend * kept - width * noise * widening) + variance * widening
        state.z[i], f[i - first] = own + offset, slope
        for j in range(len(pulls)):
            pulls[j] += slope * frame.linear[i, j]
        total, shrinkage = total + value, shrinkage * kept
    return total + math.log(shrinkage) / 2


@inner
def _weigh(
    frame: Frame,
    state: State,
    gains: Floats,
    root: Floats,
    slopes: Floats,
    rng: np.random.Generator,
    redraw: bool,
) -> float:
    """The log of the true density over the surrogates'. It fills z, and any `slopes` in `white`.

    With `redraw`, each z first moves given its f.
    """
    rotated, white, (m, terms) = frame.rotated, state.white, frame.linear.shape
    variance = (state.point[0] * math.cos(state.point[1])) ** 2
    noise = frame.noise[0] + frame.noise[1] * variance
    coefficients, misses = np.empty(terms), rotated[terms].copy()
    for j in range(terms - 1, -1, -1):
        entry = root[terms, j] + white[m + j]
        for k in range(j + 1, terms):
            entry -= root[k, j] * coefficients[k]
        coefficients[j] = entry / root[j, j]
        for k in range(m):
            misses[k] -= coefficients[j] * rotated[j, k]
    modes, pulls, direct = np.empty(m, np.float32), np.zeros(m, np.float32), np.zeros(terms)
    total, basis, f = m * math.log(noise) / 2, frame.basis, np.empty(ROWS)
    for k in range(m):
        mode = gains[k] * misses[k] + math.sqrt(noise * gains[k]) * white[k]
        modes[k], misses[k] = mode, (misses[k] - mode) / noise
        total += misses[k] ** 2 * noise / 2
    # Four rows at a time serve the value and then the slopes, so the basis is read only once.
    for i in range(0, m, ROWS):
        a = b = c = d = np.float32(0)
        for k in range(m):
            a, b = a + basis[i, k] * modes[k], b + basis[i + 1, k] * modes[k]
            c, d = c + basis[i + 2, k] * modes[k], d + basis[i + 3, k] * modes[k]
        f[0], f[1], f[2], f[3] = a, b, c, d
        total += _weigh_counts(frame, state, i, f, coefficients, direct, variance, rng, redraw)
        if len(slopes):
            a, b, c, d = np.float32(f[0]), np.float32(f[1]), np.float32(f[2]), np.float32(f[3])
            for k in range(m):
                pulls[k] += (
                    a * basis[i, k]
                    + b * basis[i + 1, k]
                    + c * basis[i + 2, k]
                    + d * basis[i + 3, k]
                )
    if len(slopes):
        for k in range(m):
            slopes[k] = math.sqrt(noise * gains[k]) * (pulls[k] - misses[k])
            misses[k] += gains[k] * (pulls[k] - misses[k])
        for j in range(terms):
            entry = direct[j]
            for k in range(m):
                entry -= rotated[j, k] * misses[k]
            for k in range(j):
                entry -= root[j, k] * slopes[m + k]
            slopes[m + j] = entry / root[j, j]
    return total


@inlined
def _propose(point: Floats, trial: Floats, tuning: Tuning, rng: np.random.Generator) -> float:
    """Fill `trial` by a move that keeps a Student's t; return that t's log ratio, old over new."""
    centre, root = tuning.centre, tuning.root
    x = (point[0] - centre[0]) / root[0, 0]
    y = (point[1] - centre[1] - root[1, 0] * x) / root[1, 1]
    before, stride = (
        _DEGREES + x * x + y * y,
        min(tuning.strides[0] * (0.2 + 1.6 * rng.random()), 1),
    )
    width = stride * math.sqrt(before / rng.chisquare(_DEGREES + 2))
    x = math.sqrt(1 - stride**2) * x + width * rng.standard_normal()
    y = math.sqrt(1 - stride**2) * y + width * rng.standard_normal()
    trial[0], trial[1] = centre[0] + root[0, 0] * x, centre[1] + root[1, 0] * x + root[1, 1] * y
    return (_DEGREES + 2) / 2 * math.log((_DEGREES + x * x + y * y) / before)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inner
def _leap(
    frame: Frame, state: State, gains: Floats, root: Floats, stride: float, rng: np.random.Generator
) -> tuple[float, bool]:
    """Move each z, and then `white` by a quarter turn of Hamiltonian motion.

    The Gaussian's part of the motion is exact. Returns the new weight, and whether `white` moved.
    """
    size = len(state.white)
    trial = State(state.point, state.white.copy(), state.noise, np.empty(len(state.z)))
    slopes, momenta, energy = np.empty(size), np.empty(size), 0.0
    leaps = min(math.ceil((0.5 + rng.random()) / stride), _MOST_LEAPS)
    angle, old, new = math.pi / 2 / leaps, 0.0, 0.0
    sine, cosine, kick = math.sin(angle), math.cos(angle), math.tan(angle / 2)
    for k in range(size):
        momenta[k] = rng.standard_normal()
        energy += (momenta[k] ** 2 + trial.white[k] ** 2) / 2
    for leap in range(leaps + 1):
        new = _weigh(frame, trial, gains, root, slopes, rng, leap == 0)
        if leap == 0:
            old = new
            _copy(trial.z, state.z)
        if not math.isfinite(new):
            return old, False
        for k in range(size):
            white, momentum = (
                trial.white[k],
                momenta[k] + slopes[k] * kick * (1 + (0 < leap < leaps)),
            )
            if leap < leaps:
                trial.white[k] = cosine * white + sine * momentum
                momenta[k] = cosine * momentum - sine * white
            else:
                energy -= (momentum**2 + white**2) / 2
    if not new - old + energy > -rng.standard_exponential():
        return old, False
    _copy(trial.white, state.white)
    _copy(trial.z, state.z)
    return new, True


@kernel
def run_sweeps(
    frame: Frame,
    state: State,
    tuning: Tuning,
    rate: float,
    sweeps: int,
    draws: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill each row of `draws` with the point and any z, after so many sweeps.

    The strides learn at this `rate`, which must be 0 for draws that are kept.
    """
    shape, counted = (len(frame.rotated), len(frame.rotated)), len(frame.counts) > 0
    gains, root = np.empty(len(frame.spectrum)), np.empty(shape)
    new_gains, new_root, strides = np.empty(len(gains)), np.empty(shape), tuning.strides
    trial = State(np.empty(2), state.white, state.noise, np.empty(len(state.z)))
    mass, weight = _condition(frame, state.point, gains, root), 0.0
    for draw in range(len(draws)):
        for _ in range(sweeps):
            if counted:
                weight, moved = _leap(frame, state, gains, root, strides[1], rng)
                strides[1] = min(strides[1] * math.exp(rate * (moved - _LEAP_RATE)), 2.0)
            for _ in range(_POINT_MOVES):
                ratio = _propose(state.point, trial.point, tuning, rng)
                new_mass, new_weight = _condition(frame, trial.point, new_gains, new_root), 0.0
                if counted and new_mass > -np.inf:
                    new_weight = _weigh(frame, trial, new_gains, new_root, gains[:0], rng, False)
                ratio += new_mass - mass + new_weight - weight
                moved = ratio > -rng.standard_exponential()
                strides[0] = min(strides[0] * math.exp(rate * (moved - _POINT_RATE)), 2.0)
                if moved:
                    mass, weight = new_mass, new_weight
                    gains, new_gains, root, new_root = new_gains, gains, new_root, root
                    _copy(trial.point, state.point)
                    _copy(trial.z, state.z)
        _copy(state.point, draws[draw])
        _copy(state.z, draws[draw, 2:])
