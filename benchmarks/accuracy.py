"""Accuracy and Brier score on fixed splits, beside the propagation methods."""

import warnings
from collections.abc import Callable
from functools import partial

import graphlearning
import networkx as nx
import numpy as np
import pandas as pd
from common import (
    informed,
    parser,
    print_machine,
    print_row,
    read_case,
    read_splits,
    scored,
    spreading,
)
from scipy import sparse

import graphbayes as gb
from graphbayes.evaluation import baselines
from graphbayes.inputs.data import as_data

GRAPHS = ("yeast", "polblogs", "cora", "citeseer", "pubmed", "github")

#: Probabilities (nodes by classes), or just labels, for the nodes that a method reaches.
Prediction = pd.DataFrame | pd.Series


def ours(graph: nx.Graph, labels: pd.Series, prior: str | None) -> Prediction:
    fit = gb.fit(graph, labels, prior=prior, random_seed=1, progressbar=False)
    probabilities = fit.predict_proba()
    probabilities.attrs["converged"] = fit.converged
    return probabilities


def harmonic(graph: nx.Graph, labels: pd.Series) -> Prediction:
    data = as_data(graph, labels)
    nodes = np.setdiff1d(np.arange(data.graph.n), data.labels.positions)
    # Exact ties are common, and rounding errors should not break them.
    found = baselines.harmonic(data.graph, data.labels, nodes).round(9)
    return pd.DataFrame(found, data.graph.nodes[nodes], list(data.labels.classes))


def networkx_harmonic(graph: nx.Graph, labels: pd.Series) -> Prediction:
    graph = graph.copy()
    nx.set_node_attributes(graph, labels.to_dict(), "label")
    return pd.Series(nx.node_classification.harmonic_function(graph), list(graph))


def poisson(graph: nx.Graph, labels: pd.Series) -> Prediction:
    nodes = pd.Index(sorted(max(nx.connected_components(graph), key=len)))
    labels = labels[labels.index.isin(nodes)]
    codes, classes = pd.factorize(labels, sort=True)
    adjacency = sparse.csr_matrix(nx.adjacency_matrix(graph, list(nodes)), dtype=float)
    found = graphlearning.ssl.poisson(adjacency).fit_predict(nodes.get_indexer(labels.index), codes)
    return pd.Series(classes[found], nodes)


METHODS: dict[str, Callable[[nx.Graph, pd.Series], Prediction]] = {
    "harmonic function, exact": harmonic,
    "networkx harmonic_function": networkx_harmonic,
    "LabelSpreading, alpha 0.2": partial(spreading, alpha=0.2),
    "LabelSpreading, alpha 0.9": partial(spreading, alpha=0.9),
    "graphlearning Poisson, largest component": poisson,
    "graphbayes, default": partial(ours, prior=None),
    'graphbayes, prior="auto"': partial(ours, prior="auto"),
}


def score(prediction: Prediction, truth: pd.Series) -> tuple[float, float]:
    truth = truth[truth.index.isin(prediction.index)]
    prediction = prediction.loc[truth.index]
    if isinstance(prediction, pd.Series):
        return 100 * (prediction == truth).mean(), np.nan
    brier = scored(prediction, truth)["brier"]
    return 100 * (prediction.idxmax(axis=1) == truth).mean(), brier


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--graphs", nargs="+", default=GRAPHS)
    options.add_argument("--methods", default="", help="only those whose name contains this")
    options.add_argument("--splits", type=int, help="use only the first few")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    print_machine("networkx", "scikit-learn", "graphlearning")
    print("Accuracy in % / Brier score. A star marks fits that did not converge.\n")
    print_row("method", *arguments.graphs, "mean accuracy", header=True)
    cases = [(read_case(arguments.data / name), arguments.data / name) for name in arguments.graphs]
    for name, method in METHODS.items():
        if arguments.methods not in name:
            continue
        cells, accuracies = [], []
        for (graph, truth), folder in cases:
            rows, unconverged = [], 0
            for labelled, test in read_splits(folder, truth)[: arguments.splits]:
                prediction = method(graph, truth[labelled])
                rows.append(score(prediction, truth[informed(graph, labelled, test)]))
                unconverged += not prediction.attrs.get("converged", True)
            accuracy, brier = np.mean(rows, axis=0)
            accuracies.append(accuracy)
            cells.append(
                f"{accuracy:.1f}{f' / {brier:.3f}' if brier >= 0 else ''}"
                + (f" *{unconverged} of {len(rows)}" if unconverged else "")
            )
        print_row(name, *cells, f"{np.mean(accuracies):.1f}")


if __name__ == "__main__":
    main()
