"""The hierarchical probit model, declared in PyMC."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from graphbayes.errors import InputError
from graphbayes.field import field_variable, node_coordinates
from graphbayes.graph import node_index
from graphbayes.parallel import resources
from graphbayes.prior import LaplacianPrior
from graphbayes.problem import Data, Problem, as_data, pose
from graphbayes.scale import GammaScale, is_improper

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
    data, probit = problem.data, problem.probit
    labels = data.labels
    # With more than two classes the free variables are contrasts, and f is derived from them.
    suffix, batch = ("", ()) if labels.binary else ("_contrast", ("contrast",))
    vertices = probit.vertices[probit.order]
    start = np.zeros((probit.fields, data.graph.n))
    start[:, labels.positions] = probit.orientation * probit.inside()
    start = start[0] if labels.binary else start

    with pm.Model(coords=coordinates(data), model=None) as model:
        c = scale_variable(problem)
        mean = pt.zeros(start.shape)
        if data.covariates.names:
            slopes = pm.Normal(
                f"coefficients{suffix}", 0, data.covariates.prior_sd, dims=(*batch, "covariate")
            )
            mean = pt.dot(slopes, data.covariates.values.T)
        f = field_variable(f"f{suffix}", problem.covariance, c, mean, (*batch, "node"))
        z = pm.CustomDist(
            "z",
            f,
            logp=lambda value, f: pm.logp(pm.Normal.dist(f, 1.0), value),
            random=lambda f, rng=None, size=None: rng.normal(f, 1.0, size),
            # A start that agrees with the labels, so that the initial log-density is finite.
            support_point=lambda rv, size, f: pt.zeros_like(rv) + start,
            class_name="Normal",
            dims=(*batch, "node"),
        )
        observed = {"observed": labels.codes, "dims": "labelled_node"}
        if labels.binary:
            pm.Bernoulli("y", p=pt.switch(z[labels.positions] > 0, 1.0, 0.0), **observed)
            pm.Deterministic("soft_label", 0.5 * pt.erfc(-f / np.sqrt(2)), dims="node")
        else:
            winner = pt.argmax(pt.dot(vertices, z[:, labels.positions]), axis=0)
            pm.Categorical("y", p=pt.eye(len(labels.classes))[winner], **observed)
            scores = pm.Deterministic("f", pt.dot(vertices, f).T, dims=("node", "class"))
            pm.Deterministic("soft_label", _class_probabilities(scores), dims=("node", "class"))
            if data.covariates.names:
                pm.Deterministic(
                    "coefficients", pt.dot(vertices, slopes).T, dims=("covariate", "class")
                )
    model.graphbayes_problem = problem
    model.graphbayes_names = frozenset(model.named_vars)
    return model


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

    def random(rng: Any = None, size: Any = None) -> Any:
        if is_improper(scale):
            raise InputError(f"{scale} is improper, so there is no prior to draw c from.")
        return (rng.standard_exponential(size) / rate) ** (1 / power)

    return pm.CustomDist(
        "c",
        logp=logp,
        random=random,
        support_point=lambda rv, size: pt.zeros_like(rv) + typical,
        class_name="ImproperGamma" if is_improper(scale) else "GeneralizedGamma",
        default_transform=pm.distributions.transforms.log,
    )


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


def _class_probabilities(scores: Any) -> Any:
    # A class is no rival of its own: Phi(40) is 1.
    gaps = scores[:, :, None] - scores[:, None, :] + 40 * pt.eye(scores.shape[1])
    return pt.special.softmax(log_win_probability(gaps), axis=-1)
