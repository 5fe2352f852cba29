"""A move of c that carries f along, with z integrated out.

Given f, c hardly moves: its conditional has shape n / 2. Given sqrt(c) f, only the labels hold it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from graphbayes.likelihood.probit import Stretch
from graphbayes.model.problem import Problem
from graphbayes.support.arrays import Floats

_MOST_STEPS = 16


def slice_sample(
    log_density: Callable[[float], float],
    width: float,
    rng: np.random.Generator,
    reflect: bool = False,
) -> float:
    """One update from 0, by stepping out and shrinking (Neal 2003).

    `reflect` mirrors the point in the peak instead, which moves it twice as far in mean square.
    """
    log_density = cache(log_density)
    level = log_density(0.0) - rng.standard_exponential()
    low = -width * rng.random()
    high = low + width
    leftward = int(_MOST_STEPS * rng.random())
    for _ in range(leftward):
        if not log_density(low) > level:
            break
        low -= width
    for _ in range(_MOST_STEPS - 1 - leftward):
        if not log_density(high) > level:
            break
        high += width
    # Far out in a tail the steps run out inside the slice, and no image would be in reach.
    if reflect and not max(log_density(low), log_density(high)) > level:
        # The mirror depends on the interval alone, which is as likely from the image.
        first, middle, last = (float(log_density(x)) for x in (low, (low + high) / 2, high))
        if 0 < (bend := 2 * middle - first - last) < np.inf:
            trial = low + high + (high - low) * (last - first) / (2 * bend)
            return trial if low < trial < high and log_density(trial) > level else 0.0
    while high - low > 1e-12 * width:
        trial = rng.uniform(low, high)
        if log_density(trial) > level:
            return trial
        low, high = (trial, high) if trial < 0 else (low, trial)
    return 0.0


def draw_stretch(
    problem: Problem, log_c: float, labelled: Floats, slopes: Floats, rng: np.random.Generator
) -> float:
    """s for the move f -> s f, slopes -> s slopes, c -> c / s^2; z must be drawn next."""
    if problem.prior.fixed_c is not None:
        return 1.0
    return stretch_under(Stretch(problem.probit, labelled, rng), problem, log_c, slopes, rng)


def stretch_under(
    likelihood: Callable[[float], float],
    problem: Problem,
    log_c: float,
    slopes: Floats,
    rng: np.random.Generator,
    width: float | None = None,
    reflect: bool = False,
) -> float:
    """`draw_stretch`, given the log-likelihood of s."""
    prior, size = problem.prior.density, problem.probit.fields * len(problem.probit.codes)
    slope_energy = float((slopes**2 * problem.precisions[1:]).sum())

    def log_density(log_s: float) -> float:
        # The field's own prior cancels against the Jacobian; the slopes' does not.
        slopes_part = slopes.size * log_s - 0.5 * slope_energy * np.exp(2 * log_s)
        return likelihood(np.exp(log_s)) + prior(log_c - 2 * log_s) + slopes_part

    width = width or min(1.0, 10 / np.sqrt(size))
    return float(np.exp(slice_sample(log_density, width, rng, reflect)))
