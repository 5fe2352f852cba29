"""From a set's scores to probabilities of membership, in the same order."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit, log_expit, logit

from graphbayes.support.arrays import Bools, Floats

#: Scores have long tails, so the log odds are piecewise linear in asinh(score / width).
_WIDTH = 0.2
_KNOTS = np.arcsinh(np.array([-np.inf, 0, 0.5, 1, 2, 4, np.inf]) / _WIDTH)
#: Each slope's prior mean and deviation. It stays above 0, which keeps the order.
_SLOPE, _DEVIATION, _LEAST_SLOPE = 0.7, 3.0, 1e-3
#: The gain in log-likelihood over a flat curve at which the scores are as likely to mean something
#: as not.
_EVEN_ODDS = 8.0


def probabilities(scores: Floats, seeds: Bools, labelled: Bools, share: float | None) -> Floats:
    """Logistic regression of the labels on their leave-one-out scores.

    With the members' `share`, the seeds are taken to be a random part of the members (Elkan and
    Noto 2008), and the result is the probability for a node that is not among them.
    """
    low, high = _KNOTS[:-1], _KNOTS[1:]
    pieces = np.clip(np.arcsinh(scores / _WIDTH)[:, None], low, high) - np.clip(0, low, high)
    design = np.column_stack([np.ones(len(scores)), pieces])
    seen, listed = design[labelled], seeds[labelled]
    # The chance that a member is no seed.
    unlisted = 0.0 if share is None else 1 - listed.mean() / share
    log_unlisted = np.log(unlisted) if unlisted else -np.inf

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        odds, penalty = seen @ coefficients, np.r_[0, coefficients[1:] - _SLOPE] / _DEVIATION
        member = np.where(listed, 1, expit(odds + log_unlisted))
        fit = log_expit(-odds) + np.where(listed, odds, -log_expit(-odds - log_unlisted))
        slopes = penalty / _DEVIATION - (member - expit(odds)) @ seen
        return penalty @ penalty / 2 - fit.sum(), slopes

    start = np.r_[logit(share or listed.mean()), np.full(len(low), _SLOPE)]
    bounds = [(None, None)] + [(_LEAST_SLOPE, None)] * len(low)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds)
    odds, flat = design @ best.x, listed.mean()
    if share is not None:
        # The candidates' probabilities must add up to the members that the share leaves to find.
        wanted = share * len(scores) - seeds.sum()
        odds += brentq(lambda by: expit(odds[~seeds] + by).sum() - wanted, -200, 200)
        flat = wanted / (~seeds).sum()
    # A curve can be fitted to any seeds. It counts as far as it beats one that is flat.
    gain = loss(np.r_[start[0], np.zeros(len(low))])[0] - best.fun
    # Two seeds that lie close raise each other's scores, so the gain counts each coincidence twice.
    belief = expit((gain - _EVEN_ODDS) / 2)
    return belief * expit(odds) + (1 - belief) * flat
