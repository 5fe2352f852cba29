"""A stated prior on one graph: every default worked out, and its covariance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from graphbayes.errors import InputError, warn
from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra import covariance_of, is_small, solves_sooner
from graphbayes.priors.algebra.geometry import FEWEST_NODES, geometry_of
from graphbayes.priors.algebra.laplacian import Laplacian, laplacian_of
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.algebra.solvers import solver_for
from graphbayes.priors.covariance import Covariance
from graphbayes.priors.parts.factors import Factor, factor_of
from graphbayes.priors.parts.mixture import Mixture
from graphbayes.priors.parts.weights import FEATURE_PARTS
from graphbayes.priors.prior import (
    DEFAULT_RATE,
    DEFAULT_SHAPE,
    LaplacianPrior,
    ResolvedPrior,
    is_mixed,
    shares_of,
)
from graphbayes.priors.scale import GammaScale, GeneralizedGammaScale
from graphbayes.support.parallel import in_threads

#: Stands in for r where the geometry condition fails; with alpha = 1 it gives q = 2.
CONSERVATIVE_R = 2.0
#: If a coarse estimate of r is this large, no finer one will meet the condition.
_HOPELESS_R = 6.0
#: Variances must stay this far inside float64's range, for they get squared and summed.
_LARGEST_LOG10 = 140


def resolve_prior(
    prior: LaplacianPrior, data: Data, decompose: bool | None = None
) -> ResolvedPrior:
    """See `resolve_laplacian` for `decompose`."""
    graph, shares = data.graph, shares_of(prior)
    if data.features is None and (needing := [name for name in shares if name in FEATURE_PARTS]):
        raise InputError(f"The prior's weights name {', '.join(needing)}: pass features= too.")
    parts: dict[LaplacianPower | Factor, float] = {
        factor_of(data, name): share for name, share in shares.items() if name != "laplacian"
    }
    covariance: Covariance
    if "laplacian" in shares:
        stated, covariance, notes = resolve_laplacian(prior, graph, decompose)
    else:
        stated, notes = resolve_settings(replace(prior, r=prior.r or CONSERVATIVE_R), graph, True)
    if is_mixed(prior):
        if "laplacian" in shares:
            parts[cast(LaplacianPower, covariance)] = shares["laplacian"] / covariance.mean_variance
        covariance = Mixture(graph.n, parts, is_small(graph))
    # Each field's flat level adds 1/2 to c's shape. The rate keeps pace, or many classes would
    # drive c up and f to 0.
    rate = DEFAULT_RATE * len(data.labels.classes) / 2 / covariance.mean_variance
    scale = prior.scale or GammaScale(DEFAULT_SHAPE, rate)
    return ResolvedPrior(replace(stated, scale=scale), covariance, tuple(notes))


def resolve_laplacian(
    prior: LaplacianPrior, graph: Graph, decompose: bool | None = None
) -> tuple[LaplacianPrior, LaplacianPower, list[str]]:
    """The settings, the covariance and notes.

    Only a small graph is decomposed: always if `decompose`, and if that is unset, unless sparse
    solves are as exact and sooner done.
    """
    if decompose is None:
        decompose = prior.rank is not None or not solves_sooner(
            graph, prior.q, prior.shift, prior.normalized
        )
    decompose = decompose and is_small(graph)
    if not is_small(graph) and prior.rank is None and prior.r is None:
        # Each of these takes one core and seconds, and is kept with the graph.
        laplacian = laplacian_of(graph, prior.normalized)
        jobs: tuple[Callable[[], object], ...] = (
            partial(solver_for, laplacian, _shift(prior, laplacian)),
            partial(_default_r, prior, graph, False, []),
        )
        list(in_threads(lambda job: job(), jobs, "Preparing the graph"))
    stated, notes = resolve_settings(prior, graph, decompose)
    q, shift, rank = cast(tuple[float, float, int | None], (stated.q, stated.shift, stated.rank))
    covariance = covariance_of(graph, q, shift, prior.normalized, rank, decompose)
    if not covariance.explicit and q != int(q):
        notes.append(
            f"The power q = {q:g} is a rational approximation, with a relative error below "
            f"{covariance.tolerance:g} in every eigenvalue."
        )
    return stated, covariance, notes


def resolve_settings(
    prior: LaplacianPrior, graph: Graph, decompose: bool
) -> tuple[LaplacianPrior, list[str]]:
    """Every default but the scale's, which needs the covariance; and notes on how they were set."""
    laplacian = laplacian_of(graph, prior.normalized)
    notes: list[str] = []
    rank = _checked_rank(prior.rank, graph.n, notes)
    r = prior.r or _default_r(prior, graph, decompose, notes)
    q = prior.q or prior.alpha + r / 2
    if prior.q is None and rank is None and not decompose and q != max(round(q), 1):
        notes.append(f"q = {q:.2f} was rounded to {max(round(q), 1)}, for sparse arithmetic.")
        q = float(max(round(q), 1))
        if is_small(graph):
            warn(f"{notes[-1]} Other samplers would not round it on a graph this small.")
    shift = _shift(prior, laplacian)
    if q * np.abs(np.log10([shift, shift + laplacian.upper_bound])).max() > _LARGEST_LOG10:
        raise InputError(
            f"With q = {q:g} and shift = {shift:.3g} the prior's variances overflow floating "
            "point. Use a smaller q or a larger shift, or rescale the weights towards 1."
        )
    return replace(prior, q=q, r=r, shift=shift, rank=rank), notes


def _shift(prior: LaplacianPrior, laplacian: Laplacian) -> float:
    return prior.shift or laplacian.unit / laplacian.n**2


def _checked_rank(rank: int | str | None, n: int, notes: list[str]) -> int | None:
    if isinstance(rank, str):
        raise InputError('rank="auto" is learned from labels: give a number here.')
    if rank is not None and rank > n:
        warn(f"rank={rank} is above the graph's {n} nodes, so the prior is not truncated.")
        return n
    if rank is not None and rank < n:
        notes.append(f"The prior is truncated to the {rank} smoothest eigenvectors.")
    return rank


def _default_r(prior: LaplacianPrior, graph: Graph, decompose: bool, notes: list[str]) -> float:
    matters = prior.q is None or isinstance(prior.scale, GeneralizedGammaScale)
    exact = is_small(graph) and (decompose or matters)
    found = geometry_of(graph, prior.normalized, exact, coarse=True)
    if found.r < _HOPELESS_R:
        found = geometry_of(graph, prior.normalized, exact)
    if found.holds:
        if matters and found.estimated:
            notes.append(f"r = {found.r:.2f} is a Lanczos estimate.")
        return max(found.r, 1.0)
    if matters:
        cause = f"fits badly (r = {found.r:.2g}, R^2 = {found.r_squared:.2f})"
        if found.n < FEWEST_NODES:
            cause = f"cannot be judged on {found.n} connected nodes"
        notes.append(
            f"The geometry condition {cause}, so the conservative r = {CONSERVATIVE_R:g} is used."
        )
    return CONSERVATIVE_R
