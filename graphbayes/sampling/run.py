"""From a problem to draws of f, by any sampler."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pymc as pm

from graphbayes.model.problem import Problem
from graphbayes.sampling.chains import (
    Completed,
    Recorder,
    dispersed_starts,
    processes_for,
    sample_chains,
    without_compilation,
)
from graphbayes.sampling.choice import NUTS_SAMPLERS
from graphbayes.sampling.collapsed.block import LabelledBlock, labelled_block
from graphbayes.sampling.collapsed.kriging import Latent
from graphbayes.sampling.collapsed.leaps import leaps_for
from graphbayes.sampling.collapsed.steps import DeferredCollapsedStep
from graphbayes.sampling.draws import Draws, krige, thinned_storage
from graphbayes.sampling.nuts import sample_nuts
from graphbayes.sampling.plan import Plan, Run
from graphbayes.sampling.step import Layout, Step
from graphbayes.sampling.step_methods import step_methods
from graphbayes.sampling.trials import Trial, try_steps, tune_pilot
from graphbayes.support.arrays import Floats
from graphbayes.support.interrupts import deferred_interrupt
from graphbayes.support.progress import progress


def sample(
    model: pm.Model, problem: Problem, run: Run, plan: Plan, rng: np.random.Generator
) -> Draws:
    if run.sampler not in ("collapsed", *NUTS_SAMPLERS):
        return _sample_fields(model, run, plan, rng)
    with progress("Decomposing the prior") if problem.covariance.explicit else nullcontext():
        block = labelled_block(problem, plan.nodes)
    missed_c = None
    if run.sampler == "collapsed":
        latent, completed = _sample_latent(model, block, run, rng)
    else:
        latent, completed = sample_nuts(block, run, rng)
        if leaps := leaps_for(block):
            missed_c = leaps.missed_by(latent.c)
    with deferred_interrupt() as pressed:
        return replace(krige(block, latent, completed, plan, pressed, rng), missed_c=missed_c)


def _run_steps(
    model: pm.Model,
    steps: list[Step],
    trial: Trial,
    run: Run,
    record: Recorder,
    rng: np.random.Generator,
) -> Completed:
    problem = steps[0].problem
    starts = dispersed_starts(problem, trial.c, run.chains, rng)
    processes = processes_for(
        run, trial.seconds_per_draw, 2 * problem.covariance.n * problem.probit.fields
    )
    step = steps[0] if len(steps) == 1 else steps
    with without_compilation():
        return sample_chains(model, run, processes, record, rng, step=step, initvals=starts)


def _sample_fields(model: pm.Model, run: Run, plan: Plan, rng: np.random.Generator) -> Draws:
    """Samplers whose state holds f."""
    layout, nodes = Layout(model), plan.nodes
    probit = layout.problem.probit
    log_c, slopes, fields = _storage(layout.problem, run, len(nodes))
    thinned = thinned_storage(layout.problem, run.chains, len(plan.thinned))
    slots = {draw: slot for slot, draw in enumerate(plan.thinned)}

    def record(chain: int, draw: int, point: dict[str, Floats]) -> None:
        f = layout.read(point, "f")
        log_c[chain, draw], slopes[chain, draw] = layout.log_c(point), layout.read(point, "slopes")
        fields[chain, draw] = f[:, nodes]
        if draw in slots:
            thinned[chain, slots[draw]] = probit.soft_label(probit.as_f(f))

    steps = step_methods(model, run.sampler)
    done = _run_steps(model, steps, try_steps(model, steps), run, record, rng)
    kept = plan.thinned[plan.thinned < done.draws]
    thinned = thinned[done.chains, : len(kept)] if done.interrupted else thinned
    return Draws(np.exp(done.cut(log_c)), done.cut(slopes), done.cut(fields), thinned, kept, done)


def _sample_latent(
    model: pm.Model, block: LabelledBlock, run: Run, rng: np.random.Generator
) -> tuple[Latent, Completed]:
    pilot, trial = tune_pilot(block, run, rng)
    step = DeferredCollapsedStep(model=model, pilot=pilot)
    layout, labelled = step.layout, block.problem.data.labels.positions
    log_c, slopes, z = _storage(block.problem, run, len(labelled))

    def record(chain: int, draw: int, point: dict[str, Floats]) -> None:
        log_c[chain, draw], z[chain, draw] = layout.log_c(point), layout.read(point, "z", labelled)
        if slopes.size:
            slopes[chain, draw] = layout.read(point, "slopes")

    done = _run_steps(model, [step], trial, run, record, rng).plus(trial.seconds)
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
