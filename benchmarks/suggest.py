"""Labels chosen by `Fit.suggest` against labels chosen at random, on Cora."""

import warnings

import numpy as np
import pandas as pd
from common import informed, parser, print_machine, print_row, read_case

import graphbayes as gb


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=5)
    options.add_argument("--added", type=int, default=30)
    arguments = options.parse_args()
    warnings.simplefilter("ignore", gb.ConvergenceWarning)
    graph, truth = read_case(arguments.data / "cora")
    print_machine()
    rows, unconverged = [], 0
    for seed in range(arguments.repeats):
        start = truth.groupby(truth).sample(2, random_state=seed).index
        first = gb.fit(graph, truth[start], random_seed=seed, progressbar=False)
        # Random picks avoid the components that have no label, which would be wasted on them.
        pool = informed(graph, start, truth.index.difference(start))
        picks = {
            "none": [],
            "random": list(
                np.random.default_rng(seed).choice(pool, arguments.added, replace=False)
            ),
            "suggested": first.suggest(arguments.added),
        }
        test = truth.drop([*start, *picks["random"], *picks["suggested"]])
        for name, added in picks.items():
            labels = truth[[*start, *added]]
            fit = gb.fit(graph, labels, random_seed=seed, progressbar=False) if added else first
            p = fit.predict_proba().loc[test.index]
            brier = ((p - pd.get_dummies(test)) ** 2).sum(axis=1).mean()
            rows.append((name, seed, 100 * (p.idxmax(axis=1) == test).mean(), brier))
            unconverged += not fit.converged
    table = pd.DataFrame(rows, columns=["added", "seed", "accuracy", "brier"])
    print_row(
        f"{arguments.added} labels added to 2 a class", "accuracy %", "Brier score", header=True
    )
    for name, runs in table.groupby("added", sort=False):
        accuracy, brier = runs["accuracy"], runs["brier"]
        print_row(
            name,
            f"{accuracy.mean():.1f} ± {accuracy.sem():.1f}",
            f"{brier.mean():.3f} ± {brier.sem():.3f}",
        )
    by_seed = table.pivot(index="seed", columns="added", values="accuracy")
    wins = (by_seed["suggested"] > by_seed["random"]).sum()
    print(
        f"\nSuggestions won {wins} of {len(by_seed)} repeats; {unconverged} fits did not converge."
    )


if __name__ == "__main__":
    main()
