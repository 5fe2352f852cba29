"""f one node at a time, for an integer q.

The precision is Q = B diag(signs) B', with B in CSR form, and `image` is f B. Keeping that up to
date visits a node's neighbours within q / 2 steps, where a row of Q would visit those within q.
"""

import math

import numpy as np

from graphbayes.likelihood.latent_draws import positive_normal
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inner, kernel

#: The correlation of an overrelaxed draw with the last one (Adler 1981).
_RELAXATION = -0.93
_FRESH = math.sqrt(1 - _RELAXATION**2)


@inner
def _row_product(
    indices: Ints, data: Floats, image: Floats, j: int, start: int, stop: int
) -> float:
    total = 0.0
    for entry in range(np.uint64(start), np.uint64(stop)):
        total += data[entry] * image[np.uint64(j), np.uint32(indices[entry])]
    return total


@inner
def _row_add(
    indices: Ints, data: Floats, image: Floats, j: int, start: int, stop: int, by: float
) -> None:
    for entry in range(np.uint64(start), np.uint64(stop)):
        image[np.uint64(j), np.uint32(indices[entry])] += by * data[entry]


@kernel
def update_sites(
    f: Floats,
    image: Floats,
    z: Floats,
    c: float,
    indptr: Ints,
    indices: Ints,
    data: Floats,
    signed: Floats,
    diagonal: Floats,
    rng: np.random.Generator,
) -> None:
    """The paper's f_i ~ N((z_i - c Q[i, -i] f[-i]) / (1 + c Q_ii), 1 / (1 + c Q_ii)), in place."""
    for field in range(len(f)):
        for i in range(f.shape[1]):
            product = _row_product(indices, signed, image, field, indptr[i], indptr[i + 1])
            precision = 1 + c * diagonal[i]
            change = (z[field, i] - f[field, i] - c * product) / precision
            change += rng.standard_normal() / math.sqrt(precision)
            f[field, i] += change
            _row_add(indices, data, image, field, indptr[i], indptr[i + 1], change)


@inner
def _lead(z: Floats, code: int, vertices: Floats) -> float:
    """How far z lies inside its label's region; negative outside."""
    if len(z) == 1:
        return (2.0 * code - 1) * z[0]
    least = np.inf
    for k in range(len(vertices)):
        if k != code:
            gap = 0.0
            for field in range(len(z)):
                gap += (vertices[code, field] - vertices[k, field]) * z[field]
            least = min(least, gap * math.sqrt(0.5))
    return least


@inner
def _move_latent(
    z: Floats, mean: Floats, code: int, vertices: Floats, work: Floats, rng: np.random.Generator
) -> None:
    """One update of z ~ N(mean, I) inside its label's region."""
    fields = len(z)
    if _lead(mean, code, vertices) > 1:
        # The walls are far, so a reflection about the mean usually stays inside.
        for j in range(fields):
            work[j] = mean[j] + _RELAXATION * (z[j] - mean[j]) + _FRESH * rng.standard_normal()
        if _lead(work[:fields], code, vertices) > 0:
            for j in range(fields):
                z[j] = work[j]
    elif fields == 1:
        sign = 2.0 * code - 1
        z[0] = sign * positive_normal(sign * mean[0], rng)
    else:
        common, best = rng.standard_normal() / math.sqrt(fields + 1), -np.inf
        for k in range(fields + 1):
            score, work[k] = common, 0.0
            for j in range(fields):
                score += vertices[k, j] * z[j]
                work[k] += vertices[k, j] * mean[j]
            if k != code:
                best = max(best, score)
        top = best + positive_normal(work[code] - best, rng)
        for j in range(fields):
            z[j] = 0.0
        for k in range(fields + 1):
            score = top if k == code else top - positive_normal(top - work[k], rng)
            for j in range(fields):
                z[j] += vertices[k, j] * score


@kernel
def relax_sites(
    f: Floats,
    image: Floats,
    z: Floats,
    c: float,
    indptr: Ints,
    indices: Ints,
    data: Floats,
    signed: Floats,
    diagonal: Floats,
    label_of: Ints,
    codes: Ints,
    vertices: Floats,
    rng: np.random.Generator,
) -> None:
    """Overrelaxed updates of each node's f and z together, in place.

    z is on the labelled nodes, and label_of[i] is node i's place among them, or -1. With f_i
    integrated out z_i has the variance 1 + 1 / (c Q_ii), so it does not hold a loose f_i back.
    """
    fields, n = f.shape
    mean, work = np.empty(fields), np.empty(fields + 1)
    scaled_mean, scaled_z = np.empty(fields), np.empty(fields)
    for i in range(n):
        start, stop, label = indptr[i], indptr[i + 1], label_of[i]
        variance = 1 / (c * diagonal[i])
        for j in range(fields):
            mean[j] = f[j, i] - _row_product(indices, signed, image, j, start, stop) / diagonal[i]
        spread, share = math.sqrt(1 + variance), variance / (1 + variance)
        if label >= 0:
            for j in range(fields):
                scaled_mean[j], scaled_z[j] = mean[j] / spread, z[j, label] / spread
            _move_latent(scaled_z, scaled_mean, codes[label], vertices, work, rng)
        for j in range(fields):
            before = after = mean[j]
            if label >= 0:
                before += share * (z[j, label] - mean[j])
                z[j, label] = scaled_z[j] * spread
                after += share * (z[j, label] - mean[j])
            noise = _FRESH * math.sqrt(variance if label < 0 else share) * rng.standard_normal()
            change = after + _RELAXATION * (f[j, i] - before) + noise - f[j, i]
            f[j, i] += change
            _row_add(indices, data, image, j, start, stop, change)
