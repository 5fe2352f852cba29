"""What every loader returns, and how its labels are hidden."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from graphbayes.errors import InputError
from graphbayes.inputs.graph import node_index
from graphbayes.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A graph with some labels hidden. Every table is indexed by node, in the graph's order.

    Attributes
    ----------
    graph : networkx.Graph
        The graph, without node attributes.
    labels : pandas.Series
        The labels to fit on, missing at the hidden nodes.
    truth : pandas.Series
        Every node's label.
    soft_label : pandas.Series or None
        The true probability of label 1, if the labels are simulated.
    covariates : pandas.DataFrame or None
        Features of the nodes, if there are any.
    """

    graph: nx.Graph
    labels: pd.Series
    truth: pd.Series
    soft_label: pd.Series | None = None
    covariates: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return (
            f"<Dataset: {len(self.graph)} nodes, {self.graph.number_of_edges()} edges, "
            f"{self.truth.nunique()} classes, {self.labels.isna().sum()} labels hidden>"
        )


def with_hidden_labels(
    graph: nx.Graph,
    truth: Any,
    missing: float,
    rng: np.random.Generator,
    soft_label: Floats | None = None,
    covariates: pd.DataFrame | None = None,
) -> Dataset:
    """Hide labels at random; `truth` and the other values are in node order."""
    nodes = node_index(graph)
    truth = pd.Series(truth, index=nodes, name="label")
    order = rng.permutation(len(nodes))
    # Each class keeps a label, or the fit would not know of it.
    order = order[truth.iloc[order].duplicated(keep="last").to_numpy()]
    count = _hidden_count(missing, len(nodes))
    if count > len(order):
        raise InputError(
            f"missing={missing!r} hides {count} of {len(nodes)} labels, but each class must keep "
            f"one: hide at most {len(order)}."
        )
    hidden = np.isin(np.arange(len(nodes)), order[:count])
    labels = truth.astype("Int64") if truth.dtype.kind == "i" else truth
    return Dataset(
        graph,
        labels.mask(hidden),
        truth,
        None if soft_label is None else pd.Series(soft_label, index=nodes, name="soft_label"),
        None if covariates is None else covariates.set_axis(nodes),
    )


def _hidden_count(missing: Any, n: int) -> int:
    if isinstance(missing, Real) and not isinstance(missing, bool):
        if isinstance(missing, Integral) and int(missing) >= 0:
            return int(missing)
        if 0 <= float(missing) < 1:
            return round(float(missing) * n)
    raise InputError(
        f"missing must be a fraction of the nodes below 1, or an integer count, not {missing!r}."
    )


def check_size(n: Any, least: int, most: int) -> None:
    if not isinstance(n, Integral) or not least <= int(n) <= most:
        raise InputError(f"n must be an integer from {least} to {most:,}, not {n!r}.")
