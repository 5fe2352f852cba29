"""The kept draws of f, and what is estimated from them."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from graphbayes.model.problem import Problem
from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.cavities import cavity_probabilities
from graphbayes.sampling.collapsed.extension import Extension
from graphbayes.sampling.collapsed.kriging import Kriging, Latent
from graphbayes.sampling.held_out import HeldOut, reweighted
from graphbayes.sampling.plan import Completed, Plan, Run
from graphbayes.sampling.shared_noise import noise_groups
from graphbayes.sampling.weights import MeanWeights, weights_of
from graphbayes.support.arrays import Floats, Ints, evenly
from graphbayes.support.parallel import batches, in_threads

_BATCH_FIELDS = 128
#: Leaving labels out uses this many draws, or more of them as long as that takes no time.
_HELD_OUT_DRAWS, _HELD_OUT_VALUES = 1000, 400_000


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays that start (chains, draws).

    `fields` is at the plan's tracked nodes, and `log_likelihood` at its scored ones. `thinned` is
    every node's soft label at `thinned_draws`.
    """

    c: Floats
    slopes: Floats
    fields: Floats
    log_likelihood: Floats
    thinned: Floats
    thinned_draws: Ints
    completed: Completed
    #: Every node's posterior probability of each class.
    probabilities: Floats
    held_out: HeldOut
    #: None if the sampler never decomposed the covariance on the labelled nodes.
    weights: MeanWeights | None
    #: Thinned draws this many apart share their noise; 0 if none do.
    noise_groups: int = 0
    #: What was estimated or rounded, each with its error.
    approximations: tuple[str, ...] = ()
    #: A bound on the error that approximate solves leave in a labelled node's variance.
    solver_error: float = 0.0
    #: c at a mode that looks to matter, and that the sampler neither visited nor could leap to.
    missed_c: float | None = None


def draw_storage(problem: Problem, run: Run, nodes: int) -> tuple[Floats, Floats, Floats]:
    """Room for log c, the slopes, and the fields at so many nodes."""
    shape = (run.chains, run.draws, problem.outcome.fields)
    return (
        np.empty(shape[:2]),
        np.empty((*shape, len(problem.design) - 1)),
        np.empty((*shape, nodes)),
    )


def thinned_storage(problem: Problem, chains: int, draws: int) -> Floats:
    return np.empty((chains, draws, problem.covariance.n, *problem.outcome.shape), np.float32)


def scorer(problem: Problem, scored: Ints, nodes: Ints) -> Callable[[Floats], Floats]:
    """From the fields at `nodes` to the log-likelihood of the labels at `scored`."""
    outcome, codes = problem.outcome, problem.data.labels.codes_at(scored)
    columns = np.searchsorted(nodes, scored)
    return lambda fields: outcome.log_likelihood(outcome.as_f(fields.take(columns, axis=-1)), codes)


def krige(
    block: LabelledBlock,
    latent: Latent,
    done: Completed,
    plan: Plan,
    pressed: threading.Event,
    rng: np.random.Generator,
) -> Draws:
    """Draw f for the kept draws. Each batch has its own generator, so threads change nothing."""
    problem, kriging = block.problem, Kriging(block, plan.nodes)
    shape = (len(done.chains), done.draws)
    started = time.perf_counter()
    fields = np.empty((len(latent.c), problem.outcome.fields, len(plan.nodes)))

    def fill(job: tuple[slice, np.random.Generator]) -> None:
        fields[job[0]] = kriging.at_nodes(latent[job[0]], job[1])

    parts = batches(len(latent.c), max(1, _BATCH_FIELDS // problem.outcome.fields))
    list(in_threads(fill, zip(parts, rng.spawn(len(parts)), strict=True), "Drawing f"))
    wanted, thinned = plan.thinned[plan.thinned < done.draws], None
    chosen = np.arange(len(latent.c))
    if len(wanted):
        chosen = chosen.reshape(shape)[:, wanted].ravel()
        thinned = thinned_storage(problem, len(chosen), 1)[:, 0]
    else:
        done = done.plus(time.perf_counter() - started)
    extension = Extension(kriging, latent, chosen, rng)
    probabilities, made = extension.run(thinned, shape[0], pressed, rng)
    if thinned is None:
        thinned = thinned_storage(problem, shape[0], 0)
    else:
        done, wanted = done.plus(time.perf_counter() - started), wanted[: made // shape[0]]
        thinned = thinned.reshape(shape[0], -1, *thinned.shape[1:])[:, : len(wanted)]
    groups = noise_groups(len(chosen), problem.outcome.fields)
    by_chain: Floats = fields.reshape(*shape, *fields.shape[1:])
    score = scorer(problem, plan.scored, plan.nodes)
    log_likelihood = np.array(list(in_threads(score, list(by_chain), "Scoring the labels")))
    if len(plan.nodes) > len(plan.tracked):
        by_chain = by_chain.take(np.searchsorted(plan.nodes, plan.tracked), axis=-1)
    return Draws(
        latent.c.reshape(shape),
        latent.slopes.reshape(*shape, *latent.slopes.shape[1:]),
        by_chain,
        log_likelihood,
        thinned,
        wanted,
        replace(done, interrupted=done.interrupted or pressed.is_set()),
        probabilities,
        *label_estimates(block, latent, shape, plan.scored),
        groups if len(wanted) and groups < len(chosen) else 0,
        extension.approximations,
        problem.covariance.tolerance
        * block.spectrum[0]
        / (np.median(latent.c) + block.spectrum[-1]),
    )


def latent_of(
    problem: Problem, c: Floats, slopes: Floats, at_labels: Floats, rng: np.random.Generator
) -> Latent:
    """Complete draws of the labelled nodes' fields with z."""
    drawn = at_labels.reshape(c.size, *at_labels.shape[2:])
    z = np.array([problem.outcome.draw_latent(fields, rng) for fields in drawn])
    return Latent(c.ravel(), z, slopes.reshape(c.size, *slopes.shape[2:]))


def label_estimates(
    block: LabelledBlock, latent: Latent, shape: tuple[int, ...], scored: Ints
) -> tuple[HeldOut, MeanWeights]:
    """Each label's prediction from the other labels, and its weight in the mean of f."""
    labels = block.problem.data.labels
    most = max(_HELD_OUT_DRAWS, _HELD_OUT_VALUES // latent.z[0].size)
    chosen = np.arange(len(latent.c)).reshape(shape)[
        :, evenly(np.arange(shape[1]), -(-most // shape[0]))
    ]
    latent = latent[chosen.ravel()]
    given = cavity_probabilities(block, latent)
    scored = np.searchsorted(labels.positions, scored)
    held_out = reweighted(given.reshape(*chosen.shape, *given.shape[1:]), labels.codes, scored)
    return held_out, weights_of(block, latent)
