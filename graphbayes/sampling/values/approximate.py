"""Expectation propagation for numbers and counts, at the most probable two variances."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphbayes.likelihood.families import Family, Surrogates
from graphbayes.model.problem import Regression
from graphbayes.sampling.approximate.scaled import ScaledGram
from graphbayes.sampling.values.factorised import gram_of_values
from graphbayes.sampling.values.left_out import LeftOut
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats
from graphbayes.support.progress import progress, showing

_MOST_ROUNDS = 60
#: In the log variances: the longest step, and one that is negligible however many labels there are.
_LONGEST, _NEGLIGIBLE = 1.5, 0.02
#: A change of so many posterior deviations is negligible too.
_SETTLED = 0.1
#: Less noise than this share of the graph's variance would be lost in the solves' rounding.
_LEAST_NOISE, _LEAST_VARIANCE = 1e-4, 1e-9
_KEPT_ERRORS = 2**23


class Mode(NamedTuple):
    #: sigma^2 rho and sigma^2 (1 - rho), and the precision matrix of their logs.
    variances: Floats
    information: Floats
    surrogates: Surrogates
    settled: bool


@dataclass(frozen=True, eq=False)
class Approximation:
    """f and z have their means and variances on the standard scale.

    `errors` are joint draws of f less its mean, one in each row.
    """

    mode: Mode
    f: tuple[Floats, Floats]
    z: tuple[Floats, Floats]
    errors: Floats
    weights: MeanWeights
    left_out: LeftOut
    notes: tuple[str, ...]


def find_mode(gram: ScaledGram, family: Family) -> Mode:
    """Refine the surrogates, and move the log variances by Fisher scoring, in turn."""
    surrogates, spread = family.first_guess()
    variances, length, last = np.full(2, spread / 2), 1.0, np.zeros(2)
    if gram.problem.start is not None:
        variances = gram.problem.start.scales
    for _ in range(_MOST_ROUNDS):
        weights, means, spreads = _conditioned(gram, variances, surrogates)
        old, surrogates = surrogates, family.surrogates(means, spreads)
        slopes, information = _scoring(gram, variances, weights)
        step = np.linalg.solve(information, slopes)
        length = length / 2 if step @ information @ last < 0 else min(1.5 * length, 1)
        moved = variances * np.exp(length * step / max(abs(step).max() / _LONGEST, 1))
        moved = np.maximum(moved, [_LEAST_VARIANCE, _LEAST_NOISE * moved[0] + _LEAST_VARIANCE])
        last, variances = np.log(moved / variances) / length, moved
        still = abs(last).max() < _NEGLIGIBLE or last @ information @ last < _SETTLED**2
        if settled := bool(still and surrogates.near(old, means, spreads)):
            break
    return Mode(variances, information, surrogates, settled)


def _conditioned(
    gram: ScaledGram, variances: Floats, surrogates: Surrogates
) -> tuple[Floats, Floats, Floats]:
    """The labels' weights, and the mean and the variance of each one's z given the others."""
    gram.rescale(gram.covariance.typical_variance / variances[0])
    spreads = gram.condition(1 / (variances[1] + surrogates.variances)) + variances[1]
    weights = gram.solve(surrogates.targets[:, None])[:, 0]
    return weights, surrogates.targets - (spreads + surrogates.variances) * weights, spreads


def _scoring(gram: ScaledGram, variances: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The log posterior's slopes in the log variances, and their average information."""
    linear = gram.seen_linear
    shifts = np.column_stack([gram.spread(weights[:, None], gram.labelled) / gram.c, weights])
    shifts[:, 1] *= variances[1]
    of_graph = gram.leverage - (linear * gram.precondition(linear)).sum()
    traces = np.array([of_graph, variances[1] * gram.inverse_trace])
    of_prior = 1 - variances - variances / variances.sum()
    information = shifts.T @ gram.solve(shifts)
    information = (information + information.T) / 2 + np.diag(1 + variances)
    return (weights @ shifts - traces + of_prior) / 2, information / 2


def approximate_values(problem: Regression) -> Approximation:
    family, gram, labelled = problem.family, gram_of_values(problem), problem.data.labels.positions
    with progress("Approximating the posterior"), showing(False):
        mode = find_mode(gram, family)
        gram.use_all_probes()
        weights, means, spreads = _conditioned(gram, mode.variances, mode.surrogates)
        errors = gram.errors()
        f_variances = np.einsum("ij,ij->i", errors, errors).astype(float) / gram.probes
        if not gram.simulates:
            f_variances = gram.posterior_variances()
        f = gram.everywhere(weights[:, None])[:, 0]
    noise, (targets, variances) = mode.variances[1], family.surrogates(means, spreads)
    f_variances[labelled] = (spreads - noise) * (noise + variances) / (spreads + variances)
    z, z_variances, gain = f.copy(), f_variances + noise, spreads / (spreads + variances)
    z[labelled], z_variances[labelled] = means + gain * (targets - means), gain * variances
    settled = mode.settled and gram.solved
    moments = family.centre + family.unit * means, family.unit * np.sqrt(spreads)
    coefficients = problem.design[:, labelled] @ weights / problem.precisions
    return Approximation(
        mode._replace(settled=settled),
        (f, f_variances),
        (z, z_variances),
        errors.T[: max(_KEPT_ERRORS // len(f), 64)].copy(),
        MeanWeights(family.unit * weights / gram.c, problem.in_units(coefficients)),
        LeftOut(*moments, family.log_predictive(means, spreads), np.full(len(means), settled)),
        gram.notes,
    )
