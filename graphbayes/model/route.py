"""How a posterior is computed, given the problem's size. `support.sizes` has the thresholds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphbayes.errors import InputError
from graphbayes.inputs.data import Data
from graphbayes.inputs.values import Values
from graphbayes.priors.algebra import solves_sooner
from graphbayes.priors.algebra.intrinsic import needs_eigenvectors
from graphbayes.priors.defaults import is_intrinsic
from graphbayes.priors.prior import LaplacianPrior, is_mixed
from graphbayes.priors.selection.search import EARNED
from graphbayes.support import sizes

NUTS_SAMPLERS = ("nuts", "nutpie")
SAMPLERS = (
    "auto", "collapsed", "many-labels", "gibbs", "single-site", *NUTS_SAMPLERS, "approximate",
)  # fmt: skip
#: These work on the Laplacian's sparse precision, and so take no other part.
_SPARSE_SAMPLERS = ("many-labels", "single-site")
#: The lead in log evidence for which it is worth giving up the sampler for many labels.
_WORTH_A_SLOWER_SAMPLER = 20.0


@dataclass(frozen=True)
class Route:
    sampler: str
    #: Whether the Laplacian is decomposed whole. If not, products with K are sparse solves.
    decompose: bool
    #: Whether K can be factored on all the nodes, so that each may keep every draw.
    factors_all_nodes: bool
    #: Whether K on the labelled nodes is kept as a dense matrix: for the collapsed sampler's
    #: Hamiltonian motion, and for expectation propagation.
    bounces: bool
    propagates_densely: bool
    #: For a prior that is yet to be chosen: its largest q, and the lead in log evidence that a
    #: part beside the Laplacian must have.
    largest_q: float
    least_lead: float


def most_demanding(data: Data) -> str:
    """The sampler that asks the most of the covariance."""
    return "nuts" if isinstance(data.labels, Values) else "gibbs"


def choose_route(data: Data, prior: LaplacianPrior | str, sampler: Any) -> Route:
    """The route is provisional until the prior has been chosen."""
    if not isinstance(sampler, str) or sampler not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}; not {sampler!r}.")
    prior = LaplacianPrior() if isinstance(prior, str) else prior
    if isinstance(data.labels, Values):
        return _for_values(data, prior, "collapsed" if sampler == "auto" else sampler)
    n, m, q = data.graph.n, len(data.labels.codes), prior.q
    small, truncated = sizes.is_small(n), prior.rank is not None
    mixed = is_mixed(prior) or (data.features is not None and prior.weights is None)
    if mixed and sampler in _SPARSE_SAMPLERS:
        raise InputError(
            f'sampler="{sampler}" needs a prior of the Laplacian alone, without features or other '
            'parts. Use sampler="auto", or for very many labels sampler="approximate".'
        )

    # Sampling f node by node is slow for a fractional q, and where the labels lie far apart.
    suits_sweeps = m >= n / 10 and not (q and q != int(q))
    many = not small and m > (sizes.COLLAPSED_LABELS if suits_sweeps else sizes.BOUNCING_LABELS)
    largest_q, least_lead = np.inf, EARNED
    if sampler in _SPARSE_SAMPLERS or (many and sampler in ("auto", "approximate")):
        # Each power of the Laplacian fills in the sweeps' matrix, or adds a solve to each product.
        largest_q, least_lead = 2, _WORTH_A_SLOWER_SAMPLER
    if sampler in _SPARSE_SAMPLERS or (sampler == "auto" and m > sizes.BOUNCING_LABELS):
        least_lead = np.inf
    if sampler == "auto":
        sampler = "many-labels" if many and not (mixed or truncated) else "collapsed"

    decompose = small and sampler != "single-site"
    if decompose and not truncated and sampler in ("collapsed", "approximate"):
        few = sampler == "approximate"
        decompose = not solves_sooner(data.graph, q, prior.shift, prior.normalized, few)
    return Route(
        sampler,
        decompose,
        factors_all_nodes=small or (truncated and not mixed),
        bounces=m <= sizes.BOUNCING_LABELS,
        propagates_densely=m <= sizes.DENSE_LABELS,
        largest_q=largest_q,
        least_lead=least_lead,
    )


def _for_values(data: Data, prior: LaplacianPrior, sampler: str) -> Route:
    if sampler not in ("collapsed", "approximate", *NUTS_SAMPLERS):
        raise InputError(
            f'sampler="{sampler}" is for classes. Numbers and counts take "auto", "collapsed", '
            '"nuts", "nutpie" or "approximate".'
        )
    graph, m, q = data.graph, len(data.labels.codes), prior.q or 1
    decompose = sizes.is_small(graph.n)
    if is_intrinsic(prior, data):
        decompose = needs_eigenvectors(graph.n, q)
    elif decompose and prior.rank is None and sampler not in NUTS_SAMPLERS:
        decompose = not solves_sooner(graph, q, prior.shift, prior.normalized)
    return Route(
        sampler,
        decompose,
        factors_all_nodes=True,
        bounces=False,
        propagates_densely=m <= sizes.DENSE_VALUES,
        # Each power of the Laplacian adds a solve to each of the approximation's products.
        largest_q=np.inf if m <= sizes.DENSE_VALUES else 2,
        least_lead=EARNED,
    )
