"""Several samplers on one posterior: what each costs, and whether they agree."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from graphbayes.errors import ConvergenceWarning, InputError, warn
from graphbayes.evaluation.refits import fit_on_one_core, warn_once
from graphbayes.inputs.data import as_data
from graphbayes.inputs.values import Values
from graphbayes.likelihood.families import family_of
from graphbayes.model.problem import checked_prior, pose
from graphbayes.model.route import choose_route
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.scale import FixedScale
from graphbayes.results.diagnostics import rhat_and_ess
from graphbayes.results.fit import Fit
from graphbayes.support.arrays import Floats
from graphbayes.support.checks import generator, run_options
from graphbayes.support.compat import arviz
from graphbayes.support.parallel import resources

__all__ = ["SamplerComparison", "compare_samplers"]

_USUAL = ("collapsed", "gibbs", "nuts")
_DIGITS = {
    "seconds": 2,
    "total_seconds": 2,
    "ess": 0,
    "ess_per_second": 1,
    "rhat": 3,
    "disagreement": 1,
}


@dataclass(frozen=True, eq=False, repr=False)
class SamplerComparison:
    """What `compare_samplers` returns. It shows as its table.

    Attributes
    ----------
    table : DataFrame with a row a sampler. `ess` (bulk), `rhat` and `disagreement` are the worst
        over log c and the unlabelled nodes' f; with a family, over sigma, rho and every node's f
        or z. `seconds` is sampling with warm-up, by which `ess_per_second` divides;
        `total_seconds` adds set-up and compilation. `disagreement` is the distance from the first
        sampler's posterior mean in Monte Carlo standard errors: chance alone takes it to about 3
        or 4. `converged` and `divergences` are the fit's own.
    fits : each sampler's `Fit`.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]

    def __repr__(self) -> str:
        return self.table.round(_DIGITS).to_string()

    def _repr_html_(self) -> str:
        return self.table.round(_DIGITS).to_html()


def compare_samplers(
    graph: Any,
    labels: Any,
    *,
    samplers: Iterable[str] = _USUAL,
    prior: LaplacianPrior | str | None = None,
    covariates: Any = None,
    features: Any = None,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    random_seed: Any = None,
    progressbar: bool = True,
    directed: bool | None = None,
    family: str | None = None,
    exposure: Any = None,
    trials: Any = None,
) -> SamplerComparison:
    """Run several samplers on one posterior, one after another and on one core.

    Parameters
    ----------
    samplers : exact samplers that `fit` takes. The others are checked against the first. Numbers
        and counts have no "gibbs", which their default leaves out.
    prior : as in `fit`. It is resolved once, for all the samplers.
    graph, labels, covariates, features, directed, family, exposure, trials : as in `fit`.
    draws, tune, chains, random_seed, progressbar : as in `fit`.

    Warns
    -----
    ConvergenceWarning
        For each sampler whose result cannot be trusted.
    """
    options = run_options(draws, tune, chains)
    rng, prior = generator(random_seed), checked_prior(prior, features)
    data = as_data(graph, labels, covariates, None, features, directed, family, exposure, trials)
    names = [samplers] if isinstance(samplers, str) or not np.iterable(samplers) else list(samplers)
    if samplers is _USUAL and family is not None:
        names.remove("gibbs")
    chosen = [choose_route(data, prior, name).sampler for name in names]
    if not names or len(set(names)) < len(names):
        raise InputError(f"samplers must name one or more samplers, each once, not {names}.")
    if "approximate" in names:
        raise InputError("The approximation has no draws to compare. Fit it, and compare tables.")
    # The sparse samplers restrict the defaults, so they set them for all.
    strictest = next((name for name in ("single-site", "many-labels") if name in chosen), chosen[0])
    with resources(progressbar=progressbar), warnings.catch_warnings(record=True) as posing:
        warnings.simplefilter("always", UserWarning)
        stated = pose(data, prior, strictest).prior.stated
    caught = [(str(warning.message), warning.category) for warning in posing]

    fits, totals = {}, {}
    for name, seed in zip(names, rng.integers(2**62, size=len(names)).tolist(), strict=True):
        started = time.perf_counter()
        fits[name], more = fit_on_one_core(
            data, prior=stated, sampler=name, random_seed=seed, progressbar=progressbar, **options
        )
        totals[name], caught = time.perf_counter() - started, caught + more
        if fits[name].interrupted:
            raise KeyboardInterrupt("The comparison was stopped.")
    warn_once(caught)
    for name, result in fits.items():
        if not result.converged:
            warn(f"Sampler {name!r}: {' '.join(result._record.faults)}", ConvergenceWarning)
    return SamplerComparison(_table(fits, totals), fits)


def _table(fits: dict[str, Fit], totals: dict[str, float]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    estimates = []
    for name, result in fits.items():
        series = _series(result)
        rhat, ess = rhat_and_ess(series)
        # Where the classes separate, f has no finite mean, but its arcsinh has.
        tamed = np.arcsinh(series)
        estimates.append((tamed.mean(axis=(0, 1)), _mcse(tamed)))
        (first_mean, first_error), (mean, error) = estimates[0], estimates[-1]
        apart = np.max(abs(mean - first_mean) / np.hypot(error, first_error))
        seconds = result._view.idata["posterior"].attrs["sampling_time"]
        stats = result._view.idata["sample_stats"]
        rows.append(
            {
                "seconds": seconds,
                "total_seconds": totals[name],
                "ess": ess.min(),
                "ess_per_second": ess.min() / seconds,
                "rhat": rhat.max(),
                "converged": result.converged,
                "divergences": int(stats["diverging"].sum()) if "diverging" in stats else 0,
                "disagreement": apart if rows else np.nan,
            }
        )
    return pd.DataFrame(rows, pd.Index(list(fits), name="sampler"))


def _series(result: Fit) -> Floats:
    """log c and the unlabelled nodes' f, or every node's if none is: (chains, draws, columns)."""
    posterior, record = result._view.idata["posterior"], result._record
    hidden = ~np.isin(record.tracked, record.data.labels.positions)
    f = posterior["f"].to_numpy()
    f = (f[:, :, hidden] if hidden.any() else f).reshape(*f.shape[:2], -1)
    if isinstance(labels := record.data.labels, Values):
        family, sigma = family_of(labels), posterior["sigma"].to_numpy()
        latent = (posterior[family.latent].to_numpy() - family.centre) / family.unit
        return np.dstack([sigma / family.unit, posterior["rho"].to_numpy(), latent])
    if isinstance(result.prior.scale, FixedScale):
        return f
    return np.dstack([np.log(posterior["c"].to_numpy()), f])


def _mcse(series: Floats) -> Floats:
    draws = xr.Dataset({"x": (("chain", "draw", "column"), series)})
    with warnings.catch_warnings():
        # Too short a run gives NaN, and has been reported as not converged.
        warnings.simplefilter("ignore")
        return arviz().mcse(draws, method="mean")["x"].to_numpy()
