"""All that a fit is given, cleaned."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from graphbayes.errors import InputError
from graphbayes.inputs.covariates import Covariates, as_covariates
from graphbayes.inputs.features import Features, as_features
from graphbayes.inputs.graph import Graph, as_graph
from graphbayes.inputs.labels import Labels, labelled_graph
from graphbayes.inputs.values import Values, check_family, valued_graph
from graphbayes.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Origin:
    """The data on which an updated fit's prior was set: positions in today's graph, and counts."""

    nodes: Ints
    labelled: Ints
    edges: int
    classes: int


@dataclass(frozen=True, eq=False)
class Data:
    graph: Graph
    labels: Labels
    covariates: Covariates
    features: Features | None = None
    origin: Origin | None = None


def as_data(
    graph: Any,
    labels: Any,
    covariates: Any = None,
    positive: Hashable = None,
    features: Any = None,
    directed: bool | None = None,
    family: str | None = None,
    exposure: Any = None,
    trials: Any = None,
) -> Data:
    check_family(family, exposure=exposure, trials=trials)
    if family is None or isinstance(labels, Values):
        cleaned, labels = labelled_graph(graph, labels, positive, directed)
    elif positive is not None:
        raise InputError(f'positive= names a class, and family="{family}" has none.')
    else:
        sizes = trials if exposure is None else exposure
        cleaned, labels = valued_graph(as_graph(graph, directed), graph, labels, family, sizes)
    covariates = as_covariates(covariates, cleaned, graph, labels)
    return Data(cleaned, labels, covariates, as_features(features, cleaned, graph, labels))
