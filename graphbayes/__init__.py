"""Predict the missing labels of a graph's nodes, with credible intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from graphbayes.errors import ConvergenceWarning, ImproperPriorWarning, InputError, InputWarning

if TYPE_CHECKING:
    from graphbayes import datasets, plots, steps
    from graphbayes.algebra.geometry import geometry
    from graphbayes.comparison import compare_samplers
    from graphbayes.field import LaplacianField
    from graphbayes.files import read_graph, read_labels
    from graphbayes.fitting import fit
    from graphbayes.model import build_model
    from graphbayes.neighbors import knn_graph
    from graphbayes.prior import LaplacianPrior
    from graphbayes.result import Fit, load
    from graphbayes.scale import FixedScale, GammaScale, GeneralizedGammaScale
    from graphbayes.steps import step_methods
    from graphbayes.validation import cross_validate

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "FixedScale",
    "GammaScale",
    "GeneralizedGammaScale",
    "ImproperPriorWarning",
    "InputError",
    "InputWarning",
    "LaplacianField",
    "LaplacianPrior",
    "build_model",
    "compare_samplers",
    "cross_validate",
    "datasets",
    "fit",
    "geometry",
    "knn_graph",
    "load",
    "plots",
    "read_graph",
    "read_labels",
    "step_methods",
    "steps",
]

# Names load on first use: importing PyMC takes seconds, and `graphbayes --help` must not.
_SUBMODULES = ("datasets", "plots", "sklearn", "steps")
_HOMES = {
    "Fit": "result",
    "FixedScale": "scale",
    "GammaScale": "scale",
    "GeneralizedGammaScale": "scale",
    "LaplacianField": "field",
    "LaplacianPrior": "prior",
    "build_model": "model",
    "compare_samplers": "comparison",
    "cross_validate": "validation",
    "fit": "fitting",
    "geometry": "algebra.geometry",
    "knn_graph": "neighbors",
    "load": "result",
    "read_graph": "files",
    "read_labels": "files",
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
