"""The Gaussian approximation to the posterior of f, and the c at which it is taken."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from graphbayes.likelihood.propagation import TOLERANCE, Sites, first_sites, refine
from graphbayes.model.problem import Problem
from graphbayes.sampling.approximate.grams import FewLabels, gram_for
from graphbayes.sampling.approximate.scaled import ScaledGram
from graphbayes.sampling.held_out import HeldOut
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats
from graphbayes.support.progress import progress, showing

_MOST_ROUNDS = 30
#: In log c: the longest step, and one so short that a search with estimated slopes ends.
_LONGEST, _NEGLIGIBLE = 2.0, 0.15
#: The share of the labels' leverage by which the evidence's slope in log c is taken to change.
_BEND = 0.1
#: Cavities that still move this much say nothing of that slope.
_UNSETTLED = 0.3
#: A second mode is reported unless its log mass is this far behind.
_NEGLIGIBLE_MODE = 4.0


@dataclass(frozen=True, eq=False)
class Approximation:
    """`f` is the mean as users see it. Each of a node's fields has that node's variance."""

    c: float
    f: Floats
    variances: Floats
    weights: MeanWeights
    precisions: Floats
    held_out: HeldOut
    settled: bool
    notes: tuple[str, ...]


class Mode(NamedTuple):
    settled: bool
    #: Up to a constant; 0 where there are too many labels to compute it.
    log_mass: float
    c: float
    sites: Sites


def approximate(problem: Problem, c: float | None = None) -> Approximation:
    """At this c, or else at the heaviest mode of log c."""
    outcome, gram = problem.outcome, gram_for(problem)
    with progress("Approximating the posterior"), showing(False):
        modes = modes_of(gram, c or problem.prior.fixed_c)
        settled, _, c, sites = modes[0]
        gram.rescale(c)
        gram.use_all_probes()
        sites = refine(gram, outcome, sites, exact=isinstance(gram, FewLabels))
        variances = gram.posterior_variances()
    variances[gram.labelled] = sites.variances / (1 + sites.precisions * sites.variances)
    settled = settled and gram.solved and sites.misfit < 10 * TOLERANCE
    left_out = outcome.probabilities(outcome.as_f(sites.means.T), sites.variances)
    slopes = problem.design[1:, gram.labelled] @ sites.weights / problem.precisions[1:, None]
    level = problem.design[0] @ gram.linear[:, 0] * (gram.seen_linear[:, 0] @ sites.weights)
    coefficients = np.vstack([level, slopes])
    return Approximation(
        gram.c,
        outcome.as_f(gram.everywhere(sites.weights).T),
        variances,
        MeanWeights(outcome.as_f(sites.weights.T) / gram.c, outcome.as_f(coefficients.T)),
        sites.precisions,
        HeldOut(left_out, np.full(len(left_out), settled)),
        settled,
        _notes(gram, modes),
    )


def _notes(gram: ScaledGram, modes: list[Mode]) -> tuple[str, ...]:
    notes = list(gram.notes)
    first, last = modes[0], modes[-1]
    if abs(np.log(first.c / last.c)) > 1 and last.log_mass > first.log_mass - _NEGLIGIBLE_MODE:
        notes.append(
            f"c has a second mode, near {last.c:.0e}. Only the exact sampler weighs the two."
        )
    return tuple(notes)


def modes_of(gram: ScaledGram, fixed_c: float | None) -> list[Mode]:
    """The modes of log c, the heaviest first. The same one may be found twice."""
    problem = gram.problem
    starts = [fixed_c or problem.typical_c]
    if fixed_c is None and problem.flat_log_c is not None:
        starts = [problem.covariance.typical_variance, float(np.exp(problem.flat_log_c))]
    modes = []
    for start in starts:
        sites, settled = _climb(gram, start, fixed=fixed_c is not None)
        log_mass = 0.0
        if len(starts) > 1 and settled and isinstance(gram, FewLabels):
            height = gram.log_evidence(sites) + problem.prior.density(np.log(gram.c))
            log_mass = height - np.log(_slope(gram, sites)[1]) / 2
        modes.append(Mode(settled, log_mass, gram.c, sites))
    return sorted(modes, key=lambda mode: (not mode.settled, -mode.log_mass))


def _climb(gram: ScaledGram, start: float, fixed: bool) -> tuple[Sites, bool]:
    """Refine the sites and move log c in turn, by the secant method."""
    problem, few = gram.problem, isinstance(gram, FewLabels)
    outcome, unit = problem.outcome, problem.covariance.typical_variance
    low, high = problem.log_c_bounds
    gram.rescale(start)
    sites = first_sites(outcome, np.full(len(outcome.codes), unit / gram.c))
    if problem.start is not None and problem.start.cavities and start == problem.typical_c:
        weights, means = (outcome.as_fields(x).T for x in problem.start.cavities[:2])
        variances = problem.start.cavities[2]
        sites = Sites(sites.precisions, weights, means, variances, outcome.tilted(means, variances))
    tolerance, last = TOLERANCE if few else 3 * TOLERANCE, None
    for _ in range(_MOST_ROUNDS):
        sites = refine(gram, outcome, sites, tolerance, exact=few)
        if few and not sites.settled:
            sites = refine(gram, outcome, sites, tolerance)
        log_c, step = np.log(gram.c), 0.0
        if sites.change > _UNSETTLED:
            continue
        if not fixed:
            slope, bend = _slope(gram, sites)
            if last is not None and log_c != last[0]:
                # Estimated slopes are noisy, and must not be taken for a flat stretch.
                least = bend / (8 if few else 1.5)
                bend = np.clip((last[1] - slope) / (log_c - last[0]), least, 8 * bend)
            step, last = np.clip(slope / bend, -_LONGEST, _LONGEST), (log_c, slope)
        if not low < log_c + step < high:
            break
        if abs(step) < _NEGLIGIBLE / (3 if few else 1):
            if sites.settled or (not few and sites.change < 3 * tolerance):
                return sites, True
            continue
        gram.rescale(float(np.exp(log_c + step)))
        sites = _rescaled(sites, problem, np.exp(-step))
    return sites, False


def _slope(gram: ScaledGram, sites: Sites) -> tuple[float, float]:
    """Of the log posterior of log c; and a guess at minus its second derivative."""
    prior, covariates, weights = gram.problem.prior.density, gram.seen_linear[:, 1:], sites.weights
    fitted = sites.means + sites.variances[:, None] * weights
    energy = (weights * fitted).sum() - ((covariates.T @ weights) ** 2).sum()
    # The precisions lag a round behind the cavities, and the leverage with them.
    lagging = 1 - 1 / (1 + sites.precisions * sites.variances)
    leverage = (
        gram.leverage * (sites.variances @ sites.tilt.curvatures) / max(lagging.sum(), 1e-300)
    )
    leverage -= (covariates * gram.precondition(covariates)).sum()
    leverage *= weights.shape[1]
    slope = (leverage - energy) / 2 + prior.slope(np.log(gram.c))
    return slope, _BEND * abs(
        leverage
    ) / 2 + prior.rate * prior.power**2 * gram.c**prior.power + 0.05


def _rescaled(sites: Sites, problem: Problem, factor: float) -> Sites:
    """A guess at the sites once the prior's variance has grown by this factor."""
    typical = float(np.median(sites.variances))
    stretch = np.sqrt((1 + factor * typical) / (1 + typical))
    means, variances = stretch * sites.means, factor * sites.variances
    tilt = problem.outcome.tilted(means, variances)
    weights = sites.weights * stretch / factor
    return replace(sites, weights=weights, means=means, variances=variances, tilt=tilt)
