"""Direction, roles and several networks, beside LightGBM; and what each part contributes."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
from common import (
    parser,
    print_machine,
    print_row,
    random_labels,
    read_case,
    read_labels,
    read_splits,
    scored,
)
from scipy import sparse
from sklearn.metrics import average_precision_score

import graphbayes as gb
from graphbayes.priors.selection import search

ROLES = ("chameleon_directed", "telegram", "bitcoin_otc", "airports_brazil", "airports_usa")
NETWORKS = ("bbc_sport", "three_sources", "imdb_multi", "freebase_multi")
TIMED = ("airports_usa", "polblogs", "cora", "photo", "tolokers", "github")
KINDS = {
    "shared neighbours": ["shared_neighbours"],
    "degree": ["degree"],
    "role": ["role"],
    "shared sources and targets": ["shared_sources", "shared_targets"],
}


class Case:
    """The listed samples of labels, or `resplits` random ones of their size. Weights are unused."""

    def __init__(self, folder: Path, resplits: int) -> None:
        truth, self.name = read_labels(folder / "labels.csv"), folder.name
        self.truth, self.n = truth.dropna(), len(truth)
        self.samples = [known for known, _ in read_splits(folder, self.truth)]
        size = len(self.samples[0])
        if resplits:
            self.samples = [self.truth.sample(size, random_state=i).index for i in range(resplits)]
        files = [*folder.glob("arcs.csv"), *sorted(folder.glob("edges*.csv"))]
        self.graphs = {file.stem.removeprefix("edges_"): self._read(file) for file in files}
        has_features = self.name in ROLES and (folder / "features.npz").exists()
        self.features = sparse.load_npz(folder / "features.npz") if has_features else None

    def _read(self, file: Path) -> nx.Graph:
        graph = nx.empty_graph(self.n, nx.DiGraph if file.stem == "arcs" else nx.Graph)
        graph.add_edges_from(pd.read_csv(file).iloc[:, :2].itertuples(index=False))
        return graph

    def fits(self, graph: Any) -> Iterator[gb.Fit]:
        return (self.fit(graph, known, "auto") for known in self.samples)

    def fit(self, graph: Any, known: pd.Index, prior: Any) -> gb.Fit:
        options = {"sampler": "approximate", "features": self.features, "progressbar": False}
        return gb.fit(graph, self.truth[known], prior=prior, **options)

    def score(self, found: Any, known: pd.Index | None = None) -> tuple[float, float]:
        """Accuracy in %, or average precision on bitcoin_otc; and the Brier score."""
        if isinstance(found, gb.Fit):
            found, known = found.predict_proba(calibrated=True), found.labels.index
        test = self.truth.drop(known)
        scores = scored(found, test)
        if self.name == "bitcoin_otc":
            scores["accuracy"] = average_precision_score(test, found.loc[test.index].iloc[:, 1])
        return 100 * scores["accuracy"], scores["brier"]

    def mean(self, graph: Any) -> float:
        return float(np.mean([self.score(fit)[0] for fit in self.fits(graph)]))


def trees(case: Case, graph: nx.Graph, known: pd.Index) -> pd.DataFrame:
    """On degrees, the neighbours' mean degrees and labels in each direction, and the features."""
    from lightgbm import LGBMClassifier

    arcs, classes = nx.to_scipy_sparse_array(graph, dtype=float), np.unique(case.truth[known])
    marks = np.zeros((case.n, len(classes)))
    marks[known, np.searchsorted(classes, case.truth[known])] = 1
    sides = [arcs, arcs.T, arcs.maximum(arcs.T)] if graph.is_directed() else [arcs]
    degrees = np.column_stack([side.sum(axis=1) for side in sides])
    columns = [degrees]
    for side, degree in zip(sides, degrees.T, strict=True):
        votes = side @ marks
        shares = votes / np.maximum(votes.sum(axis=1, keepdims=True), 1)
        columns += [side @ np.log1p(degrees) / np.maximum(degree, 1)[:, None], votes, shares]
    table = np.hstack(columns + ([] if case.features is None else [case.features.toarray()]))
    model = LGBMClassifier(
        n_estimators=150, num_leaves=15, min_child_samples=5, verbose=-1, n_jobs=1
    )
    model.fit(table[known], case.truth[known])
    return pd.DataFrame(model.predict_proba(table), columns=model.classes_)


