"""Sets by class, totals, shortlists and the checks on the labels, over repeated samples of labels.

Every fit is approximate, with prior="auto" and the graph's features. Nodes without a true label are
taken out of the graph, so that a random sample of the labels is one of the nodes.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import parser, print_machine, print_row
from scipy import sparse
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

import graphbayes as gb

GRAPHS = (
    "pbmc", "cora", "citeseer", "airports_usa", "polblogs", "bitcoin_otc", "amherst", "chameleon",
    "tolokers", "photo", "mnist49",
)  # fmt: skip
LEVEL, FALSE_SHARE, LABELS, QUOTA = 0.9, 0.1, 400, 20
Row = dict[str, Any]


class Case(NamedTuple):
    name: str
    adjacency: sparse.csr_array
    features: Any
    truth: pd.Series


def read(folder: Path) -> Case:
    truth = pd.read_csv(folder / "labels.csv", index_col="node")["label"].dropna().sort_index()
    edges = pd.read_csv(next(folder.glob("[ea]*s.csv")))  # edges.csv or arcs.csv
    ends = np.array([truth.index.get_indexer(edges[end]) for end in ("source", "target")])
    ends = ends[:, (ends >= 0).all(axis=0) & (ends[0] != ends[1])]
    links = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (len(truth),) * 2)
    features = None
    if (folder / "features.npz").exists():
        features = sparse.load_npz(folder / "features.npz")[truth.index.to_numpy()]
    if (folder / "features.csv").exists():
        features = (
            pd.read_csv(folder / "features.csv", index_col="node").loc[truth.index].to_numpy()
        )
    adjacency = (links + links.T > 0).astype(float)
    return Case(folder.name, adjacency, features, truth.reset_index(drop=True))


def withheld_class(case: Case, seed: int) -> Any:
    return np.unique(case.truth)[seed % case.truth.nunique()]


def fitted(case: Case, how: str, seed: int) -> gb.Fit:
    """From 400 labels, or a third of the nodes if that is fewer; or from 20 a class."""
    pool, count, chances = case.truth, min(LABELS, len(case.truth) // 3), None
    if how == "withheld":
        pool = pool[pool != withheld_class(case, seed)]
    if how == "degree":
        chances = case.adjacency.sum(axis=1) / case.adjacency.sum()
    labels = pool.loc[np.random.default_rng(seed).choice(pool.index, count, False, chances)]
    if how == "class":
        labels = pool.sample(frac=1, random_state=seed).groupby(pool).head(QUOTA)
    return approximate(case.adjacency, labels.to_dict(), case.features)


def approximate(graph: Any, labels: Any, features: Any, prior: Any = "auto") -> gb.Fit:
    options = {"sampler": "approximate", "cores": 1, "progressbar": False}
    return gb.fit(graph, labels, prior=prior, features=features, **options)


def covered(sets: pd.Series, truth: pd.Series) -> pd.Series:
    return pd.Series([label in sets[node] for node, label in truth.items()], truth.index)


def conformal_list(fit: gb.Fit, name: Any, others: pd.Index) -> pd.Index:
    """Benjamini and Hochberg's rule on conformal p-values (Jin and Candès 2023), for comparison."""
    chances = fit.predict_proba(calibrated=True).loc[others, name].sort_values(ascending=False)
    held_out = fit._calibrated.held_out[:, fit.predict_proba().columns.get_loc(name)]
    wrong = np.sort(held_out[fit.labels != name])
    p = (1 + len(wrong) - np.searchsorted(wrong, chances)) / (len(held_out) + 1)
    passed = np.flatnonzero(p <= FALSE_SHARE * np.arange(1, len(p) + 1) / len(p))
    return chances.index[: passed.max(initial=-1) + 1]


def class_rows(case: Case, fit: gb.Fit) -> Iterator[Row]:
    """A row for each class that has a label. What is not about one class is repeated in all."""
    truth, m, n = case.truth.drop(fit.labels.index), len(fit.labels), len(case.truth)
    table = fit.predict(LEVEL, calibrated=True).loc[truth.index]
    sets = fit.predict(LEVEL, by_class=True)["plausible"][truth.index]
    totals, shares = fit.totals(LEVEL), case.truth.value_counts(normalize=True)
    accuracy, left_out = (table["label"] == truth).mean(), fit.leave_one_out()
    whole = {
        "representative": fit.representative,
        "cover": covered(table["plausible"], truth).mean(),
        "size": table["plausible"].map(len).mean(),
        "size by class": sets.map(len).mean(),
        "enough": fit.labels.value_counts().reindex(shares.index).fillna(0).min() >= 9,
        "moved": (left_out["label"] == left_out["predicted"]).mean() - accuracy,
        "missed": abs(fit.scores().loc["accuracy", "estimate"] - accuracy),
        "distance": totals["share"].sub(shares, fill_value=0).abs().sum() / 2,
    }
    for name, (_, lower, upper, _) in totals.iterrows():
        members, share = truth[truth == name], (fit.labels == name).mean()
        alone = 2 * norm.ppf((1 + LEVEL) / 2) * np.sqrt(share * (1 - share) / m * (1 - m / n))
        listed = fit.shortlist(name, FALSE_SHARE).index
        yield whole | {
            "class": name,
            "class cover": covered(table["plausible"], members).mean(),
            "class cover by class": covered(sets, members).mean(),
            "inside": lower <= shares[name] <= upper,
            "width": upper - lower,
            "width alone": alone,
            "false": (truth[listed] != name).sum() / max(len(listed), 1),
            "found": members.index.isin(listed).mean(),
            "found by p-values": members.index.isin(conformal_list(fit, name, truth.index)).mean(),
        }


