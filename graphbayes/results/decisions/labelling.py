"""Whether the labelled nodes are like the others, and weights for the labels where they are not.

Logistic regression gives each node a chance p of having a label. A label then stands for
(1 - p) / p unlabelled nodes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from scipy.stats import chi2

from graphbayes.inputs.data import Data
from graphbayes.results.decisions.shares import shares_by_inversion
from graphbayes.results.decisions.smoothers import Smoothers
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
#: A region is out of reach too if it has less than this part of its share of the labels.
_SPARSE = 0.25
#: Classes that have the same number of labels, and at least this many, were given a quota.
_LEAST_QUOTA = 5
_BY_CLASS = (
    "The labels look to have been picked for their class, so their shares say nothing of the "
    "graph's. Those are inferred from the predictions, with wider intervals, and scores, sets and "
    "lists are reweighted to them."
)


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


def labelling_of(data: Data, smoothers: Smoothers, probabilities: Floats) -> Labelling:
    """`probabilities` has a row for each node, and leave-one-out's at the labelled ones."""
    labels, n = data.labels, data.graph.n
    labelled, m = np.isin(np.arange(n), labels.positions), len(labels.codes)
    at_random = Labelling(True, np.ones(m), np.zeros(n, bool))
    if m == n:
        return at_random

    def clear(gain: float, terms: int) -> bool:
        least = _LEAST_DEVIANCE * min(m, n - m, _MOST_NODES)
        return bool(gain > max(chi2.isf(_SIZE, max(terms, 1)), least))

    degrees, places = _degree_traits(data, smoothers), _place_traits(data, smoothers, labelled)
    busy, near, classes = (_regress(x, labelled) for x in (degrees, places, probabilities[:, 1:]))
    # Two labels near each other each count for the other, which doubles the gain by chance.
    differ = clear(*busy[1:]) or clear(near.gain / 2, near.terms) or clear(*classes[1:])
    likeliest = max(busy, near, classes, key=lambda each: each.gain - each.terms)
    if _has_quota(labels.codes) or (differ and likeliest is classes):
        mean = probabilities[~labelled].mean(axis=0)
        shares = shares_by_inversion(probabilities[labels.positions], labels.codes, mean, n - m)[0]
        weights = np.maximum(shares, 1 / m)[labels.codes] / np.bincount(labels.codes)[labels.codes]
        # Two classes may well tie by chance.
        alike = not differ and len(labels.classes) == 2
        return Labelling(alike, weights / weights.mean(), at_random.unreached, True, _BY_CLASS)
    if not differ:
        return at_random
    both = _regress(np.hstack([degrees, places]), labelled)
    regional = likeliest is near or clear((both.gain - busy.gain) / 2, near.terms)
    return _reweighted(both.log_odds, labels.positions, regional)


def _reweighted(log_odds: Floats, positions: Ints, regional: bool) -> Labelling:
    """`regional` says that the degrees do not account for which nodes are labelled."""
    own, others = np.sort(log_odds[positions]), np.sort(np.delete(log_odds, positions))
    below, m = np.searchsorted(others, own) / len(others), len(own)
    stray = min(_STRAY_LABELS, m - 1)
    if regional:
        # The traits blur a region's border, so some labels seem to lie within it.
        stray = int(np.flatnonzero(np.arange(m) / m <= _SPARSE * below).max(initial=stray))
    weights = np.exp(own[stray] - np.maximum(log_odds[positions], own[stray]))
    remark = (
        f"The labelled nodes differ from the others in {'where they lie' if regional else 'degree'}"
        f". Scores, totals, sets and lists are reweighted, which leaves the {m:,} labels worth "
        f"{effective(weights):,.0f}."
    )
    unreached = np.zeros(len(log_odds), bool)
    if below[stray] > _MOST_UNREACHED:
        unreached = log_odds < own[stray]
        unreached[positions] = False
        remark += (
            f" No weights can stand for the {below[stray]:.0%} of the unlabelled nodes that are "
            "like hardly any labelled one, so the totals allow them any class. Label some of them."
        )
    return Labelling(False, weights / weights.mean(), unreached, remark=remark)


def _has_quota(codes: Ints) -> bool:
    """Whether all the classes, or four of them, tie for the most labels."""
    counts = np.bincount(codes)
    tied = (counts == counts.max()).sum()
    return bool(counts.max() >= _LEAST_QUOTA and tied >= np.clip(len(counts), 2, 4))


def _degree_traits(data: Data, smoothers: Smoothers) -> Floats:
    adjacency = data.graph.adjacency
    links, strength = np.diff(adjacency.indptr), adjacency.sum(axis=1)
    # An isolated node counts as one with half a link.
    degree = np.log(np.maximum(links, 0.5))
    weighted = np.log(np.where(links > 0, strength, strength.sum() / max(2 * adjacency.nnz, 1)))
    return np.column_stack([degree, degree**2, weighted, smoothers.by_walk(degree[:, None], 1)])


def _place_traits(data: Data, smoothers: Smoothers, labelled: Bools) -> Floats:
    """The density of labels at each node. It must not see the node's own, so its fold is hidden."""
    n = len(labelled)
    fold = np.random.default_rng(0).integers(_FOLDS, size=n)
    seen = fold[:, None] != np.arange(_FOLDS)
    means = labelled @ seen.astype(np.float32) / np.maximum(seen.sum(axis=0), 1)
    excess = seen * (labelled[:, None] - means)
    densities = [smoothers.by_walk(excess), *smoothers.by_features(excess)]
    own = [density[np.arange(n), fold] for density in densities]
    # Labels that keep away from one another, as on a grid, are spread well and not biased.
    own = [each for each in own if each[labelled].mean() > each.mean()]
    return np.column_stack([*own, data.covariates.values])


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
