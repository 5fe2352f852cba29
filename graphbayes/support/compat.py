"""The bridge between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

import warnings
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr


@cache
def arviz() -> Any:
    """The module, which takes seconds to import."""
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return import_module("arviz")


def _has_trees() -> bool:
    return not arviz().__version__.startswith("0.")


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """The container that this generation's `pm.sample` returns."""
    return xr.DataTree.from_dict(groups) if _has_trees() else arviz().InferenceData(**groups)


def smoothed_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed weights of draws, one over this likelihood, that sum to 1; and their k."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            if _has_trees():
                from arviz_stats.base import array_stats

                log_weights, k = array_stats.psislw(log_likelihood)
            else:
                log_weights, k = arviz().psislw(-log_likelihood)
        except ValueError:  # The largest weights are all the same.
            log_weights, k = log_likelihood.min() - log_likelihood, np.inf
    weights = np.exp(log_weights)
    return weights / weights.sum(), float(k)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if _has_trees():
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
