"""A `Record` as the named fields of a saved file.

Every name in quotes is in users' files. Rename attributes freely, but never these.
"""

import json
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from graphbayes.inputs.covariates import Covariates
from graphbayes.inputs.data import Data, Origin
from graphbayes.inputs.features import Features
from graphbayes.inputs.graph import Graph, node_index
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.values import FAMILIES, Values
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.scale import FixedScale, GammaScale, GeneralizedGammaScale, Scale
from graphbayes.results.diagnostics import Check
from graphbayes.results.record import Record
from graphbayes.results.storage.ids import decode, encode
from graphbayes.sampling.held_out import HeldOut
from graphbayes.sampling.values.left_out import LeftOut
from graphbayes.sampling.weights import MeanWeights

_LEFT_OUT = ("loo_means", "loo_deviations", "loo_log_probabilities")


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
        "family": labels.family if isinstance(labels, Values) else None,
        "covariates": covariates.names,
        "edges_only": graph.edges_only,
        "networks": list(graph.networks),
        "prior": _prior_fields(record.prior),
        "checks": [_check_fields(check) for check in record.checks],
        "faults": record.faults,
        "notes": record.notes,
        "interrupted": bool(record.interrupted),
        "exact": record.exact,
        "findings": record.findings,
        "old_scaling": record.old_scaling,
    }
    fields: dict[str, Any] = {
        "header": as_bytes("header_byte", header),
        **_link_fields(graph),
        "label_positions": ("label", labels.positions),
        "label_codes": ("label", labels.codes),
        "tracked_positions": ("tracked", record.tracked),
    }
    if graph.nodes.dtype.kind in "iu":
        fields["node_integers"] = ("position", graph.nodes.to_numpy())
    else:
        fields["node_json"] = as_bytes("node_byte", [encode(node) for node in graph.nodes.tolist()])
    if (origin := record.data.origin) is not None:
        fields["origin_nodes"] = ("origin_node", origin.nodes)
        fields["origin_labelled"] = ("origin_label", origin.labelled)
        fields["origin_counts"] = ("origin_count", [origin.edges, origin.classes])
    if covariates.names:
        fields["covariate_values"] = (("position", "covariate"), covariates.values)
    if isinstance(labels, Values):
        fields["label_values"], fields["node_sizes"] = (
            ("label", labels.values),
            ("position", labels.sizes),
        )
    return xr.Dataset(fields | _feature_fields(record.data.features) | _estimate_fields(record))


def from_fields(fields: xr.Dataset) -> Record:
    header = from_bytes(fields["header"])
    graph = _graph(fields, header)
    classes = tuple(map(decode, header["classes"]))
    labels = Labels(
        classes,
        _indices(fields, "label_positions", graph.n),
        _indices(fields, "label_codes", len(classes)),
    )
    if family := header.get("family"):
        if family not in FAMILIES:
            raise ValueError(f"the family is {family!r}")
        numbers, sizes = (fields[name].to_numpy() for name in ("label_values", "node_sizes"))
        labels = Values(**vars(labels), family=family, values=numbers, sizes=sizes)
    names = tuple(header["covariates"])
    values = fields["covariate_values"].to_numpy() if names else np.empty((graph.n, 0))
    covariates = Covariates(names, values.reshape(graph.n, len(names)))
    features, origin = _features(fields, graph.n), None
    if "origin_nodes" in fields:
        nodes, labelled = (
            _indices(fields, x, graph.n) for x in ("origin_nodes", "origin_labelled")
        )
        origin = Origin(nodes, labelled, *fields["origin_counts"].to_numpy().tolist())
        features = features and Features(features.values, nodes)
    return Record(
        data=Data(graph, labels, covariates, features, origin),
        prior=_prior(header["prior"]),
        tracked=_indices(fields, "tracked_positions", graph.n),
        checks=tuple(map(_check, header["checks"])),
        faults=tuple(header["faults"]),
        notes=tuple(header["notes"]),
        interrupted=header["interrupted"],
        exact=header.get("exact", True),
        probabilities=_shaped(fields, "probabilities", graph.n, len(classes)),
        held_out=_held_out(fields, labels),
        left_out=_left_out(fields) if family else None,
        weights=_weights(fields, labels, 1 + len(names)),
        findings=tuple(header.get("findings", ())),
        old_scaling=header.get("old_scaling", True),
    )


def _estimate_fields(record: Record) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if record.probabilities is not None:
        fields["probabilities"] = (("position", "class"), record.probabilities)
    if record.held_out is not None:
        fields["loo_probabilities"] = (("label", "class"), record.held_out.probabilities)
    if (left_out := record.left_out) is not None:
        columns = left_out.means, left_out.deviations, left_out.log_probabilities
        fields |= {name: ("label", x) for name, x in zip(_LEFT_OUT, columns, strict=True)}
    if (held_out := record.held_out or left_out) is not None:
        fields["loo_reliable"] = ("label", held_out.reliable.astype(np.uint8))
        if held_out.log_likelihood is not None:
            fields["loo_log_likelihood"] = (("chain", "draw", "scored"), held_out.log_likelihood)
    if (weights := record.weights) is not None:
        classes = () if record.data.labels.binary else ("class",)
        fields["mean_weights"] = (("label", *classes), weights.labels)
        fields["mean_coefficients"] = (("term", *classes), weights.coefficients)
    return fields


