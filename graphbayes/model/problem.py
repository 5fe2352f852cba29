"""Everything that defines one posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from graphbayes.errors import ImproperPriorWarning, InputError, warn
from graphbayes.inputs.data import Data
from graphbayes.inputs.network import one_sided
from graphbayes.inputs.values import Values
from graphbayes.likelihood.families import INTERCEPT_SD, Family, family_of
from graphbayes.likelihood.outcome import Outcome
from graphbayes.likelihood.probit import probit_of
from graphbayes.model.route import Route, choose_route, most_demanding
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.covariance import Covariance
from graphbayes.priors.defaults import resolve_prior, with_value_defaults
from graphbayes.priors.parts.weights import USING_DIRECTION
from graphbayes.priors.prior import LaplacianPrior, ResolvedPrior, shares_of
from graphbayes.priors.scale import GeneralizedGammaScale, Scale, is_improper
from graphbayes.priors.selection.search import choose_prior
from graphbayes.support.arrays import Floats

#: Under an improper prior, a chain has run away once every variance is off by this factor.
_RUNAWAY = np.log(1e12)


class Start(NamedTuple):
    """Where an earlier fit ended."""

    #: c; or for numbers and counts, the variances of the graph's part and of the noise.
    scales: Floats
    #: At each label: its weight, and its node's mean and variance of f without it.
    cavities: tuple[Floats, Floats, Floats] | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    data: Data
    prior: ResolvedPrior
    route: Route
    start: Start | None = None
    level_follows_c: ClassVar[bool] = True

    @property
    def covariance(self) -> Covariance:
        return self.prior.covariance

    def laplacian_power(self, user: str) -> LaplacianPower:
        """The covariance, for a sampler that works on the Laplacian itself."""
        if not isinstance(self.covariance, LaplacianPower):
            raise InputError(f'{user} needs a prior of the Laplacian alone. Use sampler="auto".')
        return self.covariance

    @cached_property
    def outcome(self) -> Outcome:
        return probit_of(self.data.labels)

    @cached_property
    def design(self) -> Floats:
        """The level, then the covariates: (terms, n)."""
        return np.vstack([self.covariance.level, self.data.covariates.values.T])

    @cached_property
    def precisions(self) -> Floats:
        """Prior precisions of the design's coefficients; the first is multiplied by c."""
        return np.r_[self.covariance.level_precision, self.data.covariates.prior_sd**-2.0]

    @property
    def typical_c(self) -> float:
        """Where chains start: as before, or at unit variance of f if the prior allows that."""
        if self.prior.fixed_c is not None:
            return self.prior.fixed_c
        if self.start is not None:
            return float(self.start.scales[0])
        shape, rate, power = self.prior.density
        unit_variance = self.covariance.typical_variance
        if is_improper(self.prior.scale):
            return unit_variance
        log_mode = np.log(shape / (rate * power)) / power
        spread = 3 / np.sqrt(shape * power)
        if isinstance(self.prior.scale, GeneralizedGammaScale):
            return float(np.exp(log_mode))
        return float(np.exp(np.clip(np.log(unit_variance), log_mode - spread, log_mode)))

    @property
    def flat_log_c(self) -> float | None:
        """The log c that the prior favours, if f is so small there that it follows no label.

        The posterior can then have two modes: that one, and one where the labels hold f.
        """
        if self.prior.fixed_c is not None or is_improper(self.prior.scale):
            return None
        shape, rate, power = self.prior.density
        # While the level is flat, each field's adds 1/2 to a gamma's shape.
        favoured = np.log((shape + (power > 0) * self.outcome.fields / 2) / (rate * power)) / power
        return favoured if favoured > np.log(self.covariance.typical_variance) + 1 else None

    @cached_property
    def log_c_bounds(self) -> tuple[float, float]:
        """Beyond these a chain has run away."""
        if not is_improper(self.prior.scale):
            return -680.0, 680.0
        covariance = self.covariance
        least = covariance.log_least_variance
        most = np.log(covariance.typical_variance * covariance.n)
        return float(least - _RUNAWAY), float(most + _RUNAWAY)


class Regression(Problem):
    """The problem of numbers or counts, in which sigma and rho take the place of c."""

    level_follows_c = False

    @cached_property
    def family(self) -> Family:
        assert isinstance(self.data.labels, Values)
        return family_of(self.data.labels)

    @cached_property
    def design(self) -> Floats:
        """The intercept, then the covariates."""
        return np.vstack([np.ones(self.data.graph.n), self.data.covariates.values.T])

    @cached_property
    def precisions(self) -> Floats:
        return np.r_[INTERCEPT_SD, self.data.covariates.prior_sd] ** -2.0

    def in_units(self, coefficients: Floats) -> Floats:
        """The intercept and the slopes, along the last axis, in the user's units."""
        return self.family.unit * coefficients + self.family.centre * np.eye(len(self.design))[0]


def problem_for(data: Data, prior: ResolvedPrior, route: Route) -> Problem:
    return (Regression if isinstance(data.labels, Values) else Problem)(data, prior, route)


def checked_prior(prior: Any, features: Any = None) -> LaplacianPrior | str:
    if prior is None:
        return LaplacianPrior() if features is None else "auto"
    if isinstance(prior, LaplacianPrior) or (isinstance(prior, str) and prior == "auto"):
        return prior
    hint = f" Pass LaplacianPrior(scale={prior})." if isinstance(prior, Scale) else ""
    raise InputError(f'prior must be a LaplacianPrior or "auto", not {prior!r}.{hint}')


def pose(data: Data, prior: Any, sampler: str | None = None, old_scaling: bool = False) -> Problem:
    """Resolve the prior for this sampler, learning it from the labels where asked.

    Unset, the sampler is the one that asks the most of the covariance, which then serves any other.
    """
    asked, sampler = checked_prior(prior, data.features), sampler or most_demanding(data)
    if isinstance(data.labels, Values) and not isinstance(asked, str):
        if asked.scale is not None:
            raise InputError(
                "Numbers and counts have sigma and rho, and no c. Leave `scale` unset."
            )
        asked = with_value_defaults(asked)
    route = choose_route(data, asked, sampler)
    choice, data = choose_prior(asked, data, route.largest_q, route.least_lead)
    route = choose_route(data, choice.prior, sampler)
    resolved = resolve_prior(choice.prior, data, route.decompose, old_scaling)
    resolved = replace(resolved, notes=choice.notes + resolved.notes, findings=choice.findings)
    if data.graph.arcs is not None and shares_of(choice.prior).keys().isdisjoint(USING_DIRECTION):
        resolved = replace(resolved, notes=(*resolved.notes, "The prior ignores the direction."))
        learned = isinstance(asked, str) or data.features is not None or asked.weights is not None
        if not learned and data.origin is None:
            warn(
                f"This prior drops the direction: {one_sided(data.graph.arcs):,} arcs without an "
                'equal reverse symmetrised. prior="auto" uses it, and directed=False drops it '
                "without this warning."
            )
    if resolved.stated.scale and is_improper(resolved.scale):
        warn(
            f"{resolved.scale} is improper, and the posterior may be too: the likelihood levels "
            "off as c goes to 0 or to infinity, so a chain can drift away for ever. "
            "Leave `scale` unset for a proper default.",
            ImproperPriorWarning,
        )
    return problem_for(data, resolved, route)
