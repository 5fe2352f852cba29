"""The bridge between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

import warnings
from typing import Any

import xarray as xr

with warnings.catch_warnings():
    # ArviZ 0.23 announces its successor on import.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz as az

__all__ = ["az", "groups_of", "inference_data"]

_TREES = not az.__version__.startswith("0.")


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """The container that this generation's `pm.sample` returns."""
    return xr.DataTree.from_dict(groups) if _TREES else az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if _TREES:
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
