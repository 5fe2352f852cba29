"""Everything that defines one posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphbayes.errors import ImproperPriorWarning, InputError, warn
from graphbayes.inputs.data import Data
from graphbayes.likelihood.probit import Probit
from graphbayes.priors.algebra import is_small
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.covariance import Covariance
from graphbayes.priors.defaults import resolve_prior
from graphbayes.priors.prior import LaplacianPrior, ResolvedPrior
from graphbayes.priors.scale import GeneralizedGammaScale, Scale, is_improper
from graphbayes.priors.selection.auto import choose_prior, choose_rank, choose_weights
from graphbayes.support.arrays import Floats

#: Under an improper prior, a chain has run away once every variance is off by this factor.
_RUNAWAY = np.log(1e12)
#: The collapsed sampler's motion needs an m-by-m matrix; beyond this only augmentation moves z.
MOST_GRAM_LABELS = 8000
_FEW_LABELS = 3000
#: Whether a sampler has a small graph decomposed; None where either way serves.
_DECOMPOSES = {"single-site": False, "auto": None, "collapsed": None, "approximate": None}


@dataclass(frozen=True, eq=False)
class Problem:
    data: Data
    prior: ResolvedPrior

    @property
    def covariance(self) -> Covariance:
        return self.prior.covariance

    def laplacian_power(self, user: str) -> LaplacianPower:
        """The covariance, for a sampler that works on the Laplacian itself."""
        if not isinstance(self.covariance, LaplacianPower):
            raise InputError(f'{user} needs a prior of the Laplacian alone. Use sampler="auto".')
        return self.covariance

    @cached_property
    def probit(self) -> Probit:
        return Probit(self.data.labels)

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
        """Where chains start: at unit variance of f, unless the prior rules that out."""
        if self.prior.fixed_c is not None:
            return self.prior.fixed_c
        shape, rate, power = self.prior.density
        unit_variance = self.covariance.mean_variance
        if is_improper(self.prior.scale):
            return unit_variance
        log_mode = np.log(shape / (rate * power)) / power
        spread = 3 / np.sqrt(shape * power)
        rough = isinstance(self.prior.scale, GeneralizedGammaScale)
        low, high = (log_mode, log_mode) if rough else (log_mode - spread, log_mode)
        return float(np.exp(np.clip(np.log(unit_variance), low, high)))

    @cached_property
    def log_c_bounds(self) -> tuple[float, float]:
        """Beyond these a chain has run away."""
        if not is_improper(self.prior.scale):
            return -680.0, 680.0
        covariance = self.covariance
        least = covariance.log_least_variance
        most = np.log(covariance.mean_variance * covariance.n)
        return float(least - _RUNAWAY), float(most + _RUNAWAY)


def checked_prior(prior: Any, features: Any = None) -> LaplacianPrior | str:
    if prior is None:
        return LaplacianPrior() if features is None else "auto"
    if isinstance(prior, LaplacianPrior) or (isinstance(prior, str) and prior == "auto"):
        return prior
    hint = f" Pass LaplacianPrior(scale={prior})." if isinstance(prior, Scale) else ""
    raise InputError(f'prior must be a LaplacianPrior or "auto", not {prior!r}.{hint}')


def suits_sparse_moves(data: Data, q: float | None = None) -> bool:
    """Whether there are so many labels that f is better sampled than integrated out."""
    m = len(data.labels.positions)
    if is_small(data.graph) or m <= _FEW_LABELS:
        return False
    # The sparse moves are slow for a fractional q, and where labels lie far apart.
    return m > MOST_GRAM_LABELS or not (m < data.graph.n / 10 or (q and q != int(q)))


def pose(data: Data, prior: Any, sampler: str = "any") -> Problem:
    """Resolve the prior for this sampler, learning it from the labels where asked."""
    prior = checked_prior(prior, data.features)
    decompose = _DECOMPOSES.get(sampler, True)
    if isinstance(prior, str):
        m, sparse_only = len(data.labels.codes), sampler in ("single-site", "many-labels")
        # With so many labels, the approximation too pays for each power of the Laplacian.
        sparse_moves = sparse_only or (
            sampler in ("auto", "approximate") and suits_sparse_moves(data)
        )
        mixes = not sparse_only and not (sampler == "auto" and m > MOST_GRAM_LABELS)
        resolved = choose_prior(data, decompose, sparse_moves, mixes)
    else:
        ranked = choose_rank(prior, data) if prior.rank == "auto" else None
        if data.features is not None and prior.weights is None:
            prior = replace(prior, rank=ranked.stated.rank) if ranked else prior
            resolved = choose_weights(prior, data, decompose)
        else:
            resolved = ranked or resolve_prior(prior, data, decompose)
    if is_improper(resolved.scale):
        warn(
            f"{resolved.scale} is improper, and the posterior may be too: the likelihood levels "
            "off as c goes to 0 or to infinity, so a chain can drift away for ever. "
            "Leave `scale` unset for a proper default.",
            ImproperPriorWarning,
        )
    return Problem(data, resolved)
