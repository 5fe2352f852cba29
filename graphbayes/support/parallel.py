"""Threads and workers for long loops over independent pieces of work."""

import multiprocessing
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, which must be limited too)
from threadpoolctl import ThreadpoolController

from graphbayes.support.lanes import LANES
from graphbayes.support.progress import progress, showing

Item = TypeVar("Item")
Result = TypeVar("Result")

#: BLAS limits, warning filters and PyTensor's settings belong to the process, so fits in several
#: threads take turns.
EXCLUSIVE = threading.RLock()

_cores: ContextVar[int | None] = ContextVar("cores", default=None)


def usable_cores() -> int:
    return min(joblib.cpu_count(), os.cpu_count() or 1)


def start_method() -> str:
    """How to start processes: as Python would, but on macOS never by fork.

    Forked workers crash in Apple's Accelerate, and left to itself PyMC 5 forks on Apple silicon.
    """
    chosen = multiprocessing.get_start_method(allow_none=True)
    method = chosen or multiprocessing.get_all_start_methods()[0]
    return "spawn" if sys.platform == "darwin" and method == "fork" else method


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def resources(cores: int | None = None, progressbar: bool | None = None) -> Iterator[None]:
    """Set the cores and progress bars of the work inside. What is unset stays as it was outside.

    BLAS gets one thread: its rounding depends on the thread count, and the sampler would
    amplify that into different draws on different machines. Apple's Accelerate is beyond
    threadpoolctl, and keeps its own threads.
    """
    cores_token = _cores.set(cores or _cores.get() or min(4, usable_cores()))
    try:
        with EXCLUSIVE, _thread_pools().limit(limits=1, user_api="blas"), showing(progressbar):
            yield
    finally:
        _cores.reset(cores_token)


def cores() -> int:
    return _cores.get() or 1


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], description: str
) -> Generator[Result, None, None]:
    """Results in order, with only a few in memory at once."""
    items = list(items)
    workers = cores()
    with progress(description, len(items)) as advance:
        for result in (_threaded if workers > 1 and len(items) > 1 else map)(function, items):
            advance()
            yield result


def _threaded(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    workers = cores()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_jobs(
    tasks: Sequence[tuple[Callable[..., Result], tuple]], n_jobs: int | None, description: str
) -> list[Result]:
    """Each function's result for its arguments, through joblib and so on any of its backends."""
    # Memory-mapped arguments would be read-only, and the kernels would be compiled anew for them.
    pool = partial(joblib.Parallel, n_jobs, batch_size=1, max_nbytes=None)
    try:
        parallel = pool(return_as="generator")
    except ValueError:  # Some backends only return every result at once.
        parallel = pool()
    results = []
    with progress(description, len(tasks), lasting=True) as advance:
        for result in parallel(joblib.delayed(task)(*given) for task, given in tasks):
            results.append(result)
            advance()
    return results


def batches(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def column_batches(count: int) -> list[slice]:
    """Batches of as many columns as the sparse kernels take at once."""
    return batches(count, LANES)
