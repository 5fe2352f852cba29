"""Expectation propagation for several sets at once, and each node's mean without its own label."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from graphbayes.inputs.labels import Labels
from graphbayes.likelihood.probit import Probit
from graphbayes.likelihood.propagation import Sites, propagate
from graphbayes.likelihood.tilted import tilted
from graphbayes.priors.parts.mixture import LEVEL_VARIANCE
from graphbayes.ranking.prior import SharedPrior, columns_of
from graphbayes.support.arrays import Bools, Floats
from graphbayes.support.lanes import LANES
from graphbayes.support.parallel import batches

#: f's mean variance. A larger one lets the presumed "no"s explain the seeds away.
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
        self.prior, self.labelled = prior, labelled
        self.nodes, self.sets = np.nonzero(labelled)
        share = members.sum(axis=0) / labelled.sum(axis=0)
        self.levels = ndtri(share)
        precision = np.exp(-(self.levels**2)) / (2 * np.pi * share * (1 - share))
        #: 1 / c.
        self.scales = np.minimum(
            _MOST_VARIANCE, _MOST_SHRINKAGE / (precision * prior.largest_eigenvalue)
        )
        own = prior.diagonal[:, None]
        told = self.scales * precision * prior.coupling[:, None]
        self.variances = (self.scales * own**2 / (own + told))[labelled]

    def by_node(self, x: Floats) -> Floats:
        """A value for each label, as nodes by sets."""
        table = np.zeros(self.labelled.shape)
        table[self.labelled] = x.ravel()
        return table

    def everywhere(self, x: Floats) -> Floats:
        """K x at every node, without the level."""
        return self.prior.covariance.apply(self.by_node(x), rough=True) * self.scales

    def apply(self, x: Floats) -> Floats:
        return (self.everywhere(x)[self.labelled] + LEVEL_VARIANCE * self._totals(x))[:, None]

    def condition(self, precisions: Floats) -> Floats:
        self._inverse = precisions / (1 + precisions * self.variances)
        self._level = self._inverse / (1 / LEVEL_VARIANCE + self._totals(self._inverse))
        return self.variances

    def precondition(self, x: Floats) -> Floats:
        scaled = self._inverse * x[:, 0]
        return (scaled - self._level * self._totals(scaled))[:, None]

    def _totals(self, x: Floats) -> Floats:
        return np.bincount(self.sets, x.ravel())[self.sets]


@dataclass(frozen=True, eq=False)
class Cavities:
    """Nodes by sets: f's mean above the level, without the node's label; and the labels' pulls."""

    means: Floats
    weights: Floats
    settled: bool


def cavities(prior: SharedPrior, members: Bools, labelled: Bools) -> Cavities:
    gram, codes = SideBySide(prior, members, labelled), members[labelled].astype(int)
    probit = Probit(Labels((False, True), np.arange(len(codes)), codes))
    start = probit.orientation * gram.levels[gram.sets, None]
    nothing, tilt = np.zeros_like(start), tilted(probit, start, gram.variances)
    sites = Sites(nothing[:, 0], nothing, start, gram.variances, tilt)
    sites = propagate(gram, probit, sites, _TOLERANCE)
    weights, variances = probit.orientation * sites.weights, gram.by_node(gram.variances)
    _sharpen(variances, gram, gram.by_node(sites.precisions), members)
    means = gram.everywhere(weights) - variances * gram.by_node(weights)
    return Cavities(means, gram.by_node(weights), sites.settled)


def _sharpen(variances: Floats, gram: SideBySide, precisions: Floats, members: Bools) -> None:
    """Work out the seeds' variances from their own columns of K.

    A seed pulls so hard on its own mean that an estimated variance would leave its label in.
    Given f at the seed, the other labels are taken to be independent.

    K is centred, so a seed also lowers all the distant nodes a little. Its variance is raised to
    lower it by as much, or it would overtake them for being a seed.
    """
    seeds, precisions = np.flatnonzero(members.any(axis=1)), np.ascontiguousarray(precisions.T)
    for some in batches(len(seeds), LANES):
        columns = np.ascontiguousarray(columns_of(gram.prior.covariance, seeds[some]).T)
        for seed, column in zip(seeds[some], columns, strict=True):
            own, typical, squares = column[seed], np.median(column), column**2
            squares[seed] = 0
            rest = np.maximum(gram.prior.diagonal - squares / own, 0)
            for one in np.flatnonzero(members[seed]):
                seen = gram.scales[one] * precisions[one]
                told = squares @ (seen / (1 + seen * rest))
                variances[seed, one] = gram.scales[one] * (own**2 / (own + told) - typical)
