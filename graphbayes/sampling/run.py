"""From a problem to draws of f, by any sampler."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pymc as pm

from graphbayes.model.problem import Problem
from graphbayes.priors.algebra import is_small
from graphbayes.sampling.chains import (
    Completed,
    dispersed_starts,
    processes_for,
    sample_chains,
    without_compilation,
)
from graphbayes.sampling.choice import NUTS_SAMPLERS
from graphbayes.sampling.collapsed.ahead import chain_of_draws, run_ahead
from graphbayes.sampling.collapsed.block import LabelledBlock, labelled_block
from graphbayes.sampling.collapsed.kriging import Latent
from graphbayes.sampling.collapsed.leaps import leaps_for
from graphbayes.sampling.collapsed.moves import State
from graphbayes.sampling.collapsed.steps import DeferredCollapsedStep
from graphbayes.sampling.draws import Draws, estimates_from_fields, krige, thinned_storage
from graphbayes.sampling.forecast import Forecast
from graphbayes.sampling.held_out import reweighted
from graphbayes.sampling.many_labels.conditionals import SiteConditionals
from graphbayes.sampling.nuts import sample_nuts
from graphbayes.sampling.plan import Plan, Run, evenly
from graphbayes.sampling.step import Layout
from graphbayes.sampling.step_methods import step_methods
from graphbayes.sampling.trials import try_steps, tune_pilot
from graphbayes.support.arrays import Floats
from graphbayes.support.interrupts import deferred_interrupt
from graphbayes.support.progress import progress


def sample(
    model: pm.Model,
    problem: Problem,
    run: Run,
    plan: Plan,
    forecast: Forecast,
    rng: np.random.Generator,
) -> Draws:
    if run.sampler not in ("collapsed", *NUTS_SAMPLERS):
        return _sample_fields(model, run, plan, forecast, rng)
    with progress("Decomposing the prior") if problem.covariance.explicit else nullcontext():
        block = labelled_block(problem, plan.nodes, rough=True)
    missed_c = None
    if run.sampler == "collapsed":
        latent, completed = _sample_latent(model, block, run, forecast, rng)
    else:
        latent, completed = sample_nuts(block, run, rng)
        if leaps := leaps_for(block):
            missed_c = leaps.missed_by(latent.c)
    with deferred_interrupt() as pressed:
        return replace(krige(block, latent, completed, plan, pressed, rng), missed_c=missed_c)


def _sample_fields(
    model: pm.Model, run: Run, plan: Plan, forecast: Forecast, rng: np.random.Generator
) -> Draws:
    """Samplers whose state holds f."""
    layout, nodes = Layout(model), plan.nodes
    problem, probit = layout.problem, layout.problem.probit
    log_c, slopes, fields = _storage(problem, run, len(nodes))
    thinned = thinned_storage(problem, run.chains, len(plan.thinned))
    wanted = plan.thinned if len(plan.thinned) else evenly(np.arange(run.draws), 1000)
    slots = {draw: slot for slot, draw in enumerate(wanted)}
    # Integrating f out predicts best, but takes a matrix over the labels and f at all of them.
    dense = is_small(problem.data.graph) or problem.covariance.explicit
    sites = None if dense else SiteConditionals(problem, run.chains, len(wanted))
    labelled = problem.data.labels.positions
    at_labels = _storage(problem, run, len(labelled) * dense)[2]

    def record(chain: int, draw: int, point: dict[str, Floats]) -> None:
        f = layout.read(point, "f")
        log_c[chain, draw], slopes[chain, draw] = layout.log_c(point), layout.read(point, "slopes")
        fields[chain, draw] = f[:, nodes]
        if sites is None:
            at_labels[chain, draw] = f[:, labelled]
        elif draw in slots:
            sites.add(chain, slots[draw], f, slopes[chain, draw], np.exp(log_c[chain, draw]))
        if draw in slots and len(plan.thinned):
            thinned[chain, slots[draw]] = probit.soft_label(probit.as_f(f))

    steps = step_methods(model, run.sampler)
    trial = try_steps(model, steps)
    forecast.pace(trial.seconds_per_draw)
    starts = dispersed_starts(problem, trial.c, run.chains, rng)
    processes = processes_for(run, trial.seconds_per_draw, 2 * problem.covariance.n * probit.fields)
    with without_compilation():
        step, seed = steps[0] if len(steps) == 1 else steps, int(rng.integers(2**62))
        done = sample_chains(model, run, processes, record, seed, step=step, initvals=starts)
    kept, c, slopes = wanted[wanted < done.draws], np.exp(done.cut(log_c)), done.cut(slopes)
    with deferred_interrupt() as pressed:
        if sites is None:
            means, held_out = estimates_from_fields(
                problem, c, slopes, done.cut(at_labels), plan, rng
            )
        else:
            given = (
                sites.at_labels[done.chains, : len(kept)] if done.interrupted else sites.at_labels
            )
            scored = np.searchsorted(labelled, plan.scored)
            means, held_out = (
                sites.mean(done.chains),
                reweighted(given, problem.data.labels.codes, scored),
            )
    kept = kept[: len(plan.thinned)]
    thinned = thinned[done.chains, : len(kept)] if done.interrupted else thinned
    done = replace(done, interrupted=done.interrupted or pressed.is_set())
    return Draws(c, slopes, done.cut(fields), thinned, kept, done, means, held_out)


def _sample_latent(
    model: pm.Model, block: LabelledBlock, run: Run, forecast: Forecast, rng: np.random.Generator
) -> tuple[Latent, Completed]:
    problem = block.problem
    pilot, trial = tune_pilot(block, run, forecast, rng)
    labelled, coefficients = (
        problem.data.labels.positions,
        np.zeros((problem.probit.fields, len(block.design))),
    )
    log_c, slopes, z = _storage(problem, run, len(labelled))
    starts, seed = dispersed_starts(problem, trial.c, run.chains, rng), int(rng.integers(2**62))
    chains = []
    for start, generator in zip(starts, np.random.default_rng(seed).spawn(run.chains), strict=True):
        generator.integers(2**30)  # pm.sample takes a seed from each; so these are its generators
        state = State(float(np.log(start.get("c", trial.c))), problem.probit.inside(), coefficients)
        length = run.tune + run.draws
        chains.append(
            chain_of_draws(pilot.branch(), state, length, problem.log_c_bounds, generator)
        )

    def record(chain: int, draw: int, point: dict[str, Floats]) -> None:
        log_c[chain, draw], z[chain, draw] = layout.log_c(point), layout.read(point, "z", labelled)
        if slopes.size:
            slopes[chain, draw] = layout.read(point, "slopes")

    layout = Layout(model)
    with run_ahead(chains) as running, without_compilation():
        step = DeferredCollapsedStep(model=model, chains=running)
        done = sample_chains(model, run, 1, record, seed, step=step, initvals=starts)
    done = done.plus(trial.seconds)
    log_c, z, slopes = (
        done.cut(array).reshape(len(done.chains) * done.draws, *array.shape[2:])
        for array in (log_c, z, slopes)
    )
    return Latent(np.exp(log_c), z, slopes), done


def _storage(problem: Problem, run: Run, nodes: int) -> tuple[Floats, Floats, Floats]:
    shape = (run.chains, run.draws, problem.probit.fields)
    return (
        np.empty(shape[:2]),
        np.empty((*shape, len(problem.design) - 1)),
        np.empty((*shape, nodes)),
    )
