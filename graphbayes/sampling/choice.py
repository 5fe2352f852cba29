"""Which sampler runs."""

from typing import Any

from graphbayes.errors import InputError
from graphbayes.inputs.data import Data
from graphbayes.model.problem import suits_sparse_moves
from graphbayes.priors.prior import LaplacianPrior, is_mixed

NUTS_SAMPLERS = ("nuts", "nutpie")
SAMPLERS = (
    "auto", "collapsed", "many-labels", "gibbs", "single-site", *NUTS_SAMPLERS, "approximate",
)  # fmt: skip


def choose_sampler(sampler: Any, data: Data, prior: LaplacianPrior | str) -> str:
    """Until the prior has been chosen, the answer to "auto" is provisional."""
    if not isinstance(sampler, str) or sampler not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}; not {sampler!r}.")
    stated = LaplacianPrior() if isinstance(prior, str) else prior
    mixed = is_mixed(stated) or (data.features is not None and stated.weights is None)
    if mixed and sampler in ("many-labels", "single-site"):
        raise InputError(
            f'sampler="{sampler}" needs a prior of the Laplacian alone, without features or other '
            'parts. Use sampler="auto", or for very many labels sampler="approximate".'
        )
    if sampler != "auto":
        return sampler
    sparse = not mixed and stated.rank is None and suits_sparse_moves(data, stated.q)
    return "many-labels" if sparse else "collapsed"
