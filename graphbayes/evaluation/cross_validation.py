"""Held-out scores of the fit, beside those of simple baselines."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from graphbayes.errors import ConvergenceWarning, InputError, examples, warn
from graphbayes.evaluation.baselines import harmonic, neighbour_vote
from graphbayes.evaluation.refits import Caught, fit_on_one_core, warn_once
from graphbayes.inputs.data import Data, as_data
from graphbayes.inputs.graph import node_index
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.values import Values
from graphbayes.model.problem import checked_prior, pose
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.results.scores import scores
from graphbayes.results.values import quality
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.checks import check_jobs, flag, generator, run_options, whole_number
from graphbayes.support.parallel import in_jobs, resources
from graphbayes.support.progress import showing
from graphbayes.support.sizes import is_small

__all__ = ["CrossValidation", "cross_validate"]

Prior = LaplacianPrior | str

_BASELINES: dict[str, Callable[..., Floats]] = {
    **{f"{k}-step vote": partial(neighbour_vote, steps=k) for k in (1, 2, 3)},
    "harmonic": harmonic,
}
#: On a large graph, each kept node costs a solve, and their covariance is a dense matrix.
_MOST_KEPT = 1000
_COLUMNS = [
    *("accuracy", "log_loss", "brier", "calibration_error", "converged"),
    *("balanced_accuracy", "auc", "average_precision"),
]


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What `cross_validate` returns. It shows as its table.

    Attributes
    ----------
    table : DataFrame with a row a method: `accuracy`, `log_loss`, `brier`, `calibration_error`,
        whether every fold `converged`, `balanced_accuracy`, `auc` and `average_precision`.
    probabilities : for each method, a DataFrame of the held-out nodes by the classes.
    held_out : DataFrame of the same nodes, with each one's `label` and `fold`.
    predictions : for numbers and counts, a DataFrame of those nodes by the methods. The table then
        has `r2`, `rmse` and `converged`, and `probabilities` is empty.
    """

    table: pd.DataFrame
    probabilities: dict[Hashable, pd.DataFrame]
    held_out: pd.DataFrame
    predictions: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3f}".format).replace("$", "<span>$</span>")


def cross_validate(
    graph: Any,
    labels: Any,
    *,
    prior: Prior | Sequence[Prior | None] | Mapping[Any, Prior | None] | None = None,
    folds: int = 5,
    sampler: str = "auto",
    covariates: Any = None,
    features: Any = None,
    calibrated: bool = False,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    n_jobs: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    directed: bool | None = None,
    family: str | None = None,
    exposure: Any = None,
    trials: Any = None,
) -> CrossValidation:
    """Score predictions of held-out labels, beside neighbour votes and the harmonic function.

    Parameters
    ----------
    graph, labels, sampler, covariates, features, directed, family, exposure, trials : as in `fit`.
    draws, tune, chains, progressbar : as in `fit`.
    prior : as in `fit`; or several candidates, in a list or in a dict by name. "auto" chooses
        anew in each fold, without the held-out labels.
    calibrated : score the probabilities as each fold calibrates them on its own training labels.
    folds : the number of folds. Each has about the same share of every class.
    n_jobs : fits to run at once, through joblib; -1 for all cores. Unset: one, or what
        `joblib.parallel_config` says.
    random_seed : an integer or a NumPy Generator. One seed gives one result on any workers.

    Warns
    -----
    ConvergenceWarning
        If the fit of any fold cannot be trusted.
    InputWarning
        If a class has a single label. It is then used in every fold, and never scored.
    """
    candidates, rng = _candidates(prior, features), generator(random_seed)
    options = {"sampler": sampler, **run_options(draws, tune, chains)}
    check_jobs(n_jobs)
    data = as_data(graph, labels, covariates, None, features, directed, family, exposure, trials)
    if flag("calibrated", calibrated) and family is not None:
        raise InputError("calibrated= changes no score of numbers or counts. Leave it unset.")
    fold_of = _assign_folds(data.labels, folds, rng)
    # Candidates share a fold's seed, so that adding one changes no other's scores.
    splits = [
        _Fold(data, fold_of == fold, seed)
        for fold, seed in enumerate(rng.integers(2**62, size=folds).tolist())
    ]
    with resources(progressbar=progressbar), warnings.catch_warnings():
        # Decompose here, once, for all the workers. The folds repeat any warning.
        warnings.simplefilter("ignore")
        first = splits[0].training
        for candidate in candidates.values():
            pose(first, candidate, sampler)

    tasks: list[tuple[Callable[..., _Outcome], tuple]] = [
        (split.predict, (one, calibrated, options))
        for one in candidates.values()
        for split in splits
    ]
    tasks += [(split.baseline, (name,)) for name in _BASELINES for split in splits]
    with showing(progressbar):
        outcomes = _run(tasks, n_jobs)
    methods = [*candidates, *_BASELINES]
    by_method = {name: outcomes[i * folds : (i + 1) * folds] for i, name in enumerate(methods)}
    _report(by_method)
    return _collect(data, fold_of, by_method)


class _Interrupted(Exception):
    """Ctrl-C in a fold. A KeyboardInterrupt would take its worker down."""


