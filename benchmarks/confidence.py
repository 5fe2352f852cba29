"""Whether probabilities, sets and leave-one-out mean what they say on real graphs."""

import warnings
from itertools import product
from pathlib import Path
from typing import Any

import arviz as az
import joblib
import numpy as np
import pandas as pd
from common import REAL_GRAPHS, parser, print_row, random_labels, read_case, read_splits, scored

import graphbayes as gb

LEVEL, LABELS = 0.9, 400
BALANCED = ("cora", "citeseer", "pubmed", "photo", "coauthor")
PRIORS = {"default": None, "auto": "auto"}


def measure(folder: Path, prior: str, seed: int | None, draws: int) -> dict[str, Any]:
    """One fit, from random labels or, without a seed, from the fixed split."""
    warnings.simplefilter("ignore")
    graph, truth = read_case(folder)
    if seed is None:
        known, test = read_splits(folder, truth)[0]
    else:
        known = random_labels(truth, LABELS, seed)
        test = truth.index.difference(known)
    options = {"random_seed": seed or 0, "cores": 1, "progressbar": False}
    fit = gb.fit(graph, truth[known], prior=PRIORS[prior], draws=draws, **options)
    sets, left_out = fit.predict(LEVEL, calibrated=True).loc[test, "plausible"], fit.leave_one_out()
    before, after = (scored(fit.predict_proba(flag), truth[test]) for flag in (False, True))
    return {
        "graph": folder.name,
        "prior": prior,
        "labels": len(known),
        "test": len(test),
        "accuracy": after["accuracy"],
        "left_out": (left_out["label"] == left_out["predicted"]).mean(),
        "reliable": left_out["reliable"].mean(),
        "large_k": float((az.loo(fit.loo_idata, pointwise=True).pareto_k > 0.7).mean()),
        "gap_before": before["calibration_error"],
        "gap": after["calibration_error"],
        "brier_before": before["brier"],
        "brier": after["brier"],
        "covered": np.mean([label in held for label, held in zip(truth[test], sets, strict=True)]),
        "size": sets.map(len).mean(),
        "predictions": fit.predict_proba(calibrated=True).loc[test].assign(truth=truth[test]),
    }


def pooled_gap(predictions: pd.Series) -> float:
    """Over all the repeats' test nodes. On 50 nodes, chance alone gives a gap of about 0.1."""
    table = pd.concat(predictions.tolist(), ignore_index=True)
    return scored(table.drop(columns="truth").fillna(0), table["truth"])["calibration_error"]


def report(rows: list[dict[str, Any]]) -> None:
    groups = pd.DataFrame(rows).groupby(["graph", "prior"], sort=False)
    means = groups.mean(numeric_only=True).assign(repeats=groups.size())
    means["pooled"] = [pooled_gap(group["predictions"]) for _, group in groups]
    variance = means["accuracy"] * (1 - means["accuracy"]) + 1 / means["labels"]
    error = np.sqrt(variance * (1 / means["labels"] + 1 / means["test"]) / means["repeats"])
    print_row(
        "graph", "prior", "accuracy %", "leave-one-out %", "reliable %", "k > 0.7 %", "gap",
        "pooled gap",
        "Brier",
        f"{LEVEL:.0%} sets cover", "size", header=True,
    )  # fmt: skip
    for key, row in means.iterrows():
        print_row(
            *key, f"{100 * row.accuracy:.1f}", f"{100 * row.left_out:.1f} ± {100 * error[key]:.1f}",
            f"{100 * row.reliable:.0f}", f"{100 * row.large_k:.0f}",
            f"{row.gap_before:.3f} / {row.gap:.3f}",
            f"{row.pooled:.3f}",
            f"{row.brier_before:.3f} / {row.brier:.3f}", f"{100 * row.covered:.1f}",
            f"{row['size']:.2f}",
        )  # fmt: skip
    gaps = means.groupby("prior")[["gap_before", "gap", "pooled"]].mean()
    print(f"\nMean gap:\n{gaps.round(3)}\n", flush=True)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--graphs", nargs="+", default=REAL_GRAPHS)
    options.add_argument("--repeats", type=int, default=3, help="ten times as many on tiny graphs")
    options.add_argument("--draws", type=int, default=1000)
    arguments = options.parse_args()
    print("Pairs are the posterior's / calibrated. The error is that of the two accuracies' gap.\n")
    sizes = {name: len(read_case(arguments.data / name)[1]) for name in arguments.graphs}
    drawn = [
        (name, prior, seed)
        for name, prior in product(arguments.graphs, PRIORS)
        for seed in range(arguments.repeats * (10 if sizes[name] < LABELS else 1))
    ]
    fixed = [
        (name, prior, None) for name in arguments.graphs if name in BALANCED for prior in PRIORS
    ]
    for jobs in filter(None, (drawn, fixed)):
        calls = (
            joblib.delayed(measure)(arguments.data / name, prior, seed, arguments.draws)
            for name, prior, seed in jobs
        )
        report(joblib.Parallel(n_jobs=-1, batch_size=1)(calls))


if __name__ == "__main__":
    main()
