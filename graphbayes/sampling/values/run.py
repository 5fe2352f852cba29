"""From numbers or counts to draws at every node, by any exact sampler."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from graphbayes.model.problem import Regression
from graphbayes.sampling.plan import Completed, Plan, Run
from graphbayes.sampling.values.chain import Sampler
from graphbayes.sampling.values.given_z import GivenZ, Latent
from graphbayes.sampling.values.left_out import LeftOut
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats, evenly
from graphbayes.support.interrupts import deferred_interrupt
from graphbayes.support.parallel import batches, in_threads
from graphbayes.support.progress import progress

_BATCH_VALUES = 2**20
_HELD_OUT_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class ValueDraws:
    """In the user's units. The arrays start (chains, draws)."""

    sigma: Floats
    rho: Floats
    #: The intercept, then the slopes.
    coefficients: Floats
    #: f, and for counts z, at the plan's tracked nodes. `thinned` has the last of them at all.
    tracked: dict[str, Floats]
    thinned: Floats
    #: At the plan's scored labels.
    log_likelihood: Floats
    completed: Completed
    left_out: LeftOut
    weights: MeanWeights


def sample_values(
    problem: Regression, run: Run, plan: Plan, rng: np.random.Generator
) -> ValueDraws:
    sample: Callable[..., tuple[GivenZ, Latent, Completed]] = _own_chains
    if run.sampler != "collapsed":
        from graphbayes.sampling.values.nuts import nuts_chains as sample  # which compiles a model
    given, latent, done = sample(problem, run, rng)
    with deferred_interrupt() as pressed:
        made = _completed(given, latent, done, plan, rng)
    if pressed.is_set():
        return replace(made, completed=replace(made.completed, interrupted=True))
    return made


def _own_chains(
    problem: Regression, run: Run, rng: np.random.Generator
) -> tuple[GivenZ, Latent, Completed]:
    """All the chains advance together, in threads, so that Ctrl-C leaves them equally long."""
    started, sampler = time.perf_counter(), Sampler(problem)
    chains = [(sampler.start(generator), generator) for generator in rng.spawn(run.chains)]
    parts, made = batches(run.tune + run.draws, max(sampler.batch // sampler.sweeps, 1)), []
    with deferred_interrupt() as pressed, progress("Sampling", len(parts), lasting=True) as advance:
        for part in parts:

            def step(chain: tuple, count: int = part.stop - part.start) -> Floats:
                return sampler.advance(chain[0], count, chain[1])

            made.append(np.array(list(in_threads(step, chains, "Sampling"))))
            advance()
            if pressed.is_set():
                break
    rows = np.concatenate(made, axis=1)[:, run.tune :]
    stats = {"sweeps": np.full(rows.shape[:2], sampler.sweeps)}
    done = Completed.of(
        np.full(run.chains, rows.shape[1]), stats, run, time.perf_counter() - started
    )
    return sampler.given_z, sampler.latent(rows.reshape(-1, rows.shape[2])), done


def _completed(
    given: GivenZ, latent: Latent, done: Completed, plan: Plan, rng: np.random.Generator
) -> ValueDraws:
    """Draw the rest given z. Each batch has its own generator, so threads change nothing."""
    started, shape = time.perf_counter(), (len(done.chains), done.draws)
    (n, terms), total, family = given.linear.shape, len(latent.sigma), given.problem.family
    rows, coefficients = np.arange(total).reshape(shape), np.empty((total, terms))
    kept = rows[:, plan.thinned[plan.thinned < done.draws]].ravel()
    tracked = {name: np.empty((total, len(plan.tracked))) for name in ("f", family.latent)}
    thinned, log_likelihood = np.empty((len(kept), n)), np.empty((total, len(plan.scored)))
    scored = np.searchsorted(given.labelled, plan.scored)

    def fill(job: tuple[slice, np.random.Generator]) -> None:
        part, some, drawn = job[0], latent.take(job[0]), {}
        coefficients[part], drawn["f"], drawn["z"] = given.draw(some, job[1])
        for name, array in tracked.items():
            drawn[name] = family.centre + family.unit * drawn[name]
            array[part] = drawn[name].take(plan.tracked, axis=1)
        noise = family.unit * some.sigma * np.sqrt(1 - some.rho)
        at_labels = drawn[family.latent].take(given.labelled, axis=1)
        log_likelihood[part] = family.log_likelihood(at_labels, noise[:, None]).take(scored, axis=1)
        inside = slice(*np.searchsorted(kept, [part.start, part.stop]))
        thinned[inside] = drawn[family.latent][kept[inside] - part.start]

    parts = batches(total, 16 * max(_BATCH_VALUES // (16 * n), 1))
    given.problem.covariance.prepare()
    list(in_threads(fill, zip(parts, rng.spawn(len(parts)), strict=True), "Drawing f"))
    done = done.plus(time.perf_counter() - started)
    chosen = rows[:, evenly(np.arange(done.draws), -(-_HELD_OUT_DRAWS // shape[0]))]
    with progress("Leaving each value out"):
        estimates = given.estimates(latent.take(chosen.ravel()), shape[0])
    return ValueDraws(
        family.unit * latent.sigma.reshape(shape),
        latent.rho.reshape(shape),
        given.problem.in_units(coefficients).reshape(*shape, -1),
        {name: array.reshape(*shape, -1) for name, array in tracked.items()},
        thinned.reshape(shape[0], -1, n),
        log_likelihood.reshape(*shape, -1),
        done,
        *estimates,
    )
