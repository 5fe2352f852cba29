"""Overrelaxed sweeps over the nodes (Adler 1981), for an integer q.

A node's row holds its classes' scores, which sum to zero, padded to whole sets of lanes; with two
classes it holds the one field. The precision is Q = left right', and `image` is right' f. Keeping
that up to date visits a node's neighbours within q / 2 steps, where a row of Q reaches q steps.
"""

import math
from typing import NamedTuple

import numpy as np

from graphbayes.likelihood.latent_draws import positive_normal
from graphbayes.priors.algebra.sparse_loops import Rows
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inlined, kernel
from graphbayes.support.lanes import LANES, load, store

#: With the wall this many deviations from the mean, a reflection usually stays inside.
_FAR = 1.0


class Factors(NamedTuple):
    """Q = left right', with their rows in this `order` of the nodes; and Q's diagonal, by node."""

    left: Rows
    right: Rows
    diagonal: Floats
    order: Ints
    #: The level's image, which has an entry for each column.
    level_image: Floats


@inlined
def _gather(rows: Rows, i: int, image: Floats, product: Floats) -> None:
    """product = the matrix's row i times the image."""
    indptr, indices, data = rows
    if len(product) == 1:
        total = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            total += data[entry] * image[indices[entry], 0]
        product[0] = total
        return
    sets = len(product) // LANES
    for part in range(sets):
        lanes = 0.0 * load(product, part)
        for entry in range(indptr[i], indptr[i + 1]):
            lanes = lanes + data[entry] * load(image, indices[entry] * sets + part)
        store(product, part, lanes)


@inlined
def _scatter(rows: Rows, i: int, image: Floats, change: Floats) -> None:
    """image += the outer product of the matrix's row i and the change."""
    indptr, indices, data = rows
    if len(change) == 1:
        amount = change[0]
        for entry in range(indptr[i], indptr[i + 1]):
            image[indices[entry], 0] += data[entry] * amount
        return
    sets = len(change) // LANES
    for part in range(sets):
        lanes = load(change, part)
        for entry in range(indptr[i], indptr[i + 1]):
            place = indices[entry] * sets + part
            store(image, place, load(image, place) + data[entry] * lanes)


@kernel
def add_image(right: Rows, rows: Ints, x: Floats, image: Floats) -> None:
    """Add right[rows]' x to the image."""
    for i, row in enumerate(rows):
        _scatter(right, row, image, x[i])


@kernel
def times_image(left: Rows, rows: Ints, image: Floats) -> Floats:
    """left[rows] times the image."""
    product = np.zeros((len(rows), image.shape[1]))
    for i, row in enumerate(rows):
        _gather(left, row, image, product[i])
    return product


@kernel
def add_outer(target: Floats, column: Floats, row: Floats) -> None:
    for i in range(len(column)):
        for k in range(len(row)):
            target[i, k] += column[i] * row[k]


@kernel
def update_sites(
    f: Floats, z: Floats, c: float, factors: Factors, rng: np.random.Generator
) -> None:
    """The paper's f_i ~ N((z_i - c Q[i, -i] f[-i]) / (1 + c Q_ii), 1 / (1 + c Q_ii)), in place.

    f and z are one field. The nodes take their turns in the graph's order.
    """
    left, right, diagonal, order, level_image = factors
    image, value, row_of = np.zeros((len(level_image), 1)), np.zeros(1), np.empty_like(order)
    for row, i in enumerate(order):
        row_of[i], value[0] = row, f[i]
        _scatter(right, row, image, value)
    for i, row in enumerate(row_of):
        _gather(left, row, image, value)
        precision = 1 + c * diagonal[i]
        value[0] = (z[i] - f[i] - c * value[0]) / precision
        value[0] += rng.standard_normal() / math.sqrt(precision)
        f[i] += value[0]
        _scatter(right, row, image, value)


@inlined
def _relax_gap(gap: float, mean: float, kept: float, rng: np.random.Generator) -> float:
    """One update of gap ~ N(mean, 1), given that it is positive."""
    if not mean > _FAR:
        return positive_normal(mean, rng)
    proposal = mean - kept * (gap - mean)
    if kept < 1:
        proposal += math.sqrt(1 - kept * kept) * rng.standard_normal()
    return proposal if proposal > 0 else gap


