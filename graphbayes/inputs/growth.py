"""An earlier fit's data, with more labels or on a graph that has changed."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.covariates import as_covariates
from graphbayes.inputs.data import Data, Origin
from graphbayes.inputs.features import Features, as_features
from graphbayes.inputs.graph import Graph, as_graph
from graphbayes.inputs.ids import object_array
from graphbayes.inputs.labels import Labels, classified, known_labels, with_positive
from graphbayes.inputs.rows import why_unknown
from graphbayes.inputs.values import Values, checked_values, sizes_by_node, values_by_node
from graphbayes.support.arrays import Floats, Ints


def grown(
    old: Data, source: Any, labels: Any, sizes: Any, directed: bool | None
) -> tuple[Graph, Labels]:
    """The graph `source` in place of the old one, and the new `labels` on top of the old ones."""
    if isinstance(labels, Labels):  # The command has done this already.
        return source, labels
    graph = old.graph if source is None else _replacement(old, source, directed)
    if isinstance(old.labels, Values):
        return _with_values(old.graph, old.labels, graph, source, labels, sizes)
    positions, values = np.empty(0, int), object_array(())
    if labels is not None:
        graph, positions, values, _ = known_labels(source, graph, labels)
    moved = graph.nodes.get_indexer(old.graph.nodes[old.labels.positions])
    kept = (moved >= 0) & ~np.isin(moved, positions)
    classes = old.labels.classes
    earlier = object_array(classes)[old.labels.codes[kept]]
    merged = classified(graph, np.r_[moved[kept], positions], np.r_[earlier, values])
    if new := [name for name in merged.classes if name not in classes]:
        warn(f"The labels have a class that the fit did not have: {examples(new)}.")
    same_two = merged.binary and set(merged.classes) == set(classes)
    return graph, with_positive(merged, classes[1] if same_two else None)


def updated(
    old: Data, graph: Graph, source: Any, labels: Labels, features: Any, covariates: Any
) -> Data:
    """With the old features and covariates, unless others are given."""
    before = old.origin or Origin(
        np.arange(old.graph.n),
        old.labels.positions,
        old.graph.adjacency.nnz // 2,
        len(old.labels.classes),
    )
    moved = graph.nodes.get_indexer(old.graph.nodes)
    nodes, labelled = (moved[x][moved[x] >= 0] for x in (before.nodes, before.labelled))
    if covariates is None and old.covariates.names:
        covariates = old.covariates.at(_old_rows(old.graph, graph, "covariates"))
    if old.features is None and features is not None:
        raise InputError("This fit's prior has no place for features. Fit afresh to use them.")
    if old.features is not None and not (features is None and graph.nodes is old.graph.nodes):
        if features is None:
            features = Features(old.features.values[_old_rows(old.graph, graph, "features")])
        values = as_features(features, graph, source, labels).values  # type: ignore[union-attr]
        features = _embedded_alike(old.features, old.features.values[before.nodes], values, nodes)
    return Data(
        graph,
        labels,
        as_covariates(covariates, graph, source, labels),
        features or old.features,
        replace(before, nodes=nodes, labelled=labelled),
    )


def _replacement(old: Data, source: Any, directed: bool | None) -> Graph:
    """Unless `directed` says otherwise, it has a direction if the old graph has one."""
    before = old.graph
    if directed is None and not (before.networks and before.arcs is not None):
        directed = before.arcs is not None
    graph = as_graph(source, directed)
    if graph.networks.keys() != before.networks.keys():
        had = f"the networks {examples(before.networks, 10)}" if before.networks else "one graph"
        raise InputError(f"The fit had {had}, and so must its update. Otherwise, fit afresh.")
    for name, network in before.networks.items() if directed is None else ():
        if network.arcs is not None and graph.networks[name].arcs is None:
            raise InputError(
                f"The network {name!r} had a direction. Pass directed=True to keep it."
            )
    gone = ~before.nodes.isin(graph.nodes)
    if gone.mean() > 0.5:
        raise InputError(
            "The graph replaces the old one, and lacks most of its nodes: "
            f"{examples(before.nodes[gone])}. Pass the old edges too. "
            f"{why_unknown(before.nodes[gone], graph, source)}"
        )
    labelled = np.isin(np.arange(before.n), old.labels.positions)
    if graph.edges_only and (unseen := gone & (np.diff(before.adjacency.indptr) == 0)).any():
        # A table of edges cannot list an isolated node.
        graph, gone = graph.with_isolated(before.nodes[unseen].tolist()), gone & ~unseen
    if (lost := gone & labelled).any():
        warn(
            f"{lost.sum():,} labelled nodes are no longer in the graph, and their labels are left "
            f"out: {examples(before.nodes[lost])}."
        )
    return graph


def _with_values(
    before: Graph, old: Values, graph: Graph, source: Any, labels: Any, sizes: Any
) -> tuple[Graph, Values]:
    new = np.full(graph.n, np.nan)
    if labels is not None:
        graph, new, _ = values_by_node(graph, source, labels)

    def overlaid(top: Floats, nodes: pd.Index, below: Floats) -> Floats:
        place = nodes.get_indexer(graph.nodes)
        return np.where(np.isnan(top) & (place >= 0), below[place], top)

    given = np.full(graph.n, np.nan)
    if sizes is not None:
        given = sizes_by_node(sizes, graph, old.family, source)
    given = overlaid(given, before.nodes, old.sizes)
    if not np.ptp(old.sizes):  # One size for all holds for new nodes too.
        given[np.isnan(given)] = old.sizes[0]
    values = overlaid(new, before.nodes[old.positions], old.values)
    return graph, checked_values(graph, old.family, values, given, old.name)


def _old_rows(before: Graph, graph: Graph, what: str) -> Ints:
    rows = before.nodes.get_indexer(graph.nodes)
    if (rows < 0).any():
        raise InputError(
            f"The fit has {what}, and the new nodes have none: {examples(graph.nodes[rows < 0])}. "
            f"Pass {what}= with a row for every node, old and new."
        )
    return rows


def _embedded_alike(old: Features, before: Any, values: Any, nodes: Ints) -> Features:
    """`before` are the rows on which the embedding was learned, and `nodes` their places now."""
    now = values[nodes]
    # A new category adds a column, but one in which the old nodes have nothing.
    if now.shape[1] != before.shape[1]:
        had, has = _used_columns(before), _used_columns(now)
        if had != has:
            raise InputError(
                f"The old nodes had {had:,} columns of features, and now have {has:,}. features= "
                "replaces the old table, and needs its columns for all the nodes, old and new."
            )
    features = Features(values, learned_on=nodes)
    if "embedding" in old.cache and now.shape == before.shape:
        first, second = (sparse.csr_array(x) for x in (now, before))
        entries = ((first.indices, second.indices), (first.data, second.data))
        if all(np.array_equal(*pair, equal_nan=True) for pair in entries):
            features.cache["embedding"] = old.cache["embedding"]
    return features


def _used_columns(values: Any) -> int:
    values = sparse.csr_array(values)
    return len(np.unique(values.indices[np.nan_to_num(values.data) != 0]))
