"""All that a fit is given, cleaned."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from graphbayes.inputs.covariates import Covariates, as_covariates
from graphbayes.inputs.features import Features, as_features
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.labels import Labels, labelled_graph


@dataclass(frozen=True, eq=False)
class Data:
    graph: Graph
    labels: Labels
    covariates: Covariates
    features: Features | None = None


def as_data(
    graph: Any,
    labels: Any,
    covariates: Any = None,
    positive: Hashable = None,
    features: Any = None,
    directed: bool | None = None,
) -> Data:
    cleaned, labels = labelled_graph(graph, labels, positive, directed)
    covariates = as_covariates(covariates, cleaned, graph, labels)
    return Data(cleaned, labels, covariates, as_features(features, cleaned, graph, labels))
