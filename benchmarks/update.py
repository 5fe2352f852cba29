"""`Fit.update` beside a fresh "auto" fit, both approximate: its time, and new nodes' accuracy."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import parser, print_machine, print_row, random_labels, read_case
from scipy import sparse

import graphbayes as gb

TIMED = ("mnist49", "polblogs", "cora", "citeseer", "photo", "coauthor", "pubmed", "github")
GROWN = ("cora", "photo", "pbmc")
FRESH = partial(gb.fit, prior="auto", sampler="approximate", progressbar=False)


class Case:
    """The nodes are in a random order, so that the last ones can be held back as new."""

    def __init__(self, folder: Path, seed: int, with_features: bool) -> None:
        graph, truth = read_case(folder)
        order = np.random.default_rng(seed).permutation(list(graph))
        self.adjacency = nx.to_scipy_sparse_array(graph, order, dtype=float)
        self.truth, self.features = truth.set_axis(pd.Index(order).get_indexer(truth.index)), None
        if with_features and (folder / "features.npz").exists():
            self.features = sparse.csr_array(sparse.load_npz(folder / "features.npz"))[order]
        elif with_features and (folder / "features.csv").exists():
            self.features = pd.read_csv(folder / "features.csv", index_col=0).loc[order].to_numpy()

    def first(self, share: float) -> dict[str, Any]:
        n = round(share * self.adjacency.shape[0])
        features = None if self.features is None else self.features[:n]
        return {"graph": self.adjacency[:n, :n], "features": features}

    def labels(self, share: float, count: int) -> pd.Series:
        old = self.truth[self.truth.index < round(share * self.adjacency.shape[0])]
        return old[random_labels(old, count, 0)]


def timed(call: Callable[..., gb.Fit], **arguments: Any) -> tuple[gb.Fit, float]:
    started = time.perf_counter()
    return call(**arguments), time.perf_counter() - started


def times(case: Case) -> list[float]:
    labels = case.labels(0.99, 410)
    old, fresh = timed(FRESH, labels=labels.iloc[:-10], **case.first(0.99))
    more = timed(old.update, labels=labels.iloc[-10:], progressbar=False)[1]
    grown = timed(old.update, **case.first(1), progressbar=False)[1]
    return [fresh, more / fresh, grown / fresh]


def accuracies(case: Case) -> list[float]:
    labels, early = case.labels(0.8, 400), case.first(0.8)
    fits = FRESH(labels=labels, **case.first(1)), FRESH(labels=labels, **early)
    new = case.truth[case.truth.index >= early["graph"].shape[0]]
    return [
        100 * (fit.predict_proba().idxmax(axis=1)[new.index] == new).mean()
        for fit in (fits[0], fits[1].update(**case.first(1), progressbar=False))
    ]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--tables", nargs="+", default=["time", "accuracy"])
    options.add_argument("--samples", type=int, default=3)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    print_machine("scipy")
    for name in ("cora", "polblogs"):  # These load the compiled kernels.
        times(Case(arguments.data / name, 0, True))
    if "time" in arguments.tables:
        print_row("graph", "fresh, s", "10 more labels", "1% new nodes", header=True)
        cases = [(name, False) for name in TIMED] + [(name, True) for name in GROWN[:2]]
        rows = []
        for name, with_features in cases:
            rows.append(times(Case(arguments.data / name, 0, with_features)))
            print_row(name + " with features" * with_features, *(f"{x:.2f}" for x in rows[-1]))
        print_row("geometric mean", *(f"{x:.2f}" for x in np.exp(np.log(rows).mean(axis=0))))
    if "accuracy" in arguments.tables:
        print()
        print_row("a fifth added", "fresh", "updated", "difference", header=True)
        for name in GROWN:
            cases = (Case(arguments.data / name, seed, True) for seed in range(arguments.samples))
            fresh, updated = np.transpose([accuracies(case) for case in cases])
            error = (updated - fresh).std(ddof=1) / np.sqrt(len(fresh))
            gap = f"{(updated - fresh).mean():+.1f} ± {error:.1f}"
            print_row(name, f"{fresh.mean():.1f}", f"{updated.mean():.1f}", gap)


if __name__ == "__main__":
    main()