def _weights(fields: xr.Dataset, labels: Labels, terms: int) -> MeanWeights | None:
    classes = () if labels.binary else (len(labels.classes),)
    if (weights := _shaped(fields, "mean_weights", len(labels.codes), *classes)) is None:
        return None
    return MeanWeights(weights, fields["mean_coefficients"].to_numpy().reshape(terms, *classes))


def _held_out(fields: xr.Dataset, labels: Labels) -> HeldOut | None:
    probabilities = _shaped(fields, "loo_probabilities", len(labels.codes), len(labels.classes))
    return None if probabilities is None else HeldOut(probabilities, *_reliable_and_draws(fields))


def _left_out(fields: xr.Dataset) -> LeftOut:
    means, deviations, log_probabilities = (fields[name].to_numpy() for name in _LEFT_OUT)
    return LeftOut(means, deviations, log_probabilities, *_reliable_and_draws(fields))


def _reliable_and_draws(fields: xr.Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    draws = fields["loo_log_likelihood"].to_numpy() if "loo_log_likelihood" in fields else None
    return fields["loo_reliable"].to_numpy().astype(bool), draws


def _shaped(fields: xr.Dataset, name: str, *shape: int) -> np.ndarray | None:
    return fields[name].to_numpy().reshape(shape) if name in fields else None


def _feature_fields(features: Features | None) -> dict[str, Any]:
    if features is None:
        return {}
    values: Any = features.values
    if not sparse.issparse(values):
        return {"feature_values": (("position", "feature"), values)}
    return {
        "feature_count": ((), values.shape[1]),
        "feature_indptr": ("row_bound", values.indptr),
        "feature_indices": ("feature_entry", values.indices),
        "feature_entries": ("feature_entry", values.data),
    }


def _features(fields: xr.Dataset, n: int) -> Features | None:
    if "feature_count" in fields:
        parts = ("feature_entries", "feature_indices", "feature_indptr")
        return Features(_csr(fields, parts, (n, int(fields["feature_count"]))))
    values = _shaped(fields, "feature_values", n, -1)
    return None if values is None else Features(values)


def _csr(fields: xr.Dataset, parts: tuple[str, ...], shape: tuple[int, int]) -> sparse.csr_array:
    matrix = sparse.csr_array(tuple(fields[name].to_numpy() for name in parts), shape=shape)
    # Compiled code would follow a wrong index out of bounds.
    matrix.check_format(full_check=True)
    return matrix


def _link_fields(graph: Graph, prefix: str = "") -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, matrix in {
        f"{prefix}adjacency": graph.adjacency,
        f"{prefix}arcs": graph.arcs,
    }.items():
        if matrix is not None:
            fields[f"{name}_indptr"] = ("row_bound", matrix.indptr)
            fields[f"{name}_indices"] = (f"{name}_entry", matrix.indices)
            fields[f"{name}_weights"] = (f"{name}_entry", matrix.data)
    for i, network in enumerate(graph.networks.values()):
        fields |= _link_fields(network, f"network{i}_")
    return fields


def _graph(fields: xr.Dataset, header: dict[str, Any]) -> Graph:
    if "node_integers" in fields:
        nodes = node_index(fields["node_integers"].to_numpy())
    else:
        nodes = node_index(map(decode, from_bytes(fields["node_json"])))

    def matrix(name: str) -> sparse.csr_array:
        parts = (f"{name}_weights", f"{name}_indices", f"{name}_indptr")
        return _csr(fields, parts, (len(nodes), len(nodes)))

    def links(prefix: str, **rest: Any) -> Graph:
        arcs = matrix(f"{prefix}arcs") if f"{prefix}arcs_indptr" in fields else None
        return Graph(nodes, matrix(f"{prefix}adjacency"), arcs=arcs, **rest)

    networks = {name: links(f"network{i}_") for i, name in enumerate(header.get("networks", ()))}
    return links("", edges_only=header["edges_only"], networks=networks)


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
        "weights": prior.weights and dict(prior.weights),
        "networks": prior.networks and dict(prior.networks),
        "scale": prior.scale and _scale_fields(prior.scale),
    }


def _prior(fields: dict[str, Any]) -> LaplacianPrior:
    return LaplacianPrior(
        q=fields["q"],
        alpha=fields["alpha"],
        r=fields["r"],
        shift=fields["shift"],
        normalized=fields["normalized"],
        rank=fields["rank"],
        weights=fields.get("weights"),
        networks=fields.get("networks"),
        scale=fields["scale"] and _scale(fields["scale"]),
    )


def _scale_fields(scale: Scale) -> dict[str, Any]:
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
