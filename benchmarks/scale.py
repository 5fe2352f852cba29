"""Time and peak memory of whole fits on large graphs, with default draws."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import (
    in_fresh_process,
    measured,
    parser,
    print_machine,
    print_row,
    read_case,
    read_splits,
)
from scipy import sparse
from scipy.special import ndtr

import graphbayes as gb

GRID_SIDES = {"grid-10k": 100, "grid-100k": 316, "grid-1m": 1000}
CASES = ("pubmed", "github", "github-80", *GRID_SIDES)
#: With all their classes, under the default prior and then under prior="auto".
CHOICE_CASES = ("cora-all", "cora-auto", "pubmed-all", "pubmed-auto", "github-auto")


def grid(side: int) -> tuple[Any, pd.Series, pd.Index]:
    """Labels drawn from a smooth soft label, 1,000 of them known."""
    rng = np.random.default_rng(0)
    path = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1])
    x, y = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    f = 1.5 * np.sin(5 * x + 1) * np.cos(4 * y) + 0.7 * np.sin(9 * x * y)
    truth = pd.Series((rng.random(side**2) < ndtr(f.ravel())).astype(int))
    return sparse.kronsum(path, path), truth, pd.Index(rng.choice(side**2, 1000, replace=False))


def load(data: Path, name: str) -> tuple[Any, pd.Series, pd.Index]:
    if name in GRID_SIDES:
        return grid(GRID_SIDES[name])
    folder = data / name.partition("-")[0]
    graph, truth = read_case(folder)
    if name == "github-80":
        return graph, truth, truth.sample(frac=0.8, random_state=0).index
    known = read_splits(folder, truth)[0][0]
    return graph, truth if name in CHOICE_CASES else (truth == 1).astype(int), known


def run(data: Path, name: str) -> list[Any]:
    graph, truth, known = load(data, name)
    prior = "auto" if name.endswith("auto") else None
    with measured() as usage:
        fit = gb.fit(graph, truth[known], prior=prior, random_seed=1, progressbar=False)
        predicted = fit.predict()
    hidden = predicted[~predicted["observed"]]
    checks = fit._record.checks
    return [
        name, f"{len(predicted):,}", f"{len(known):,}", fit.idata["posterior"].attrs["sampler"],
        f"{usage.seconds:.0f}", f"{usage.gib:.2f}", "yes" if fit.converged else "**no**",
        f"{max(check.rhat for check in checks):.3f}", f"{min(check.ess for check in checks):.0f}",
        f"{100 * (hidden['label'] == truth[hidden.index]).mean():.1f}",
    ]  # fmt: skip


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "--cases", nargs="+", default=CASES + CHOICE_CASES, choices=CASES + CHOICE_CASES
    )
    arguments = options.parse_args()
    print_machine("scipy")
    print_row(
        "graph", "nodes", "labels", "sampler", "seconds", "peak GiB", "converged", "worst R-hat",
        "least ESS", "accuracy %", header=True,
    )  # fmt: skip
    for name in arguments.cases:
        print_row(*in_fresh_process(run, arguments.data, name))


if __name__ == "__main__":
    main()
