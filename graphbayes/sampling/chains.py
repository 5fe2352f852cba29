"""`pm.sample`, with dispersed starts, a progress bar and a Ctrl-C that keeps the draws."""

import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from graphbayes.errors import ConvergenceWarning
from graphbayes.model.problem import Problem
from graphbayes.sampling.plan import Completed, Run
from graphbayes.support.arrays import Floats
from graphbayes.support.interrupts import deferred_interrupt
from graphbayes.support.parallel import cores, start_method
from graphbayes.support.progress import progress

#: Called with the chain, the number of the draw after warm-up, and PyMC's point.
Recorder = Callable[[int, int, dict[str, Floats]], None]

#: Processes pay when a draw costs more than sending it, and the run more than starting them.
_SECONDS_TO_SEND = 2e-4
_SECONDS_TO_SEND_A_VALUE = 1e-8
_SECONDS_TO_START = {"fork": 0.3, "forkserver": 10.0, "spawn": 10.0}


class _Stop(Exception):
    """Leaves `pm.sample` before it packs its empty trace, or starts the next chain after Ctrl-C."""


def dispersed_starts(
    problem: Problem, c: float, chains: int, rng: np.random.Generator
) -> list[dict]:
    if problem.prior.fixed_c is not None:
        return [{} for _ in range(chains)]
    # With many classes c can have a second mode far below, which R-hat must get to see.
    lowest = -2.0 if problem.outcome.fields == 1 else -8.0
    offsets = lowest + (2 - lowest) * (np.arange(chains) + rng.random(chains)) / chains
    centres = np.full(chains, c)
    if problem.flat_log_c is not None:
        centres[1::2] = min(c, problem.covariance.typical_variance)
    return [{"c": start} for start in centres * np.exp(offsets)]


def processes_for(run: Run, seconds_per_draw: float, values: int) -> int:
    """As many as were asked for; unasked, several only where that is faster."""
    if multiprocessing.current_process().daemon or run.chains == 1:
        return 1
    if run.cores is not None or cores() == 1:
        return min(cores(), run.chains)
    start_up = _SECONDS_TO_START[start_method()]
    saved = seconds_per_draw / 2 - _SECONDS_TO_SEND - _SECONDS_TO_SEND_A_VALUE * values
    pays = saved * run.chains * (run.tune + run.draws) > start_up
    return min(cores(), run.chains) if pays else 1


def sample_chains(
    model: pm.Model,
    run: Run,
    processes: int,
    record: Recorder,
    seed: int,
    **options: Any,
) -> Completed:
    """Run the chains, handing each kept draw to `record` and leaving PyMC's own trace unused."""
    made = np.zeros(run.chains, dtype=int)
    stats: list[list[dict[str, Any]]] = [[] for _ in range(run.chains)]
    total, recorded, started, last = run.tune + run.draws, 0, 0.0, 0.0

    def callback(trace: Any, draw: Any) -> None:
        nonlocal started, last, recorded
        last = time.perf_counter()
        started = started or last
        # In sequence, a chain that begins before the last one ended was interrupted inside.
        if processes == 1 and draw.chain and made[draw.chain - 1] < total:
            raise _Stop
        if draw.draw_idx >= run.tune:
            record(draw.chain, draw.draw_idx - run.tune, draw.point)
            stats[draw.chain].append(draw.stats)
        made[draw.chain] += 1
        recorded += 1
        advance()
        if pressed.is_set() or recorded == run.chains * total:
            raise _Stop

    bar = progress("Sampling", run.chains * total, lasting=True)
    with deferred_interrupt() as pressed, bar as advance, warnings.catch_warnings():
        # `fit` reports runaway chains itself, the same way for any number of processes.
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            pm.sample(
                draws=run.draws,
                tune=run.tune,
                chains=run.chains,
                cores=processes,
                blas_cores=processes,
                mp_ctx=start_method(),
                random_seed=seed,
                model=model,
                var_names=[],
                callback=callback,
                progressbar=False,
                quiet=True,
                compute_convergence_checks=False,
                **options,
            )
        except (_Stop, KeyboardInterrupt):
            pass
        except Exception as error:
            # Ctrl-C reaches the workers too, and PyMC refuses a trace that is still in warm-up.
            if not pressed.is_set() and "Not enough samples" not in str(error):
                raise
    kept = np.maximum(made - run.tune, 0)
    return Completed.of(kept, _as_columns(stats, run.draws), run, last - started)


def _as_columns(stats: list[list[Any]], draws: int) -> dict[str, Floats]:
    """Each numeric statistic as a (chains, draws) array."""
    columns: dict[str, Floats] = {}
    for chain, of_chain in enumerate(stats):
        for step, first in enumerate(of_chain[0] if of_chain else []):
            for name in first:
                values = np.array([of_draw[step][name] for of_draw in of_chain])
                if values.dtype.kind in "biuf" and name != "tune":
                    column = columns.setdefault(name, np.zeros((len(stats), draws), values.dtype))
                    column[chain, : len(values)] = values
    return columns


@contextmanager
def without_compilation() -> Iterator[None]:
    """Our steps use no PyTensor function, so the few that PyMC needs are not worth compiling."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
