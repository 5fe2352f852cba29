"""Leave-one-out for several sets at once, by the expectation propagation that `fit` uses."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from graphbayes.inputs.labels import Labels
from graphbayes.likelihood.probit import probit_of
from graphbayes.likelihood.propagation import Sites, propagate
from graphbayes.priors.parts.mixture import LEVEL_VARIANCE
from graphbayes.ranking.prior import SharedPrior
from graphbayes.support.arrays import Bools, Floats

#: f's mean variance. Under a larger one, the nodes that are presumed to be no members would cancel
#: the seeds among them.
_MOST_VARIANCE = 0.1
#: A bound on K's largest eigenvalue times a label's mean precision. Below it the labels shrink no
#: direction of f by much, and a cavity's variance follows from its own row of K.
_MOST_SHRINKAGE = 0.3
#: Far below a fit's, since a ranking turns on small differences.
_TOLERANCE = 1e-4


class SideBySide:
    """A `propagation.Gram` for the labels of several sets, whose fields are the columns of K x.

    Each set has a c and a level of its own. The cavities take the level as known: leaving a seed
    out would lower it for that seed alone, and so rank the seeds below their equals.
    """

    def __init__(self, prior: SharedPrior, members: Bools, labelled: Bools) -> None:
        self.prior, self.members, self.labelled = prior, members, labelled
        self.sets = np.nonzero(labelled)[1]
        share = members.sum(axis=0) / labelled.sum(axis=0)
        self.levels = ndtri(share)
        precision = np.exp(-(self.levels**2)) / (2 * np.pi * share * (1 - share))
        #: 1 / c.
        self.scales = np.minimum(
            _MOST_VARIANCE, _MOST_SHRINKAGE / (precision * prior.largest_eigenvalue)
        )
        own = prior.diagonal[:, None]
        information = self.scales * precision * prior.coupling[:, None]
        self.variances = (self.scales * own**2 / (own + information))[labelled]
        self._seeds_are_exact = False

    def by_node(self, x: Floats) -> Floats:
        """A value for each label, as nodes by sets."""
        table = np.zeros(self.labelled.shape)
        table[self.labelled] = x.ravel()
        return table

    def everywhere(self, x: Floats) -> Floats:
        """K x at every node, without the level."""
        return self.prior.covariance.apply(self.by_node(x), low_precision=True) * self.scales

    def apply(self, x: Floats) -> Floats:
        return (self.everywhere(x)[self.labelled] + LEVEL_VARIANCE * self._totals(x))[:, None]

    def condition(self, precisions: Floats) -> Floats:
        if not self._seeds_are_exact:  # f is so small that later precisions barely differ.
            self.variances, self._seeds_are_exact = self._with_exact_seeds(precisions), True
        self._inverse = precisions / (1 + precisions * self.variances)
        self._level = self._inverse / (1 / LEVEL_VARIANCE + self._totals(self._inverse))
        return self.variances

    def precondition(self, x: Floats) -> Floats:
        scaled = self._inverse * x[:, 0]
        return (scaled - self._level * self._totals(scaled))[:, None]

    def _totals(self, x: Floats) -> Floats:
        return np.bincount(self.sets, x.ravel())[self.sets]

    def _with_exact_seeds(self, precisions: Floats) -> Floats:
        """The variances, with those of the seeds worked out from their own columns of K.

        A seed has so large a weight that an error in its variance would leave its label in its
        score. Given f at the seed, the other labels are taken to be independent.

        K is centred, so a seed also lowers all the distant nodes a little. Its variance is raised
        so that it lowers itself by as much, or it would overtake them for being a seed.
        """
        variances, by_set = self.by_node(self.variances), self.by_node(precisions).T.copy()
        seeds = np.flatnonzero(self.members.any(axis=1))
        for seed, column in zip(seeds, self.prior.covariance.columns(seeds), strict=True):
            own, distant, squares = column[seed], np.median(column), column**2
            squares[seed] = 0
            rest = np.maximum(self.prior.diagonal - squares / own, 0)
            for one in np.flatnonzero(self.members[seed]):
                seen = self.scales[one] * by_set[one]
                information = squares @ (seen / (1 + seen * rest))
                variances[seed, one] = self.scales[one] * (own**2 / (own + information) - distant)
        return variances[self.labelled]


@dataclass(frozen=True, eq=False)
class Cavities:
    """Nodes by sets: f's mean above the level without the node's label, and each label's weight."""

    means: Floats
    weights: Floats
    settled: bool


def cavities(prior: SharedPrior, members: Bools, labelled: Bools) -> Cavities:
    gram, codes = SideBySide(prior, members, labelled), members[labelled].astype(int)
    outcome = probit_of(Labels((False, True), np.arange(len(codes)), codes))
    start = outcome.as_fields(gram.levels[gram.sets]).T
    nothing, tilt = np.zeros_like(start), outcome.tilted(start, gram.variances)
    sites = Sites(nothing[:, 0], nothing, start, gram.variances, tilt)
    sites = propagate(gram, outcome, sites, _TOLERANCE)
    weights = outcome.as_f(sites.weights.T)
    means = gram.everywhere(weights) - gram.by_node(sites.variances * weights)
    return Cavities(means, gram.by_node(weights), sites.settled)
