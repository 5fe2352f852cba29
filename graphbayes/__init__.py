"""Predict the missing labels of a graph's nodes, with credible intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from graphbayes.errors import (
    AccuracyWarning,
    ApproximationWarning,
    ConvergenceWarning,
    ImproperPriorWarning,
    InputError,
    InputWarning,
    SlowFitWarning,
)

if TYPE_CHECKING:
    from graphbayes import datasets, plots, steps
    from graphbayes.evaluation.comparison import compare_samplers
    from graphbayes.evaluation.cross_validation import cross_validate
    from graphbayes.fitting import fit
    from graphbayes.inputs.files import read_graph, read_labels, read_sets
    from graphbayes.inputs.neighbors import knn_graph
    from graphbayes.model.declaration import build_model
    from graphbayes.model.effect import GraphEffect
    from graphbayes.model.field import LaplacianField
    from graphbayes.priors.algebra.geometry import geometry
    from graphbayes.priors.prior import LaplacianPrior
    from graphbayes.priors.scale import FixedScale, GammaScale, GeneralizedGammaScale
    from graphbayes.ranking.run import prioritize
    from graphbayes.results.fit import Fit
    from graphbayes.results.loading import load
    from graphbayes.steps import step_methods

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ApproximationWarning",
    "ConvergenceWarning",
    "Fit",
    "FixedScale",
    "GammaScale",
    "GeneralizedGammaScale",
    "GraphEffect",
    "ImproperPriorWarning",
    "InputError",
    "InputWarning",
    "LaplacianField",
    "LaplacianPrior",
    "SlowFitWarning",
    "build_model",
    "compare_samplers",
    "cross_validate",
    "datasets",
    "fit",
    "geometry",
    "knn_graph",
    "load",
    "plots",
    "prioritize",
    "read_graph",
    "read_labels",
    "read_sets",
    "step_methods",
    "steps",
]

# Names load on first use: importing PyMC takes seconds, and `graphbayes --help` must not.
_SUBMODULES = ("datasets", "plots", "sklearn", "steps")
_HOMES = {
    "Fit": "results.fit",
    "FixedScale": "priors.scale",
    "GammaScale": "priors.scale",
    "GeneralizedGammaScale": "priors.scale",
    "GraphEffect": "model.effect",
    "LaplacianField": "model.field",
    "LaplacianPrior": "priors.prior",
    "build_model": "model.declaration",
    "compare_samplers": "evaluation.comparison",
    "cross_validate": "evaluation.cross_validation",
    "fit": "fitting",
    "geometry": "priors.algebra.geometry",
    "knn_graph": "inputs.neighbors",
    "load": "results.loading",
    "prioritize": "ranking.run",
    "read_graph": "inputs.files",
    "read_labels": "inputs.files",
    "read_sets": "inputs.files",
    "step_methods": "steps",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
