"""Fits with node features, beside graph neural networks; and what each part contributes."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import (
    measured,
    parser,
    print_machine,
    print_row,
    read_case,
    read_nodes,
    read_splits,
    scored,
)
from scipy import sparse
from sklearn.metrics import roc_auc_score

import graphbayes as gb

GRAPHS = (
    "cora",
    "citeseer",
    "photo",
    "coauthor",
    "chameleon",
    "minesweeper",
    "tolokers",
    "amherst",
)
BY_AUC, EXACT = ("minesweeper", "tolokers"), GRAPHS[:4]
PARTS = (
    "laplacian", "shared_neighbours", "own_features", "neighbour_features", "smoothed_features",
    "nonlinear_features",
)  # fmt: skip


class Case:
    """Split 0 is the published one. The others are random, and have its sizes."""

    def __init__(self, folder: Path, split: int = 0) -> None:
        self.name, (self.graph, self.truth) = folder.name, read_case(folder)
        self.training, self.test = read_splits(folder, self.truth)[0]
        self.valid = read_nodes(folder / "valid.csv", self.truth)
        if split:
            sizes = np.cumsum([len(self.training), len(self.valid), len(self.test)])
            shuffled = self.truth.sample(frac=1, random_state=split).index
            self.training, self.valid, self.test = map(pd.Index, np.split(shuffled, sizes)[:3])
        self.pooled = self.training.union(self.valid)
        path = folder / "features.npz"
        self.features = sparse.csr_array(sparse.load_npz(path)) if path.exists() else None

    def fit(self, known: pd.Index, **options: Any) -> tuple[gb.Fit, float]:
        options = {"prior": "auto", "sampler": "approximate", "features": self.features} | options
        with measured() as usage:
            fit = gb.fit(self.graph, self.truth[known], random_seed=1, progressbar=False, **options)
            fit.predict(calibrated=True)
        return fit, usage.seconds

    def score(self, found: Any, nodes: pd.Index | None = None) -> tuple[float, float]:
        """Accuracy or AUC in %, and the Brier score."""
        table = found.predict_proba(calibrated=True) if isinstance(found, gb.Fit) else found
        truth = self.truth[self.test if nodes is None else nodes]
        scores = scored(table, truth)
        if self.name in BY_AUC:
            scores["accuracy"] = roc_auc_score(truth, table.loc[truth.index].iloc[:, 1])
        return 100 * scores["accuracy"], scores["brier"]


def cell(scores: Any, seconds: float | None = None) -> str:
    return "{:.1f} / {:.3f}".format(*scores) + (f", {seconds:.1f} s" if seconds else "")


def peers(case: Case, seeds: int) -> list[str]:
    import networks

    adjacency, nodes = nx.to_scipy_sparse_array(case.graph, dtype=float), pd.Index(case.graph)
    codes, classes = pd.factorize(case.truth[case.pooled], sort=True)
    known, cells = nodes.get_indexer(case.pooled), []
    for kind in networks.NETWORKS if case.features is not None else ["LINK"]:
        runs = [
            networks.link(adjacency, known, codes)
            if kind == "LINK"
            else networks.train(kind, adjacency, case.features, known, codes, seed)
            for seed in range(seeds)
        ]
        scores = [case.score(pd.DataFrame(found, nodes, classes)) for found, _ in runs]
        cells.append(cell(np.mean(scores, axis=0), np.mean([seconds for _, seconds in runs])))
    return [*cells, ""] if len(cells) > 1 else ["", "", "", *cells]


def ours(case: Case) -> list[str]:
    cells = []
    for sampler in ("approximate", "auto") if case.name in EXACT else ("approximate",):
        fit, seconds = case.fit(case.pooled, sampler=sampler)
        cells.append(cell(case.score(fit), seconds) + ("" if fit.converged else " *"))
    return [*cells, ""][:2]


def harm(case: Case) -> list[str]:
    shuffled = case.features[np.random.default_rng(0).permutation(len(case.graph))]
    fits = [case.fit(case.training)]
    fits += [case.fit(case.pooled, features=features) for features in (None, shuffled)]
    return [cell(case.score(fit)) for fit, _ in fits]


def ablation(case: Case) -> list[str]:
    """From up to 1,000 training labels, on the validation nodes. Each part is left out in turn."""
    known = case.truth[case.training].sample(frac=1, random_state=0).index[:1000]
    fit = case.fit(known)[0]
    weights, whole = dict(fit.prior.weights or {"laplacian": 1}), case.score(fit, case.valid)[1]
    cells = [f"{whole:.3f}"]
    for part in PARTS:
        if part not in weights:
            cells.append("")
            continue
        rest = {name: weight for name, weight in weights.items() if name != part}
        without = case.fit(known, prior=replace(fit.prior, weights=rest or {"laplacian": 1}))[0]
        cells.append(f"{weights[part]:.0%}, {case.score(without, case.valid)[1] - whole:+.3f}")
    return cells


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--graphs", nargs="+", default=GRAPHS)
    options.add_argument("--tables", nargs="+", default=["peers", "harm", "ablation"])
    options.add_argument("--seeds", type=int, default=2, help="of each network")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    print_machine("scikit-learn")
    cases = [Case(arguments.data / name) for name in arguments.graphs]
    cases[0].fit(cases[0].training, sampler="auto", draws=10)  # loads the compiled kernels
    if "peers" in arguments.tables:
        print_row("graph", "GCN", "APPNP", "GraphSAGE", "LINK", "approximate", "exact", header=True)
        for case in cases:
            print_row(case.name, *peers(case, arguments.seeds), *ours(case))
    if "harm" in arguments.tables:
        print()
        print_row("graph", "training labels", "no features", "shuffled features", header=True)
        for case in cases:
            if case.features is not None:
                print_row(case.name, *harm(case))
    if "ablation" in arguments.tables:
        print()
        print_row("graph", "Brier", *PARTS, header=True)
        for case in cases:
            print_row(case.name, *ablation(case))


if __name__ == "__main__":
    main()
