"""Passes over the nodes, for an integer q.

A node's row holds its classes' scores, which sum to zero, padded with zeros to a power of two. The
precision is Q = left right', and `image` is right' f. Keeping that up to date visits a node's
neighbours within q / 2 steps, where a row of Q reaches q steps.

Given the other nodes, f_i is N(mean, variance). At a label the passes work on two independent
normals: z_i with f_i integrated out, so that it does not hold a loose f_i back, and f_i given z_i.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from graphbayes.likelihood.latent_draws import positive_normal
from graphbayes.priors.algebra.sparse_loops import Rows, row_times
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inlined, kernel
from graphbayes.support.lanes import least, load, product, root, store, total, where_positive

#: With the wall this many deviations from the mean, a reflection usually stays inside.
_FAR = 1.0
#: A row with more entries than this is drawn afresh as often as one with so many.
_HUB = 64.0
#: A gap to a wall follows its mean if its square is well above this, and stays if well below.
_CUSHION = 0.3


class Factors(NamedTuple):
    """Q = left right', with their rows in this `order` of the nodes; and Q's diagonal, by node."""

    left: Rows
    right: Rows
    diagonal: Floats
    order: Ints
    #: The level's image, which has an entry for each column.
    level_image: Floats


class Sites(NamedTuple):
    """A chain's rows, in the factors' order. The first four are views by `as_lanes`."""

    f: Any
    image: Any
    #: A row for each label.
    z: Any
    #: Row k has ones at the rivals of class k, and the last row at all classes.
    rivals: Any
    diagonal: Floats
    #: Each label's row of f, ascending, and its class.
    rows: Ints
    codes: Ints


@inlined
def _scatter(rows: Rows, i: int, image: Any, change: Any) -> None:
    """image += the outer product of the matrix's row i and the change."""
    indptr, indices, data = rows
    for entry in range(indptr[i], indptr[i + 1]):
        store(image, indices[entry], load(image, indices[entry]) + data[entry] * change)


@kernel
def add_image(factors: Factors, x: Any, image: Any) -> float:
    """Fill an image of zeros with that of x; return x'Qx."""
    for i in range(len(x)):
        _scatter(factors.right, i, image, load(x, i))
    energy = zero = 0.0 * load(x, 0)
    for i in range(len(x)):
        energy = energy + load(x, i) * row_times(factors.left, i, image, zero)
    return total(energy)


@kernel
def add_outer(target: Any, column: Floats, row: Any) -> None:
    for i in range(len(column)):
        store(target, i, load(target, i) + column[i] * load(row, 0))


@kernel
def update_sites(
    f: Floats, z: Floats, c: float, factors: Factors, rng: np.random.Generator
) -> None:
    """The paper's f_i ~ N((z_i - c Q[i, -i] f[-i]) / (1 + c Q_ii), 1 / (1 + c Q_ii)), in place.

    f and z are one field. The nodes take their turns in the graph's order.
    """
    (starts, reads, left), (firsts, writes, right), diagonal, order, level_image = factors
    image, row_of = np.zeros(len(level_image)), np.empty_like(order)
    for row, i in enumerate(order):
        row_of[i] = row
        for entry in range(firsts[row], firsts[row + 1]):
            image[writes[entry]] += right[entry] * f[i]
    for i, row in enumerate(row_of):
        pull, precision = 0.0, 1 + c * diagonal[i]
        for entry in range(starts[row], starts[row + 1]):
            pull += left[entry] * image[reads[entry]]
        change = (z[i] - f[i] - c * pull) / precision + rng.standard_normal() / math.sqrt(precision)
        f[i] += change
        for entry in range(firsts[row], firsts[row + 1]):
            image[writes[entry]] += right[entry] * change


@inlined
def _centred(scores: Any, sites: Sites) -> Any:
    classes = len(sites.rivals) - 1
    real = load(sites.rivals, classes)
    return real * scores - total(real * scores) / classes * real


@inlined
def _relax_scores(
    z: Any, mean: Any, sites: Sites, code: int, far: float, scratch: Any, rng: np.random.Generator
) -> Any:
    """Update z ~ N(mean, I), given that it peaks at `code` and sums to zero.

    A score whose mean is `far` from its wall is reflected, if it stays inside. Others are drawn.
    """
    classes = len(sites.rivals) - 1
    rivals = load(sites.rivals, code)
    own = load(sites.rivals, classes) - rivals
    # With a common term put back, the scores are independent but for the label.
    z = rng.standard_normal() / math.sqrt(classes) + z
    best = -least(where_positive(rivals, 0.0 - z, np.inf))
    lead, room = total(own * z) - best, total(own * mean) - best
    if room > far:
        top = best + (2 * room - lead if 2 * room > lead else lead)
    else:
        top = best + positive_normal(room, rng)
    rooms = where_positive(rivals, top - mean, np.inf)
    gaps = top - (2.0 * mean - z)
    gaps = where_positive(gaps, gaps, top - z)
    if least(rooms) < far:
        store(scratch, 0, gaps)
        store(scratch, 1, rooms)
        for k in range(classes):
            if scratch[1, 0].lanes[k] < far:
                scratch[0, 0].lanes[k] = positive_normal(scratch[1, 0].lanes[k], rng)
        gaps = load(scratch, 0)
    return _centred(0.0 - rivals * gaps, sites)


