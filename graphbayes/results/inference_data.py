"""Draws as the groups of an ArviZ container."""

from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from graphbayes.inputs.data import Data
from graphbayes.model.coordinates import coordinates
from graphbayes.model.problem import Problem
from graphbayes.sampling.draws import Draws
from graphbayes.sampling.plan import Completed, Plan, Run
from graphbayes.support.arrays import Floats, evenly
from graphbayes.support.parallel import in_threads

LOO_NOTE = "Give az.loo fit.loo_idata. On fit.idata it is too kind, since f has seen each label."


def thinning_note(tracked: int, nodes: int) -> str:
    return (
        f'idata["posterior"] holds only {tracked:,} of the {nodes:,} nodes. idata["thinned"] has '
        "fewer draws of them all, and predict() covers them all. Name the nodes you need in keep=."
    )


def build_groups(problem: Problem, run: Run, plan: Plan, draws: Draws) -> dict[str, xr.Dataset]:
    outcome, labels, coords = problem.outcome, problem.data.labels, coordinates(problem.data)
    chains, count = draws.c.shape
    sample = {"chain": np.arange(chains), "draw": np.arange(count)}
    classes = {} if labels.binary else {"class": coords["class"]}
    f = np.empty((chains, count, len(plan.tracked), *outcome.shape))
    soft_label = np.empty_like(f)

    def fill(chain: int) -> None:
        f[chain] = outcome.as_f(draws.fields[chain])
        soft_label[chain] = outcome.soft_label(f[chain])

    list(in_threads(fill, range(chains), "Soft labels"))
    on_nodes = (*sample, "node", *classes)
    posterior = xr.Dataset(
        {"c": (tuple(sample), draws.c), "f": (on_nodes, f), "soft_label": (on_nodes, soft_label)},
        {**sample, "node": coords["node"][plan.tracked], **classes},
    )
    if problem.prior.fixed_c is not None:
        posterior["c"][:] = problem.prior.fixed_c
    if problem.data.covariates.names:
        posterior["coefficients"] = ((*sample, "covariate", *classes), outcome.as_f(draws.slopes))
        posterior.coords["covariate"] = coords["covariate"]
    groups = {"posterior": posterior}
    if len(plan.thinned):
        groups["thinned"] = xr.Dataset(
            {"soft_label": (on_nodes, draws.thinned)},
            {**sample, "draw": draws.thinned_draws, "node": coords["node"], **classes},
            {"noise_groups": draws.noise_groups},
        )
    stats = {"runaway": np.zeros(draws.c.shape, bool), **draws.completed.stats}
    done = replace(draws.completed, stats=stats)
    return with_run_groups(groups, problem.data, run, plan, done, draws.log_likelihood)


def with_run_groups(
    drawn: dict[str, xr.Dataset],
    data: Data,
    run: Run,
    plan: Plan,
    done: Completed,
    log_likelihood: Floats,
) -> dict[str, xr.Dataset]:
    """The `posterior` and any `thinned` group, and those that every sampled fit has beside them."""
    sample = {"chain": np.arange(len(done.chains)), "draw": np.arange(done.draws)}
    labelled = {"labelled_node": coordinates(data)["node"][plan.scored]}
    observed = data.labels.observed[np.searchsorted(data.labels.positions, plan.scored)]
    stats = {name: (tuple(sample), values) for name, values in done.stats.items()}
    groups = drawn | {
        "sample_stats": xr.Dataset(stats, sample),
        "log_likelihood": xr.Dataset(
            {"y": ((*sample, *labelled), log_likelihood)}, sample | labelled, {"note": LOO_NOTE}
        ),
        "observed_data": xr.Dataset({"y": (tuple(labelled), observed)}, labelled),
    }
    if len(plan.thinned):
        groups["posterior"].attrs["note"] = thinning_note(len(plan.tracked), data.graph.n)
    attrs: dict[str, Any] = {
        "created_at": datetime.now(UTC).isoformat(),
        "inference_library": "pymc",
        "inference_library_version": version("pymc"),
        "sampler": run.sampler,
        "sampling_time": done.seconds,
        "tuning_steps": run.tune,
    }
    for name in ("posterior", "sample_stats"):
        groups[name].attrs.update(attrs)
    return groups


def loo_groups(log_likelihood: Floats, data: Data) -> dict[str, xr.Dataset]:
    chains, draws, count = log_likelihood.shape
    # A certain label has one value in every draw, and ArviZ 1 raises if a tail is all ties.
    log_likelihood = log_likelihood - 1e-9 * np.random.default_rng(0).random((chains, draws, 1))
    sample = {"chain": np.arange(chains), "draw": np.arange(draws)}
    scored = evenly(np.arange(len(data.labels.codes)), count)
    labelled = {"labelled_node": coordinates(data)["labelled_node"][scored]}
    return {
        # ArviZ reads the draws' efficiency off the posterior.
        "posterior": xr.Dataset({"total": (tuple(sample), log_likelihood.sum(axis=2))}, sample),
        "log_likelihood": xr.Dataset(
            {"y": ((*sample, *labelled), log_likelihood)}, sample | labelled
        ),
        "observed_data": xr.Dataset(
            {"y": (tuple(labelled), data.labels.observed[scored])}, labelled
        ),
    }
