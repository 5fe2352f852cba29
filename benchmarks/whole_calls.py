"""Whole exact calls, up to `predict`, beside label spreading, on all cores."""

import os
import subprocess
import sys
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

import graphbayes as gb

SMALL = ("yeast", "path500", "smallworld", "mnist01", "mnist49")
CASES = (
    *SMALL, "cora-auto", "photo", "photo-auto", "coauthor", "coauthor-auto", "github",
    "github-auto", "grid", "photo-half", "coauthor-half",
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


def compile_kernels() -> None:
    """Fill the disk cache, by fits that take each route."""
    for graph in (nx.random_regular_graph(8, 4100, seed=0), nx.path_graph(4100)):
        # The sampler for many labels has kernels for each power of two in the classes.
        for sampler, classes in (("collapsed", 3), ("many-labels", 8), ("many-labels", 16)):
            labels = {node: node % classes for node in range(300)}
            gb.fit(graph, labels, sampler=sampler, draws=4, tune=4, progressbar=False)


def call(data: Path, case: str) -> tuple[float, float, bool, float]:
    """Seconds, peak GiB, convergence and accuracy. Small cases take a warm process's median."""
    graph, truth, known = load(data, case)
    _ = gb.fit  # imported before the clock starts
    prior, times = "auto" if case.endswith("auto") else None, []
    for seed in range(1, 6 if case in SMALL else 2):
        with measured() as usage:
            fit = gb.fit(graph, truth[known], prior=prior, random_seed=seed, progressbar=False)
            predicted = fit.predict()["label"]
        times.append(usage.seconds)
    hidden = truth.drop(known)
    return np.median(times), usage.gib, fit.converged, (predicted[hidden.index] == hidden).mean()


def spread(data: Path, case: str) -> tuple[float, float]:
    """Label spreading's seconds and accuracy."""
    graph, truth, known = load(data, case)
    import_module("sklearn.semi_supervised")
    with measured() as usage:
        predicted = spreading(graph, truth[known], alpha=0.5).idxmax(axis=1)
    hidden = truth.drop(known)
    return usage.seconds, (predicted[hidden.index] == hidden).mean()


def demo_seconds() -> float:
    """With empty Numba and PyTensor caches."""
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        command, started = [sys.executable, "-m", "graphbayes", "demo"], time.perf_counter()
        subprocess.run(command, cwd=empty, env=os.environ | caches, check=True, capture_output=True)
        return time.perf_counter() - started


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--cases", nargs="+", default=CASES, help="add -auto to any graph")
    arguments = options.parse_args()
    print_machine("scipy")
    in_fresh_process(compile_kernels)
    print("A star marks a fit that did not converge.\n")
    print_row(
        "case", "seconds", "peak GiB", "accuracy %", "label spreading: seconds", "accuracy %",
        header=True,
    )  # fmt: skip
    for case in arguments.cases:
        seconds, gib, converged, accuracy = in_fresh_process(call, arguments.data, case)
        their_seconds, theirs = in_fresh_process(spread, arguments.data, case)
        ours = f"{seconds:.1f}{'' if converged else ' *'}", f"{gib:.1f}", f"{100 * accuracy:.1f}"
        print_row(case, *ours, f"{their_seconds:.2f}", f"{100 * theirs:.1f}")
    print(f"\nFrom empty caches, the demo takes {demo_seconds():.1f} s.")


if __name__ == "__main__":
    main()
