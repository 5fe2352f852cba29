"""Names for the array types in signatures, and thinning an array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


def evenly(values: Ints, most: int) -> Ints:
    count = min(most, len(values))
    return values[np.arange(count) * len(values) // max(count, 1)]
