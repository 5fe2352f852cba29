"""The parts' shares of the variance with the most evidence."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from graphbayes.priors.parts.mixture import LEVEL_VARIANCE
from graphbayes.priors.selection.evidence import Evidence
from graphbayes.support.arrays import Floats

#: A Dirichlet prior on the shares. A few labels must not overturn what serves most graphs.
_LEANINGS = {"smoothed_features": 2.0, "laplacian": 0.5}
_LEANING = 0.2
#: A smaller share is not worth its part's cost.
_LEAST_SHARE = 0.03


class Learned(NamedTuple):
    shares: dict[str, float]
    variance: float
    #: Of the labels and log c together.
    log_evidence: float


def learn_shares(
    blocks: dict[str, Floats], evidence: Evidence, most_variance: float, evaluations: int = 20
) -> Learned:
    """`blocks` are the parts on the evidence's nodes; their sum's variance is learned too."""
    leanings = np.array([_LEANINGS.get(name, _LEANING) for name in blocks])
    density, fields = evidence.default_density(1.0), evidence.probit.fields
    visited: list[tuple[float, float, Floats]] = []

    def loss(point: Floats) -> tuple[float, Floats]:
        variance, shares = np.exp(point[0]), softmax(point[1:])
        mixed = sum(share * block for share, block in zip(shares, blocks.values(), strict=True))
        value, gram, sites = evidence.fitted(variance * (mixed + LEVEL_VARIANCE))
        value += density(-point[0])
        # The evidence's gradient in the covariance (Rasmussen and Williams, 5.27).
        pull = sites.weights @ sites.weights.T - fields * (gram.inverse_root.T @ gram.inverse_root)
        gains = variance / 2 * np.array([np.vdot(pull, block) for block in blocks.values()])
        whole = shares @ gains + variance / 2 * LEVEL_VARIANCE * pull.sum()
        whole += density.rate / variance - density.shape
        parts = shares * (gains - shares @ gains) + leanings - leanings.sum() * shares
        visited.append((value + leanings @ np.log(shares), value, point.copy()))
        return -visited[-1][0], -np.r_[whole, parts]

    minimize(
        loss,
        np.r_[np.log(min(most_variance, 3.0)), np.log(leanings)],
        jac=True,
        method="L-BFGS-B",
        bounds=[(-4.0, np.log(most_variance))] + [(-7.0, 7.0)] * len(blocks),
        options={"maxfun": evaluations, "ftol": 2e-4, "gtol": 0.1},
    )
    _, value, point = max(visited, key=lambda visit: visit[0])
    shares = softmax(point[1:])
    shares[shares < _LEAST_SHARE] = 0
    kept = zip(blocks, (shares / shares.sum()).round(3).tolist(), strict=True)
    return Learned({name: share for name, share in kept if share}, float(np.exp(point[0])), value)
