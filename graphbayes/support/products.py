"""Dense products that use every core, and round alike on any number of them."""

import numpy as np

from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import batches, in_threads

_ROWS = 4096


def inner_products(left: Floats, right: Floats) -> Floats:
    """left' right, for tall matrices."""
    result = np.zeros((left.shape[1], right.shape[1]))
    parts = batches(len(left), _ROWS)
    for term in in_threads(lambda rows: left[rows].T @ right[rows], parts, "Multiplying"):
        result += term
    return result
