"""The covariance that all sets share, and the choice of its parts' weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from graphbayes.inputs.features import Features
from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra import covariance_of
from graphbayes.priors.covariance import Covariance, Part
from graphbayes.priors.parts.factors import factor_of
from graphbayes.priors.parts.mixture import Mixture
from graphbayes.ranking.quality import precisions
from graphbayes.ranking.seeds import SeedSet, indicators
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.parallel import column_batches

_POWER, _SHIFT = 2, 0.1
#: A well-linked node's score rests on more paths, and so counts for more.
_DEGREE_POWER = 0.2
#: The shares to choose from, the default first. Features take theirs from the other two parts.
_LAPLACIAN_SHARES = (0.25, 0.03, 0.5, 0.75, 0.97)
_FEATURE_SHARES = (0.01, 0.05, 0.25, 0.75)
_FEATURE_PARTS = ("smoothed_features", "own_features")
#: The default stays unless other shares lead it by this many standard errors.
_EARNED = 2.0
_MOST_SETS, _MOST_SEEDS = 64, 2000
_PROBES, _MOST_EXACT = 64, 512


@dataclass(frozen=True, eq=False)
class SharedPrior:
    """K at c = 1, and what the cavities need to know of it on the labelled nodes."""

    covariance: Covariance
    shares: dict[str, float]
    #: For each node: K_ii, the sum of K_ij^2 over the other nodes, and the factor on its score.
    diagonal: Floats
    coupling: Floats
    emphasis: Floats
    largest_eigenvalue: float


def shared_prior(
    graph: Graph,
    features: Features | None,
    sets: Sequence[SeedSet],
    known: Bools,
    rng: np.random.Generator,
) -> SharedPrior:
    names = ("two_steps", *(_FEATURE_PARTS if features is not None else ()))
    parts: dict[str, Part] = {name: factor_of(name, graph, features) for name in names}
    parts["laplacian"] = covariance_of(graph, _POWER, _SHIFT, True, rank=None, decompose=False)
    degrees = graph.adjacency.sum(axis=1) / graph.adjacency.data.mean()
    emphasis = np.maximum(degrees, 1) ** _DEGREE_POWER
    alone = {name: Mixture(graph.n, {part: 1.0}) for name, part in parts.items()}
    shares = _chosen_shares(alone, sets, known, emphasis, rng)
    covariance = Mixture(graph.n, {parts[name]: share for name, share in shares.items()})
    if shares.keys().isdisjoint(_FEATURE_PARTS):
        # Isolated nodes must tie. Centring K would put the seeds among them just ahead.
        emphasis[degrees == 0] = 0
    labelled = np.unique(np.concatenate([np.flatnonzero(known), *(one.seeds for one in sets)]))
    diagonal, coupling = _row_sums(covariance, labelled, rng)
    largest = _largest_eigenvalue(covariance, labelled, rng)
    return SharedPrior(covariance, shares, diagonal, coupling, emphasis, largest)


def _chosen_shares(
    parts: dict[str, Mixture],
    sets: Sequence[SeedSet],
    known: Bools,
    emphasis: Floats,
    rng: np.random.Generator,
) -> dict[str, float]:
    """The shares with the best leave-one-out lift, over all the sets.

    Where f is small, cavities are nearly linear in K, so one product a part tries them all.
    """
    candidates = [{"two_steps": 1 - share, "laplacian": share} for share in _LAPLACIAN_SHARES]
    candidates += [
        {part: (1 - share) * rest for part, rest in others.items()} | {name: share}
        for name, share, others in product(parts, _FEATURE_SHARES, candidates)
        if name in _FEATURE_PARTS
    ]
    if not (sets := [one for one in sets if len(one.seeds) > 1]):
        return candidates[0]
    members, labelled = indicators(sets[:: -(-len(sets) // _MOST_SETS)], known)
    seeds = np.flatnonzero(members.any(axis=1))
    tried = np.sort(rng.permutation(seeds)[:_MOST_SEEDS])
    judged, others = members & np.isin(np.arange(len(known)), tried)[:, None], labelled & ~members
    centred = labelled * (members - members.sum(axis=0) / labelled.sum(axis=0))
    left_out = {}
    for name, part in parts.items():
        own = _row_sums(part, np.flatnonzero(labelled.any(axis=1)), rng)[0]
        own[tried] = part.diagonal(tried)
        image = part.apply(centred, low_precision=True) - own[:, None] * centred
        left_out[name] = (emphasis[:, None] * image).astype(np.float32).T

    def by_set(shares: dict[str, float]) -> list[Floats]:
        scores = np.sum([share * left_out[name] for name, share in shares.items()], axis=0)
        columns = zip(scores, judged.T, others.T, strict=True)
        return [precisions(s[seed], s[other]) for s, seed, other in columns if seed.any()]

    default, leads = by_set(candidates[0]), []
    for shares in candidates:
        # Each seed's part in the relative change of its set's average precision.
        pairs = zip(by_set(shares), default, strict=True)
        gains = np.concatenate([(new - old) / (new + old).sum() for new, old in pairs])
        earned = gains.sum() > _EARNED * gains.std(ddof=1) * np.sqrt(len(gains))
        leads.append(gains.sum() if earned else 0.0)
    return candidates[int(np.argmax(leads))]


def _row_sums(
    covariance: Covariance, nodes: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """K_ii and the sum of the other K_ij^2, on these nodes. Of many, by random signs."""
    exact = len(nodes) <= _MOST_EXACT
    diagonal, squares = np.zeros((2, covariance.n))
    for some in column_batches(len(nodes) if exact else _PROBES):
        if exact:
            probes = np.eye(len(nodes), some.stop - some.start, -some.start)
        else:
            probes = rng.choice([-1, 1], (len(nodes), some.stop - some.start)) / np.sqrt(_PROBES)
        image = covariance.spread(nodes, probes, low_precision=True)[nodes]
        diagonal[nodes] += (probes * image).sum(axis=1)
        squares[nodes] += (image**2).sum(axis=1)
    diagonal = np.maximum(diagonal, np.exp(covariance.log_least_variance))
    return diagonal, np.maximum(squares - diagonal**2, 0)


def _largest_eigenvalue(covariance: Covariance, nodes: Ints, rng: np.random.Generator) -> float:
    """An estimate on these nodes, by subspace iteration."""
    image = rng.standard_normal((len(nodes), 16))
    for _ in range(4):
        image = covariance.spread(nodes, np.linalg.qr(image)[0], low_precision=True)[nodes]
    return float(np.linalg.norm(image, 2))
