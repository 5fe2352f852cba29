"""The kept draws of f, and drawing them after a sampler that integrated f out."""

import threading
import time
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from graphbayes.model.problem import Problem
from graphbayes.priors.algebra.sparse import batch_width
from graphbayes.sampling.chains import Completed
from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.kriging import Kriging, Latent
from graphbayes.sampling.plan import Plan
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import batches, in_threads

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
    #: c at a mode that looks to matter, and that the sampler neither visited nor could leap to.
    missed_c: float | None = None


def thinned_storage(problem: Problem, chains: int, draws: int) -> Floats:
    classes = () if problem.data.labels.binary else (len(problem.data.labels.classes),)
    return np.empty((chains, draws, problem.covariance.n, *classes), dtype=np.float32)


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
    fields = np.empty((len(latent.c), problem.probit.fields, len(plan.nodes)))

    def fill(job: tuple[slice, np.random.Generator]) -> None:
        fields[job[0]] = kriging.at_nodes(latent[job[0]], job[1])

    parts = batches(len(latent.c), max(1, _BATCH_FIELDS // problem.probit.fields))
    list(in_threads(fill, zip(parts, rng.spawn(len(parts)), strict=True), "Drawing f"))
    wanted = plan.thinned[plan.thinned < done.draws]
    thinned = _krige_thinned(kriging, latent, shape, wanted, pressed, rng)
    done = replace(done, interrupted=done.interrupted or pressed.is_set())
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
    kriging: Kriging,
    latent: Latent,
    shape: tuple[int, int],
    wanted: Ints,
    pressed: threading.Event,
    rng: np.random.Generator,
) -> Floats:
    """Every node's soft label at the wanted draws, or at as many as were made before Ctrl-C."""
    problem, probit = kriging.block.problem, kriging.block.problem.probit
    thinned = thinned_storage(problem, shape[0], len(wanted))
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
    jobs = zip(parts, rng.spawn(len(parts)), strict=True)
    with closing(in_threads(fill, jobs, "Drawing f at every node")) as results:
        for made in results:
            if made and pressed.is_set():
                break
    return thinned[:, :made]
