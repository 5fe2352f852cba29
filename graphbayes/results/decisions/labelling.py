"""Whether the labelled nodes are like the others, and weights for the labels where they are not.

Logistic regression gives each node a chance p of having a label. A label then stands for
(1 - p) / p unlabelled nodes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from scipy.stats import chi2

from graphbayes.results.decisions.density import around, by_features
from graphbayes.results.decisions.shares import shares_by_inversion
from graphbayes.results.record import Record
from graphbayes.results.scores import effective
from graphbayes.support.arrays import Bools, Floats, Ints

#: The size of each of three tests, and the least deviance a label that is worth correcting.
_SIZE, _LEAST_DEVIANCE = 0.005, 0.02
_FOLDS = 16
#: The regression sees at most so many labelled nodes, and as many others.
_MOST_NODES = 10_000
_NEWTON_STEPS = 30
#: Nodes with a lower chance than all but this many labels are out of the labels' reach. That is
#: reported if they are more than this share of the unlabelled nodes.
_STRAY_LABELS, _MOST_UNREACHED = 2, 0.1
#: Classes that have the same number of labels, and at least this many, were given a quota.
_LEAST_QUOTA = 5


@dataclass(frozen=True, eq=False)
class Labelling:
    representative: bool
    #: A weight for each label, with a mean of 1.
    weights: Floats
    #: The unlabelled nodes for which no label can stand.
    unreached: Bools
    #: Whether the labels were picked for their class.
    by_class: bool = False
    #: What the user must be told; empty if the labels are taken as a random sample.
    remark: str = ""


class _Regression(NamedTuple):
    log_odds: Floats
    #: What the traits take off the deviance, and their number.
    gain: float
    terms: int


def labelling_of(record: Record, probabilities: Floats) -> Labelling:
    """`probabilities` has a row for each node, and leave-one-out's at the labelled ones."""
    labels, n = record.data.labels, record.data.graph.n
    labelled, m = np.isin(np.arange(n), labels.positions), len(labels.codes)
    nowhere = np.zeros(n, bool)
    if m == n:
        return Labelling(True, np.ones(m), nowhere)
    degrees, places = _degree_traits(record), _place_traits(record, labelled)
    busy, near, classes = (_regress(x, labelled) for x in (degrees, places, probabilities[:, 1:]))
    # Two labels near each other each count for the other, which doubles that gain by chance.
    near = near._replace(gain=near.gain / 2)
    least = _LEAST_DEVIANCE * min(m, n - m, _MOST_NODES)
    alike = all(
        each.gain <= max(chi2.isf(_SIZE, max(each.terms, 1)), least)
        for each in (busy, near, classes)
    )
    quota = _has_quota(labels.codes)
    if alike and not quota:
        return Labelling(True, np.ones(m), nowhere)

    if quota or classes.gain - classes.terms > max(busy.gain - busy.terms, near.gain - near.terms):
        held_out, mean = probabilities[labels.positions], probabilities[~labelled].mean(axis=0)
        shares = shares_by_inversion(held_out, labels.codes, mean, n - m)[0]
        weights = (np.maximum(shares, 1 / m) / np.maximum(np.bincount(labels.codes), 1))[
            labels.codes
        ]
        remark = (
            "The labels look to have been picked for their class, so their shares say nothing of "
            "the graph's. Those are inferred from the predictions, with wide intervals, and "
            "scores, sets and lists are reweighted to them."
        )
        # Two classes may well tie by chance.
        alike = alike and len(labels.classes) == 2
        return Labelling(alike, weights / weights.mean(), nowhere, True, remark)

    log_odds = _regress(np.hstack([degrees, places]), labelled).log_odds
    lowest = np.sort(log_odds[labelled])[min(_STRAY_LABELS, m - 1)]
    weights = np.exp(lowest - np.maximum(log_odds[labels.positions], lowest))
    unreached = ~labelled & (log_odds < lowest)
    cause = "their degree" if busy.gain > near.gain else "where they lie"
    remark = (
        f"The labelled nodes differ from the others in {cause}. Scores, totals, sets and lists "
        f"are reweighted, which leaves the {m:,} labels worth {effective(weights):,.0f}."
    )
    if (share := unreached.sum() / (n - m)) <= _MOST_UNREACHED:
        return Labelling(False, weights / weights.mean(), nowhere, remark=remark)
    remark += (
        f" No weights can stand for the {share:.0%} of the unlabelled nodes that are like hardly "
        "any labelled one: the totals' intervals allow them any class. Label some of them."
    )
    return Labelling(False, weights / weights.mean(), unreached, remark=remark)


def _has_quota(codes: Ints) -> bool:
    """Whether all the classes, or four of them, tie for the most labels."""
    counts = np.bincount(codes)
    tied = (counts == counts.max()).sum()
    return bool(counts.max() >= _LEAST_QUOTA and tied >= np.clip(len(counts), 2, 4))


def _degree_traits(record: Record) -> Floats:
    adjacency = record.data.graph.adjacency
    links, strength = np.diff(adjacency.indptr), adjacency.sum(axis=1)
    # An isolated node counts as one with half a link.
    degree = np.log(np.maximum(links, 0.5))
    weighted = np.log(np.where(links > 0, strength, strength.sum() / max(2 * adjacency.nnz, 1)))
    return np.column_stack([degree, degree**2, weighted, around(record, degree[:, None], 1)])


def _place_traits(record: Record, labelled: Bools) -> Floats:
    """The density of labels at each node. It must not see the node's own, so its fold is hidden."""
    n = len(labelled)
    fold = np.random.default_rng(0).integers(_FOLDS, size=n)
    seen = fold[:, None] != np.arange(_FOLDS)
    means = labelled @ seen.astype(np.float32) / np.maximum(seen.sum(axis=0), 1)
    excess = seen * (labelled[:, None] - means)
    densities = [around(record, excess), *by_features(record, excess)]
    own = [density[np.arange(n), fold] for density in densities]
    return np.column_stack([*own, record.data.covariates.values])


def _regress(traits: Floats, labelled: Bools) -> _Regression:
    """Of `labelled`, with a standard normal prior on each principal component's slope."""
    order = np.random.default_rng(0).permutation(len(labelled))
    rows = np.concatenate([order[labelled[order] == side][:_MOST_NODES] for side in (True, False)])
    traits = traits - traits[rows].mean(axis=0)
    traits /= np.maximum(traits[rows].std(axis=0), 1e-6)
    variances, axes = np.linalg.eigh(traits[rows].T @ traits[rows] / len(rows))
    axes = axes[:, variances > 1e-4] / np.sqrt(variances[variances > 1e-4])
    design, y = np.column_stack([np.ones(len(rows)), traits[rows] @ axes]), labelled[rows]
    prior = np.r_[0, np.ones(axes.shape[1])]

    def deviance(slopes: Floats) -> float:
        return 2 * np.logaddexp(0, (1 - 2 * y) * (design @ slopes)).sum() + prior @ slopes**2

    slopes = (1 - prior) * np.log(y.mean() / (1 - y.mean()))
    start = last = deviance(slopes)
    for _ in range(_NEWTON_STEPS):
        p = expit(design @ slopes)
        curvature = design.T * (p * (1 - p)) @ design + np.diag(prior)
        step = np.linalg.solve(curvature, design.T @ (y - p) - prior * slopes)
        while (now := deviance(slopes + step)) > last:
            step /= 2
        slopes, gained, last = slopes + step, last - now, now
        if gained < 1e-3:
            break
    return _Regression(traits @ (axes @ slopes[1:]), start - last, axes.shape[1])
