"""Sums over the nodes, and the nodes to measure next."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import examples, warn
from graphbayes.results.decisions.totals import node_groups
from graphbayes.results.suggestions import most_informative
from graphbayes.results.values.posterior import ValuePosterior
from graphbayes.support.arrays import Ints

#: Outcomes are simulated at least so often, if need be several times for each draw.
_SIMULATED = 1000


def totals(posterior: ValuePosterior, level: float, by: Any) -> pd.DataFrame:
    """The observed values count as they were given, and the others are predicted jointly."""
    family, graph = posterior.family, posterior.record.data.graph
    groups, names = np.zeros(graph.n, int), pd.Index(["all"], name="group")
    if by is not None:
        groups, names = node_groups(by, graph)
    counted = np.flatnonzero(groups >= 0)
    members = sparse.csc_array(
        (np.ones(len(counted)), (groups[counted], counted)), (len(names), graph.n)
    )
    sizes, others = family.labels.sizes, np.setdiff1d(counted, family.labels.positions)
    if (unsized := np.isnan(sizes[others])).any():
        warn(
            f"The totals leave out {unsized.sum():,} nodes that have neither a count nor a size: "
            f"{examples(graph.nodes[others[unsized]])}."
        )
    others, known = others[~unsized], members[:, family.labels.positions] @ family.values
    (draws, noise), rng, members = posterior.joint(), np.random.default_rng(0), members[:, others]
    sums = []
    for row in np.arange(max(len(draws), _SIMULATED)) % len(draws):
        z = draws[row, others] + noise[row] * rng.standard_normal(len(others))
        sums.append(members @ family.draw(z, sizes[others], rng))
    mean = members @ (posterior.expected(level)[0] * sizes)[others]
    ends = np.quantile(sums, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return pd.DataFrame((known + np.vstack([mean, ends])).T, names, ["total", "lower", "upper"])


def suggestions(posterior: ValuePosterior, unlabelled: Ints, count: int) -> Ints:
    """Those whose outcomes would take most off the sum of all the nodes' variances."""
    family, (draws, noise) = posterior.family, posterior.joint()
    if not posterior.record.exact:
        draws = draws[: len(draws) // 2]  # Mirror images would pass for independent draws.
    sizes = family.labels.sizes
    sizes = np.nan_to_num(sizes, nan=np.nanmedian(sizes))
    # A count's information on z is its variance given z.
    information = sizes * family.scatter(family.expected(draws.mean(axis=0)), 0.0)
    blur = np.mean(noise**2) + (family.latent == "z") / np.maximum(information, 1e-12)
    unit = draws[:, unlabelled].std(axis=0).mean()
    standard = ((draws - draws.mean(axis=0)) / unit).astype(np.float32)
    return most_informative(standard, unlabelled, count, blur=blur / unit**2)
