"""Sweeps of the collapsed sampler, which integrates f out. `state` has the notation."""

import math
from typing import NamedTuple

import numpy as np

from graphbayes.sampling.collapsed.billiard import Motion, add_linear, travel
from graphbayes.sampling.collapsed.log_c import Form, draw_log_c
from graphbayes.sampling.collapsed.signal import draw_noise, scale_signal
from graphbayes.sampling.collapsed.state import Position, Target, note_position
from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inner, kernel

QUARTER_TURN = math.pi / 2


class Velocities(NamedTuple):
    """For each sweep and field, draws from N(0, I) and N(0, K), and the same in the basis."""

    white: Floats
    smooth: Floats
    rotated_white: Floats
    rotated_smooth: Floats


@inner
def _draw_coefficients(c: float, at: Position, target: Target, rng: np.random.Generator) -> None:
    """Each coefficient in turn, given z and c."""
    (_, coefficients, rotated), spectrum = at, target.spectrum
    for p in range(len(target.design)):
        row, prior = target.rotated_design[p], target.precisions[p] * (c if p == 0 else 1.0)
        for field in range(len(rotated)):
            precision, gradient = prior, -prior * coefficients[field, p]
            for j in range(len(row)):
                weight = row[j] / (1 + spectrum[j] * (1 / c))
                precision += weight * row[j]
                gradient += weight * rotated[field, j]
            change = gradient / precision + rng.standard_normal() / math.sqrt(precision)
            coefficients[field, p] += change
            for j in range(len(row)):
                rotated[field, j] -= change * row[j]


@inner
def _draw_scale(t: float, at: Position, target: Target, rng: np.random.Generator) -> float:
    """log c with the length of (z, coefficients) integrated out, then that length.

    The walls are a cone, so the length is free: the quadratic form is chi-squared.
    """
    (z, coefficients, rotated), basis, spectrum = at, target.basis, target.spectrum
    (fields, m), terms = z.shape, len(target.design)
    squares, constant, times_c = np.zeros(len(spectrum)), 0.0, 0.0
    for field in range(fields):
        for j in range(len(spectrum)):
            squares[j] += rotated[field, j] * rotated[field, j]
        times_c += target.precisions[0] * coefficients[field, 0] ** 2
        for p in range(1, terms):
            constant += target.precisions[p] * coefficients[field, p] ** 2
    if len(spectrum) < m:
        # Outside a truncated basis, r is pure noise. As a difference of squared lengths, it
        # would be lost in rounding where f is large.
        linear = np.zeros((fields, m))
        add_linear(linear, coefficients, target.design)
        for field in range(fields):
            for i in range(m):
                outside = z[field, i] - linear[field, i]
                for j in range(len(spectrum)):
                    outside -= basis[i, j] * rotated[field, j]
                constant += outside * outside
    dimension = fields * (m + terms)
    t = draw_log_c(t, target, Form(squares, constant, times_c, 0.0, 0.0), dimension, rng)
    form, inverse = constant + times_c * math.exp(t), math.exp(-t)
    for j in range(len(spectrum)):
        form += squares[j] / (1 + spectrum[j] * inverse)
    stretch = math.sqrt(2 * rng.standard_gamma(dimension / 2) / form)
    for array in (z, coefficients, rotated):
        for field in range(fields):
            for i in range(array.shape[1]):
                array[field, i] *= stretch
    return t


@kernel
def run_sweeps(
    t: float,
    at: Position,
    target: Target,
    motion: Motion,
    velocities: Velocities,
    history: Floats,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """A sweep for each row of `history`, in place. Returns log c and the bounces.

    If the motion takes no time, z only changes its length.
    """
    white, smooth, rotated_white, rotated_smooth = velocities
    (z, coefficients, rotated), basis, spectrum = at, target.basis, target.spectrum
    (fields, m), rank, total = z.shape, len(spectrum), 0
    velocity, kicks, pushed = np.zeros((fields, m)), np.zeros((fields, m)), np.zeros(rank)
    noise, rotated_noise = np.zeros((fields, m)), np.zeros((fields, rank))
    cos, sin = math.cos(motion.time), math.sin(motion.time)
    for sweep in range(len(history)):
        if motion.time > 0:
            c, root = math.exp(t), math.exp(-t / 2)
            for field in range(fields):
                for i in range(m):
                    velocity[field, i] = white[sweep, field, i] + root * smooth[sweep, field, i]
                    kicks[field, i] = 0.0
            moved, bounces = travel(c, at, target, motion, velocity, kicks, rng)
            total += bounces
            # Following r through the kicks reads only the basis rows of the nodes that bounced.
            for field in range(fields if moved else 0):
                for j in range(rank):
                    pushed[j] = 0.0
                for i in range(m):
                    kick = kicks[field, i]
                    noise[field, i] = white[sweep, field, i] + kick
                    if kick != 0:
                        for j in range(rank):
                            pushed[j] += kick * basis[i, j]
                for j in range(rank):
                    pace = rotated_white[sweep, field, j] + root * rotated_smooth[sweep, field, j]
                    free = cos * rotated[field, j] + sin * pace
                    rotated[field, j] = free + (1 + spectrum[j] * (1 / c)) * pushed[j]
                    rotated_noise[field, j] = rotated_white[sweep, field, j] + pushed[j]
            # After a quarter turn the noise in z has forgotten its start, and is known for free.
            if motion.time == QUARTER_TURN and target.c_is_free:
                if not moved:
                    draw_noise(noise, rotated_noise, c, at, target, rng)
                t = scale_signal(t, at, target, noise, rotated_noise, rng)
        _draw_coefficients(math.exp(t), at, target, rng)
        t = _draw_scale(t, at, target, rng)
        note_position(history[sweep], t, coefficients, z)
    return t, total


def compile_kernels() -> None:
    """Make no sweeps, with arguments of the sampler's types."""
    vector, matrix, stack, paths = (np.ones((1,) * axes) for axes in range(1, 5))
    codes, rng = np.zeros(1, np.intp), np.random.default_rng(0)
    target = Target(matrix, vector, matrix, matrix, vector, (1.0,) * 3, True, codes, matrix)
    motion = Motion(0.0, vector, 0.0, 0, (matrix,) * 3, paths)
    run_sweeps(
        0.0, Position(*[matrix] * 3), target, motion, Velocities(*[stack] * 4), stack[:0], rng
    )
