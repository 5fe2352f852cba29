"""Simulation-based calibration of `gb.fit` (Talts and others 2018).

    python benchmarks/calibration.py [--replicates 500] [--sampler auto] [--seed 1]

Each replicate draws c, f and labels from the prior and fits the labels. If the posterior is right,
the truth's rank among its draws is uniform, and 95% intervals cover it 95% of the time. Prints a
Markdown table, and exits with 1 if a test fails.
"""

import argparse
import sys
import warnings

import networkx as nx
import numpy as np
import pymc as pm
from scipy import special, stats

import graphbayes as gb
from graphbayes.likelihood.class_probabilities import log_class_probability

LEVEL = 0.95
#: The chance that a right sampler fails any test of the table.
FALSE_ALARM = 0.01
#: Ranks need nearly independent draws, so they are taken among this many, evenly spaced.
RANKED_DRAWS = 99
BINS = 10
LABELLED_NODE, HIDDEN_NODE = 0, -1


def scenarios():
    """Each is a graph, its labelled nodes, a prior and the number of classes.

    The shifts are moderate: under the default, nearly flat level, most label sets are one class.
    """
    ring = nx.connected_watts_strogatz_graph(60, 4, 0.1, seed=1)
    # The last two components have no label, so the hidden node is known by its offset alone.
    pieces = nx.disjoint_union_all(
        [nx.grid_2d_graph(5, 7), nx.path_graph(12), nx.empty_graph(2), nx.star_graph(4)]
    )
    gamma, generalized = gb.GammaScale(2, 2), gb.GeneralizedGammaScale()
    return {
        "gamma": (ring, range(0, 60, 2), gb.LaplacianPrior(q=2, shift=0.1, scale=gamma), 2),
        "generalized gamma": (
            nx.path_graph(60),
            range(0, 60, 2),
            gb.LaplacianPrior(q=1.5, r=3, shift=0.005, scale=generalized),
            2,
        ),
        "disconnected": (
            pieces,
            range(0, 48, 2),
            gb.LaplacianPrior(q=2, shift=0.1, scale=gamma),
            2,
        ),
        "five classes": (ring, range(0, 60, 2), gb.LaplacianPrior(q=2, shift=0.5, scale=gamma), 5),
    }


def simulations(graph, labelled, prior, classes, rng):
    """Endless draws of c, f and labels with every class.

    Dropping the others is harmless: calibration holds given any event of the labels alone.
    """
    model = gb.build_model(graph, {v: i % classes for i, v in enumerate(labelled)}, prior=prior)
    while True:
        drawn = pm.draw([model[name] for name in "cfy"], 500, random_seed=rng, mode="FAST_COMPILE")
        yield from ((c, f, y) for c, f, y in zip(*drawn, strict=True) if len(set(y)) == classes)


def quantities(c, f, labelled, y):
    """The likelihood depends on the labels, so it exposes a sampler that ignores them."""
    if y.max() > 1:
        fitted, f = log_class_probability(f[..., labelled, :], y), f[..., 0]
    else:
        fitted = special.log_ndtr(f[..., labelled] * (2 * y - 1))
    return {
        "c": c,
        "f, labelled node": f[..., LABELLED_NODE],
        "f, hidden node": f[..., HIDDEN_NODE],
        "log-likelihood": fitted.sum(axis=-1),
    }


def calibrate(graph, labelled, prior, classes, replicates, sampler, rng):
    """For each quantity, the replicates' ranks and whether their intervals covered."""
    labelled, results = list(labelled), {}
    simulated = simulations(graph, labelled, prior, classes, rng)
    for _ in range(replicates):
        c, f, y = next(simulated)
        posterior = gb.fit(
            graph,
            dict(zip(labelled, y.tolist(), strict=True)),
            prior=prior,
            sampler=sampler,
            chains=2,
            cores=1,
            random_seed=rng,
            progressbar=False,
        ).idata["posterior"]
        drawn = quantities(posterior["c"].to_numpy(), posterior["f"].to_numpy(), labelled, y)
        for name, truth in quantities(c, f, labelled, y).items():
            draws = drawn[name].ravel()
            spaced = draws[np.linspace(0, len(draws) - 1, RANKED_DRAWS).astype(int)]
            lower, upper = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
            results.setdefault(name, []).append(((spaced < truth).sum(), lower <= truth <= upper))
    return {name: np.array(rows).T for name, rows in results.items()}


def report(results):
    """Print the table, and return whether every test passed."""
    threshold, passed = FALSE_ALARM / (2 * len(results)), True
    print(f"| case | quantity | replicates | uniform ranks, p | {LEVEL:.0%} coverage | result |")
    print("|---|---|---|---|---|---|")
    for (case, quantity), (ranks, covered) in results.items():
        counts = np.bincount(ranks * BINS // (RANKED_DRAWS + 1), minlength=BINS)
        uniform = stats.chisquare(counts).pvalue
        covering = stats.binomtest(int(covered.sum()), len(covered), LEVEL).pvalue
        error = np.sqrt(LEVEL * (1 - LEVEL) / len(covered))
        good = min(uniform, covering) > threshold
        passed &= good
        print(
            f"| {case} | {quantity} | {len(ranks)} | {uniform:.3f} "
            f"| {covered.mean():.1%} ± {error:.1%} | {'pass' if good else 'FAIL'} |"
        )
    print(
        f"\nRanks: chi-squared on {BINS} bins. Coverage: ± one binomial standard error. A row "
        f"fails if either test has p < {threshold:.1g}, which is {FALSE_ALARM:.0%} for the table."
    )
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=500, help="for each case (default 500)")
    parser.add_argument("--sampler", default="auto")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.replicates < 1:
        parser.error("--replicates must be at least 1")
    # Every replicate counts, converged or not: leaving some out would bias the ranks.
    warnings.simplefilter("ignore", gb.ConvergenceWarning)
    warnings.simplefilter("ignore", gb.AccuracyWarning)
    rng, results = np.random.default_rng(options.seed), {}
    for case, scenario in scenarios().items():
        print(f"{case}: {options.replicates} replicates", file=sys.stderr)
        found = calibrate(*scenario, options.replicates, options.sampler, rng)
        results |= {(case, quantity): values for quantity, values in found.items()}
    return 0 if report(results) else 1


if __name__ == "__main__":
    sys.exit(main())
