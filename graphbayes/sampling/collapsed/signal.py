"""A move of c that scales f and keeps the noise z - f.

Where the labels are nearly separable, the likelihood is flat in c and z alone pins c down far
more than they do. This move is held only by the walls, which are then distant.
"""

import math
from typing import Any

import numpy as np

from graphbayes.sampling.collapsed.billiard import add_linear, wall_heights
from graphbayes.sampling.collapsed.state import Position, Target
from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inner, shared

#: The longest jump, in log scale of f.
_WINDOW = 1.5


@shared
def mode_given(seen: Any, eigenvalue: Any, c: float, noise: float, white: Any) -> Any:
    """A draw of a mode of f, given that it was `seen` with noise of this variance."""
    signal = eigenvalue / (noise * c + eigenvalue)
    return signal * seen + np.sqrt(noise * signal) * white


@inner
def draw_noise(
    noise: Floats,
    rotated_noise: Floats,
    c: float,
    at: Position,
    target: Target,
    rng: np.random.Generator,
) -> None:
    """z - f given z and c, written in both bases."""
    (z, coefficients, rotated), basis, spectrum = at, target.basis, target.spectrum
    linear = np.zeros(z.shape)
    add_linear(linear, coefficients, target.design)
    for field in range(len(z)):
        for i in range(len(basis)):
            noise[field, i] = z[field, i] - linear[field, i]
        for j in range(len(spectrum)):
            mode = mode_given(rotated[field, j], spectrum[j], c, 1.0, rng.standard_normal())
            rotated_noise[field, j] = rotated[field, j] - mode
            for i in range(len(basis)):
                noise[field, i] -= mode * basis[i, j]


@inner
def scale_signal(
    t: float,
    at: Position,
    target: Target,
    noise: Floats,
    rotated_noise: Floats,
    rng: np.random.Generator,
) -> float:
    """f -> s f and c -> c / s^2, reflecting log s across what the walls and a window allow."""
    (z, coefficients, rotated), (shape, rate, power) = at, target.density
    precisions, codes, vertices = target.precisions, target.codes, target.vertices
    heights, noises = wall_heights(z, codes, vertices), wall_heights(noise, codes, vertices)
    # A height becomes s (height - noise) + noise, so 1 - s may not pass height / (height - noise).
    steepest, flattest = 1e-300, -1e-300
    for k in range(len(heights)):
        for i in range(len(codes)):
            slope = (heights[k, i] - noises[k, i]) / (heights[k, i] + 1e-300)
            steepest, flattest = max(steepest, slope), min(flattest, slope)
    low = -_WINDOW * rng.random()
    high = min(low + _WINDOW, math.log1p(-1 / flattest))
    if steepest > 1:
        low = max(low, math.log1p(-1 / steepest))
    s, moved = math.exp(low + high), t - 2 * (low + high)
    gain = shape * (moved - t) - rate * (math.exp(power * moved) - math.exp(power * t))
    # The field's prior cancels against the Jacobian; the slopes' does not.
    for field in range(len(z)):
        for p in range(1, len(precisions)):
            gain += low + high - 0.5 * precisions[p] * coefficients[field, p] ** 2 * (s * s - 1)
    if not gain > math.log(1 - rng.random()):
        return t
    for field in range(len(z)):
        for i in range(len(codes)):
            z[field, i] = s * (z[field, i] - noise[field, i]) + noise[field, i]
        for j in range(rotated.shape[1]):
            rotated[field, j] = s * rotated[field, j] + (1 - s) * rotated_noise[field, j]
        for p in range(len(precisions)):
            coefficients[field, p] *= s
    return moved
