"""The whole job in one call."""

import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from graphbayes.errors import AccuracyWarning, ConvergenceWarning, warn
from graphbayes.inputs.data import Data, as_data
from graphbayes.model.problem import Problem, Regression, checked_prior, pose
from graphbayes.model.route import choose_route
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.results.diagnostics import check_posterior
from graphbayes.results.faults import class_faults, faults_of, notes_of
from graphbayes.results.fit import Fit
from graphbayes.results.gaussian import approximation_groups
from graphbayes.results.inference_data import build_groups
from graphbayes.results.loading import fit_of
from graphbayes.results.quality import uselessness
from graphbayes.results.record import Record
from graphbayes.results.values.groups import approximate_groups, sampled_groups
from graphbayes.sampling.approximate.posterior import approximate
from graphbayes.sampling.approximate.scaled import kept_bytes
from graphbayes.sampling.draws import Draws
from graphbayes.sampling.forecast import Forecast
from graphbayes.sampling.plan import Plan, Run, make_plan
from graphbayes.sampling.values.approximate import approximate_values
from graphbayes.sampling.values.run import ValueDraws, sample_values
from graphbayes.support.checks import generator, run_options, whole_number
from graphbayes.support.interrupts import deferred_interrupt
from graphbayes.support.parallel import resources
from graphbayes.support.recent import remember

_Result = tuple[dict[str, xr.Dataset], Record]


def fit(
    graph: Any,
    labels: Any,
    *,
    prior: LaplacianPrior | str | None = None,
    sampler: str = "auto",
    covariates: Any = None,
    features: Any = None,
    positive: Hashable = None,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    keep: Iterable[Hashable] | None = None,
    directed: bool | None = None,
    family: str | None = None,
    exposure: Any = None,
    trials: Any = None,
) -> Fit:
    """Sample the posterior of every node's class, number or count.

    Parameters
    ----------
    graph : networkx graph, adjacency matrix or edge DataFrame; or a dict of several, by name.
    labels : a mapping, a Series, an array in node order, or the name of a node attribute.
        None, NaN, NA and "" mean unlabelled.
    prior : a `LaplacianPrior`, or "auto" to choose one from the labels. Unset: the paper's, or
        "auto" if there are features.
    sampler : "auto", "collapsed", "many-labels", "gibbs", "single-site", "nuts" or "nutpie".
        All target one posterior. "approximate" draws nothing, and approximates it in seconds.
    covariates : a DataFrame indexed by node, or an array in node order; a linear term in f.
    features : a DataFrame indexed by node, or a dense or sparse matrix in node order: words,
        embeddings or mixed columns, in any units and with gaps.
    positive : of two classes, the one whose probability is the soft label. Unset: the one
        that sorts last.
    draws, tune, chains : draws kept and warm-up draws in each chain, and the number of chains.
    cores : processes and threads. Unset: up to 4, with chains in parallel only if that pays.
    random_seed : an integer or a NumPy Generator. One seed gives one result on any `cores`.
    progressbar : show progress, on standard error or in the notebook.
    keep : nodes that must have every draw in `Fit.idata`, where the graph is too large for all.
    directed : true if an edge table's rows run from source to target; false to drop any direction.
        Unset: as the graph says. Only "auto" and `features` use a direction.
    family : "gaussian" if the labels are numbers, and "poisson" or "binomial" if they are counts.
        The prior is then BYM2 unless stated, or "auto" with features. Unset: they are classes.
    exposure, trials : what each Poisson count is in proportion to, such as an expected count, and
        what each binomial count is out of. One number, or any form that `labels` takes. Unset: 1.

    Warns
    -----
    ConvergenceWarning
        If the result cannot be trusted. Ctrl-C gives one too, and keeps the draws made so far.
    AccuracyWarning
        If leave-one-out shows the fit to be no better than naming the largest class, and, where a
        class is rare, to rank it no better than chance.
    SlowFitWarning
        If sampling is going to take more than a few minutes.

    Examples
    --------
    >>> import networkx as nx
    >>> graph = nx.karate_club_graph()
    >>> result = fit(graph, {0: "Mr. Hi", 33: "Officer"}, random_seed=1, progressbar=False)
    >>> result.predict().loc[[1, 32], "label"].tolist()
    ['Mr. Hi', 'Officer']
    """
    run_options(draws, tune, chains)  # Checked now too, before a long reading of the graph.
    prior = checked_prior(prior, features)
    data = as_data(
        graph, labels, covariates, positive, features, directed, family, exposure, trials
    )
    posed = partial(pose, data, prior, sampler)
    return fit_data(
        data, prior, sampler, posed, draws, tune, chains, cores, random_seed, progressbar, keep
    )


