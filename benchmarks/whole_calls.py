"""Whole exact calls, up to `predict`, by the last release and by today's code, on all cores."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import (
    in_fresh_process,
    measured,
    parser,
    print_machine,
    print_row,
    read_case,
    read_nodes,
    read_splits,
    spreading,
)
from scipy import sparse
from scipy.special import ndtr

ROOT, RELEASE = Path(__file__).resolve().parents[1], "13ad005"
SMALL = ("yeast", "path500", "smallworld", "mnist01", "mnist49")
CASES = (
    *SMALL, "cora-auto", "photo", "photo-auto", "coauthor", "coauthor-auto", "github",
    "github-auto", "grid", "photo-half", "coauthor-half", "demo",
)  # fmt: skip


def grid(side: int) -> tuple[Any, pd.Series, pd.Index]:
    """Labels drawn from a smooth soft label, 1,000 of them known."""
    rng = np.random.default_rng(0)
    path = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1])
    x, y = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    f = 1.5 * np.sin(5 * x + 1) * np.cos(4 * y) + 0.7 * np.sin(9 * x * y)
    truth = pd.Series((rng.random(side**2) < ndtr(f.ravel())).astype(int))
    return sparse.kronsum(path, path), truth, pd.Index(rng.choice(side**2, 1000, replace=False))


def load(data: Path, case: str) -> tuple[Any, pd.Series, pd.Index]:
    name = case.partition("-")[0]
    if name == "grid":
        return grid(1000)
    graph, truth = read_case(data / name)
    if name in SMALL or "half" in case:
        listed = "observed.csv" if name in SMALL else "half.csv"
        return graph, truth, read_nodes(data / name / listed, truth)
    return graph, truth, read_splits(data / name, truth)[0][0]


def package(folder: Path) -> Any:
    sys.path.insert(0, str(folder))
    gb = import_module("graphbayes")
    assert Path(gb.__file__).parents[1] == folder and gb.fit
    return gb


def compile_kernels(folder: Path) -> None:
    """Fill the disk cache, by fits that take each route."""
    for graph in (nx.random_regular_graph(8, 4100, seed=0), nx.path_graph(4100)):
        # The sampler for many labels has kernels for each power of two in the classes.
        for sampler, classes in (("collapsed", 3), ("many-labels", 8), ("many-labels", 16)):
            labels = {node: node % classes for node in range(300)}
            package(folder).fit(graph, labels, sampler=sampler, draws=4, tune=4, progressbar=False)


def call(folder: Path, data: Path, case: str) -> tuple[float, float, bool, float]:
    """Seconds, peak GiB, convergence and accuracy. Small cases take a warm process's median."""
    gb, (graph, truth, known) = package(folder), load(data, case)
    prior, times = "auto" if case.endswith("auto") else None, []
    for seed in range(1, 6 if case in SMALL else 2):
        with measured() as usage:
            fit = gb.fit(graph, truth[known], prior=prior, random_seed=seed, progressbar=False)
            predicted = fit.predict()["label"]
        times.append(usage.seconds)
    hidden = truth.drop(known)
    return np.median(times), usage.gib, fit.converged, (predicted[hidden.index] == hidden).mean()


def spreading_seconds(data: Path, case: str) -> float:
    graph, truth, known = load(data, case)
    import_module("sklearn.semi_supervised")
    with measured() as usage:
        spreading(graph, truth[known], alpha=0.5)
    return usage.seconds


def demo_seconds(folder: Path) -> float:
    """With empty Numba and PyTensor caches."""
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        environment, started = (
            os.environ | caches | {"PYTHONPATH": str(folder)},
            time.perf_counter(),
        )
        command = [sys.executable, "-m", "graphbayes", "demo"]
        subprocess.run(command, cwd=empty, env=environment, check=True, capture_output=True)
        return time.perf_counter() - started


def compare(release: Path, data: Path, case: str) -> list[str]:
    if case == "demo":
        old, new = demo_seconds(release), demo_seconds(ROOT)
        return [f"{old:.1f}", f"{new:.1f}", f"{old / new:.2f}", "", "", ""]
    runs = [in_fresh_process(call, folder, data, case) for folder in (release, ROOT)]
    return [
        *(f"{seconds:.1f}{'' if converged else ' *'}" for seconds, _, converged, _ in runs),
        f"{runs[0][0] / runs[1][0]:.2f}",
        f"{in_fresh_process(spreading_seconds, data, case):.2f}",
        " / ".join(f"{run[1]:.1f}" for run in runs),
        " / ".join(f"{100 * run[3]:.1f}" for run in runs),
    ]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--cases", nargs="+", default=CASES, help="add -auto to any graph")
    arguments = options.parse_args()
    print_machine("scipy")
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch).resolve()
        archive = subprocess.check_output(["git", "archive", RELEASE, "graphbayes"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        for folder in (release, ROOT):
            in_fresh_process(compile_kernels, folder)
        print("Times are in seconds. A star marks a fit that did not converge.\n")
        print_row(
            "case", "release", "today", "ratio", "label spreading", "peak GiB", "accuracy %",
            header=True,
        )  # fmt: skip
        ratios = []
        for case in arguments.cases:
            print_row(case, *(cells := compare(release, arguments.data, case)))
            ratios.append(float(cells[2]))
        print_row("geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.2f}", "", "", "")


if __name__ == "__main__":
    main()
