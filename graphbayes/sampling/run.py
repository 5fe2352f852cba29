"""From a problem to draws of f, by any sampler."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pymc as pm

from graphbayes.model.problem import Problem
from graphbayes.model.route import NUTS_SAMPLERS
from graphbayes.sampling.chains import (
    dispersed_starts,
    sample_chains,
    without_compilation,
)
from graphbayes.sampling.collapsed.ahead import chain_of_draws, run_ahead
from graphbayes.sampling.collapsed.block import LabelledBlock, labelled_block
from graphbayes.sampling.collapsed.kriging import Latent
from graphbayes.sampling.collapsed.leaps import leaps_for
from graphbayes.sampling.collapsed.moves import State
from graphbayes.sampling.collapsed.steps import DeferredCollapsedStep
from graphbayes.sampling.draws import Draws, draw_storage, krige
from graphbayes.sampling.fields import sample_fields
from graphbayes.sampling.forecast import Forecast
from graphbayes.sampling.nuts import sample_nuts
from graphbayes.sampling.plan import Completed, Plan, Run
from graphbayes.sampling.step import Layout
from graphbayes.sampling.trials import tune_pilot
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
        return sample_fields(model, run, plan, forecast, rng)
    with progress("Decomposing the prior") if problem.covariance.explicit else nullcontext():
        block = labelled_block(problem, plan.nodes)
    missed_c = None
    if run.sampler == "collapsed":
        latent, completed = _sample_latent(model, block, run, forecast, rng)
    else:
        latent, completed = sample_nuts(block, run, rng)
        if leaps := leaps_for(block):
            missed_c = leaps.missed_by(latent.c)
    with deferred_interrupt() as pressed:
        return replace(krige(block, latent, completed, plan, pressed, rng), missed_c=missed_c)


def _sample_latent(
    model: pm.Model, block: LabelledBlock, run: Run, forecast: Forecast, rng: np.random.Generator
) -> tuple[Latent, Completed]:
    problem = block.problem
    pilot, trial = tune_pilot(block, run, forecast, rng)
    labelled, coefficients = (
        problem.data.labels.positions,
        np.zeros((problem.outcome.fields, len(block.design))),
    )
    log_c, slopes, z = draw_storage(problem, run, len(labelled))
    starts, seed = dispersed_starts(problem, trial.c, run.chains, rng), int(rng.integers(2**62))
    chains = []
    for start, generator in zip(starts, np.random.default_rng(seed).spawn(run.chains), strict=True):
        generator.integers(2**30)  # pm.sample takes a seed from each; so these are its generators
        state = State(
            float(np.log(start.get("c", trial.c))), problem.outcome.inside(), coefficients
        )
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