@kernel
def relax_sites(
    sites: Sites, factors: Factors, c: float, noise: float, fresh: float, rng: np.random.Generator
) -> float:
    """Reflect each node's f and z about their means (Adler 1981); return the change in f'Qf.

    `noise` is the variance of z - f. Reflections keep a lone node's distance from its mean, and
    fresh draws damp the swing of the slow modes, above all at hubs. So a node is drawn afresh with
    the chance `fresh` over its row's entries.
    """
    scratch, classes = np.zeros((2, 1), sites.f.dtype), len(sites.rivals) - 1
    gained = zero = load(scratch, 0)
    label, credit, starts = 0, rng.random(), factors.left[0]
    for row in range(len(sites.f)):
        pull, inverse = row_times(factors.left, row, sites.image, zero), 1 / sites.diagonal[row]
        credit += fresh / min(float(starts[row + 1] - starts[row]), _HUB)
        f, variance, kept = load(sites.f, row), inverse / c, 1.0 if credit < 1 else 0.0
        mean = f - inverse * pull
        change = -(1 + kept) * inverse * pull
        if label < len(sites.rows) and sites.rows[label] == row:
            z, spread = load(sites.z, label), math.sqrt(noise + variance)
            share, far = variance / (noise + variance), _FAR if kept else np.inf
            moved = spread * _relax_scores(
                1 / spread * z, 1 / spread * mean, sites, sites.codes[label], far, scratch, rng
            )
            store(sites.z, label, moved)
            change = change + share * (moved - mean + kept * (z - mean))
            variance, label = share * noise, label + 1
        if not kept:
            store(scratch, 0, zero)
            for k in range(classes):
                scratch[0, 0].lanes[k] = rng.standard_normal()
            change = change + math.sqrt(variance) * _centred(load(scratch, 0), sites)
            credit -= 1
        store(sites.f, row, f + change)
        gained = gained + change * (2.0 * pull + sites.diagonal[row] * change)
        _scatter(factors.right, row, sites.image, change)
    return total(gained)


@kernel
def carry_labels(
    sites: Sites, factors: Factors, c: float, noise: float, new_noise: float
) -> tuple[float, float]:
    """Carry each label's f and z in turn from one variance of z - f to another.

    Both normals keep their standardised values, but near a wall, which is never crossed. The way
    back takes the labels in the opposite order, and so is the inverse. Returns the change in
    f'Qf, and that in the log density with the map's Jacobian.
    """
    count, classes = len(sites.rows), len(sites.rivals) - 1
    gained = lost = zero = 0.0 * load(sites.rivals, 0)
    log_jacobian = 0.0
    for turn in range(count):
        label = turn if new_noise > noise else count - 1 - turn
        row, rivals = sites.rows[label], load(sites.rivals, sites.codes[label])
        pull, inverse = row_times(factors.left, row, sites.image, zero), 1 / sites.diagonal[row]
        f, z, variance = load(sites.f, row), load(sites.z, label), inverse / c
        mean, own = f - inverse * pull, load(sites.rivals, classes) - rivals
        old, new = 1 / math.sqrt(noise + variance), 1 / math.sqrt(new_noise + variance)
        gaps = where_positive(rivals, old * (total(own * z) - z), 1.0)
        # gap - cushion / gap takes every real value, and is shifted as far as the gap's mean.
        repelled = _CUSHION / gaps
        shifted = gaps - repelled + (new - old) * rivals * (total(own * mean) - mean)
        both = root(4 * _CUSHION + shifted * shifted)
        larger = 0.5 * (both + where_positive(shifted, shifted, 0.0 - shifted))
        new_gaps = where_positive(shifted, larger, _CUSHION / larger)
        log_jacobian += math.log(product((gaps + repelled) * new_gaps / (gaps * both)))
        moved = _centred(-1 / new * rivals * new_gaps, sites)
        before, after = old * (z - mean), new * (moved - mean)
        lost = lost + (after - before) * (after + before)
        rest = math.sqrt(new_noise / noise) * new / old * (f - mean - variance * old * before)
        change = mean + variance * new * after + rest - f
        store(sites.z, label, moved)
        store(sites.f, row, f + change)
        gained = gained + change * (2.0 * pull + sites.diagonal[row] * change)
        _scatter(factors.right, row, sites.image, change)
    return total(gained), log_jacobian - total(lost) / 2
