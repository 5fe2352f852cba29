"""`Fit.update`: a new fit under the prior that an earlier one learned, and from its state."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphbayes.errors import InputError
from graphbayes.fitting import fit_data
from graphbayes.inputs.data import Data
from graphbayes.inputs.growth import grown, updated
from graphbayes.inputs.values import Values, check_family
from graphbayes.likelihood.families import family_of
from graphbayes.model.problem import Problem, Start, pose
from graphbayes.model.route import choose_route
from graphbayes.priors.selection.search import BY_EVIDENCE
from graphbayes.results.fit import Fit
from graphbayes.results.posterior import View
from graphbayes.support.recent import recall

_OF_RUN = ("draws", "tune", "chains", "cores", "random_seed", "progressbar", "keep")
_OF_INPUTS = ("sampler", "directed", "exposure", "trials")


def update(
    view: View, labels: Any, graph: Any, features: Any, covariates: Any, options: dict[str, Any]
) -> Fit:
    record, known = view.record, recall(view.record)
    if unknown := options.keys() - {*_OF_RUN, *_OF_INPUTS}:
        names = ", ".join([*_OF_INPUTS, *_OF_RUN])
        raise InputError(f"update has no option {min(unknown)}=. It has {names}; or fit afresh.")
    sampler, directed, exposure, trials = (options.pop(name, None) for name in _OF_INPUTS)
    before = record.data if known is None else known.data
    check_family(getattr(before.labels, "family", None), exposure=exposure, trials=trials)
    cleaned, labels = grown(
        before, graph, labels, trials if exposure is None else exposure, directed
    )
    data = updated(before, cleaned, graph, labels, features, covariates)
    as_before = _run_of(view)
    sampler = sampler or as_before["sampler"]
    unchanged = data.graph is before.graph and data.features is before.features

    def posed() -> Problem:
        if known is not None and unchanged and sampler == "approximate":
            problem = replace(known, data=data, route=choose_route(data, record.prior, sampler))
        else:
            problem = pose(data, record.prior, sampler, record.old_scaling)
        chosen = [note for note in record.notes if BY_EVIDENCE in note]
        notes = tuple(dict.fromkeys([*chosen, *problem.prior.notes]))
        prior = replace(problem.prior, notes=notes, findings=record.findings)
        return replace(problem, prior=prior, start=_start(view, data))

    options = as_before | options | {"sampler": sampler}
    return fit_data(data, record.prior, posed=posed, **options)


def _run_of(view: View) -> dict[str, Any]:
    if not view.record.exact:
        return {"sampler": "approximate"}
    posterior = view.idata["posterior"]
    # Which of these two suits the data can change as they grow.
    name = posterior.attrs["sampler"]
    run = {"sampler": "auto" if name in ("collapsed", "many-labels") else name}
    if not view.record.interrupted:
        run |= {"draws": posterior.sizes["draw"], "chains": posterior.sizes["chain"]}
    return run


def _start(view: View, data: Data) -> Start | None:
    record, before = view.record, view.record.data
    if record.faults or data.labels.classes != before.labels.classes:
        return None
    group = view.idata["posterior" if record.exact else "approximation"]
    if isinstance(data.labels, Values):
        sigma, rho = (float(group[name].median()) for name in ("sigma", "rho"))
        return Start((sigma / family_of(data.labels).unit) ** 2 * np.array([rho, 1 - rho]))
    c = np.array([float(group["c"].median())])
    if record.exact or record.weights is None:
        return Start(c)
    # Without its own label, a node has what was its posterior, less what that label added.
    means, variances = group["f_mean"].to_numpy().copy(), group["f_sd"].to_numpy() ** 2
    old, weights = before.labels.positions, np.zeros_like(means)
    variances[old] /= np.maximum(1 - variances[old] * group["site_precision"].to_numpy(), 1e-9)
    weights[old] = c * record.weights.labels
    means -= (variances * weights.T).T
    rows = before.graph.nodes.get_indexer(data.graph.nodes[data.labels.positions])
    means, weights = (((rows >= 0) * values[rows].T).T for values in (means, weights))
    return Start(c, (weights, means, np.where(rows >= 0, variances[rows], np.median(variances))))
