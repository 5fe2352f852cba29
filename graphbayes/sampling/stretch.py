"""A move of c that carries f along, with z integrated out.

Given f, c hardly moves: its conditional has shape n / 2. Given sqrt(c) f, only the labels hold it.
"""

from functools import partial

import numpy as np

from graphbayes.likelihood.latent_draws import log_likelihood
from graphbayes.model.problem import Problem
from graphbayes.sampling.slices import slice_sampler
from graphbayes.support.arrays import Floats


def draw_stretch(
    problem: Problem, log_c: float, labelled: Floats, slopes: Floats, rng: np.random.Generator
) -> float:
    """s for the move f -> s f, slopes -> s slopes, c -> c / s^2; z must be drawn next."""
    if problem.prior.fixed_c is not None:
        return 1.0
    likelihood = partial(log_likelihood, *problem.outcome.margins(labelled, rng))
    prior, size = problem.prior.density, problem.outcome.fields * len(problem.outcome.codes)
    slope_energy = float((slopes**2 * problem.precisions[1:]).sum())

    def log_density(log_s: float) -> float:
        # The field's own prior cancels against the Jacobian; the slopes' does not.
        slopes_part = slopes.size * log_s - 0.5 * slope_energy * np.exp(2 * log_s)
        return likelihood(np.exp(log_s)) + prior(log_c - 2 * log_s) + slopes_part

    width = min(1.0, 10 / np.sqrt(size))
    return float(np.exp(slice_sampler(log_density)(0.0, width, rng)))
