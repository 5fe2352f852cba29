"""PyMC step methods for a model from `build_model`."""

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
from graphbayes.sampling.step_methods import step_methods
from graphbayes.sampling.values.steps import RegressionStep

__all__ = [
    "CoefficientStep",
    "CollapsedStep",
    "GammaScaleStep",
    "ManyLabelsStep",
    "MetropolisScaleStep",
    "RegressionStep",
    "SingleSiteStep",
    "SpectralFieldStep",
    "TruncatedNormalStep",
    "step_methods",
]
