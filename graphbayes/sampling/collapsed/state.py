"""What the collapsed sampler's kernels work on.

The labelled nodes' z is r + coefficients . design, where r ~ N(0, I + K / c) and
K = basis diag(spectrum) basis'. The first design row is the level, whose coefficient has
precision c times `precisions[0]`; the others are covariates, whose precisions are fixed.
"""

from typing import NamedTuple

import numpy as np

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inner


class Target(NamedTuple):
    """The posterior, as arrays that no sweep changes."""

    basis: Floats
    spectrum: Floats
    design: Floats
    rotated_design: Floats
    precisions: Floats
    #: The shape, rate and power of the prior on c, as in `ScaleDensity`.
    density: tuple[float, ...]
    c_is_free: bool
    codes: Ints
    vertices: Floats


class Position(NamedTuple):
    """A row for each field. `rotated` is r in the basis, where everything about c costs O(m)."""

    z: Floats
    coefficients: Floats
    rotated: Floats


@inner
def note_position(row: Floats, t: float, coefficients: Floats, z: Floats) -> None:
    """Write each field's log c, coefficients and z into a row of the history."""
    terms = coefficients.shape[1]
    for field in range(len(z)):
        row[field, 0] = t
        for p in range(terms):
            row[field, 1 + p] = coefficients[field, p]
        for i in range(z.shape[1]):
            row[field, np.uint64(1 + terms + i)] = z[field, i]
