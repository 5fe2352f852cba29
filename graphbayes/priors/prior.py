"""The Laplacian prior as users state it, and with its defaults worked out for a graph."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from graphbayes.errors import InputError, warn
from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra import covariance_of, is_small
from graphbayes.priors.algebra.geometry import FEWEST_NODES, geometry_of
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.covariance import Covariance
from graphbayes.priors.scale import FixedScale, GammaScale, GeneralizedGammaScale, Scale
from graphbayes.support.checks import positive_number, whole_number

#: With two classes the default is c ~ Gamma(SHAPE, RATE / s), with s the mean variance of f at
#: c = 1. f's standard deviation is then 1 / |N(0, 1)|.
DEFAULT_SHAPE = 0.5
DEFAULT_RATE = 0.5
#: Stands in for r where the geometry condition fails; with alpha = 1 it gives q = 2.
CONSERVATIVE_R = 2.0
#: Variances must stay this far inside float64's range, for they get squared and summed.
_LARGEST_LOG10 = 140


@dataclass(frozen=True)
class LaplacianPrior:
    """f | c ~ N(0, (c (L + shift I)^q)^-1), with a prior on c.

    Parameters
    ----------
    q : the Laplacian's power, any number above 0. Unset: alpha + r / 2.
    alpha : the prior's smoothness, used where `q` is unset.
    r : the graph's dimension. Unset: from the spectrum, see `geometry`.
    scale : `GammaScale`, `GeneralizedGammaScale` or `FixedScale`. Unset: a proper gamma,
        scaled to the graph.
    shift : unset, n^-2 times the mean edge weight (n^-2 if `normalized`).
    normalized : use I - D^-1/2 A D^-1/2 for L.
    rank : keep only this many of the smoothest eigenvectors, the constant one included, or
        "auto" to learn the number from the labels. This is a different prior.
    """

    q: float | None = None
    alpha: float = 1.0
    r: float | None = None
    scale: Scale | None = None
    shift: float | None = None
    normalized: bool = False
    rank: int | Literal["auto"] | None = None

    def __post_init__(self) -> None:
        for name in ("q", "alpha", "r", "shift"):
            if name == "alpha" or getattr(self, name) is not None:
                object.__setattr__(self, name, positive_number(name, getattr(self, name)))
        if self.rank not in (None, "auto"):
            object.__setattr__(self, "rank", whole_number("rank", self.rank, least=2))
        if not isinstance(self.normalized, bool | np.bool_):
            raise InputError(f"normalized must be True or False, not {self.normalized!r}.")
        object.__setattr__(self, "normalized", bool(self.normalized))
        if not isinstance(self.scale, Scale | None):
            raise InputError(
                "scale must be GammaScale(a, b), GeneralizedGammaScale() or FixedScale(c), "
                f"not {self.scale!r}."
            )


class ScaleDensity(NamedTuple):
    """Both priors on c in one form: log p(t) = shape t - rate exp(power t), for t = log c."""

    shape: float
    rate: float
    power: float

    def __call__(self, log_c: Any) -> Any:
        return self.shape * log_c - self.rate * np.exp(self.power * log_c)

    @property
    def log_constant(self) -> float:
        """What normalises the density; 0 if nothing does."""
        if not (self.shape and self.rate):
            return 0.0
        order = self.shape / self.power
        return math.log(abs(self.power)) + order * math.log(self.rate) - math.lgamma(order)


@dataclass(frozen=True, eq=False)
class ResolvedPrior:
    """A prior on one graph. `stated` has no default left; `notes` says how they were set."""

    stated: LaplacianPrior
    covariance: Covariance
    notes: tuple[str, ...] = ()

    @property
    def scale(self) -> Scale:
        assert self.stated.scale is not None
        return self.stated.scale

    @property
    def fixed_c(self) -> float | None:
        return self.scale.c if isinstance(self.scale, FixedScale) else None

    @property
    def density(self) -> ScaleDensity:
        return scale_density(self.stated, self.covariance.n)


def scale_density(prior: LaplacianPrior, n: int) -> ScaleDensity:
    """The density of log c under a resolved prior; flat for a fixed c, which never moves."""
    if isinstance(prior.scale, GammaScale):
        return ScaleDensity(prior.scale.a, prior.scale.b, 1.0)
    if isinstance(prior.scale, GeneralizedGammaScale):
        assert prior.r is not None and prior.q is not None
        power = -prior.r / (2 * prior.q)
        return ScaleDensity(power, float(n), power)
    return ScaleDensity(0.0, 0.0, 1.0)


def resolve_prior(
    prior: LaplacianPrior, graph: Graph, decompose: bool | None = None, classes: int = 2
) -> ResolvedPrior:
    """Work out every default. Unless told, small graphs are decomposed and large ones not."""
    decompose = is_small(graph) if decompose is None else decompose
    stated, notes = resolve_settings(prior, graph, decompose)
    q, shift, rank = cast(tuple[float, float, int | None], (stated.q, stated.shift, stated.rank))
    covariance = covariance_of(graph, q, shift, prior.normalized, rank, decompose)
    if not covariance.explicit and q != int(q):
        notes.append(
            f"The power q = {q:g} is a rational approximation, with a relative error below "
            f"{covariance.tolerance:g} in every eigenvalue."
        )
    # Each field's flat level adds 1/2 to c's shape. The rate keeps pace, or many classes would
    # drive c up and f to 0.
    rate = DEFAULT_RATE * classes / 2 / covariance.mean_variance
    scale = prior.scale or GammaScale(DEFAULT_SHAPE, rate)
    return ResolvedPrior(replace(stated, scale=scale), covariance, tuple(notes))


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
    found = geometry_of(graph, prior.normalized, exact=is_small(graph) and (decompose or matters))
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
