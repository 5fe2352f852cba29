"""The chains of `fit`, run ahead of PyMC in threads."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

import numpy as np

from graphbayes.sampling.collapsed.chain import CollapsedChain, Draw
from graphbayes.sampling.collapsed.moves import State
from graphbayes.support.parallel import cores


def chain_of_draws(
    chain: CollapsedChain,
    start: State,
    length: int,
    bounds: tuple[float, float],
    rng: np.random.Generator,
) -> Iterator[list[Draw]]:
    """In batches, until there are enough or log c has run out of bounds."""
    chain.place(start, rng)
    while length > 0:
        made = chain.advance(rng, tune=False, ahead=True)
        # Copies, which let go of the sweeps between the draws.
        yield [
            draw._replace(z=draw.z.copy(), coefficients=draw.coefficients.copy()) for draw in made
        ]
        inside = all(bounds[0] < draw.log_c < bounds[1] for draw in made)
        length = length - len(made) if inside else 0


@contextmanager
def run_ahead(chains: list[Iterator[list[Draw]]]) -> Iterator[list[Iterator[list[Draw]]]]:
    """The same chains, each begun as soon as a core is free.

    The kernels release the interpreter's lock, so threads serve as well as processes, and cost
    nothing to start or to send to.
    """
    if cores() == 1:
        yield chains
        return
    stopped = threading.Event()

    def produce(chain: Iterator[list[Draw]], queue: SimpleQueue) -> None:
        try:
            while not stopped.is_set() and (made := next(chain, None)):
                queue.put(made)
        except BaseException as error:
            queue.put(error)

    def consume(queue: SimpleQueue) -> Iterator[list[Draw]]:
        while not isinstance(made := queue.get(), BaseException):
            yield made
        raise made

    queues: list[SimpleQueue] = [SimpleQueue() for _ in chains]
    with ThreadPoolExecutor(cores()) as pool:
        try:
            for job in zip(chains, queues, strict=True):
                pool.submit(produce, *job)
            yield [consume(queue) for queue in queues]
        finally:
            stopped.set()
