"""Which sampler runs."""

from typing import Any

from graphbayes.errors import InputError
from graphbayes.inputs.data import Data
from graphbayes.priors.algebra import is_small
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.sampling.collapsed.chain import MOST_GRAM_LABELS

NUTS_SAMPLERS = ("nuts", "nutpie")
SAMPLERS = ("auto", "collapsed", "many-labels", "gibbs", "single-site", *NUTS_SAMPLERS)
_FEW_LABELS = 3000


def choose_sampler(sampler: Any, data: Data, prior: LaplacianPrior | str) -> str:
    if not isinstance(sampler, str) or sampler not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}; not {sampler!r}.")
    if sampler != "auto":
        return sampler
    m, n = len(data.labels.positions), data.graph.n
    stated = LaplacianPrior() if isinstance(prior, str) else prior
    if is_small(data.graph) or m <= _FEW_LABELS or stated.rank is not None:
        return "collapsed"
    # The sparse moves are slow for a fractional q, and where labels lie far apart.
    sparse_is_slow = m < n / 10 or (stated.q is not None and stated.q != int(stated.q))
    return "collapsed" if sparse_is_slow and m <= MOST_GRAM_LABELS else "many-labels"
