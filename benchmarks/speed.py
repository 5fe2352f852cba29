"""Effective draws a second, beside the paper's algorithm, PyMC's NUTS and nutpie.

The measure is the smallest bulk ESS, over log c and the hidden nodes' f, for each second of
sampling with warm-up, on one core. Ours includes drawing f at every node.
"""

from pathlib import Path

import algorithm4
import numpy as np
import pandas as pd
from common import (
    in_fresh_process,
    measured,
    parser,
    print_machine,
    print_row,
    read_case,
    read_labels,
)
from threadpoolctl import threadpool_limits

import graphbayes as gb
from graphbayes.results.diagnostics import LEAST_ESS, MOST_RHAT, rhat_and_ess, rhat_limit

METHODS = {
    "auto": "graphbayes",
    "gibbs": "graphbayes, Gibbs steps",
    "numpy": "Algorithm 4 in NumPy",
    "nuts": "PyMC's NUTS",
    "nutpie": "nutpie",
}
HEADLINE_CASES = ["yeast", "path500", "smallworld", "mnist01"]


def run_method(folder: Path, case: pd.Series, method: str, seeds: int, chains: int) -> pd.Series:
    """Medians over the seeds, after a short first call that pays for compiling."""
    graph, labels = read_case(folder)[0], read_labels(folder / "observed.csv")
    hidden = ~pd.Index(graph).isin(labels.index)
    prior = gb.LaplacianPrior(q=case.q, scale=gb.GammaScale(case.a, case.b))

    def sample(seed: int, draws: int) -> tuple[np.ndarray, np.ndarray, float, int]:
        if method == "numpy":
            with threadpool_limits(1):
                return *algorithm4.sample(
                    graph, labels, case.q, case.a, case.b, chains, draws, seed
                ), 0
        idata = gb.fit(
            graph, labels, prior=prior, sampler=method, chains=chains, cores=1, draws=draws,
            tune=None if draws > 100 else draws, random_seed=seed, progressbar=False,
        ).idata  # fmt: skip
        posterior, stats = idata["posterior"], idata["sample_stats"]
        divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
        return (
            posterior["c"].values,
            posterior["f"].values,
            posterior.attrs["sampling_time"],
            divergences,
        )

    with measured() as first:
        first_sampling = sample(0, 20)[2]
    rows = []
    for seed in range(1, seeds + 1):
        with measured() as usage:
            c, f, seconds, divergences = sample(seed, 1000)
        rhat, ess = rhat_and_ess(np.dstack([np.log(c), f[:, :, hidden]]))
        converged = rhat[0] <= MOST_RHAT and (rhat <= rhat_limit(len(ess), ess, chains)).all()
        rows.append(
            {
                "rate": ess.min() / seconds,
                "rhat": rhat.max(),
                "divergences": divergences,
                "sampling": seconds,
                "call": usage.seconds,
                "gib": usage.gib,
                "failed": not (converged and ess.min() >= LEAST_ESS),
            }
        )
    table = pd.DataFrame(rows)
    result = table.median()
    result["failed"], result["first"] = table["failed"].sum(), first.seconds - first_sampling
    return result


def compare(data: Path, cases: pd.DataFrame, methods: list[str], seeds: int, chains: int) -> None:
    print("A star counts the seeds that did not converge. Times are in seconds.\n")
    print_row(
        "case", "sampler", "ESS/s", "ours / this", "R-hat", "divergences", "sampling", "set-up",
        "first set-up", "whole call", "peak GiB", header=True,
    )  # fmt: skip
    ratios = pd.DataFrame(index=cases.index, columns=methods, dtype=float)
    for name, case in cases.iterrows():
        rates = {}
        for method in methods:
            row = in_fresh_process(run_method, data / name, case, method, seeds, chains)
            rates[method], star = row.rate, f" *{row.failed:.0f}" if row.failed else ""
            ratios.loc[name, method] = rates[methods[0]] / row.rate
            print_row(
                name, METHODS[method],
                f"{row.rate:,.{0 if row.rate > 20 else 1}f}{star}",
                f"{ratios.loc[name, method]:,.1f}", f"{row.rhat:.3f}", f"{row.divergences:.0f}",
                f"{row.sampling:.2f}", f"{row.call - row.sampling:.1f}", f"{row['first']:.1f}",
                f"{row.call:.1f}", f"{row.gib:.2f}",
            )  # fmt: skip
    headline = ratios[ratios.index.isin(HEADLINE_CASES)]
    means = ", ".join(f"{METHODS[m]} {np.exp(np.log(headline[m]).mean()):.1f}" for m in methods[1:])
    print(f"\nGeometric mean of our lead over {', '.join(headline.index)}: {means}\n")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--cases", nargs="+")
    options.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    options.add_argument("--seeds", type=int, default=3)
    options.add_argument("--chains", type=int, default=4)
    arguments = options.parse_args()
    cases = (
        pd.read_csv(arguments.data / "posteriors.csv").query("scale == 'gamma'").set_index("case")
    )
    cases = cases.loc[arguments.cases or cases.index]
    print_machine("nutpie")
    compare(arguments.data, cases, arguments.methods, arguments.seeds, arguments.chains)


if __name__ == "__main__":
    main()
