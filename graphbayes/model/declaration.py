"""The hierarchical probit model, declared in PyMC."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from graphbayes.errors import InputError
from graphbayes.inputs.data import Data, as_data
from graphbayes.inputs.graph import node_index
from graphbayes.likelihood.class_probabilities import score_grid
from graphbayes.model.distribution import Law
from graphbayes.model.field import (
    Contrasts,
    class_fields_variable,
    field_variable,
    node_coordinates,
)
from graphbayes.model.problem import Problem, pose
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.scale import GammaScale, is_improper
from graphbayes.support.parallel import resources

_QUADRATURE_POINTS = 32


def build_model(
    graph: Any,
    labels: Any,
    *,
    prior: LaplacianPrior | str | None = None,
    covariates: Any = None,
    positive: Hashable = None,
) -> pm.Model:
    """Declare the model: c, f, z and the observed y, with `soft_label` derived from f.

    The arguments are those of `fit`. Sample it with the steps from `step_methods`.

    Examples
    --------
    >>> import networkx as nx
    >>> model = build_model(nx.path_graph(5), {0: "a", 4: "b"})
    >>> [variable.name for variable in model.basic_RVs]
    ['c', 'f', 'z', 'y']
    """
    with resources():
        return declare(pose(as_data(graph, labels, covariates, positive), prior))


def coordinates(data: Data) -> dict[str, np.ndarray]:
    nodes = node_coordinates(data.graph.nodes)
    coords = {"node": nodes, "labelled_node": nodes[data.labels.positions]}
    if data.covariates.names:
        coords["covariate"] = node_coordinates(pd.Index(data.covariates.names))
    if not data.labels.binary:
        coords["class"] = node_coordinates(node_index(data.labels.classes))
        coords["contrast"] = np.arange(len(data.labels.classes) - 1)
    return coords


def declare(problem: Problem) -> pm.Model:
    with pm.Model(coords=coordinates(problem.data), model=None) as model:
        c = scale_variable(problem)
        (_two_classes if problem.data.labels.binary else _many_classes)(problem, c)
    model.graphbayes_problem = problem
    model.graphbayes_names = frozenset(model.named_vars)
    return model


def _two_classes(problem: Problem, c: Any) -> None:
    labels, covariates = problem.data.labels, problem.data.covariates
    mean = pt.zeros(problem.data.graph.n)
    if covariates.names:
        slopes = pm.Normal("coefficients", 0, covariates.prior_sd, dims="covariate")
        mean = pt.dot(covariates.values, slopes)
    f = field_variable("f", problem.covariance, c, mean, ("node",))
    z = _latent_variable(problem, f, ("node",))
    p = pt.switch(z[labels.positions] > 0, 1.0, 0.0)
    pm.Bernoulli("y", p=p, observed=labels.codes, dims="labelled_node")
    pm.Deterministic("soft_label", 0.5 * pt.erfc(-f / np.sqrt(2)), dims="node")


def _many_classes(problem: Problem, c: Any) -> None:
    """f itself is the free variable, since predictive sampling conditions on no other kind."""
    labels, covariates = problem.data.labels, problem.data.covariates
    vertices, classes = problem.probit.vertices[problem.probit.order], len(labels.classes)
    contrasts = Contrasts(vertices)
    mean = pt.zeros((problem.data.graph.n, classes))
    if covariates.names:
        slopes = pm.ZeroSumNormal(
            "coefficients",
            sigma=covariates.prior_sd[:, None],
            shape=(len(covariates.names), classes),
            dims=("covariate", "class"),
            default_transform=contrasts,
        )
        mean = pt.dot(covariates.values, slopes)
    f = class_fields_variable("f", problem.covariance, c, mean, vertices, ("node", "class"))
    z = _latent_variable(problem, contrasts.forward(f), ("contrast", "node"))
    winner = pt.argmax(contrasts.backward(z[:, labels.positions]), axis=-1)
    pm.Categorical("y", p=pt.eye(classes)[winner], observed=labels.codes, dims="labelled_node")
    pm.Deterministic("soft_label", _class_probabilities(f, classes), dims=("node", "class"))


def _latent_variable(problem: Problem, mean: Any, dims: tuple[str, ...]) -> Any:
    probit = problem.probit
    # A start that agrees with the labels, so that the initial log-density is finite.
    start = np.zeros((probit.fields, problem.data.graph.n))
    start[:, probit.labels.positions] = probit.orientation * probit.inside()
    start = start[0] if probit.labels.binary else start
    law = Law(
        "Normal",
        "()->()",
        logp=lambda value, mean: pm.logp(pm.Normal.dist(mean, 1.0), value),
        random=lambda mean, rng, size: rng.normal(mean, 1.0, size),
        start=lambda mean: pt.constant(start),
    )
    return law.variable("z", mean, dims=dims)


def problem_of(model: pm.Model) -> Problem:
    """The problem that `build_model` declared, provided the model still means just that."""
    if not hasattr(model, "graphbayes_problem"):
        raise InputError(
            "These step methods sample a model from build_model. A model of your own around "
            "LaplacianField is sampled by NUTS: call pm.sample() without step=."
        )
    terms = {variable.name for variable in (*model.basic_RVs, *model.potentials)}
    if added := terms - model.graphbayes_names:
        raise InputError(
            f"The model has gained {sorted(added)}, which these step methods would ignore. "
            "Write a model of your own around LaplacianField."
        )
    return model.graphbayes_problem


def scale_variable(problem: Problem) -> Any:
    """Add c to the current model."""
    scale = problem.prior.scale
    if problem.prior.fixed_c is not None:
        return pm.Deterministic("c", pt.constant(problem.prior.fixed_c, dtype="float64"))
    if isinstance(scale, GammaScale) and not is_improper(scale):
        return pm.Gamma("c", alpha=np.float64(scale.a), beta=np.float64(scale.b))
    shape, rate, power = (np.float64(term) for term in problem.prior.density)
    constant = 0.0 if is_improper(scale) else np.log(-power * rate)
    typical = np.float64(problem.typical_c)

    def logp(c: Any) -> Any:
        return pt.switch(c > 0, constant + (shape - 1) * pt.log(c) - rate * c**power, -np.inf)

    def random(rng: Any, size: Any) -> Any:
        if is_improper(scale):
            raise InputError(f"{scale} is improper, so there is no prior to draw c from.")
        return (rng.standard_exponential(size) / rate) ** (1 / power)

    name = "ImproperGamma" if is_improper(scale) else "GeneralizedGamma"
    law = Law(name, "->()", logp, random, start=lambda: pt.constant(typical))
    return law.variable("c", default_transform=pm.distributions.transforms.log)


def log_cdf(x: Any) -> Any:
    """log Phi(x), with a finite gradient in both tails."""
    left, right = pt.minimum(x, 0.0), pt.maximum(x, 0.0)
    return pt.switch(
        x < 0,
        pt.log(pt.erfcx(-left / np.sqrt(2)) / 2) - left**2 / 2,
        pt.log1p(-pt.erfc(right / np.sqrt(2)) / 2),
    )


def log_win_probability(gaps: Any) -> Any:
    """log E prod Phi(e + gaps) over the last axis, e ~ N(0, 1), by Gauss-Hermite quadrature."""
    points, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
    terms = log_cdf(gaps[..., None] + points).sum(axis=-2)
    return pt.logsumexp(terms + np.log(weights / weights.sum()), axis=-1)


def _class_probabilities(scores: Any, classes: int) -> Any:
    """Integrate over the winning score: one class's density there, with the others below it."""
    x = (scores.max(axis=-1, keepdims=True) - scores)[..., None] + score_grid(classes)
    below = pt.erfc(-x / np.sqrt(2)) / 2
    mass = (pt.exp(-(x**2) / 2) / below * below.prod(axis=-2, keepdims=True)).sum(axis=-1)
    return mass / mass.sum(axis=-1, keepdims=True)
