"""Sweeps for two classes where a few smooth modes carry nearly all of f.

The labels are then noisy and the walls close together, so drawing z given f mixes well and
bouncing is dear. Here z = coefficients . design + smooth modes + rough / sqrt(c) + N(0, I). The
labels barely bear on `rough`, the sum of all the other modes, so a fresh draw from its prior is
nearly always accepted, and nothing costs m squared.
"""

import math

import numpy as np

from graphbayes.likelihood.latent_draws import positive_normal
from graphbayes.sampling.collapsed.log_c import (
    FIELDS,
    FREE,
    OVER_C,
    OVER_ROOT,
    TERMS,
    TIMES_C,
    draw_log_c,
)
from graphbayes.sampling.collapsed.sweeps import note_state
from graphbayes.support.arrays import Floats, Ints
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
    z: Floats,
    coefficients: Floats,
    smooth: Floats,
    rough: Floats,
    proposals: Floats,
    history: Floats,
    modes: Floats,
    spectrum: Floats,
    design: Floats,
    rotated_design: Floats,
    precisions: Floats,
    density: Floats,
    codes: Ints,
    rng: np.random.Generator,
) -> float:
    """A sweep for each row of `history`, in place, with the proposals spread over them.

    `modes` are the smooth eigenvectors, as rows, and `smooth` is f along them; `rough` is
    orthogonal to them. Returns log c.
    """
    count, m = modes.shape
    residual, rotated, squares = np.zeros(m), np.zeros(count), np.zeros(count)
    f, terms = np.zeros(m), np.zeros(TERMS)
    terms[0], terms[1], terms[2], terms[FIELDS] = density[0], density[1], density[2], 1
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

        # 1. The rough part, by Metropolis.
        if sweep % SWEEPS_TO_A_PROPOSAL == 0:
            proposal, gain = proposals[sweep // SWEEPS_TO_A_PROPOSAL], 0.0
            for i in range(m):
                middle = 0.5 * root * (proposal[i] + rough[i])
                gain += root * (proposal[i] - rough[i]) * (residual[i] - middle)
            if gain > -rng.standard_exponential():
                for i in range(m):
                    rough[i] = proposal[i]

        # 2. The coefficients and then c, with the smooth modes integrated out.
        for p in range(len(design)):
            row, prior = design[p], precisions[p] * (c if p == 0 else 1.0)
            precision = prior + _dot(row, row)
            pull = _dot(row, residual) - root * _dot(row, rough) - prior * coefficients[0, p]
            for j in range(count):
                explained = rotated_design[p, j] * spectrum[j] / (c + spectrum[j])
                precision -= explained * rotated_design[p, j]
                pull -= explained * rotated[j]
            change = (1 + _RELAXATION) * pull / precision
            change += _FRESH * rng.standard_normal() / math.sqrt(precision)
            coefficients[0, p] += change
            _add(residual, -change, row)
            _add(rotated, -change, rotated_design[p])
        if density[FREE]:
            for j in range(count):
                squares[j] = rotated[j] * rotated[j]
            terms[TIMES_C] = precisions[0] * coefficients[0, 0] * coefficients[0, 0]
            terms[OVER_ROOT], terms[OVER_C] = -2 * _dot(residual, rough), _dot(rough, rough)
            t = draw_log_c(t, spectrum, squares, terms, rng)
            c = math.exp(t)

        # 3. The smooth modes, and z given f.
        for i in range(m):
            f[i] = z[0, i] - residual[i] + rough[i] * (1 / math.sqrt(c))
        for j in range(count):
            signal = spectrum[j] / (c + spectrum[j])
            standard = _FRESH * rng.standard_normal() - _RELAXATION * smooth[j]
            smooth[j] = signal * rotated[j] + math.sqrt(signal) * standard
            _add(f, smooth[j], modes[j])
        for i in range(m):
            sign = 2.0 * codes[i] - 1
            z[0, i] = sign * positive_normal(sign * f[i], rng)
        note_state(history[sweep], t, coefficients, z)
    return t
