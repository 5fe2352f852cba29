"""A stated prior on one graph: every default worked out, and its covariance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from graphbayes.errors import InputError, warn
from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.values import Values
from graphbayes.priors.algebra import covariance_of
from graphbayes.priors.algebra.geometry import FEWEST_NODES, geometry_of
from graphbayes.priors.algebra.intrinsic import Intrinsic
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.covariance import Covariance, Part
from graphbayes.priors.parts.factors import factor_of
from graphbayes.priors.parts.mixture import Mixture
from graphbayes.priors.parts.weights import FEATURE_PARTS
from graphbayes.priors.prior import LaplacianPrior, ResolvedPrior, is_mixed, shares_of
from graphbayes.priors.scale import GammaScale, GeneralizedGammaScale
from graphbayes.support.sizes import is_small

#: Stands in for r where the geometry condition fails; with alpha = 1 it gives q = 2.
CONSERVATIVE_R = 2.0
#: If a coarse estimate of r is this large, no finer one will meet the condition.
_HOPELESS_R = 6.0
#: Variances must stay this far inside float64's range, for they get squared and summed.
_LARGEST_LOG10 = 140


def default_scale(classes: int, typical_variance: float) -> GammaScale:
    """With two classes, f's typical standard deviation is then 1 / |N(0, 1)|.

    Each field's flat level adds 1/2 to the shape of c's posterior. The rate keeps pace, or many
    classes would drive c up and f to 0.
    """
    return GammaScale(0.5, 0.25 * classes / typical_variance)


def graph_under(networks: Mapping[str, float] | None, graph: Graph) -> Graph:
    """With its networks, if it has several, weighted like this, or else alike."""
    weights = networks or dict.fromkeys(graph.networks, 1.0)
    return graph.weighted(weights) if weights else graph


def is_intrinsic(prior: LaplacianPrior, data: Data) -> bool:
    """Numbers and counts get no shift unless one is stated, and so the prior of BYM2."""
    return isinstance(data.labels, Values) and prior.shift is None and prior.rank is None


def with_value_defaults(prior: LaplacianPrior) -> LaplacianPrior:
    if prior.q is None and (prior.r is not None or prior.alpha != 1):
        raise InputError("For numbers and counts, alpha and r do not set the power. State q.")
    return replace(prior, q=prior.q or 1.0, r=prior.r or CONSERVATIVE_R, scale=None)


def resolve_prior(
    prior: LaplacianPrior, data: Data, decompose: bool, old_scaling: bool = False
) -> ResolvedPrior:
    graph, shares = data.graph, shares_of(prior)
    if data.features is None and (needing := [name for name in shares if name in FEATURE_PARTS]):
        raise InputError(f"The prior's weights name {', '.join(needing)}: pass features= too.")
    parts: dict[Part, float] = {
        factor_of(name, graph, data.features, old_scaling): share
        for name, share in shares.items()
        if name != "laplacian"
    }
    covariance: Covariance
    if valued := isinstance(data.labels, Values):
        prior = with_value_defaults(prior)
    if "laplacian" in shares and is_intrinsic(prior, data):
        covariance = Intrinsic(graph, cast(float, prior.q), prior.normalized, decompose)
        stated, notes, parts[covariance] = prior, covariance.notes, shares["laplacian"]
    elif "laplacian" in shares:
        stated, power, notes = resolve_laplacian(prior, graph, decompose)
        if not old_scaling:
            power.scale_at(data.labels.positions if data.origin is None else data.origin.labelled)
        covariance, parts[power] = power, shares["laplacian"]
    else:
        stated, notes = resolve_settings(replace(prior, r=prior.r or CONSERVATIVE_R), graph, True)
    if is_mixed(prior):
        covariance = Mixture(graph.n, parts)
    scale = prior.scale or default_scale(len(data.labels.classes), covariance.typical_variance)
    networks = prior.networks or dict.fromkeys(graph.networks, 1.0) or None
    stated = replace(stated, scale=None if valued else scale, networks=networks)
    return ResolvedPrior(stated, covariance, tuple(notes), old_scaling=old_scaling)


def resolve_laplacian(
    prior: LaplacianPrior, graph: Graph, decompose: bool
) -> tuple[LaplacianPrior, LaplacianPower, list[str]]:
    """The settings, the covariance and notes."""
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
        if is_small(graph.n):
            warn(f"{notes[-1]} Other samplers would not round it on a graph this small.")
    shift = prior.shift or laplacian.unit / graph.n**2
    if q * np.abs(np.log10([shift, shift + laplacian.upper_bound])).max() > _LARGEST_LOG10:
        raise InputError(
            f"With q = {q:g} and shift = {shift:.3g} the prior's variances overflow floating "
            "point. Use a smaller q or a larger shift, or rescale the weights towards 1."
        )
    return replace(prior, q=q, r=r, shift=shift, rank=rank), notes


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
    exact = is_small(graph.n) and (decompose or matters)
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