def roles(cases: list[Case]) -> None:
    print_row("graph", "LightGBM", "graphbayes", "lead", header=True)
    rows = []
    for case in cases:
        (graph,) = case.graphs.values()
        theirs = np.array([case.score(trees(case, graph, x), x)[0] for x in case.samples])
        ours = np.array([case.score(fit)[0] for fit in case.fits(graph)])
        rows.append([theirs.mean(), ours.mean(), (ours - theirs).var(ddof=1) / len(ours)])
        _print_lead(case.name, *rows[-1])
    theirs, ours, variance = np.mean(rows, axis=0)
    _print_lead("mean", theirs, ours, variance / len(rows))


def _print_lead(name: str, theirs: Any, ours: Any, variance: Any) -> None:
    print_row(name, f"{theirs:.1f}", f"{ours:.1f}", f"{ours - theirs:+.1f} ± {variance**0.5:.1f}")


def networks(cases: list[Case]) -> None:
    print_row("graph", "best single", "union", "learned", "with a random network", header=True)
    rows = []
    for case in cases:
        edges = sum(graph.number_of_edges() for graph in case.graphs.values())
        noise = nx.gnm_random_graph(case.n, min(2 * edges, case.n**2 // 4), seed=0)
        together = nx.compose_all(case.graphs.values()), case.graphs, case.graphs | {"noise": noise}
        rows.append([max(map(case.mean, case.graphs.values())), *map(case.mean, together)])
        print_row(case.name, *(f"{value:.1f}" for value in rows[-1]))
    print_row("mean", *(f"{value:.1f}" for value in np.mean(rows, axis=0)))


def ablation(cases: list[Case]) -> None:
    """Each kind's mean share, and the rise in the Brier score when it is left out."""
    print_row("graph", "Brier", *KINDS, header=True)
    for case in cases:
        (graph,) = case.graphs.values()
        rows = []
        for fit in case.fits(graph):
            weights, whole = dict(fit.prior.weights or {"laplacian": 1}), case.score(fit)[1]
            rows.append([(whole, 0.0)])
            for names in KINDS.values():
                rest = {name: weight for name, weight in weights.items() if name not in names}
                prior = replace(fit.prior, weights=rest or {"laplacian": 1})
                without = fit if rest == weights else case.fit(graph, fit.labels.index, prior)
                rows[-1].append((1 - sum(rest.values()), case.score(without)[1] - whole))
        (whole, _), *cells = np.mean(rows, axis=0)
        texts = [f"{share:.0%}, {rise:+.3f}" if share > 0.005 else "" for share, rise in cells]
        print_row(case.name, f"{whole:.3f}", *texts)


def cost(folders: list[Path]) -> None:
    """An approximate fit, over the same with only the Laplacian and shared neighbours."""
    print_row("graph", "seconds", "over those without the other parts", header=True)
    for folder in folders:
        graph, truth = read_case(folder)
        labels, seconds = truth[random_labels(truth, 400, 0)], []
        for parts in 2 * [search.parts_for, lambda _: ("laplacian", "shared_neighbours")]:
            with mock.patch.object(search, "parts_for", parts):
                started = time.perf_counter()
                gb.fit(graph, labels, prior="auto", sampler="approximate", progressbar=False)
                seconds.append(time.perf_counter() - started)
        whole, fewer = min(seconds[::2]), min(seconds[1::2])
        print_row(folder.name, f"{whole:.1f}", f"{whole / fewer:.2f}")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--graphs", nargs="+", default=ROLES + NETWORKS)
    options.add_argument("--tables", nargs="+", default=["roles", "networks", "ablation", "cost"])
    options.add_argument("--resplits", type=int, default=0, help="in place of the listed samples")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    print_machine("lightgbm")
    for table, names in ((roles, ROLES), (networks, NETWORKS), (ablation, ROLES)):
        if table.__name__ in arguments.tables:
            chosen = [name for name in names if name in arguments.graphs]
            table([Case(arguments.data / name, arguments.resplits) for name in chosen])
            print()
    if "cost" in arguments.tables:
        cost([arguments.data / name for name in TIMED])


if __name__ == "__main__":
    main()
