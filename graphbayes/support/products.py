"""Dense products that use every core, and round alike on any number of them."""

from typing import Any

import numpy as np

from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import batches, in_threads

_ROWS = 4096


def inner_products(left: Floats, right: Floats, dtype: Any = float) -> Floats:
    """left' right, for tall matrices. Some rows at a time are multiplied in this precision."""
    result = np.zeros((left.shape[1], right.shape[1]))
    parts = batches(len(left), _ROWS)

    def product(rows: slice) -> Floats:
        some = left[rows].astype(dtype, copy=False)
        return some.T @ (some if right is left else right[rows])

    for term in in_threads(product, parts, "Multiplying"):
        result += term
    return result
