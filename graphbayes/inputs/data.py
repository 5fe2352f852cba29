"""All that a fit is given, cleaned."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from graphbayes.inputs.covariates import Covariates, as_covariates
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.labels import Labels, labelled_graph


@dataclass(frozen=True, eq=False)
class Data:
    graph: Graph
    labels: Labels
    covariates: Covariates


def as_data(graph: Any, labels: Any, covariates: Any = None, positive: Hashable = None) -> Data:
    graph, labels = labelled_graph(graph, labels, positive)
    return Data(graph, labels, as_covariates(covariates, graph))
