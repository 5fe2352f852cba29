"""Finding flipped labels by leave-one-out, and `prior="auto"` with very few labels."""

import warnings
from pathlib import Path
from typing import Any

import joblib
import networkx as nx
import numpy as np
import pandas as pd
from common import parser, print_row, random_labels, read_case
from sklearn.datasets import make_moons
from sklearn.metrics import average_precision_score, roc_auc_score

import graphbayes as gb

FLIPPED, FLIP_GRAPHS = 0.05, ("mnist49", "polblogs", "cora", "citeseer")
FEW_GRAPHS, PER_CLASS = ("moons", "karate", "polbooks", "yeast", "mnist49", "mnist01"), (1, 2, 3, 5)


def quiet_fit(graph: Any, labels: pd.Series, prior: str | None, seed: int) -> gb.Fit:
    warnings.simplefilter("ignore")
    options = {"draws": 500, "chains": 2, "cores": 1, "progressbar": False}
    return gb.fit(graph, labels, prior=prior, random_seed=seed, **options)


def flips(folder: Path, seed: int) -> list[float]:
    """AUC and average precision, of leave-one-out and of the labelled neighbours' vote."""
    (graph, truth), rng = read_case(folder), np.random.default_rng(seed)
    labels = truth[random_labels(truth, 400, seed)]
    wrong = labels.index.isin(labels.sample(frac=FLIPPED, random_state=seed).index)
    labels[wrong] = [rng.choice(np.setdiff1d(truth, [label])) for label in labels[wrong]]
    left_out = quiet_fit(graph, labels, "auto", seed).leave_one_out().loc[labels.index]
    links = nx.to_numpy_array(graph, labels.index)
    agreeing = (links * (labels.to_numpy()[:, None] == labels.to_numpy())).sum(axis=1)
    # Smoothed, so that the vote can rank nodes with few labelled neighbours or none.
    vote = (agreeing + 0.5) / (links.sum(axis=1) + 1)
    measures = (roc_auc_score, average_precision_score)
    return [score(wrong, -trust) for trust in (left_out["probability"], vote) for score in measures]


def few_case(data: Path, name: str) -> tuple[Any, pd.Series]:
    if name == "moons":
        points, classes = make_moons(400, noise=0.08, random_state=0)
        return gb.knn_graph(points, 10), pd.Series(classes)
    if name == "karate":
        return gb.datasets.karate().graph, gb.datasets.karate().truth
    return read_case(data / name)


def few(data: Path, name: str, per_class: int, seed: int) -> list[float]:
    graph, truth = few_case(data, name)
    labels = truth.groupby(truth).sample(per_class, random_state=seed)
    test = truth.drop(labels.index)
    fits = (quiet_fit(graph, labels, prior, seed) for prior in (None, "auto"))
    return [100 * (fit.predict_proba().idxmax(axis=1)[test.index] == test).mean() for fit in fits]


def mean_of(function: Any, arguments: tuple[Any, ...], repeats: int) -> Any:
    calls = (joblib.delayed(function)(*arguments, seed) for seed in range(repeats))
    return np.mean(joblib.Parallel(n_jobs=-1)(calls), axis=0)


def main() -> None:
    data = parser(__doc__).parse_args().data
    print("AUC / average precision, with 5% of the labels flipped.\n")
    print_row("graph", "leave-one-out", "neighbours' vote", header=True)
    for name in FLIP_GRAPHS:
        found = mean_of(flips, (data / name,), 4)
        print_row(name, *("{:.2f} / {:.2f}".format(*pair) for pair in found.reshape(2, 2)))
    print('\nAccuracy in %, under the paper\'s prior / under "auto".\n')
    print_row("labels a class", *FEW_GRAPHS, "mean", header=True)
    for count in PER_CLASS:
        pairs = [mean_of(few, (data, name, count), 10) for name in FEW_GRAPHS]
        print_row(count, *("{:.1f} / {:.1f}".format(*pair) for pair in [*pairs, np.mean(pairs, 0)]))


if __name__ == "__main__":
    main()
