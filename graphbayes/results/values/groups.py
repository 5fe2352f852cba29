"""A posterior of numbers or counts as the groups of an ArviZ container, in the user's units."""

from typing import Any

import numpy as np
import xarray as xr

from graphbayes.model.coordinates import coordinates
from graphbayes.model.problem import Regression
from graphbayes.results.inference_data import with_run_groups
from graphbayes.sampling.plan import Plan, Run
from graphbayes.sampling.values.approximate import Approximation
from graphbayes.sampling.values.run import ValueDraws
from graphbayes.support.arrays import Floats

_SAMPLE = ("chain", "draw")


def sampled_groups(
    problem: Regression, run: Run, plan: Plan, made: ValueDraws
) -> dict[str, xr.Dataset]:
    family, coords, done = problem.family, coordinates(problem.data), made.completed
    sample = {"chain": np.arange(len(done.chains)), "draw": np.arange(done.draws)}
    variables = _parameters(problem, _SAMPLE, made.sigma, made.rho, made.coefficients)
    variables |= {name: ((*_SAMPLE, "node"), draws) for name, draws in made.tracked.items()}
    named = {name: coords[name] for name in ("covariate",) if name in coords}
    groups = {
        "posterior": xr.Dataset(variables, sample | named | {"node": coords["node"][plan.tracked]})
    }
    if made.thinned.size:
        sample["draw"] = plan.thinned[: made.thinned.shape[1]]
        thinned = {family.latent: ((*_SAMPLE, "node"), made.thinned)}
        groups["thinned"] = xr.Dataset(thinned, sample | {"node": coords["node"]})
    return with_run_groups(groups, problem.data, run, plan, done, made.log_likelihood)


def approximate_groups(
    problem: Regression, found: Approximation, seconds: float
) -> dict[str, xr.Dataset]:
    family, coords, variances = problem.family, coordinates(problem.data), found.mode.variances
    sigma, rho = family.unit * np.sqrt(variances.sum()), variances[0] / variances.sum()
    variables = _parameters(problem, (), sigma, rho, found.weights.coefficients)
    for name, (means, variances) in {"f": found.f, "z": found.z}.items():
        if name in ("f", family.latent):
            variables[f"{name}_mean"] = "node", family.centre + family.unit * means
            variables[f"{name}_sd"] = "node", family.unit * np.sqrt(variances)
    variables["f_error"] = ("simulation", "node"), found.errors * np.float32(family.unit)
    labelled = {"labelled_node": coords.pop("labelled_node")}
    attrs = {"sampler": "approximate", "sampling_time": seconds}
    return {
        "approximation": xr.Dataset(variables, coords, attrs),
        "observed_data": xr.Dataset({"y": ("labelled_node", family.labels.observed)}, labelled),
    }


def _parameters(
    problem: Regression, dims: tuple[str, ...], sigma: Any, rho: Any, coefficients: Floats
) -> dict[str, Any]:
    found = {"sigma": (dims, sigma), "rho": (dims, rho), "intercept": (dims, coefficients[..., 0])}
    if problem.data.covariates.names:
        found["coefficients"] = (*dims, "covariate"), coefficients[..., 1:]
    return found
