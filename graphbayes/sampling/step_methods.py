"""The steps that make up each sampler."""

import pymc as pm

from graphbayes.errors import InputError
from graphbayes.model.problem import Regression
from graphbayes.model.recognition import problem_of
from graphbayes.model.route import NUTS_SAMPLERS, choose_route
from graphbayes.priors.scale import GammaScale
from graphbayes.sampling.collapsed.steps import CollapsedStep
from graphbayes.sampling.gibbs.steps import (
    CoefficientStep,
    GammaScaleStep,
    MetropolisScaleStep,
    SingleSiteStep,
    SpectralFieldStep,
    TruncatedNormalStep,
)
from graphbayes.sampling.many_labels.steps import ManyLabelsStep
from graphbayes.sampling.step import Step
from graphbayes.sampling.values.steps import RegressionStep
from graphbayes.support.parallel import resources


def step_methods(model: pm.Model | None = None, sampler: str = "auto") -> list[Step]:
    """The steps that sample all of a model from `build_model`, for `pm.sample(step=...)`.

    Parameters
    ----------
    model : unset, the model of the enclosing `with` block.
    sampler : "auto", "collapsed", "gibbs", "single-site" or "many-labels".
    """
    model = pm.modelcontext(model)
    problem = problem_of(model)
    sampler = choose_route(problem.data, problem.prior.stated, sampler).sampler
    if sampler in NUTS_SAMPLERS and isinstance(problem, Regression):
        raise InputError("NUTS samples this model as it is: call pm.sample() without step=.")
    if sampler in NUTS_SAMPLERS:
        raise InputError(
            "NUTS cannot sample this model, whose z is truncated. It runs on another form of it: "
            f"use fit(..., sampler={sampler!r}), or LaplacianField in a model of your own."
        )
    if sampler == "approximate":
        raise InputError('The approximation has no steps: use fit(..., sampler="approximate").')
    kinds: list[type[Step]]
    if isinstance(problem, Regression):
        kinds = [RegressionStep]
    elif sampler in ("collapsed", "many-labels"):
        kinds = [CollapsedStep if sampler == "collapsed" else ManyLabelsStep]
    else:
        kinds = [TruncatedNormalStep, SpectralFieldStep if sampler == "gibbs" else SingleSiteStep]
        if problem.prior.fixed_c is None:
            conjugate = isinstance(problem.prior.scale, GammaScale)
            kinds.append(GammaScaleStep if conjugate else MetropolisScaleStep)
        if problem.data.covariates.names:
            kinds.append(CoefficientStep)
    with resources():
        return [kind(model=model) for kind in kinds]
