"""Expectation propagation (Rasmussen and Williams, 3.6), for any number of classes.

Each label is replaced by a Gaussian *site*: a target for its node's fields, seen with one
precision for all of them. The fields then share one posterior covariance, and so many classes
cost little more than two. A label's *cavity* is its node's posterior without its site.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from graphbayes.likelihood.outcome import Outcome, Tilted
from graphbayes.support.arrays import Floats

_MOST_ROUNDS = 30
_STEPS_TO_A_ROUND = 12
#: Rounds stop once the cavities move less than this, in standard deviations.
TOLERANCE = 0.01


class Gram(Protocol):
    """The prior covariance K on the labelled nodes, and S = K + the sites' variances."""

    def apply(self, x: Floats) -> Floats:
        """K x."""

    def condition(self, precisions: Floats) -> Floats:
        """Take the sites' precisions, and return the cavities' variances."""

    def precondition(self, x: Floats) -> Floats:
        """S^-1 x, or something like it that is cheap."""


class DenseGram:
    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    def apply(self, x: Floats) -> Floats:
        return self.matrix @ x

    def condition(self, precisions: Floats) -> Floats:
        root = np.sqrt(precisions)
        inner = self.matrix * root
        inner *= root[:, None]
        inner.flat[:: len(root) + 1] += 1
        cholesky, failed = dpotrf(inner.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        #: log |I + K diag(precisions)|, and R with R'R = S^-1.
        self.log_det = 2 * np.log(cholesky.diagonal()).sum()
        self.inverse_root = dtrtri(cholesky, lower=1, overwrite_c=1)[0]
        kept = np.einsum("ij,ij->j", self.inverse_root, self.inverse_root)
        self.inverse_root *= root
        return np.maximum((1 - kept) / (precisions * kept), 0)

    def precondition(self, x: Floats) -> Floats:
        return self.inverse_root.T @ (self.inverse_root @ x)


@dataclass(frozen=True, eq=False)
class Sites:
    """The posterior mean is K `weights`. `means` and `variances` are the cavities'."""

    precisions: Floats
    weights: Floats
    means: Floats
    variances: Floats
    tilt: Tilted
    #: In deviations of the cavities: how far the weights are from right, and how far they moved.
    misfit: float = np.inf
    change: float = np.inf
    settled: bool = False

    @cached_property
    def next_precisions(self) -> Floats:
        return self.tilt.curvatures / (1 - self.variances * self.tilt.curvatures)

    @property
    def next_targets(self) -> Floats:
        return self.means + self.tilt.slopes / self.tilt.curvatures[:, None]

    @property
    def margins(self) -> Floats:
        return self.means / np.sqrt(1 + self.variances)[:, None]

    def log_evidence(self, log_det: float) -> float:
        spreads = np.log1p(self.precisions * self.variances).sum() - log_det
        quadratic = (self.weights * self.means).sum()
        fields = self.weights.shape[1]
        return float(self.tilt.log_probabilities.sum() + (fields * spreads - quadratic) / 2)


def first_sites(outcome: Outcome, variances: Floats) -> Sites:
    """Each label on its own, given the prior's variances."""
    means = np.zeros((len(variances), outcome.fields))
    return Sites(np.zeros(len(means)), means, means, variances, outcome.tilted(means, variances))


def propagate(gram: Gram, outcome: Outcome, sites: Sites, tolerance: float = TOLERANCE) -> Sites:
    """Refine the sites until they settle."""
    for _ in range(_MOST_ROUNDS):
        sites = refine(gram, outcome, sites, tolerance)
        if sites.settled:
            break
    return sites


def refine(
    gram: Gram, outcome: Outcome, old: Sites, tolerance: float = TOLERANCE, exact: bool = True
) -> Sites:
    """One round: new precisions, and their weights. `exact` says that `precondition` is."""
    precisions = old.next_precisions
    variances = gram.condition(precisions)
    curvatures = (precisions / (1 + precisions * variances))[:, None]
    spread = np.sqrt(1 + variances)[:, None]
    weights = gram.precondition(old.next_targets) if exact else old.weights
    fitted = gram.apply(weights)
    # The weights must equal the slopes. Newton's step takes one curvature for all the fields, and
    # so can overshoot; the mix of all the steps so far with the least misfit corrects for that.
    steps: list[tuple[Floats, Floats, Floats]] = []
    length = 1.0 if outcome.fields == 1 and exact else 0.5
    for _ in range(_STEPS_TO_A_ROUND):
        means = fitted - variances[:, None] * weights
        new = Sites(precisions, weights, means, variances, outcome.tilted(means, variances))
        step = gram.precondition((new.tilt.slopes - weights) / curvatures)
        image = gram.apply(step)
        misfit = (image - variances[:, None] * step) / spread
        if (size := _size(misfit)) < tolerance / 2:
            break
        if steps and size > 2 * _size(steps[-1][0]):
            steps, length = steps[-1:], length / 2
        length = min(length, 1 / size)
        steps.append((misfit.ravel(), weights + length * step, fitted + length * image))
        weights, fitted = _mixed(steps)
    change = _size(new.margins - old.margins)
    return replace(new, misfit=size, change=change, settled=max(size, change) < tolerance)


def _size(change: Floats) -> float:
    return float(np.sqrt(np.mean(change**2)))


def _mixed(steps: list[tuple[Floats, Floats, Floats]]) -> tuple[Floats, Floats]:
    """Anderson's (1965) acceleration."""
    misfits, weights, fitted = map(np.array, zip(*steps, strict=True))
    products = misfits @ misfits.T
    shares = np.linalg.solve(products + np.diag(1e-4 * products.diagonal()), np.ones(len(steps)))
    shares /= shares.sum()
    return np.tensordot(shares, weights, 1), np.tensordot(shares, fitted, 1)
