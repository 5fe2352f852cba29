"""From a problem to draws of f, by any sampler."""

import time
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm

from graphbayes.algebra.sparse import batch_width
from graphbayes.arrays import Floats, Ints
from graphbayes.interrupts import deferred_interrupt
from graphbayes.parallel import batches, in_threads
from graphbayes.problem import Problem
from graphbayes.progress import progress
from graphbayes.running.chains import (
    Completed,
    Recorder,
    dispersed_starts,
    processes_for,
    sample_chains,
    without_compilation,
)
from graphbayes.running.nuts import sample_nuts
from graphbayes.running.plan import Plan, Run
from graphbayes.running.trials import Trial, try_steps, tune_pilot
from graphbayes.samplers.choice import NUTS_SAMPLERS
from graphbayes.samplers.kriging import Kriging, Latent
from graphbayes.samplers.labelled import LabelledBlock, labelled_block
from graphbayes.steps import step_methods
from graphbayes.steps.base import Layout, Step
from graphbayes.steps.joint import DeferredCollapsedStep

_BATCH_FIELDS = 128


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays that start (chains, draws).

    `fields` is at the plan's nodes. `thinned` is every node's soft label at `thinned_draws`.
    """

    c: Floats
    slopes: Floats
    fields: Floats
    thinned: Floats
    thinned_draws: Ints
    completed: Completed
    #: A bound on the error that approximate solves leave in a labelled node's variance.
    solver_error: float = 0.0


def sample(
    model: pm.Model, problem: Problem, run: Run, plan: Plan, rng: np.random.Generator
) -> Draws:
    if run.sampler not in ("collapsed", *NUTS_SAMPLERS):
        return _sample_fields(model, run, plan, rng)
    with progress("Decomposing the prior") if problem.covariance.explicit else nullcontext():
        block = labelled_block(problem, plan.nodes)
    if run.sampler == "collapsed":
        latent, completed = _sample_latent(model, block, run, rng)
    else:
        latent, completed = sample_nuts(block, run, rng)
    return _krige(block, latent, completed, plan, rng)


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
    thinned = _thinned_storage(layout.problem, run.chains, len(plan.thinned))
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


def _thinned_storage(problem: Problem, chains: int, draws: int) -> Floats:
    classes = () if problem.data.labels.binary else (len(problem.data.labels.classes),)
    return np.empty((chains, draws, problem.covariance.n, *classes), dtype=np.float32)


def _krige(
    block: LabelledBlock, latent: Latent, done: Completed, plan: Plan, rng: np.random.Generator
) -> Draws:
    """Draw f for the kept draws. Each batch has its own generator, so threads change nothing."""
    problem, kriging = block.problem, Kriging(block, plan.nodes)
    shape = (len(done.chains), done.draws)
    started = time.perf_counter()
    fields = np.empty((len(latent.c), problem.probit.fields, len(plan.nodes)))

    def fill(job: tuple[slice, np.random.Generator]) -> None:
        fields[job[0]] = kriging.at_nodes(latent[job[0]], job[1])

    parts = batches(len(latent.c), max(1, _BATCH_FIELDS // problem.probit.fields))
    list(in_threads(fill, zip(parts, rng.spawn(len(parts)), strict=True), "Drawing f"))
    wanted = plan.thinned[plan.thinned < done.draws]
    thinned = _krige_thinned(kriging, latent, shape, wanted, rng)
    done = replace(done, interrupted=done.interrupted or thinned.shape[1] < len(wanted))
    return Draws(
        latent.c.reshape(shape),
        latent.slopes.reshape(*shape, *latent.slopes.shape[1:]),
        fields.reshape(*shape, *fields.shape[1:]),
        thinned,
        wanted[: thinned.shape[1]],
        done.plus(time.perf_counter() - started),
        problem.covariance.tolerance
        * block.spectrum[0]
        / (np.median(latent.c) + block.spectrum[-1]),
    )


def _krige_thinned(
    kriging: Kriging, latent: Latent, shape: tuple[int, int], wanted: Ints, rng: np.random.Generator
) -> Floats:
    """Every node's soft label at the wanted draws, or at as many as were made before Ctrl-C."""
    problem, probit = kriging.block.problem, kriging.block.problem.probit
    thinned = _thinned_storage(problem, shape[0], len(wanted))
    if not len(wanted):
        return thinned
    slots, chains = np.divmod(np.arange(len(wanted) * shape[0]), shape[0])

    def fill(job: tuple[slice, np.random.Generator]) -> int:
        part, generator = job
        fields = kriging.everywhere(
            latent[chains[part] * shape[1] + wanted[slots[part]]], generator
        )
        thinned[chains[part], slots[part]] = probit.soft_label(probit.as_f(fields))
        return part.stop // shape[0]

    width = _BATCH_FIELDS if problem.covariance.explicit else batch_width(problem.covariance.n)
    parts = batches(len(slots), max(1, width // probit.fields))
    kriging.prepare_everywhere()
    with deferred_interrupt() as pressed:
        jobs = zip(parts, rng.spawn(len(parts)), strict=True)
        with closing(in_threads(fill, jobs, "Drawing f at every node")) as results:
            for made in results:
                if made and pressed.is_set():
                    break
    return thinned[:, :made]
