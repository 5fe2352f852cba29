"""The compiled moves on sigma, rho and the labelled nodes' f and z, in a `Frame`'s coordinates."""

import math
from typing import NamedTuple

import numpy as np

from graphbayes.sampling.values.frame import Frame, State, colour, condition, weigh, whiten
from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inlined, inner, kernel

#: The degrees of freedom of the Student's t that the point's proposals keep.
_DEGREES = 4.0
_MOST_LEAPS = 32
#: A sweep moves the point twice. Without counts to weigh, each time is so many cheap steps.
_PLAIN_STEPS = 8
#: The acceptance rates that the point's strides and the leaps' angle are tuned to.
_POINT_RATE, _LEAP_RATE = 0.35, 0.78


class Tuning(NamedTuple):
    #: The mean of the point and the Cholesky factor of its covariance, roughly.
    centre: Floats
    root: Floats
    #: The point's stride given z and given `white`, where 1 forgets the old point; and a leap's
    #: share of a quarter turn.
    strides: Floats
    #: The rate at which they learn, which must be 0 for draws that are kept.
    rate: float


class Centred(NamedTuple):
    """The frame in which z is seen exactly, K's eigenvectors, and the way to the other's modes."""

    frame: Frame
    basis: Floats
    transfer: Floats


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inlined
def _learn(tuning: Tuning, which: int, excess: float) -> None:
    tuning.strides[which] = min(tuning.strides[which] * math.exp(tuning.rate * excess), 2.0)


@inlined
def _propose(
    point: Floats, trial: Floats, tuning: Tuning, stride: float, rng: np.random.Generator
) -> float:
    """Fill `trial` by a move that keeps a Student's t; return that t's log ratio, old over new."""
    centre, root = tuning.centre, tuning.root
    x = (point[0] - centre[0]) / root[0, 0]
    y = (point[1] - centre[1] - root[1, 0] * x) / root[1, 1]
    before, stride = _DEGREES + x * x + y * y, min(stride * (0.2 + 1.6 * rng.random()), 1)
    width = stride * math.sqrt(before / rng.chisquare(_DEGREES + 2))
    x = math.sqrt(1 - stride**2) * x + width * rng.standard_normal()
    y = math.sqrt(1 - stride**2) * y + width * rng.standard_normal()
    trial[0], trial[1] = centre[0] + root[0, 0] * x, centre[1] + root[1, 0] * x + root[1, 1] * y
    return (_DEGREES + 2) / 2 * math.log((_DEGREES + x * x + y * y) / before)


@inner
def _move_point(
    frame: Frame, state: State, weight: float, tuning: Tuning, rng: np.random.Generator
) -> float:
    """With `white` and `noise` held; or with f integrated out, if the frame has no counts.

    Returns the new weight.
    """
    counted, z = len(frame.counts) > 0, np.empty(len(state.z))
    trial = State(np.empty(2), state.white, state.noise, z, state.gains, state.root)
    mass, which = condition(frame, state), 1 if counted else 0
    for _ in range(1 if counted else _PLAIN_STEPS):
        ratio = _propose(state.point, trial.point, tuning, tuning.strides[which], rng)
        new_mass, new_weight = condition(frame, trial), weight
        if counted and new_mass > -np.inf:
            new_weight = weigh(frame, trial, z[:0], rng, False)
        moved = ratio + new_mass - mass + new_weight - weight > -rng.standard_exponential()
        _learn(tuning, which, moved - _POINT_RATE)
        if moved:
            mass, weight = new_mass, new_weight
            _copy(trial.point, state.point)
            _copy(z[: len(frame.counts)], state.z)
    return weight


@inner
def _leap(frame: Frame, state: State, tuning: Tuning, rng: np.random.Generator) -> float:
    """Move each z, and then `white` by a quarter turn of Hamiltonian motion. Returns the weight.

    The Gaussian's part of the motion is exact.
    """
    size, white = len(state.white), state.white.copy()
    trial = State(state.point, white, state.noise, state.z.copy(), state.gains, state.root)
    slopes, momenta, energy = np.empty(size), np.empty(size), 0.0
    leaps = min(math.ceil((0.5 + rng.random()) / tuning.strides[2]), _MOST_LEAPS)
    angle, old, new = math.pi / 2 / leaps, 0.0, 0.0
    sine, cosine = math.sin(angle), math.cos(angle)
    condition(frame, state)
    for k in range(size):
        momenta[k] = rng.standard_normal()
        energy += (momenta[k] ** 2 + white[k] ** 2) / 2
    for leap in range(leaps + 1):
        new = weigh(frame, trial, slopes, rng, leap == 0)
        if leap == 0:
            old = new
            _copy(trial.z, state.z)
        if not math.isfinite(new):
            break
        kick = math.tan(angle / 2) * (2 if 0 < leap < leaps else 1)
        for k in range(size):
            place, momentum = white[k], momenta[k] + kick * slopes[k]
            if leap < leaps:
                white[k], momenta[k] = (
                    cosine * place + sine * momentum,
                    cosine * momentum - sine * place,
                )
            else:
                energy -= (momentum**2 + place**2) / 2
    moved = new - old + energy > -rng.standard_exponential()
    _learn(tuning, 2, moved - _LEAP_RATE)
    if not moved:
        return old
    _copy(white, state.white)
    _copy(trial.z, state.z)
    return new


@inner
def _redraw(frame: Frame, centred: Centred, state: State, rng: np.random.Generator) -> None:
    """f given z."""
    m, terms = frame.linear.shape
    coefficients, modes = np.empty(terms), np.empty(m)
    for k in range(m + terms):
        state.white[k] = rng.standard_normal()
    condition(centred.frame, state)
    colour(centred.frame, state, coefficients, modes, np.empty(m))
    for k in range(m):
        state.white[k] = rng.standard_normal()
    condition(frame, state)
    whiten(frame, state, coefficients, np.dot(centred.transfer, modes))


@kernel
def run_sweeps(
    frame: Frame,
    centred: Centred,
    state: State,
    tuning: Tuning,
    sweeps: int,
    draws: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill each row of `draws` with the point and z, after so many sweeps.

    With a `transfer`, the point's second move is given z, and overwrites that frame's targets.
    """
    for draw in range(len(draws)):
        for _ in range(sweeps):
            weight = _leap(frame, state, tuning, rng) if len(frame.counts) else 0.0
            # One call serves both frames, since each call is compiled anew.
            for turn in range(2):
                given_z = turn == 1 and len(centred.transfer) > 0
                if given_z:
                    _copy(np.dot(state.z, centred.basis), centred.frame.rotated[-1])
                weight = _move_point(
                    centred.frame if given_z else frame, state, weight, tuning, rng
                )
                if given_z:
                    _redraw(frame, centred, state, rng)
        _copy(state.point, draws[draw])
        _copy(state.z, draws[draw, 2:])
