"""The prior as users state it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from graphbayes.errors import InputError
from graphbayes.inputs.graph import Graph
from graphbayes.priors.covariance import Covariance
from graphbayes.priors.parts.weights import Weights
from graphbayes.priors.scale import FixedScale, GammaScale, GeneralizedGammaScale, Scale
from graphbayes.support.checks import flag, positive_number, whole_number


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
    weights : makes the covariance a weighted sum of parts, such as "laplacian" (the one above),
        "degree" and "own_features"; the manual's page on parts lists them all. Only their ratios
        count. Unset: learned from the labels if there are features, else the Laplacian alone.
    networks : for several networks, each one's weight in the graph that they add up to. Only the
        ratios count. Unset: learned from the labels if `weights` are, else equal.
    """

    q: float | None = None
    alpha: float = 1.0
    r: float | None = None
    scale: Scale | None = None
    shift: float | None = None
    normalized: bool = False
    rank: int | Literal["auto"] | None = None
    weights: Mapping[str, float] | None = None
    networks: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        for name in ("q", "alpha", "r", "shift"):
            if name == "alpha" or getattr(self, name) is not None:
                object.__setattr__(self, name, positive_number(name, getattr(self, name)))
        if self.rank not in (None, "auto"):
            object.__setattr__(self, "rank", whole_number("rank", self.rank, least=2))
        object.__setattr__(self, "normalized", flag("normalized", self.normalized))
        for name in ("weights", "networks"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, Weights(getattr(self, name), name))
        if not isinstance(self.scale, Scale | None):
            raise InputError(
                "scale must be GammaScale(a, b), GeneralizedGammaScale() or FixedScale(c), "
                f"not {self.scale!r}."
            )


def shares_of(prior: LaplacianPrior) -> dict[str, float]:
    """Each part's share of the variance."""
    return Weights(prior.weights or {"laplacian": 1}).shares


def network_shares(prior: LaplacianPrior, graph: Graph) -> dict[str, float]:
    """Each network's share of the weights, in the order given; nothing for a single graph."""
    shares = Weights(prior.networks, "networks").shares if prior.networks else {}
    return {name: shares.get(name, 0.0) for name in graph.networks}


def is_mixed(prior: LaplacianPrior) -> bool:
    return list(shares_of(prior)) != ["laplacian"]


class ScaleDensity(NamedTuple):
    """Both priors on c in one form: log p(t) = shape t - rate exp(power t), for t = log c."""

    shape: float
    rate: float
    power: float

    def __call__(self, log_c: Any) -> Any:
        return self.shape * log_c - self.rate * np.exp(self.power * log_c)

    def slope(self, log_c: float) -> float:
        return self.shape - self.rate * self.power * np.exp(self.power * log_c)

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
    #: What the labels showed while the prior was chosen.
    findings: tuple[str, ...] = ()
    #: Whether the parts are scaled as they were in fits saved in formats 1 and 2.
    old_scaling: bool = False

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
