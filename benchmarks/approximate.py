"""The approximate sampler: its time and memory, its distance from the exact fit, its scaling."""

import warnings
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from common import (
    REAL_GRAPHS,
    in_fresh_process,
    measured,
    parser,
    print_machine,
    print_row,
    random_labels,
    read_case,
    read_nodes,
    scored,
    spreading,
)
from scipy import sparse

import graphbayes as gb

OPTIONS = {"prior": "auto", "sampler": "approximate", "progressbar": False}


def timed(graph: Any, truth: pd.Series, known: pd.Index) -> list[str]:
    _ = gb.fit  # imported before the clock starts
    with measured() as usage:
        fit = gb.fit(graph, truth[known], **OPTIONS)
        predicted = fit.predict()["label"]
    test = truth.drop(known)
    return [
        f"{usage.seconds:.1f}{'' if fit.converged else ' *'}",
        f"{usage.gib:.1f}",
        f"{100 * (predicted[test.index] == test).mean():.1f}",
    ]


def real(folder: Path) -> list[str]:
    graph, truth = read_case(folder)
    half = random_labels(truth, len(truth), 0)
    if (folder / "half.csv").exists():
        half = read_nodes(folder / "half.csv", truth)
    cells = [*timed(graph, truth, random_labels(truth, 400, 0)), *timed(graph, truth, half)]
    spread = spreading(graph, truth[half], alpha=0.5).idxmax(axis=1)
    return [*cells, f"{100 * (spread[truth.index] == truth).drop(half).mean():.1f}"]


def distance(folder: Path, draws: int) -> list[float]:
    """From the exact fit under the same prior, at the unlabelled nodes."""
    warnings.simplefilter("ignore")
    graph, truth = read_case(folder)
    known = random_labels(truth, 400, 0)
    rough, test = gb.fit(graph, truth[known], cores=1, **OPTIONS), truth.drop(known)
    exact = gb.fit(
        graph,
        truth[known],
        prior=rough.prior,
        draws=draws,
        cores=1,
        random_seed=0,
        progressbar=False,
    )
    ours, theirs = (scored(fit.predict_proba(calibrated=True), test) for fit in (rough, exact))
    apart = (rough.predict_proba() - exact.predict_proba()).abs().max(axis=1)[test.index]
    tables = [fit.predict().loc[test.index] for fit in (rough, exact)]
    same = tables[0]["label"] == tables[1]["label"]
    ends = (tables[0][["lower", "upper"]] - tables[1][["lower", "upper"]]).abs().max(axis=1)[same]
    gains = 100 * (ours["accuracy"] - theirs["accuracy"]), ours["brier"] - theirs["brier"]
    return [*gains, apart.mean(), apart.max(), ends.mean(), ends.quantile(0.99)]


def simulated(n: int) -> list[str]:
    """Ten classes and ten edges a node, 60% of them within a class; degrees have a Pareto tail."""
    rng, edges = np.random.default_rng(0), 10 * n
    classes, activity = np.arange(n) * 10 // n, np.cumsum(rng.pareto(1.5, n) + 1)
    starts = np.r_[0, activity[n // 10 - 1 :: n // 10]]
    source = np.searchsorted(activity, rng.uniform(0, activity[-1], edges))
    aim = np.where(rng.random(edges) < 0.55, classes[source], rng.integers(10, size=edges))
    target = np.searchsorted(activity, rng.uniform(starts[aim], starts[aim + 1]))
    names = rng.permutation(n)
    graph = sparse.csr_array((source != target, (names[source], names[target])), (n, n))
    graph, truth = (graph + graph.T).astype(float), pd.Series(classes, names).sort_index()
    return [f"{graph.nnz // 2:,}", *timed(graph, truth, random_labels(truth, n // 10, 0))]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--graphs", nargs="+", default=REAL_GRAPHS)
    options.add_argument("--tables", nargs="+", default=["time", "distance", "scale"])
    options.add_argument("--draws", type=int, default=1000, help="of the exact fits")
    arguments = options.parse_args()
    folders = [arguments.data / name for name in arguments.graphs]
    print_machine("scipy")
    if "time" in arguments.tables:
        in_fresh_process(simulated, 20_000)  # fills the compile cache
        columns = ["seconds", "peak GiB", "accuracy %"]
        heads = [f"{labels}: {column}" for labels in ("few", "half") for column in columns]
        print_row("graph", *heads, "half: spreading %", header=True)
        for folder in folders:
            print_row(folder.name, *in_fresh_process(real, folder))
    if "distance" in arguments.tables:
        calls = (joblib.delayed(distance)(folder, arguments.draws) for folder in folders)
        rows = joblib.Parallel(n_jobs=-1, batch_size=1)(calls)
        print()
        print_row(
            "graph", "accuracy, points", "calibrated Brier", "probability: mean", "largest",
            "interval end: mean", "99th percentile", header=True,
        )  # fmt: skip
        for name, row in zip([*arguments.graphs, "mean"], [*rows, np.mean(rows, 0)], strict=True):
            print_row(name, f"{row[0]:+.1f}", f"{row[1]:+.3f}", *(f"{x:.3f}" for x in row[2:]))
    if "scale" in arguments.tables:
        print()
        print_row("nodes", "edges", "seconds", "peak GiB", "accuracy %", header=True)
        for n in (100_000, 1_000_000):
            print_row(f"{n:,}", *in_fresh_process(simulated, n))


if __name__ == "__main__":
    main()
