"""Labels chosen by `Fit.suggest` against labels chosen at random, on Cora."""

import warnings
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
from common import informed, parser, print_machine, print_row, read_case, scored

import graphbayes as gb

PRIORS = {"default": None, "auto": "auto"}


def repeat(
    graph: nx.Graph, truth: pd.Series, prior: str | None, per_class: int, added: int, seed: int
) -> pd.DataFrame:
    """The scores with no labels added, with random ones and with suggested ones."""

    def fitted(nodes: list) -> gb.Fit:
        return gb.fit(graph, truth[nodes], prior=prior, random_seed=seed, progressbar=False)

    start = truth.groupby(truth).sample(per_class, random_state=seed).index
    first = fitted([*start])
    # Random picks avoid the components that have no label, which would be wasted on them.
    pool = informed(graph, start, truth.index.difference(start))
    picks = {
        "none": [],
        "random": list(np.random.default_rng(seed).choice(pool, added, replace=False)),
        "suggested": first.suggest(added),
    }
    test = truth.drop([*start, *picks["random"], *picks["suggested"]])
    rows = {}
    for name, nodes in picks.items():
        fit = fitted([*start, *nodes]) if nodes else first
        p = fit.predict_proba().loc[test.index]
        rows[name] = {
            "accuracy": 100 * (p.idxmax(axis=1) == test).mean(),
            "brier": scored(p, test)["brier"],
            "unconverged": float(not fit.converged),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=10)
    options.add_argument("--added", type=int, default=30)
    options.add_argument("--per-class", type=int, nargs="+", default=[2, 5, 20])
    options.add_argument("--priors", nargs="+", default=list(PRIORS), choices=PRIORS)
    arguments = options.parse_args()
    warnings.simplefilter("ignore", gb.ConvergenceWarning)
    graph, truth = read_case(arguments.data / "cora")
    print_machine()
    kinds = ("none", "random", "suggested")
    print_row(
        "prior", "labels a class", *kinds, "gain in accuracy", "fall in Brier", "wins", header=True
    )
    unconverged = 0
    for name, per_class in product(arguments.priors, arguments.per_class):
        runs = pd.concat(
            {
                seed: repeat(graph, truth, PRIORS[name], per_class, arguments.added, seed)
                for seed in range(arguments.repeats)
            }
        ).unstack()
        accuracy, brier = runs["accuracy"], runs["brier"]
        gain = accuracy["suggested"] - accuracy["random"]
        fall = brier["random"] - brier["suggested"]
        print_row(
            name,
            per_class,
            *(f"{accuracy[kind].mean():.1f} / {brier[kind].mean():.3f}" for kind in kinds),
            f"{gain.mean():.1f} ± {gain.sem():.1f}",
            f"{fall.mean():.3f} ± {fall.sem():.3f}",
            f"{(gain > 0).sum()} / {(fall > 0).sum()}",
        )
        unconverged += int(runs["unconverged"].to_numpy().sum())
    print(f"\n{unconverged} fits did not converge.")


if __name__ == "__main__":
    main()
