"""Whether the chains converged. ArviZ computes every R-hat and effective sample size."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.stats import chi2

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.compat import arviz

MOST_RHAT = 1.01
LEAST_ESS = 400
#: The chance that any of many converged soft labels fails on R-hat.
_FALSE_ALARM = 0.01
#: A quick screen of all the soft labels passes at most twice this many on to ArviZ.
_SUSPECTS = 48
_LEAST_DRAWS = 4


@dataclass(frozen=True)
class Check:
    """The worst R-hat and bulk ESS among the `count` series of one variable."""

    name: str
    count: int
    rhat: float
    ess: float
    passed: bool

    def __str__(self) -> str:
        worst = f" (worst of {self.count:,})" if self.count > 1 else ""
        return f"{self.name}: R-hat {self.rhat:.3f}, bulk ESS {self.ess:.0f}{worst}"


def rhat_and_ess(series: Floats) -> tuple[Floats, Floats]:
    """For each column of an array of shape (chains, draws, columns)."""
    chains, draws, columns = series.shape
    if draws < 2 * _LEAST_DRAWS:
        return np.full(columns, np.nan), np.full(columns, np.nan)
    # ArviZ wants two chains for R-hat; a single one is compared with its own second half.
    halves = series if chains > 1 else series[0, : draws - draws % 2].reshape(2, -1, columns)
    dims = ("chain", "draw", "column")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        rhat = arviz().rhat(xr.Dataset({"x": (dims, halves)}))["x"].to_numpy()
        ess = arviz().ess(xr.Dataset({"x": (dims, series)}), method="bulk")["x"].to_numpy()
    return rhat, ess


def check_variable(name: str, values: Floats) -> Check:
    series = values.reshape(*values.shape[:2], -1)
    if not np.isfinite(series).all():
        return Check(name, series.shape[2], np.nan, np.nan, False)
    # A soft label that rounds to 0 or 1 in every draw has nothing left to mix.
    moving = np.flatnonzero(np.ptp(series, axis=(0, 1)) > 0)
    if not len(moving):
        return Check(name, series.shape[2], np.nan, np.nan, False)
    rhat, ess = rhat_and_ess(series[:, :, np.intersect1d(moving, _suspects(series))])
    limit = rhat_limit(len(moving), ess, series.shape[0])
    passed = bool((ess >= LEAST_ESS).all() and (rhat <= limit).all())
    return Check(name, len(moving), float(rhat.max()), float(ess.min()), passed)


def rhat_limit(count: int, ess: Floats, chains: int) -> Floats:
    """1.01, or more where chance alone would take the worst of `count` series past it.

    Over M split chains, a converged R-hat - 1 is about M / (2 ESS) (chi2(M - 1) / (M - 1) - 1).
    """
    if count == 1:
        return np.full(len(ess), MOST_RHAT)
    split = 2 * max(chains, 2)
    excess = chi2.isf(_FALSE_ALARM / count, split - 1) / (split - 1) - 1
    return np.maximum(MOST_RHAT, 1 + split / (2 * np.maximum(ess, LEAST_ESS)) * excess)


def _suspects(series: Floats) -> Ints:
    """The columns whose time above their median varies most between half-chains, or stretches."""
    chains, draws, columns = series.shape
    if columns <= 2 * _SUSPECTS or draws < 20:
        return np.arange(columns)
    # A median from a few draws splits each series evenly, however skewed it is.
    middle = np.median(series[:, :: max(1, draws // 16)], axis=(0, 1))
    above = (series > middle) | ((series == middle) & (middle == series.max(axis=(0, 1))))
    share = above.mean(axis=(0, 1))
    worst = []
    for parts in (2, 20):
        length = draws // parts
        means = above[:, : parts * length].reshape(chains * parts, length, columns).mean(axis=1)
        ratio = means.var(axis=0) / np.maximum(share * (1 - share), 1e-12)
        worst.append(np.argsort(ratio, kind="stable")[-_SUSPECTS:])
    return np.union1d(*worst)


def check_posterior(posterior: xr.Dataset, names: list[str]) -> tuple[Check, ...]:
    return tuple(
        check_variable(name, posterior[name].to_numpy()) for name in names if name in posterior
    )
