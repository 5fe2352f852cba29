"""A few Gaussian fields that serve as the noise of many draws."""

import numpy as np

from graphbayes.support.arrays import Floats

_MOST_FIELDS = 1024
_LEAST_GROUPS = 16


def noise_groups(draws: int, fields: int) -> int:
    """Draw d takes the fields of group d modulo this."""
    return min(draws, max(_MOST_FIELDS // fields, _LEAST_GROUPS))


def turned(group: Floats, rng: np.random.Generator) -> Floats:
    """Independent fields, (fields, n), are so still after any rotation among them."""
    white = rng.standard_normal((len(group),) * 2)
    rotation, triangle = np.linalg.qr(white)
    return (rotation * np.sign(triangle.diagonal())).astype(group.dtype) @ group
