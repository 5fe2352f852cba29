"""Which labels would help most."""

import numpy as np

from graphbayes.arrays import Floats, Ints

_MOST_DRAWS = 2000
_MOST_TARGETS = 4000
_MOST_CANDIDATES = 20_000


def most_informative(draws: Floats, candidates: Ints, count: int) -> Ints:
    """Pick nodes one by one, each for the most expected fall in the graph's Brier score.

    A label y at node i would move another node's probability p by about cov(p, y) / var(y)
    times its surprise, and so lower its expected Brier score by cov(p, y)^2 / var(y). After
    each pick the draws are updated as an ensemble square-root filter would, so what that label
    will tell no longer counts for its neighbours.

    `draws` holds soft labels: (draws, nodes) or (draws, nodes, classes).
    """
    draws = draws[:: -(-len(draws) // _MOST_DRAWS)]
    draws = draws.reshape(*draws.shape[:2], -1)
    size, n, columns = draws.shape
    rng = np.random.default_rng(0)
    if len(candidates) > (most := max(_MOST_CANDIDATES // columns, 2 * count)):
        candidates = np.sort(rng.choice(candidates, most, replace=False))
    targets = _centred(draws[:, rng.permutation(n)[:_MOST_TARGETS]]).reshape(size, -1)
    similarity = targets @ targets.T / min(n, _MOST_TARGETS)
    # A draw's product with itself is sampling noise in cov^2, not covariance.
    np.fill_diagonal(similarity, 0)
    mean = draws[:, candidates].mean(axis=0, dtype=float)
    spread = _centred(draws[:, candidates])
    # var(y) = var(p) + E p(1 - p).
    noise = np.maximum(mean * (1 - mean) - (spread**2).sum(axis=0), 0) + 1e-3
    image = (similarity @ spread.reshape(size, -1)).reshape(spread.shape)
    picked = np.empty(count, dtype=int)
    for turn in range(count):
        variance = np.einsum("sik,sik->ik", spread, spread) + noise
        gain = (np.einsum("sik,sik->ik", spread, image) / variance).sum(axis=1)
        gain[picked[:turn]] = -np.inf
        best = picked[turn] = gain.argmax()
        # The draws become (I - U shrink U') times themselves.
        directions, lengths, _ = np.linalg.svd(spread[:, best] / np.sqrt(noise[best]), False)
        scaled = (directions * (1 - (1 + lengths**2) ** -0.5)).astype(np.float32)
        directions = directions.astype(np.float32)
        flat, flat_image = spread.reshape(size, -1), image.reshape(size, -1)
        loadings = directions.T @ flat
        flat -= scaled @ loadings
        # image = T S T (T spread), with T that update and S the similarity.
        twice = loadings + directions.T @ flat
        flat_image -= (similarity @ scaled) @ twice
        flat_image -= scaled @ (directions.T @ flat_image)
        similarity -= scaled @ (directions.T @ similarity)
        similarity -= (similarity @ directions) @ scaled.T
    return candidates[picked]


def _centred(draws: Floats) -> Floats:
    centred = (draws - draws.mean(axis=0, dtype=float)) / np.sqrt(len(draws))
    return np.ascontiguousarray(centred, dtype=np.float32)
