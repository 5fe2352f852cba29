"""Expectation propagation for a probit with a Gaussian prior (Rasmussen and Williams, 3.6).

It only ever scores priors and shapes NUTS's coordinates. No reported posterior comes from it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import log_ndtr

from graphbayes.support.arrays import Floats

_DAMPING = 0.7
_MOST_ROUNDS = 40
#: Rounds stop once no leave-one-out margin moves more than this, in standard deviations.
_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Approximation:
    """Gaussian sites (`precisions`, `pulls`) in place of the labels, and their evidence."""

    precisions: Floats
    pulls: Floats
    log_evidence: float


def approximate(
    covariance: Floats, signs: Floats, start: Approximation | None = None
) -> Approximation:
    """Update all sites at once until they settle."""
    variances = covariance.diagonal()
    if start is None:
        precisions = 0.3 / (1 + variances)
        pulls = 0.5 * signs / np.sqrt(1 + variances)
    else:
        precisions, pulls = start.precisions, start.pulls
    margins = np.full(len(signs), np.inf)
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        precisions = np.maximum(precisions, 1e-7 / (1 + variances))
        root = np.sqrt(precisions)
        inner = covariance * root * root[:, None]
        inner.flat[:: len(signs) + 1] += 1
        cholesky, failed = dpotrf(inner.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        log_det = np.log(cholesky.diagonal()).sum()
        inverse = dtrtri(cholesky, lower=1, overwrite_c=1)[0]
        weights = root * (inverse.T @ (inverse @ (pulls / root)))
        means = covariance @ weights
        kept = np.einsum("ij,ij->j", inverse, inverse)
        cavity_variance = np.maximum((1 - kept) / (precisions * kept), 0)
        cavity_mean = means - cavity_variance * weights
        spread = np.sqrt(1 + cavity_variance)
        margins, previous = signs * cavity_mean / spread, margins
        if not rounds_left or np.abs(margins - previous).max() < _TOLERANCE:
            break
        hazard = np.exp(-0.5 * margins**2 - log_ndtr(margins)) / np.sqrt(2 * np.pi)
        curvature = hazard * (margins + hazard) / spread**2
        shrink = 1 - cavity_variance * curvature
        precisions = precisions + _DAMPING * (curvature / shrink - precisions)
        slope = signs * hazard / spread
        pulls = pulls + _DAMPING * ((slope + cavity_mean * curvature) / shrink - pulls)
    grown = 1 + precisions * cavity_variance
    sites = precisions * cavity_mean**2 - 2 * cavity_mean * pulls - cavity_variance * pulls**2
    log_evidence = (
        log_ndtr(margins).sum()
        - log_det
        + 0.5 * (pulls @ means + (np.log(grown) + sites / grown).sum())
    )
    return Approximation(precisions, pulls, float(log_evidence))
