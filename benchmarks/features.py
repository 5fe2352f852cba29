"""Fits with node features, beside graph neural networks; and what each part contributes."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import (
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
from graphbayes.priors.parts.weights import PARTS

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
BY_AUC = ("minesweeper", "tolokers")


class Case:
    """Split 0 is the published one. The others are random, and have its sizes."""

    def __init__(self, folder: Path, split: int = 0) -> None:
        self.split = split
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

    def fit(self, known: pd.Index, **options: Any) -> gb.Fit:
        options = {"prior": "auto", "sampler": "approximate", "features": self.features} | options
        return gb.fit(self.graph, self.truth[known], progressbar=False, **options)

    def score(self, found: Any, nodes: pd.Index | None = None) -> tuple[float, float]:
        """Accuracy or AUC in %, and the Brier score."""
        table = found.predict_proba(calibrated=True) if isinstance(found, gb.Fit) else found
        truth = self.truth[self.test if nodes is None else nodes]
        scores = scored(table, truth)
        if self.name in BY_AUC:
            scores["accuracy"] = roc_auc_score(truth, table.loc[truth.index].iloc[:, 1])
        return 100 * scores["accuracy"], scores["brier"]


def cell(scores: Any) -> str:
    return "{:.1f} / {:.3f}".format(*scores)


def peers(case: Case, kept: dict[str, list[float]]) -> dict[str, list[float]]:
    """Each peer's two scores. `kept` has those of earlier runs, and gets the new ones."""
    kinds = ["LINK"] if case.features is None else ["GCN", "APPNP", "GraphSAGE"]
    keys = {kind: f"{case.name} {case.split} {kind}" for kind in kinds}
    for kind in (kind for kind in kinds if keys[kind] not in kept):
        import networks

        adjacency, nodes = nx.to_scipy_sparse_array(case.graph, dtype=float), pd.Index(case.graph)
        codes, classes = pd.factorize(case.truth[case.pooled], sort=True)
        known = nodes.get_indexer(case.pooled)
        if kind == "LINK":
            found = networks.link(adjacency, known, codes)[0]
        else:
            found = networks.train(kind, adjacency, case.features, known, codes, case.split)[0]
        kept[keys[kind]] = list(case.score(pd.DataFrame(found, nodes, classes)))
    return {kind: kept[key][:2] for kind, key in keys.items()}


def against_peers(folders: list[Path], splits: int, file: Path | None) -> None:
    """A graph's best peer is the one with the best mean on its test nodes."""
    kept = json.loads(file.read_text()) if file and file.exists() else {}
    print_row("graph", "best peer", "its scores", "ours", "lead", "published split", header=True)
    rows = []
    for folder in folders:
        cases = [Case(folder, split) for split in range(splits)]
        found = [peers(case, kept) for case in cases]
        best = max(found[0], key=lambda kind: np.mean([one[kind][0] for one in found]))
        theirs = np.array([one[best] for one in found])
        ours = np.array([case.score(case.fit(case.pooled)) for case in cases])
        rows.append((theirs, ours))
        _print_lead(folder.name, best, theirs, ours)
        if file:
            file.write_text(json.dumps(kept))
    theirs, ours = np.array(rows).transpose(1, 0, 2, 3)
    _print_lead("mean", "", theirs.mean(axis=0), ours.mean(axis=0))
    leads = (ours - theirs)[..., 0].mean(axis=1)
    print(f"\nOver the graphs, the lead's error is {leads.std(ddof=1) / len(leads) ** 0.5:.1f}.")


def _print_lead(name: str, peer: str, theirs: np.ndarray, ours: np.ndarray) -> None:
    leads = (ours - theirs)[:, 0]
    lead = f"{leads.mean():+.1f} ± {leads.std(ddof=1) / len(leads) ** 0.5:.1f}"
    print_row(name, peer, cell(theirs.mean(axis=0)), cell(ours.mean(axis=0)), lead, cell(ours[0]))


def harm(case: Case) -> list[str]:
    shuffled = case.features[np.random.default_rng(0).permutation(len(case.graph))]
    fits = [case.fit(case.training, features=x) for x in (case.features, None, shuffled)]
    return [cell(case.score(fit)) for fit in fits]


def ablation(case: Case) -> list[str]:
    """From up to 1,000 training labels, on the validation nodes. Each part is left out in turn."""
    known = case.truth[case.training].sample(frac=1, random_state=0).index[:1000]
    fit = case.fit(known)
    weights, whole = dict(fit.prior.weights or {"laplacian": 1}), case.score(fit, case.valid)[1]
    cells = [f"{whole:.3f}"]
    for part in PARTS:
        if part not in weights:
            cells.append("")
            continue
        rest = {name: weight for name, weight in weights.items() if name != part}
        without = case.fit(known, prior=replace(fit.prior, weights=rest or {"laplacian": 1}))
        cells.append(f"{weights[part]:.0%}, {case.score(without, case.valid)[1] - whole:+.3f}")
    return cells


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--graphs", nargs="+", default=GRAPHS)
    options.add_argument("--tables", nargs="+", default=["peers", "harm", "ablation"])
    options.add_argument("--splits", type=int, default=3)
    options.add_argument("--peers", type=Path, help="a JSON file that keeps the peers' scores")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    print_machine("scikit-learn")
    folders = [arguments.data / name for name in arguments.graphs]
    if "peers" in arguments.tables:
        against_peers(folders, arguments.splits, arguments.peers)
    cases = [Case(folder) for folder in folders]
    if "harm" in arguments.tables:
        print()
        print_row("graph", "with features", "without", "shuffled features", header=True)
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
