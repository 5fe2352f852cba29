"""Sweeps of the collapsed sampler, which integrates f out.

The labelled nodes' z is r + coefficients . design, where r ~ N(0, I + K / c) and
K = basis diag(spectrum) basis'. The first design row is the level, whose coefficient has
precision c times `precisions[0]`; the others are covariates, whose precisions are fixed.
`rotated` is r in the basis, where everything about c costs O(m).
"""

import math

import numpy as np

from graphbayes.arrays import Floats, Ints
from graphbayes.kernels.billiard import add_linear, travel
from graphbayes.kernels.jit import inner, kernel

_SLICE_WIDTH = 2.0
_SLICE_STEPS = 16
_SLICE_HALVINGS = 5
#: Reflection doubles the distance that log c covers, but never changes the slice's level much.
_REFLECTED_SHARE = 0.8


@inner
def _log_density(t: float, spectrum: Floats, squares: Floats, terms: Floats) -> float:
    """log p(t = log c | the direction of z and the coefficients), up to a constant.

    p(t) |S|^(-fields / 2) c^(fields / 2) Q^(-dimension / 2), with Q the joint quadratic form.
    """
    shape, rate, power, fields, dimension = terms[0], terms[1], terms[2], terms[3], terms[4]
    if abs(t) > 690:
        return -np.inf
    inverse = math.exp(-t)
    form, log_det, start = terms[5] + terms[6] / inverse, 0.0, 0
    while start < len(spectrum):
        # The spectrum descends, so this many factors multiply without overflow.
        count = max(1, int(600 / math.log(2 + spectrum[start] * inverse)))
        values, weights = spectrum[start : start + count], squares[start : start + count]
        product = 1.0
        for j in range(len(values)):
            variance = 1 + values[j] * inverse
            product *= variance
            form += weights[j] / variance
        log_det += math.log(product)
        start += count
    prior = shape * t - rate * math.exp(power * t)
    return prior + 0.5 * fields * (t - log_det) - 0.5 * dimension * math.log(form)


@inner
def _slice_log_c(
    t: float, spectrum: Floats, squares: Floats, terms: Floats, rng: np.random.Generator
) -> float:
    """Slice sampling, mostly overrelaxed (Neal 2003, sections 4 and 6)."""
    level = _log_density(t, spectrum, squares, terms) - rng.standard_exponential()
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
    squares, terms = np.zeros(len(spectrum)), np.zeros(7)
    for field in range(fields):
        for j in range(len(spectrum)):
            squares[j] += rotated[field, j] ** 2
        terms[6] += precisions[0] * coefficients[field, 0] ** 2
        for p in range(1, len(design)):
            terms[5] += precisions[p] * coefficients[field, p] ** 2
    if len(spectrum) < m:
        # Outside a truncated basis, r is pure noise.
        outside = np.zeros((fields, m))
        add_linear(outside, coefficients, design, 1.0)
        for field in range(fields):
            for i in range(m):
                terms[5] += (z[field, i] - outside[field, i]) ** 2
        for j in range(len(spectrum)):
            terms[5] -= squares[j]
    terms[0], terms[1], terms[2] = density[0], density[1], density[2]
    terms[3], terms[4] = fields, fields * (m + len(design))
    if density[3]:
        t = _slice_log_c(t, spectrum, squares, terms, rng)
    form, inverse = terms[5] + terms[6] * math.exp(t), math.exp(-t)
    for j in range(len(spectrum)):
        form += squares[j] / (1 + spectrum[j] * inverse)
    stretch = math.sqrt(2 * rng.standard_gamma(terms[4] / 2) / form)
    _scale(z, stretch)
    _scale(coefficients, stretch)
    _scale(rotated, stretch)
    return t


@kernel
def run_sweeps(
    t: float,
    z: Floats,
    coefficients: Floats,
    rotated: Floats,
    noise: Floats,
    rotated_noise: Floats,
    time: float,
    tie: float,
    most_bounces: int,
    monitors: Floats,
    basis: Floats,
    spectrum: Floats,
    gram: Floats,
    design: Floats,
    rotated_design: Floats,
    precisions: Floats,
    density: Floats,
    codes: Ints,
    membership: Floats,
    vertices: Floats,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """A sweep for each row of `monitors`, in place. Returns log c and the bounces.

    noise[s] holds draws from N(0, I) and N(0, K), and rotated_noise[s] the same two in the
    basis. `density` is the `ScaleDensity`, then whether c is free. With `time` 0, z only
    changes its length. `tie` is the auxiliary ties' length, in prior deviations of z.
    """
    fields, m = z.shape
    rank, terms = len(spectrum), len(design)
    velocity, kicks, pushed = np.empty((fields, m)), np.empty((fields, m)), np.empty(rank)
    priors, reach, widths = np.empty(terms), np.empty(terms), np.empty(terms)
    mean_variance, total = 0.0, 0
    for j in range(rank):
        mean_variance += spectrum[j] / m
    for p in range(terms):
        square = 1e-200
        for i in range(m):
            square += design[p, i] ** 2 / m
        reach[p] = tie / math.sqrt(square * (1 if p == 0 else terms - 1))
    for sweep in range(len(monitors)):
        c = math.exp(t)
        if time > 0:
            root = 1 / math.sqrt(c)
            for p in range(terms):
                priors[p] = precisions[p] * (c if p == 0 else 1.0)
                widths[p] = reach[p] * math.sqrt(1 + mean_variance / c)
            for field in range(fields):
                for i in range(m):
                    velocity[field, i] = (
                        noise[sweep, 0, field, i] + root * noise[sweep, 1, field, i]
                    )
                    kicks[field, i] = 0.0
            span = time * (0.8 + 0.4 * rng.random())
            moved, bounces = travel(
                z, coefficients, velocity, kicks, priors, widths, c, gram, design, codes,
                membership, vertices, span, most_bounces, rng,
            )  # fmt: skip
            total += bounces
            # Following r through the kicks reads only the basis rows of the nodes that bounced.
            cos, sin = math.cos(span), math.sin(span)
            for field in range(fields if moved else 0):
                for j in range(rank):
                    pushed[j] = 0.0
                for i in range(m):
                    kick = kicks[field, i]
                    if kick != 0:
                        for j in range(rank):
                            pushed[j] += kick * basis[i, j]
                white, smooth = rotated_noise[sweep, 0, field], rotated_noise[sweep, 1, field]
                for j in range(rank):
                    free = cos * rotated[field, j] + sin * (white[j] + root * smooth[j])
                    rotated[field, j] = free + (1 + spectrum[j] * (1 / c)) * pushed[j]
        _draw_coefficients(coefficients, rotated, c, spectrum, rotated_design, precisions, rng)
        t = _draw_scale(t, z, coefficients, rotated, spectrum, design, precisions, density, rng)
        monitors[sweep, 0], monitors[sweep, 1] = t, coefficients[0, terms - 1]
        for k in range(2, monitors.shape[1], 2):
            monitors[sweep, k] = rotated[k % fields, (k // 2 - 1) % rank]
            monitors[sweep, k + 1] = z[k % fields, k * m // monitors.shape[1]]
    return t, total