def fit_data(
    data: Data,
    prior: LaplacianPrior | str,
    sampler: str,
    posed: Callable[[], Problem],
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    keep: Iterable[Hashable] | None = None,
) -> Fit:
    """`posed` gives the problem of these data under this prior, which can take long."""
    length, rng = run_options(draws, tune, chains), generator(random_seed)
    cores = None if cores is None else whole_number("cores", cores)
    with resources(cores, progressbar):
        route = choose_route(data, prior, sampler)
        if route.sampler == "approximate":
            data.graph.locate(() if keep is None else keep, "keep")
            groups, record = _approximated(problem := posed())
            remember(record, problem, kept_bytes(problem))
        else:
            forecast = Forecast(data)
            # Planned before the prior is chosen too, so that a hopeless job fails at once.
            forecast.size(make_plan(data, route, keep, cores=cores, **length)[0])
            problem = posed()
            run, plan = make_plan(data, problem.route, keep, cores=cores, **length)
            groups, record = _sampled(problem, run, plan, forecast, rng)
    if record.faults:
        warn(" ".join(record.faults), ConvergenceWarning)
    elif record.held_out and (message := uselessness(record, chosen=isinstance(prior, str))):
        warn(message, AccuracyWarning)
    return fit_of(groups, record)


def _sampled(
    problem: Problem, run: Run, plan: Plan, forecast: Forecast, rng: np.random.Generator
) -> _Result:
    # PyMC takes seconds to import, and only an exact fit needs it.
    from graphbayes.model.declaration import declare
    from graphbayes.sampling.run import sample

    made: Draws | ValueDraws
    own: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    if isinstance(problem, Regression):
        made = values = sample_values(problem, run, plan, rng)
        build = partial(sampled_groups, problem, run, plan, values)
        checked = ["sigma", "rho", problem.family.latent]
        estimates: dict[str, Any] = {"left_out": values.left_out}
    else:
        forecast.size(run)
        made = draws = sample(declare(problem), problem, run, plan, forecast, rng)
        build = partial(build_groups, problem, run, plan, draws)
        checked = ["c"] * (problem.prior.fixed_c is None) + ["soft_label"]
        own, notes = class_faults(draws), draws.approximations
        estimates = {"probabilities": draws.probabilities, "held_out": draws.held_out}
    with deferred_interrupt() as pressed:
        groups = build()
        checks = check_posterior(groups["posterior"], [*checked, "coefficients"])
    done = replace(made.completed, interrupted=made.completed.interrupted or pressed.is_set())
    return groups, _record(
        problem,
        notes_of(plan, done, made.thinned, len(problem.data.labels.codes)) + notes,
        tracked=plan.tracked,
        checks=checks,
        faults=faults_of(done, run, checks, own),
        interrupted=done.interrupted,
        weights=made.weights,
        **estimates,
    )


def _approximated(problem: Problem) -> _Result:
    started, advice = time.perf_counter(), "Use an exact sampler."
    if isinstance(problem, Regression):
        values = approximate_values(problem)
        groups = approximate_groups(problem, values, time.perf_counter() - started)
        settled, notes = values.mode.settled, values.notes
        estimates: dict[str, Any] = {"left_out": values.left_out, "weights": values.weights}
    else:
        found, advice = approximate(problem), "Use a proper prior on c, or an exact sampler."
        groups = approximation_groups(problem.data, found, time.perf_counter() - started)
        settled, notes = found.settled, found.notes
        estimates = {"held_out": found.held_out, "weights": found.weights}
        estimates["probabilities"] = problem.outcome.probabilities(found.f, found.variances)
    return groups, _record(
        problem,
        notes,
        tracked=np.empty(0, dtype=int),
        checks=(),
        faults=() if settled else (f"The approximation did not settle. {advice}",),
        interrupted=False,
        exact=False,
        **estimates,
    )


def _record(problem: Problem, notes: tuple[str, ...], **fields: Any) -> Record:
    data, prior = _kept(problem.data), problem.prior
    fields |= {"findings": prior.findings, "old_scaling": prior.old_scaling}
    return Record(data, prior.stated, notes=prior.notes + notes, **fields)


def _kept(data: Data) -> Data:
    """Without what was derived from the features, which can be far larger than they are."""
    return replace(data, features=data.features and replace(data.features, cache={}))
