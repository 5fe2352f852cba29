"""Sweeps for two classes where a few smooth modes carry nearly all of f.

The labels are then noisy and the walls close together, so drawing z given f mixes well and
bouncing is dear. Here z = coefficients . design + smooth modes + rest / sqrt(c) + N(0, I). The
labels barely bear on `rest`, the sum of all the other modes, so a fresh draw from its prior is
nearly always accepted, and nothing costs m squared.
"""

import math

import numpy as np

from graphbayes.likelihood.latent_draws import positive_normal
from graphbayes.sampling.collapsed.log_c import Form, draw_log_c
from graphbayes.sampling.collapsed.state import Position, Target, note_position
from graphbayes.support.arrays import Floats
from graphbayes.support.jit import inner, kernel

SWEEPS_TO_A_PROPOSAL = 8
#: z drags f back towards its last value, and draws that overshoot by this much undo that.
_RELAXATION = 0.8
_FRESH = math.sqrt(1 - _RELAXATION**2)


@inner
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inner
def _add(target: Floats, weight: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel
def run_smooth_sweeps(
    t: float,
    at: Position,
    target: Target,
    rest: Floats,
    proposals: Floats,
    history: Floats,
    rng: np.random.Generator,
) -> float:
    """A sweep for each row of `history`, in place, with the proposals spread over them.

    Here the target's basis has the smooth eigenvectors alone, as rows, and the position's
    `rotated` is f along them. `rest` is orthogonal to them. Returns log c.
    """
    modes, spectrum, design, rotated_design, precisions, _, _, codes, _ = target
    z, coefficients, smooth, (count, m) = at.z, at.coefficients, at.rotated[0], modes.shape
    f, residual, rotated, squares = np.zeros(m), np.zeros(m), np.zeros(count), np.zeros(count)
    for sweep in range(len(history)):
        c = math.exp(t)
        root = 1 / math.sqrt(c)
        for i in range(m):
            residual[i] = z[0, i]
        for p in range(len(design)):
            _add(residual, -coefficients[0, p], design[p])
        for j in range(count):
            rotated[j] = _dot(modes[j], residual)
            # Standardised, a mode is independent of the coefficients and c, so they may move.
            signal = spectrum[j] / (c + spectrum[j])
            smooth[j] = (smooth[j] - signal * rotated[j]) / math.sqrt(signal) if signal else 0.0

        # 1. The rest, by Metropolis.
        if sweep % SWEEPS_TO_A_PROPOSAL == 0:
            proposal, gain = proposals[sweep // SWEEPS_TO_A_PROPOSAL], 0.0
            for i in range(m):
                middle = 0.5 * root * (proposal[i] + rest[i])
                gain += root * (proposal[i] - rest[i]) * (residual[i] - middle)
            if gain > -rng.standard_exponential():
                for i in range(m):
                    rest[i] = proposal[i]

        # 2. The coefficients and then c, with the smooth modes integrated out.
        for p in range(len(design)):
            row, prior = design[p], precisions[p] * (c if p == 0 else 1.0)
            precision = prior + _dot(row, row)
            gradient = _dot(row, residual) - root * _dot(row, rest) - prior * coefficients[0, p]
            for j in range(count):
                explained = rotated_design[p, j] * spectrum[j] / (c + spectrum[j])
                precision -= explained * rotated_design[p, j]
                gradient -= explained * rotated[j]
            change = (1 + _RELAXATION) * gradient / precision
            change += _FRESH * rng.standard_normal() / math.sqrt(precision)
            coefficients[0, p] += change
            _add(residual, -change, row)
            _add(rotated, -change, rotated_design[p])
        for j in range(count):
            squares[j] = rotated[j] * rotated[j]
        times_c = precisions[0] * coefficients[0, 0] ** 2
        form = Form(squares, 0.0, times_c, -2 * _dot(residual, rest), _dot(rest, rest))
        t = draw_log_c(t, target, form, 0, rng)
        c = math.exp(t)

        # 3. The smooth modes, and z given f.
        for i in range(m):
            f[i] = z[0, i] - residual[i] + rest[i] * (1 / math.sqrt(c))
        for j in range(count):
            signal = spectrum[j] / (c + spectrum[j])
            standard = _FRESH * rng.standard_normal() - _RELAXATION * smooth[j]
            smooth[j] = signal * rotated[j] + math.sqrt(signal) * standard
            _add(f, smooth[j], modes[j])
        for i in range(m):
            sign = 2.0 * codes[i] - 1
            z[0, i] = sign * positive_normal(sign * f[i], rng)
        note_position(history[sweep], t, coefficients, z)
    return t
