"""Sweeps of the collapsed sampler, which integrates f out.

The labelled nodes' z is r + coefficients . design, where r ~ N(0, I + K / c) and
K = basis diag(spectrum) basis'. The first design row is the level, whose coefficient has
precision c times `precisions[0]`; the others are covariates, whose precisions are fixed.
`rotated` is r in the basis, where everything about c costs O(m).
"""

import math

import numpy as np

from graphbayes.sampling.collapsed.billiard import Walls, add_linear, empty_paths, travel
from graphbayes.sampling.collapsed.log_c import (
    CONSTANT,
    DIMENSION,
    FIELDS,
    FREE,
    TERMS,
    TIMES_C,
    draw_log_c,
)
from graphbayes.sampling.collapsed.signal import draw_noise, scale_signal
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inner, kernel

QUARTER_TURN = math.pi / 2


@inner
def _draw_coefficients(
    coefficients: Floats,
    rotated: Floats,
    c: float,
    spectrum: Floats,
    rotated_design: Floats,
    precisions: Floats,
    rng: np.random.Generator,
) -> None:
    """Each coefficient in turn, given z and c."""
    for p in range(len(rotated_design)):
        row, prior = rotated_design[p], precisions[p] * (c if p == 0 else 1.0)
        for field in range(len(rotated)):
            precision, pull = prior, -prior * coefficients[field, p]
            for j in range(len(row)):
                weight = row[j] / (1 + spectrum[j] * (1 / c))
                precision += weight * row[j]
                pull += weight * rotated[field, j]
            change = pull / precision + rng.standard_normal() / math.sqrt(precision)
            coefficients[field, p] += change
            for j in range(len(row)):
                rotated[field, j] -= change * row[j]


@inner
def _scale(array: Floats, factor: float) -> None:
    for row in range(len(array)):
        for i in range(array.shape[1]):
            array[row, i] *= factor


@inner
def _draw_scale(
    t: float,
    z: Floats,
    coefficients: Floats,
    rotated: Floats,
    basis: Floats,
    spectrum: Floats,
    design: Floats,
    precisions: Floats,
    density: Floats,
    rng: np.random.Generator,
) -> float:
    """log c with the length of (z, coefficients) integrated out, then that length.

    The walls are a cone, so the length is free: the quadratic form is chi-squared.
    """
    fields, m = z.shape
    squares, terms = np.zeros(len(spectrum)), np.zeros(TERMS)
    for field in range(fields):
        for j in range(len(spectrum)):
            squares[j] += rotated[field, j] * rotated[field, j]
        for p in range(len(design)):
            energy = precisions[p] * coefficients[field, p] * coefficients[field, p]
            terms[CONSTANT if p else TIMES_C] += energy
    if len(spectrum) < m:
        # Outside a truncated basis, r is pure noise. As a difference of squared lengths, it
        # would be lost in rounding where f is large.
        linear = np.zeros((fields, m))
        add_linear(linear, coefficients, design)
        for field in range(fields):
            for i in range(m):
                outside = z[field, i] - linear[field, i]
                for j in range(len(spectrum)):
                    outside -= basis[i, j] * rotated[field, j]
                terms[CONSTANT] += outside * outside
    terms[0], terms[1], terms[2] = density[0], density[1], density[2]
    terms[FIELDS], terms[DIMENSION] = fields, fields * (m + len(design))
    if density[FREE]:
        t = draw_log_c(t, spectrum, squares, terms, rng)
    form, inverse = terms[CONSTANT] + terms[TIMES_C] * math.exp(t), math.exp(-t)
    for j in range(len(spectrum)):
        form += squares[j] / (1 + spectrum[j] * inverse)
    stretch = math.sqrt(2 * rng.standard_gamma(terms[DIMENSION] / 2) / form)
    _scale(z, stretch)
    _scale(coefficients, stretch)
    _scale(rotated, stretch)
    return t


@inner
def note_state(row: Floats, t: float, coefficients: Floats, z: Floats) -> None:
    """Write each field's log c, coefficients and z into a row of the history."""
    terms = coefficients.shape[1]
    for field in range(len(z)):
        row[field, 0] = t
        for p in range(terms):
            row[field, 1 + p] = coefficients[field, p]
        for i in range(z.shape[1]):
            row[field, np.uint64(1 + terms + i)] = z[field, i]


