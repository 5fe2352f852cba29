"""The whole job in one call."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from graphbayes.errors import ConvergenceWarning, warn
from graphbayes.inputs.data import as_data
from graphbayes.model.declaration import declare
from graphbayes.model.problem import checked_prior, pose
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.results.diagnostics import check_posterior
from graphbayes.results.fit import Fit
from graphbayes.results.inference_data import build_groups
from graphbayes.results.record import Record
from graphbayes.sampling.choice import choose_sampler
from graphbayes.sampling.draws import Draws
from graphbayes.sampling.plan import Plan, Run, make_plan
from graphbayes.sampling.run import sample
from graphbayes.support.checks import generator, run_options, whole_number
from graphbayes.support.compat import inference_data
from graphbayes.support.interrupts import deferred_interrupt
from graphbayes.support.parallel import resources

#: Our own samplers tune the sweeps in a draw, and so need few draws of warm-up.
_WARM_UP = {"collapsed": 50, "many-labels": 100}
_PLAIN_WARM_UP = 1000
_MOST_SOLVER_ERROR = 0.05
_MOST_DIVERGENT = 0.01


def fit(
    graph: Any,
    labels: Any,
    *,
    prior: LaplacianPrior | str | None = None,
    sampler: str = "auto",
    covariates: Any = None,
    positive: Hashable = None,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    keep: Iterable[Hashable] | None = None,
) -> Fit:
    """Sample the posterior of every node's label.

    Parameters
    ----------
    graph : networkx graph, adjacency matrix or edge DataFrame
    labels : a mapping, a Series, an array in node order, or the name of a node attribute.
        None, NaN, NA and "" mean unlabelled.
    prior : a `LaplacianPrior`, or "auto" to choose one from the labels. Unset: the paper's.
    sampler : "auto", "collapsed", "many-labels", "gibbs", "single-site", "nuts" or "nutpie".
        All target one posterior.
    covariates : a DataFrame indexed by node, or an array in node order; a linear term in f.
    positive : of two classes, the one whose probability is the soft label. Unset: the one
        that sorts last.
    draws, tune, chains : draws kept and warm-up draws in each chain, and the number of chains.
    cores : processes and threads. Unset: up to 4, with chains in parallel only if that pays.
    random_seed : an integer or a NumPy Generator. One seed gives one result on any `cores`.
    progressbar : show progress, on standard error or in the notebook.
    keep : nodes that must have every draw in `Fit.idata`, where the graph is too large for all.

    Warns
    -----
    ConvergenceWarning
        If the result cannot be trusted. Ctrl-C gives one too, and keeps the draws made so far.

    Examples
    --------
    >>> import networkx as nx
    >>> graph = nx.karate_club_graph()
    >>> result = fit(graph, {0: "Mr. Hi", 33: "Officer"}, random_seed=1, progressbar=False)
    >>> result.predict().loc[[1, 32], "label"].tolist()
    ['Mr. Hi', 'Officer']
    """
    length = run_options(draws, tune, chains)
    cores = None if cores is None else whole_number("cores", cores)
    rng, prior = generator(random_seed), checked_prior(prior)
    data = as_data(graph, labels, covariates, positive)
    sampler = choose_sampler(sampler, data, prior)
    if tune is None:
        length["tune"] = _WARM_UP.get(sampler, _PLAIN_WARM_UP)
    run = Run(sampler, cores=cores, **length)
    plan = make_plan(data, run, keep, truncated=getattr(prior, "rank", None) is not None)

    with resources(cores, progressbar):
        problem = pose(data, prior, sampler)
        model = declare(problem)
        made = sample(model, problem, run, plan, rng)
        with deferred_interrupt() as pressed:
            groups = build_groups(problem, run, plan, made)
            checks = check_posterior(groups["posterior"], problem.prior.fixed_c is not None)
    if pressed.is_set():
        made = replace(made, completed=replace(made.completed, interrupted=True))

    faults = _faults(made, run)
    if failed := [str(check) for check in checks if not check.passed]:
        advice = "" if faults else f" {_advice(run)}"
        faults.append(
            f"The chains have not converged ({'; '.join(failed)}); they need R-hat <= 1.01 and "
            f"bulk ESS >= 400.{advice}"
        )
    if faults:
        warn(" ".join(faults), ConvergenceWarning)
    record = Record(
        data=data,
        prior=problem.prior.stated,
        tracked=plan.tracked,
        checks=checks,
        faults=tuple(faults),
        notes=problem.prior.notes + _notes(plan, made, len(data.labels.positions)),
        interrupted=made.completed.interrupted,
    )
    return Fit(inference_data(groups), record, model)


def _faults(made: Draws, run: Run) -> list[str]:
    faults, stats = [], made.completed.stats
    if made.completed.interrupted:
        faults.append(f"Sampling was interrupted; {made.c.size:,} draws are kept.")
    if "runaway" in stats and (lost := stats["runaway"].any(axis=1).sum()):
        faults.append(
            f"{lost} of {len(made.c)} chains ran away towards c = 0 or infinity and were stopped, "
            "so the draws are not a posterior. Use a proper prior on c, such as the default."
        )
    if (count := _divergences(made)) > _MOST_DIVERGENT * made.c.size:
        faults.append(f'NUTS diverged in {count} draws. Use sampler="auto", which cannot.')
    if made.missed_c is not None:
        faults.append(
            f"The posterior looks to have another mode, near c = {made.missed_c:.0e}, which no "
            'chain reached. Use sampler="auto", which leaps between modes.'
        )
    if made.solver_error > _MOST_SOLVER_ERROR:
        faults.append(
            "The prior's variances span more digits than the sparse solves keep. Use a smaller "
            "or an integer q, a larger shift, or a truncated prior: LaplacianPrior(rank=...)."
        )
    return faults


def _divergences(made: Draws) -> int:
    return int(np.sum(made.completed.stats.get("diverging", 0)))


def _advice(run: Run) -> str:
    longer = f"draws={max(4 * run.draws, 1000)}"
    if run.sampler in _WARM_UP:
        short = run.tune < _WARM_UP[run.sampler]
        return f"Run longer, with {longer}" + (" and tune unset." if short else ".")
    return f'Use sampler="auto", which mixes faster, or run longer, with {longer}.'


def _notes(plan: Plan, made: Draws, labelled: int) -> tuple[str, ...]:
    notes = []
    if count := _divergences(made):
        notes.append(f"NUTS diverged in {count} of {made.c.size:,} draws.")
    if len(plan.thinned):
        count = made.thinned.shape[0] * made.thinned.shape[1]
        notes.append(
            f"To save memory, {len(plan.tracked):,} nodes have every draw and were checked for "
            f"convergence; the rest have {count} thinned draws. Name more nodes in keep=."
        )
    if len(plan.scored) < labelled:
        notes.append(f"log_likelihood covers {len(plan.scored):,} of the {labelled:,} labels.")
    return tuple(notes)
