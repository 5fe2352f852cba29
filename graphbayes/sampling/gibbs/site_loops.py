"""f one node at a time, for an integer q.

The precision is Q = B diag(signs) B', with B in CSR form, and `image` is f B. Keeping that up to
date visits a node's neighbours within q / 2 steps, where a row of Q would visit those within q.
"""

import math

import numpy as np

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inner, kernel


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
