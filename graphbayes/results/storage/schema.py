"""A `Record` as the named fields of format 1.

Every name in quotes is in users' files. Rename attributes freely, but never these.
"""

import json
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from graphbayes.inputs.covariates import Covariates
from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import Graph, node_index
from graphbayes.inputs.labels import Labels
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.scale import FixedScale, GammaScale, GeneralizedGammaScale, Scale
from graphbayes.results.diagnostics import Check
from graphbayes.results.record import Record
from graphbayes.results.storage.ids import decode, encode


def as_bytes(dimension: str, value: Any) -> tuple[str, np.ndarray]:
    """JSON in an array of bytes, since netCDF's strings hold neither NUL nor lone surrogates."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return dimension, np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8)


def from_bytes(array: xr.DataArray) -> Any:
    return json.loads(array.to_numpy().tobytes().decode("utf-8", "surrogatepass"))


def to_fields(record: Record) -> xr.Dataset:
    graph, labels, covariates = record.data.graph, record.data.labels, record.data.covariates
    header = {
        "classes": [encode(name) for name in labels.classes],
        "covariates": covariates.names,
        "edges_only": graph.edges_only,
        "prior": _prior_fields(record.prior),
        "checks": [_check_fields(check) for check in record.checks],
        "faults": record.faults,
        "notes": record.notes,
        "interrupted": bool(record.interrupted),
    }
    fields: dict[str, Any] = {
        "header": as_bytes("header_byte", header),
        "adjacency_indptr": ("row_bound", graph.adjacency.indptr),
        "adjacency_indices": ("arc", graph.adjacency.indices),
        "adjacency_weights": ("arc", graph.adjacency.data),
        "label_positions": ("label", labels.positions),
        "label_codes": ("label", labels.codes),
        "tracked_positions": ("tracked", record.tracked),
    }
    if graph.nodes.dtype.kind in "iu":
        fields["node_integers"] = ("position", graph.nodes.to_numpy())
    else:
        fields["node_json"] = as_bytes("node_byte", [encode(node) for node in graph.nodes.tolist()])
    if covariates.names:
        fields["covariate_values"] = (("position", "covariate"), covariates.values)
    return xr.Dataset(fields)


def from_fields(fields: xr.Dataset) -> Record:
    header = from_bytes(fields["header"])
    graph = _graph(fields, header["edges_only"])
    classes = tuple(map(decode, header["classes"]))
    labels = Labels(
        classes,
        _indices(fields, "label_positions", graph.n),
        _indices(fields, "label_codes", len(classes)),
    )
    names = tuple(header["covariates"])
    values = fields["covariate_values"].to_numpy() if names else np.empty((graph.n, 0))
    return Record(
        data=Data(graph, labels, Covariates(names, values.reshape(graph.n, len(names)))),
        prior=_prior(header["prior"]),
        tracked=_indices(fields, "tracked_positions", graph.n),
        checks=tuple(map(_check, header["checks"])),
        faults=tuple(header["faults"]),
        notes=tuple(header["notes"]),
        interrupted=header["interrupted"],
    )


def _graph(fields: xr.Dataset, edges_only: bool) -> Graph:
    if "node_integers" in fields:
        nodes = node_index(fields["node_integers"].to_numpy())
    else:
        nodes = node_index(map(decode, from_bytes(fields["node_json"])))
    parts = ("adjacency_weights", "adjacency_indices", "adjacency_indptr")
    arrays = tuple(fields[name].to_numpy() for name in parts)
    adjacency = sparse.csr_array(arrays, shape=(len(nodes), len(nodes)))
    # Compiled code would follow a wrong index out of bounds.
    adjacency.check_format(full_check=True)
    return Graph(nodes, adjacency, edges_only)


def _indices(fields: xr.Dataset, name: str, count: int) -> np.ndarray:
    values = fields[name].to_numpy()
    if values.dtype.kind not in "iu" or ((values < 0) | (values >= count)).any():
        raise ValueError(f"{name} is out of range")
    return values


def _prior_fields(prior: LaplacianPrior) -> dict[str, Any]:
    return {
        "q": prior.q,
        "alpha": prior.alpha,
        "r": prior.r,
        "shift": prior.shift,
        "normalized": prior.normalized,
        "rank": prior.rank,
        "scale": _scale_fields(prior.scale),
    }


def _prior(fields: dict[str, Any]) -> LaplacianPrior:
    return LaplacianPrior(
        q=fields["q"],
        alpha=fields["alpha"],
        r=fields["r"],
        shift=fields["shift"],
        normalized=fields["normalized"],
        rank=fields["rank"],
        scale=_scale(fields["scale"]),
    )


def _scale_fields(scale: Scale | None) -> dict[str, Any]:
    if isinstance(scale, GammaScale):
        return {"kind": "gamma", "a": scale.a, "b": scale.b}
    if isinstance(scale, FixedScale):
        return {"kind": "fixed", "c": scale.c}
    assert isinstance(scale, GeneralizedGammaScale)
    return {"kind": "generalized-gamma"}


def _scale(fields: dict[str, Any]) -> Scale:
    match fields["kind"]:
        case "gamma":
            return GammaScale(fields["a"], fields["b"])
        case "fixed":
            return FixedScale(fields["c"])
        case "generalized-gamma":
            return GeneralizedGammaScale()
    raise ValueError(f"the prior on c is {fields['kind']!r}")


def _check_fields(check: Check) -> dict[str, Any]:
    # As text, because JSON has no NaN.
    return {
        "name": check.name,
        "count": int(check.count),
        "rhat": repr(float(check.rhat)),
        "ess": repr(float(check.ess)),
        "passed": bool(check.passed),
    }


def _check(fields: dict[str, Any]) -> Check:
    return Check(
        name=fields["name"],
        count=fields["count"],
        rhat=float(fields["rhat"]),
        ess=float(fields["ess"]),
        passed=fields["passed"],
    )
