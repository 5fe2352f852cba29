"""Slice sampling of one number (Neal 2003), for Python and for kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from graphbayes.support.jit import inner

_MOST_STEPS = 16


def slice_sampler(log_density: Callable[..., float]) -> Callable[..., float]:
    """An update of x, by stepping out and shrinking, that keeps log_density(x, *arguments)."""

    def update(x: float, width: float, rng: np.random.Generator, arguments: Any = ()) -> float:
        level = log_density(x, *arguments) - rng.standard_exponential()
        if not level > -np.inf:
            return x
        low, leftward = x - width * rng.random(), int(_MOST_STEPS * rng.random())
        high = low + width
        for _ in range(leftward):
            if not log_density(low, *arguments) > level:
                break
            low -= width
        for _ in range(_MOST_STEPS - 1 - leftward):
            if not log_density(high, *arguments) > level:
                break
            high += width
        while high - low > 1e-12 * width:
            trial = low + (high - low) * rng.random()
            if log_density(trial, *arguments) > level:
                return trial
            low, high = (trial, high) if trial < x else (low, trial)
        return x

    return update


def compiled_slice_sampler(log_density: Callable[..., float]) -> Any:
    return inner(slice_sampler(inner(log_density)))
