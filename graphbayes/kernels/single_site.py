"""The paper's sparse strategy: f one node at a time."""

import math

import numpy as np

from graphbayes.arrays import Floats, Ints
from graphbayes.kernels.jit import kernel


@kernel
def update_sites(
    f: Floats,
    z: Floats,
    c: float,
    indptr: Ints,
    indices: Ints,
    data: Floats,
    signs: Floats,
    image: Floats,
    rng: np.random.Generator,
) -> None:
    """f_i ~ N((z_i - c Q[i, -i] f[-i]) / (1 + c Q_ii), 1 / (1 + c Q_ii)) in turn, in place.

    Q = B diag(signs) B' with B in CSR form, and `image` is B'f. Keeping that up to date visits
    the neighbours within q / 2 steps, where a row of Q would visit those within q.
    """
    for i in range(len(f)):
        diagonal = product = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            weight = data[entry] * signs[indices[entry]]
            diagonal += weight * data[entry]
            product += weight * image[indices[entry]]
        precision = 1 + c * diagonal
        change = (z[i] - f[i] - c * product) / precision
        change += rng.standard_normal() / math.sqrt(precision)
        f[i] += change
        for entry in range(indptr[i], indptr[i + 1]):
            image[indices[entry]] += change * data[entry]