@inlined
def _relax_scores(
    z: Floats, mean: Floats, classes: int, code: int, kept: float, rng: np.random.Generator
) -> None:
    """One update of z ~ N(mean, I), given that it peaks at `code` and sums to zero."""
    # With a common term put back, the scores are independent but for the label.
    common, best = rng.standard_normal() / math.sqrt(classes), -np.inf
    for k in range(classes):
        z[k] += common
        best = z[k] if k != code and z[k] > best else best
    top = total = best + _relax_gap(z[code] - best, mean[code] - best, kept, rng)
    for k in range(classes):
        if k != code:
            z[k] = top - _relax_gap(top - z[k], top - mean[k], kept, rng)
            total += z[k]
    z[code] = top
    for k in range(classes):
        z[k] -= total / classes


@kernel
def relax_sites(
    f: Floats,
    image: Floats,
    z: Floats,
    c: float,
    kept: float,
    factors: Factors,
    label_of: Ints,
    codes: Ints,
    rng: np.random.Generator,
) -> float:
    """Update each node's f and z together, in place; return the change in f'Qf.

    An update has the correlation -`kept` with the last. z is on the labelled nodes and is not
    padded; label_of[i] is node i's place among them, or -1. With f_i integrated out z_i has the
    variance 1 + 1 / (c Q_ii), so it does not hold a loose f_i back.
    """
    left, right, diagonal, order, _ = factors
    width, columns = f.shape[1], z.shape[1]
    product, change, noise = np.zeros(width), np.zeros(width), np.zeros(width)
    mean, latent = np.zeros(columns), np.zeros(columns)
    fresh, gained = math.sqrt(1 - kept * kept), 0.0
    for row, i in enumerate(order):
        label, inverse = label_of[i], 1 / diagonal[i]
        _gather(left, row, image, product)
        variance = inverse / c
        for k in range(width):
            change[k] = -(1 + kept) * inverse * product[k]
        if label >= 0:
            spread, code = math.sqrt(1 + variance), codes[label]
            variance /= 1 + variance
            for k in range(columns):
                mean[k] = (f[i, k] - inverse * product[k]) / spread
                latent[k] = z[label, k] / spread
                change[k] += kept * variance * spread * (latent[k] - mean[k])
            if columns == 1:
                sign = 2.0 * code - 1
                latent[0] = sign * _relax_gap(sign * latent[0], sign * mean[0], kept, rng)
            else:
                _relax_scores(latent, mean, columns, code, kept, rng)
            for k in range(columns):
                z[label, k] = spread * latent[k]
                change[k] += variance * spread * (latent[k] - mean[k])
        if kept < 1:
            common, size = 0.0, fresh * math.sqrt(variance)
            for k in range(columns):
                noise[k] = rng.standard_normal()
                common += noise[k] / columns if columns > 1 else 0.0
            for k in range(columns):
                change[k] += size * (noise[k] - common)
        for k in range(width):
            f[i, k] += change[k]
            gained += change[k] * (2 * product[k] + diagonal[i] * change[k])
        _scatter(right, row, image, change)
    return gained


@kernel
def rival_margins(
    f: Floats, z: Floats, labelled: Ints, codes: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each label's lead in f over each rival, and the noise in its own score."""
    m, columns = z.shape
    margins, offsets = np.zeros((2, m, max(1, columns - 1)))
    for label in range(m):
        i, code = labelled[label], codes[label]
        if columns == 1:
            margins[label, 0] = (2.0 * code - 1) * f[i, 0]
            continue
        noise = z[label, code] - f[i, code] + rng.standard_normal() / math.sqrt(columns)
        for k in range(columns - 1):
            margins[label, k], offsets[label, k] = f[i, code] - f[i, k + (k >= code)], noise
    return margins, offsets


@kernel
def redraw_rivals(z: Floats, leads: Floats, codes: Ints, rng: np.random.Generator) -> None:
    """Draw z in place, given each label's mean lead over each rival."""
    m, columns = z.shape
    for label in range(m):
        code, total = codes[label], 0.0
        if columns == 1:
            z[label, 0] = (2.0 * code - 1) * positive_normal(leads[label, 0], rng)
            continue
        z[label, code] = 0.0
        for k in range(columns - 1):
            gap = positive_normal(leads[label, k], rng)
            z[label, k + (k >= code)], total = -gap, total + gap
        for k in range(columns):
            z[label, k] += total / columns