def random_figures(rows: pd.DataFrame) -> Row:
    mean, worst = rows.mean(numeric_only=True), rows.groupby("class").mean().min()
    return {
        "worst class's cover": f"{worst['class cover']:.2f}, {worst['class cover by class']:.2f}",
        "size": f"{mean['size']:.2f}, {mean['size by class']:.2f}"
        + "*" * (not rows["enough"].all()),
        "totals cover": mean["inside"],
        "width": mean["width"] / mean["width alone"],
        "false": mean["false"],
        "found": mean["found"],
        "by p-values": mean["found by p-values"],
        "flagged": 1 - mean["representative"],
    }


def biased_figures(rows: pd.DataFrame) -> Row:
    mean = rows.mean(numeric_only=True)
    return {
        "flagged": 1 - mean["representative"],
        "accuracy's bias": f"{100 * mean['moved']:+.1f}",
        "error of scores": f"{100 * mean['missed']:.1f}",
        "shares' distance": mean["distance"],
        "totals cover": mean["inside"],
        "width": mean["width"],
        "sets cover": mean["cover"],
        "false": mean["false"],
    }


def print_table(rows: dict[str, Row]) -> None:
    print_row("", *next(iter(rows.values())), header=True)
    for name, row in rows.items():
        print_row(name, *(x if isinstance(x, str) else f"{x:.2f}" for x in row.values()))
    print()


def sampled(case: Case, how: str, seeds: range) -> Row:
    rows = pd.DataFrame(
        [row for seed in seeds for row in class_rows(case, fitted(case, how, seed))]
    )
    return (random_figures if how == "random" else biased_figures)(rows)


def withheld(case: Case, first: int, rounds: int) -> Row:
    """Each class in turn has no label."""
    rows = []
    for seed in range(first, first + rounds * case.truth.nunique()):
        fit = fitted(case, "withheld", seed)
        new = case.truth.drop(fit.labels.index) == withheld_class(case, seed)
        signs = fit.unfamiliar(), -fit.predict_proba(calibrated=True).max(axis=1)
        rows.append([*(roc_auc_score(new, x[new.index]) for x in signs), not fit.representative])
    auc, doubt, flagged = np.mean(rows, axis=0)
    return {"AUC": auc, "at worst": min(rows)[0], "of low confidence": doubt, "flagged": flagged}


def planted(n: int) -> Case:
    """Five classes, a mean degree of 10, and 20 noisy features."""
    rng = np.random.default_rng(0)
    ends = rng.integers(n, size=(2, 5 * n))
    ends[1] = np.where(rng.random(5 * n) < 0.6, ends[1] // 5 * 5 + ends[0] % 5, ends[1])
    links = sparse.csr_array((np.ones(5 * n), tuple(ends)), (n, n))
    features = rng.normal(size=(n, 20)) + np.eye(5, 20)[np.arange(n) % 5]
    return Case(f"{n:,} nodes", links + links.T, features, pd.Series(np.arange(n) % 5))


def cost(case: Case) -> Row:
    """Seconds. The sets' time leaves out that of the intervals, which `predict` also computes."""

    def timed(work: Callable[[], Any]) -> tuple[Any, float]:
        started = time.perf_counter()
        return work(), time.perf_counter() - started

    fit, seconds = timed(lambda: fitted(case, "random", 0))
    plain = timed(lambda: fit.predict(LEVEL))[1]
    calls = {
        "representative": lambda: fit.representative,
        "sets": lambda: fit.predict(LEVEL, by_class=True),
        "the tables": lambda: (fit.scores(), fit.totals(), fit.shortlist(fit.labels.iloc[0])),
        "unfamiliar": fit.unfamiliar,
        "explain": lambda: fit.explain(0),
    }
    row = {name: timed(call)[1] for name, call in calls.items()}
    row["sets"] = max(row["sets"] - plain, 0)
    return {"fit": seconds, "all": sum(row.values()), **row, "intervals": plain}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("part", choices=["random", "degree", "class", "withheld", "cost"])
    arguments.add_argument("--graphs", nargs="+", default=GRAPHS)
    arguments.add_argument("--samples", type=int, default=10)
    arguments.add_argument("--first-seed", type=int, default=100)
    arguments.add_argument("--nodes", type=int, default=100_000, help="of the graph added for cost")
    options = arguments.parse_args()
    first, count = options.first_seed, options.samples
    warnings.simplefilter("ignore")
    print_machine()
    cases = [read(options.data / name) for name in options.graphs]
    if options.part == "cost":
        cost(planted(5000))  # loads the compiled code
        print_table({case.name: cost(case) for case in [*cases, planted(options.nodes)]})
    elif options.part == "withheld":
        print_table({case.name: withheld(case, first, count) for case in cases})
    else:
        seeds = range(first, first + count)
        print_table({case.name: sampled(case, options.part, seeds) for case in cases})


if __name__ == "__main__":
    main()
