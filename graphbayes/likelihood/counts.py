"""A count given its z, and given only a normal distribution of z."""

import math

import numpy as np

from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inlined, kernel

#: Newton's method stops at a step of this many standard deviations.
_CLOSE = 0.02
_MOST_STEPS = 100


@inlined
def count_terms(
    z: float, count: float, size: float, binomial: bool
) -> tuple[float, float, float, float]:
    """The log-likelihood less a constant, its slope, minus its curvature, and the slope of that."""
    if not binomial:
        mean = size * math.exp(z)
        return count * z - mean, count - mean, mean, mean
    odds = math.exp(-abs(z))
    lesser = odds / (1 + odds)
    chance, bend = 1 - lesser if z > 0 else lesser, size * lesser * (1 - lesser)
    value = count * z - size * (max(z, 0.0) + math.log1p(odds))
    return value, count - size * chance, bend, bend * (1 - 2 * chance)


@inlined
def count_mode(
    mean: float, variance: float, offset: float, count: float, size: float, binomial: bool
) -> tuple[float, float, float]:
    """From a first `offset`, that of z's mode from its `mean`; and the last two terms near it."""
    bend = growth = 0.0
    for _ in range(_MOST_STEPS):
        _, slope, bend, growth = count_terms(mean + offset, count, size, binomial)
        step = (variance * slope - offset) / (1 + variance * bend)
        offset += min(max(step, -1.0), 1.0)
        if not step * step * (1 + variance * bend) > _CLOSE**2 * variance:
            break
    return offset, bend, growth


@kernel
def integrate_counts(
    means: Floats,
    variances: Floats,
    starts: Floats,
    counts: Floats,
    sizes: Floats,
    binomial: bool,
    rule: Floats,
) -> Floats:
    """For (draws, labels) normals: the log of the likelihood's mean, and z's tilted moments.

    `rule` has Gauss-Hermite points and weights in its rows. It is centred on the mode.
    """
    result = np.empty((3, *means.shape))
    for s in range(means.shape[0]):
        for i in range(means.shape[1]):
            mean, variance, count, size = means[s, i], variances[s, i], counts[i], sizes[i]
            offset, bend, _ = count_mode(mean, variance, starts[s, i], count, size, binomial)
            width = math.sqrt(variance / (1 + variance * bend))
            top = count_terms(mean + offset, count, size, binomial)[0] - offset**2 / variance / 2
            total = first = second = 0.0
            for k in range(rule.shape[1]):
                point = rule[0, k]
                noise = offset + width * point
                term = count_terms(mean + noise, count, size, binomial)[0] - top
                term = rule[1, k] * math.exp(term + (point * point - noise * noise / variance) / 2)
                total, first, second = total + term, first + term * point, second + term * point**2
            result[0, s, i] = top + math.log(total * width / math.sqrt(variance))
            result[1, s, i] = mean + offset + width * first / total
            result[2, s, i] = width**2 * (second / total - (first / total) ** 2)
    return result
