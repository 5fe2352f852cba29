"""The probit layer: z given f and the labels.

With C classes a node has C - 1 latent coordinates z, and class k scores vertices[k] . z, where
the vertices are those of a regular simplex. The label is the class that scores highest. Two
classes have one coordinate, whose sign is the label.
"""

import math

import numpy as np

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inner, kernel

#: Above this, Phi rounds to 1.
_CERTAIN = 8.3
_ROOT_HALF = math.sqrt(0.5)
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@inner
def positive_normal(mean: float, rng: np.random.Generator) -> float:
    """N(mean, 1) given that it is positive; exact however far the tail (Robert 1995)."""
    if mean > -0.3:
        while True:
            draw = mean + rng.standard_normal()
            if draw > 0:
                return draw
    rate = 0.5 * (math.hypot(mean, 2.0) - mean)
    while True:
        draw = rng.standard_exponential() / rate
        if draw > 0 and (draw - 1 / rate) ** 2 < 2 * rng.standard_exponential():
            return draw
        if not rate < np.inf:
            return np.nan


@inner
def log_cdf(x: float) -> float:
    """log Phi(x)."""
    if x > -25:
        return math.log(0.5 * math.erfc(-x * _ROOT_HALF))
    u = 1 / (x * x)
    series = 1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u))))
    return math.log(series / -x) - 0.5 * x * x - _LOG_ROOT_2PI


@kernel
def log_likelihood(margins: Floats, offsets: Floats, stretch: float) -> float:
    """The sum of log Phi(stretch * margin + offset), with one logarithm for many terms."""
    total, product = 0.0, 1.0
    for i in range(len(margins)):
        x = stretch * margins[i] + offsets[i]
        if x < -10:
            total += log_cdf(x)
        elif x < _CERTAIN:
            product *= 0.5 * math.erfc(-x * _ROOT_HALF)
            if product < 1e-250:
                total += math.log(product)
                product = 1.0
    return total + math.log(product)


@kernel
def draw_binary(f: Floats, codes: Ints, rng: np.random.Generator) -> Floats:
    """z ~ N(f, 1), positive where the code is 1 and negative where it is 0."""
    z = np.empty(len(f))
    for i in range(len(f)):
        sign = 2.0 * codes[i] - 1
        z[i] = sign * positive_normal(sign * f[i], rng)
    return z


@inner
def _rivals_behind(scores: Floats, winner: int, top: float) -> tuple[float, float]:
    """Log-probability that every other class scores below `top`, and its derivative."""
    value = slope = 0.0
    for k in range(len(scores)):
        if k != winner:
            gap = top - scores[k]
            term = log_cdf(gap)
            value += term
            slope += math.exp(-0.5 * gap * gap - _LOG_ROOT_2PI - term) if gap > -1e3 else -gap
    return value, slope


@kernel
def draw_scores(means: Floats, codes: Ints, rng: np.random.Generator) -> Floats:
    """Rows of N(means, I), given that each row's largest entry is at its code.

    The winner's score is drawn by rejection from a tangent at its mode, then the others below.
    """
    scores = np.empty(means.shape)
    for i in range(len(codes)):
        row, winner = means[i], codes[i]
        low, high = row[winner], row[winner] + _rivals_behind(row, winner, row[winner])[1]
        for _ in range(200):
            if high - low < 0.05:
                break
            middle = 0.5 * (low + high)
            if row[winner] + _rivals_behind(row, winner, middle)[1] > middle:
                low = middle
            else:
                high = middle
        value, slope = _rivals_behind(row, winner, high)
        while True:
            top = row[winner] + slope + rng.standard_normal()
            excess = value + slope * (top - high) - _rivals_behind(row, winner, top)[0]
            if not excess > rng.standard_exponential():
                break
        for k in range(len(row)):
            scores[i, k] = top if k == winner else top - positive_normal(top - row[k], rng)
    return scores