@dataclass(frozen=True, eq=False)
class _Outcome:
    predicted: Floats
    faults: tuple[str, ...]
    caught: Caught


class _Fold:
    def __init__(self, data: Data, held: Any, seed: int) -> None:
        self.training = replace(data, labels=data.labels.subset(~held))
        self.nodes = data.labels.positions[held]
        self.seed = seed

    def predict(self, prior: Prior, calibrated: bool, options: dict[str, Any]) -> _Outcome:
        graph = self.training.graph
        keep = graph.nodes[self.nodes if is_small(graph.n) else self.nodes[:_MOST_KEPT]]
        result, caught = fit_on_one_core(
            self.training,
            prior=prior,
            keep=keep,
            random_seed=self.seed,
            progressbar=False,
            **options,
        )
        if result.interrupted:
            raise _Interrupted
        if isinstance(labels := self.training.labels, Values):
            predicted = result.predict()["mean"].to_numpy() * labels.sizes
        else:
            predicted = result.predict_proba(calibrated).to_numpy()
        return _Outcome(predicted[self.nodes], result._record.faults, caught)

    def baseline(self, name: str) -> _Outcome:
        with resources():
            values = _BASELINES[name](self.training.graph, self.training.labels, self.nodes)
        return _Outcome(values, (), [])


def _candidates(prior: Any, features: Any) -> dict[Hashable, Prior]:
    if isinstance(prior, list | tuple):
        prior = {f"prior {i}": one for i, one in enumerate(prior)}
    elif not isinstance(prior, Mapping):
        prior = {"graphbayes": prior}
    if not prior:
        raise InputError("prior lists no candidate. Leave it unset for the default prior.")
    if taken := [name for name in prior if name in _BASELINES]:
        raise InputError(f"The name {examples(taken)} is a baseline's. Give the prior another.")
    return {name: checked_prior(one, features) for name, one in prior.items()}


def _assign_folds(labels: Labels, folds: Any, rng: np.random.Generator) -> Ints:
    """Each label's fold, or -1 if it is never held out. Every fold trains on every class."""
    alone = np.bincount(labels.codes)[labels.codes] == 1
    order = rng.permutation(np.flatnonzero(~alone))
    if whole_number("folds", folds, least=2) > len(order):
        raise InputError(
            f"folds={folds} is more than the {len(order)} labels that can be held out"
            + (": a class's only label cannot." if alone.any() else ".")
        )
    if alone.any():
        names = examples(labels.classes[code] for code in labels.codes[alone])
        warn(f"A class with a single label is used in every fold, and not scored: {names}.")
    # Classes are dealt in order of appearance, so that renaming them changes no fold.
    order = order[np.argsort(pd.factorize(labels.codes[order])[0], kind="stable")]
    fold_of = np.full(len(alone), -1)
    fold_of[order] = np.arange(len(order)) % folds
    return fold_of


def _run(tasks: list[tuple[Callable[..., _Outcome], tuple]], n_jobs: int | None) -> list[_Outcome]:
    try:
        return in_jobs(tasks, n_jobs, "Cross-validating")
    except _Interrupted:
        raise KeyboardInterrupt("Cross-validation was stopped.") from None


def _report(by_method: dict[Hashable, list[_Outcome]]) -> None:
    warn_once(item for folds in by_method.values() for fold in folds for item in fold.caught)
    for name, outcomes in by_method.items():
        if failed := [fold for fold, outcome in enumerate(outcomes) if outcome.faults]:
            warn(
                f"{len(failed)} of {len(outcomes)} folds of {name!r} did not converge. "
                f"In fold {failed[0]}: {' '.join(outcomes[failed[0]].faults)}",
                ConvergenceWarning,
            )


def _collect(
    data: Data, fold_of: Ints, by_method: dict[Hashable, list[_Outcome]]
) -> CrossValidation:
    held, fold_of = data.labels.subset(fold_of >= 0), fold_of[fold_of >= 0]
    nodes = data.graph.nodes[held.positions]
    in_graph_order = np.argsort(np.argsort(fold_of, kind="stable"))
    methods = node_index(by_method).rename("method")
    found = [
        np.concatenate([x.predicted for x in each])[in_graph_order] for each in by_method.values()
    ]
    converged = [not any(x.faults for x in each) for each in by_method.values()]
    if isinstance(held, Values):
        even = np.ones((1, len(nodes)))
        measures = np.vstack([quality.measures(each, held.values, even) for each in found])
        return CrossValidation(
            pd.DataFrame(measures, methods, quality.MEASURES).assign(converged=converged),
            {},
            pd.DataFrame({"label": held.observed, "fold": fold_of}, nodes),
            pd.DataFrame(np.transpose(found), nodes, methods),
        )
    classes = node_index(held.classes).infer_objects().rename("class")
    table = pd.DataFrame([scores(each, held.codes) for each in found], methods)
    return CrossValidation(
        table.assign(converged=converged)[_COLUMNS],
        {name: pd.DataFrame(x, nodes, classes) for name, x in zip(by_method, found, strict=True)},
        pd.DataFrame({"label": classes[held.codes], "fold": fold_of}, nodes),
    )
