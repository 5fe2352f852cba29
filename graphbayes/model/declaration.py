"""The hierarchical probit model, declared in PyMC."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from graphbayes.errors import InputError
from graphbayes.inputs.data import as_data
from graphbayes.model.coordinates import coordinates
from graphbayes.model.distribution import Definition
from graphbayes.model.field import (
    Contrasts,
    class_fields_variable,
    field_variable,
)
from graphbayes.model.observation import labels_variable, latent_definition, soft_label
from graphbayes.model.problem import Problem, Regression, pose
from graphbayes.model.recognition import mark
from graphbayes.model.regression import add_regression
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.scale import GammaScale, is_improper
from graphbayes.support.parallel import resources


def build_model(
    graph: Any,
    labels: Any,
    *,
    prior: LaplacianPrior | str | None = None,
    covariates: Any = None,
    features: Any = None,
    positive: Hashable = None,
    directed: bool | None = None,
    family: str | None = None,
    exposure: Any = None,
    trials: Any = None,
) -> pm.Model:
    """Declare the model: c, f, z and the observed y, with `soft_label` derived from f.

    With a `family` it has sigma, rho, intercept, f, for counts z, and y.

    The arguments are those of `fit`. Sample it with the steps from `step_methods`.

    Examples
    --------
    >>> import networkx as nx
    >>> model = build_model(nx.path_graph(5), {0: "a", 4: "b"})
    >>> [variable.name for variable in model.basic_RVs]
    ['c', 'f', 'z', 'y']
    """
    data = as_data(
        graph, labels, covariates, positive, features, directed, family, exposure, trials
    )
    with resources():
        return declare(pose(data, prior))


def declare(problem: Problem, free_z: bool = True) -> pm.Model:
    """The model, either with z among its free variables, or with z integrated out.

    PyMC's tools want draws of every free variable, and a fit has none of z. Integrated out, z is a
    derived variable, drawn given f and the labels where it is asked for.
    """
    if isinstance(problem, Regression):
        with pm.Model(coords=coordinates(problem.data), model=None) as model:
            add_regression(problem)
        mark(model, problem)
        return model
    outcome, labels, n = problem.outcome, problem.data.labels, problem.data.graph.n
    with pm.Model(coords=coordinates(problem.data), model=None) as model:
        c = scale_variable(problem)
        f = (_one_field if labels.binary else _class_fields)(problem, c)
        f = f if free_z else _at_every_node(f, n)
        y = labels_variable(outcome, f)
        mean = f if labels.binary else _contrasts(problem).forward(f)
        dims = ("node",) if labels.binary else ("contrast", "node")
        latent = latent_definition(outcome, n)
        if free_z:
            latent.variable("z", mean, y, dims=dims)
        else:
            pm.Deterministic("z", latent.unnamed(mean, labels.codes), dims=dims)
        pm.Deterministic(
            "soft_label", soft_label(f, len(labels.classes)), dims=model.named_vars_to_dims["f"]
        )
    mark(model, problem)
    return model


def _one_field(problem: Problem, c: Any) -> Any:
    covariates = problem.data.covariates
    mean = pt.zeros(problem.data.graph.n)
    if covariates.names:
        slopes = pm.Normal("coefficients", 0, covariates.prior_sd, dims="covariate")
        mean = pt.dot(covariates.values, slopes)
    return field_variable("f", problem.covariance, c, mean, ("node",))


def _class_fields(problem: Problem, c: Any) -> Any:
    """f itself is the free variable, since predictive sampling conditions on no other kind."""
    labels, covariates = problem.data.labels, problem.data.covariates
    vertices, classes = problem.outcome.vertices[problem.outcome.order], len(labels.classes)
    mean = pt.zeros((problem.data.graph.n, classes))
    if covariates.names:
        slopes = pm.ZeroSumNormal(
            "coefficients",
            sigma=covariates.prior_sd[:, None],
            shape=(len(covariates.names), classes),
            dims=("covariate", "class"),
            default_transform=_contrasts(problem),
        )
        mean = pt.dot(covariates.values, slopes)
    return class_fields_variable("f", problem.covariance, c, mean, vertices, ("node", "class"))


def _contrasts(problem: Problem) -> Contrasts:
    return Contrasts(problem.outcome.vertices[problem.outcome.order])


def _at_every_node(f: Any, n: int) -> Any:
    """f, behind a check that explains why the draws of a thinned fit will not do."""
    # With the length in its type, PyTensor would refuse them first, in words of its own.
    f.type = f.type.clone(shape=(None, *f.type.shape[1:]))
    message = (
        f"This needs draws of f at all {n:,} nodes, and the posterior holds only some, as that of "
        "a thinned fit does. Fit again with every node in keep=, or use the log_likelihood and "
        "soft_label that fit.idata already has."
    )
    # PyMC replaces f.shape by the declared length, so count f's entries with a test that is always
    # true: a sign is never 2.
    count = pt.neq(pt.sign(f if f.ndim == 1 else f[:, 0]), 2).sum()
    return CheckAndRaise(InputError, message)(f, pt.eq(count, n))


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
    definition = Definition(name, "->()", logp, random, start=lambda: pt.constant(typical))
    return definition.variable("c", default_transform=pm.distributions.transforms.log)