@kernel
def run_sweeps(
    t: float,
    z: Floats,
    coefficients: Floats,
    rotated: Floats,
    white: Floats,
    smooth: Floats,
    rotated_white: Floats,
    rotated_smooth: Floats,
    time: float,
    tie: float,
    most_bounces: int,
    history: Floats,
    paths: Floats,
    basis: Floats,
    spectrum: Floats,
    walls: Walls,
    design: Floats,
    rotated_design: Floats,
    precisions: Floats,
    density: Floats,
    codes: Ints,
    vertices: Floats,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """A sweep for each row of `history`, in place. Returns log c and the bounces.

    white[s] and smooth[s] are draws from N(0, I) and N(0, K), and the rotated ones the same in
    the basis. `density` is the `ScaleDensity`, then whether c is free. With `time` 0, z only
    changes its length. `tie` is the auxiliary ties' length, in prior deviations of z.
    """
    fields, m = z.shape
    rank, terms = len(spectrum), len(design)
    velocity, kicks, pushed = np.zeros((fields, m)), np.zeros((fields, m)), np.zeros(rank)
    noise, rotated_noise = np.zeros((fields, m)), np.zeros((fields, rank))
    priors, reach, widths = np.zeros(terms), np.zeros(terms), np.zeros(terms)
    mean_variance, total = 0.0, 0
    for j in range(rank):
        mean_variance += spectrum[j] / m
    for p in range(terms):
        square = 1e-200
        for i in range(m):
            square += design[p, i] ** 2 / m
        reach[p] = tie / math.sqrt(square * (1 if p == 0 else terms - 1))
    for sweep in range(len(history)):
        c = math.exp(t)
        if time > 0:
            root = 1 / math.sqrt(c)
            for p in range(terms):
                priors[p] = precisions[p] * (c if p == 0 else 1.0)
                widths[p] = reach[p] * math.sqrt(1 + mean_variance / c)
            for field in range(fields):
                for i in range(m):
                    velocity[field, i] = white[sweep, field, i] + root * smooth[sweep, field, i]
                    kicks[field, i] = 0.0
            moved, bounces = travel(
                z, coefficients, velocity, kicks, priors, widths, c, paths, walls, design, codes,
                vertices, time, most_bounces, rng,
            )  # fmt: skip
            total += bounces
            # Following r through the kicks reads only the basis rows of the nodes that bounced.
            cos, sin = math.cos(time), math.sin(time)
            for field in range(fields if moved else 0):
                for j in range(rank):
                    pushed[j] = 0.0
                for i in range(m):
                    kick = kicks[field, i]
                    if kick != 0:
                        for j in range(rank):
                            pushed[j] += kick * basis[i, j]
                for j in range(rank):
                    pace = rotated_white[sweep, field, j] + root * rotated_smooth[sweep, field, j]
                    free = cos * rotated[field, j] + sin * pace
                    rotated[field, j] = free + (1 + spectrum[j] * (1 / c)) * pushed[j]
                    rotated_noise[field, j] = rotated_white[sweep, field, j] + pushed[j]
                for i in range(m):
                    noise[field, i] = white[sweep, field, i] + kicks[field, i]
            # After a quarter turn the noise in z has forgotten its start, and is known for free.
            if time == QUARTER_TURN and density[FREE]:
                if not moved:
                    draw_noise(
                        noise,
                        rotated_noise,
                        c,
                        z,
                        coefficients,
                        rotated,
                        basis,
                        spectrum,
                        design,
                        rng,
                    )
                t = scale_signal(
                    t,
                    z,
                    coefficients,
                    rotated,
                    noise,
                    rotated_noise,
                    precisions,
                    density,
                    codes,
                    vertices,
                    rng,
                )
                c = math.exp(t)
        _draw_coefficients(coefficients, rotated, c, spectrum, rotated_design, precisions, rng)
        t = _draw_scale(
            t, z, coefficients, rotated, basis, spectrum, design, precisions, density, rng
        )
        note_state(history[sweep], t, coefficients, z)
    return t, total


def compile_kernels() -> None:
    """Make no sweeps, with arguments of the sampler's types."""
    vector, matrix, stack = (np.ones((1,) * axes) for axes in (1, 2, 3))
    run_sweeps(
        0.0, matrix, matrix, matrix, stack, stack, stack, stack, 0.0, 0.0, 0, stack[:0],
        empty_paths(1, 2), matrix, vector, (matrix,) * 3, matrix, matrix, vector, vector,
        np.zeros(1, np.intp), matrix, np.random.default_rng(0),
    )  # fmt: skip
