"""Which labels would help most."""

from collections.abc import Callable

import numpy as np

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import batches

#: Draws times classes. The work for each node is the square of this.
_MOST_SAMPLES = 4000
#: Nodes are sampled where they would take more multiplications than this, a few seconds' worth.
_MOST_WORK = 2e11
_MOST_CANDIDATES = 20_000
_BATCH_NODES = 4096
_LEAST_VARIANCE = 1e-3
#: The soft label's part in a vote. It ranks the nodes on whose class all draws agree.
_SOFT_SHARE = 0.1


def draws_for_suggestions(columns: int) -> int:
    return max(_MOST_SAMPLES // columns, 2)


def most_informative(
    draws: Floats, candidates: Ints, count: int, groups: int = 0, blur: Floats | None = None
) -> Ints:
    """Pick nodes one by one, each for how much it would settle of the nodes' likeliest classes.

    Each draw votes for a class at each node. Learning the vote y at one node would explain
    cov(v, y)^2 / var(y) of the variance of another's vote v. Each pick's share is then taken out
    of the covariances, so that it no longer counts for its neighbours. Covariances are summed
    over the classes, which takes most of the Monte Carlo noise out.

    `draws` holds soft labels: (draws, nodes) or (draws, nodes, classes). Draws `groups` apart
    share their noise. With a `blur` they are numbers, which are their own votes, and each node's is
    seen with that variance.
    """
    vote = _votes if blur is None else np.asarray
    draws = draws.reshape(*draws.shape[:2], -1)
    kept, noise = (
        draws_for_suggestions(draws.shape[2]),
        np.arange(len(draws)) % (groups or len(draws)),
    )
    if len(draws) > kept:
        draws, noise = (each[np.arange(kept) * len(each) // kept] for each in (draws, noise))
    size, n, classes = draws.shape
    rng, affordable = np.random.default_rng(0), int(_MOST_WORK / (size * classes) ** 2)
    if len(candidates) > (most := max(min(affordable // 2, _MOST_CANDIDATES), 2 * count)):
        candidates = np.sort(rng.choice(candidates, most, replace=False))
    reach = _reach(draws, np.sort(rng.permutation(n)[:affordable]), noise, vote)

    votes = vote(draws[:, candidates])
    mean = votes.mean(axis=0, dtype=float)
    variance, rows = (mean * (1 - mean)).sum(axis=1), _deviations(votes)
    if blur is not None:
        variance = (rows**2).sum(axis=1) + blur[candidates]
    # The covariance of nodes i and j stands at rows[i] (I - explained' explained) rows[j].
    squares = np.einsum("is,is->i", rows @ reach, rows).astype(float)
    explained = np.zeros((count, size * classes), dtype=np.float32)
    picked = np.empty(count, dtype=int)
    for turn in range(count):
        variance = np.maximum(variance, _LEAST_VARIANCE)
        gain = squares / variance
        gain[picked[:turn]] = -np.inf
        best = picked[turn] = gain.argmax()
        earlier = explained[:turn]
        explained[turn] = (rows[best] - earlier @ rows[best] @ earlier) / np.sqrt(variance[best])
        loadings, image = rows @ explained[turn], reach @ explained[turn]
        overlaps = rows @ (image - earlier @ image @ earlier)
        squares -= loadings * (2 * overlaps - loadings * (explained[turn] @ image))
        variance -= loadings**2
    return candidates[picked]


def _reach(draws: Floats, targets: Ints, noise: Ints, vote: Callable[..., Floats]) -> Floats:
    """M such that x M x is the sum of the squared covariances of deviations x with the targets."""
    size, _, classes = draws.shape
    reach = np.zeros((size * classes,) * 2, dtype=np.float32)
    for part in batches(len(targets), _BATCH_NODES):
        rows = _deviations(vote(draws[:, targets[part]]))
        reach += rows.T @ rows
    # A noise's product with itself is sampling error in a squared covariance.
    first, second = np.nonzero(noise[:, None] == noise)
    reach.reshape(size, classes, size, classes)[first, :, second] = 0
    return reach


def _votes(soft_labels: Floats) -> Floats:
    """Indicators of the likeliest class.

    Soft labels themselves vary with the size of f, which a few labels cannot tell. They would send
    the picks to the graph's fringe, where the prior's variance is largest.
    """
    binary = soft_labels.shape[-1] == 1
    top = 0.5 if binary else soft_labels.max(axis=-1, keepdims=True)
    votes = _SOFT_SHARE * soft_labels
    votes[soft_labels >= top] += 1 - _SOFT_SHARE
    return votes


def _deviations(votes: Floats) -> Floats:
    """A row for each node; their products are covariances, summed over the classes."""
    rows = np.moveaxis(votes, 1, 0)
    rows = (rows - rows.mean(axis=1, keepdims=True)) / len(votes) ** 0.5
    return np.ascontiguousarray(rows, dtype=np.float32).reshape(len(rows), -1)
