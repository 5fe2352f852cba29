"""Saying early that an exact fit will be long. Nothing here bears on the draws."""

import time

from graphbayes.errors import SlowFitWarning, warn
from graphbayes.inputs.data import Data
from graphbayes.sampling.plan import Run
from graphbayes.support.parallel import cores

_PATIENCE = 240.0
#: Seconds that even a fast core needs: for each cube of the labels, in decomposing their
#: covariance; for each class and square of the labels in a collapsed draw; and for each class in
#: a draw of the sampler for many labels, by matrix entry and by node.
_DECOMPOSING, _BOUNCING, _BY_ENTRY, _BY_NODE = 2e-10, 1e-9, 2.5e-9, 4e-8
#: A chain's pace counts once it has been watched for so many seconds.
_WATCHED = 3.0


class Forecast:
    """A lower bound, from the size or from untuned draws, comes first; then the measured pace.

    Only that pace can give another warning, and only if it adds half to the last one's figure.
    """

    def __init__(self, data: Data) -> None:
        self._data, self._began, self._said = data, time.perf_counter(), 0.0
        self._first: tuple[int, float] | None = None

    def size(self, run: Run) -> None:
        self._run, self.sized_at, graph = run, time.perf_counter(), self._data.graph
        m, classes = len(self._data.labels.codes), len(self._data.labels.classes)
        if run.sampler == "collapsed":
            self.pace(_BOUNCING * classes * m**2, _DECOMPOSING * m**3, bound=True)
        elif run.sampler == "many-labels":
            self.pace(classes * (_BY_ENTRY * graph.adjacency.nnz + _BY_NODE * graph.n), bound=True)

    def watch(self, chain: int, draw: int, processes: int) -> None:
        """Call it at each kept draw. It follows the first chain to leave its warm-up."""
        now = time.perf_counter()
        first, since = self._first = self._first or (chain, now)
        if chain == first and draw and now - since > _WATCHED:
            pace = (now - since) / draw
            self.pace(pace, -pace * (self._run.tune + draw), workers=processes)

    def pace(
        self, seconds_per_draw: float, besides: float = 0.0, bound: bool = False, workers: int = 0
    ) -> None:
        """`besides` is the time yet to come that is not the chains'."""
        run, spent = self._run, time.perf_counter() - self._began
        turns = -(-run.chains // (workers or cores()))
        seconds = spent + besides + turns * (run.tune + run.draws) * seconds_per_draw
        news = not self._said or (not bound and seconds > max(1.5 * self._said, self._said + 60))
        if news and seconds > _PATIENCE:
            self._said = seconds
            warn(
                f"This exact fit may take some {seconds / 60:,.0f} minutes{' or more' * bound}. "
                'sampler="approximate" gives nearly the same predictions far sooner.',
                SlowFitWarning,
            )
