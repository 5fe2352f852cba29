"""The model of numbers and counts, declared in PyMC and in the user's units."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from graphbayes.likelihood.families import Binomial, Gaussian
from graphbayes.model.effect import Standardised, effect_variable
from graphbayes.model.problem import Regression


def add_regression(problem: Regression) -> None:
    """Add its variables to the current model. Transforms standardise the normal ones."""
    family, covariance, labels = problem.family, problem.covariance, problem.data.labels
    deviations = family.unit / np.sqrt(problem.precisions)
    standard = {"default_transform": Standardised()}
    sigma = pm.HalfNormal("sigma", np.float64(family.unit))
    rho = pm.Beta("rho", np.float64(0.5), np.float64(0.5))
    mean = pt.ones(covariance.n) * pm.Normal(
        "intercept", np.float64(family.centre), deviations[0], **standard
    )
    if len(deviations) > 1:
        slopes = pm.Normal("coefficients", 0, deviations[1:], dims="covariate", **standard)
        mean += pt.dot(problem.data.covariates.values, slopes)
    scale, noise = sigma * pt.sqrt(rho / covariance.typical_variance), sigma * pt.sqrt(1 - rho)
    f = effect_variable("f", covariance, mean, scale, "node", family.unit)
    seen = {"observed": labels.observed, "dims": "labelled_node"}
    if isinstance(family, Gaussian):
        pm.Normal("y", f[labels.positions], noise, **seen)
        return
    z = pm.Normal("z", f, noise, dims="node", **standard)[labels.positions]
    if isinstance(family, Binomial):
        pm.Binomial("y", family.sizes.astype(np.int64), logit_p=z, **seen)
    else:
        pm.Poisson("y", family.sizes * pt.exp(z), **seen)
