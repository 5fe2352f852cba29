"""Saying early that an exact fit will be long."""

from graphbayes.errors import SlowFitWarning, warn
from graphbayes.inputs.data import Data
from graphbayes.sampling.plan import Run
from graphbayes.support.parallel import cores

_PATIENCE = 240.0
#: Seconds on one core: for each cube of the labels, in decomposing their covariance; for each
#: product of two labels and two classes in a collapsed draw; for each class and matrix entry in a
#: draw of the sampler for many labels.
_DECOMPOSING, _BOUNCING, _SWEEPING = 4e-10, 3e-10, 4e-8


class Forecast:
    """Warns once, from the problem's size or else from the first draws' pace."""

    def __init__(self, data: Data) -> None:
        self._data, self._draws, self._warned = data, 0.0, False

    def size(self, run: Run) -> None:
        self._draws = run.chains * (run.tune + run.draws) / min(cores(), run.chains)
        data = self._data
        m, classes = len(data.labels.codes), len(data.labels.classes)
        if run.sampler == "collapsed":
            self.pace(_BOUNCING * (m * classes) ** 2, _DECOMPOSING * m**3)
        elif run.sampler == "many-labels":
            self.pace(_SWEEPING * classes * (data.graph.adjacency.nnz + data.graph.n))

    def pace(self, seconds_per_draw: float, before: float = 0.0) -> None:
        if not self._warned and (seconds := before + self._draws * seconds_per_draw) > _PATIENCE:
            self._warned = True
            warn(
                f"This exact fit may take some {seconds / 60:,.0f} minutes. "
                'sampler="approximate" gives nearly the same predictions far sooner.',
                SlowFitWarning,
            )
