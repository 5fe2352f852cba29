"""The covariance that all sets share, and the choice of its parts' weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from graphbayes.inputs.features import Features
from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra import covariance_of
from graphbayes.priors.covariance import Covariance, Part
from graphbayes.priors.parts.factors import Factor, factor_of
from graphbayes.priors.parts.mixture import Mixture
from graphbayes.priors.selection.networks import best_weights
from graphbayes.ranking.quality import precisions
from graphbayes.ranking.seeds import SeedSet, indicators
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.parallel import column_batches

_POWER, _SHIFT = 2, 0.1
#: A well-linked node's score rests on more paths, and so counts for more.
_DEGREE_POWER = 0.2
#: The Laplacian's shares to choose from, the default first.
_LAPLACIAN_SHARES = (0.25, 0.03, 0.5, 0.75, 0.97)
#: Each further part in turn may take one of these shares from the parts before it.
_FURTHER_SHARES = (0.01, 0.05, 0.25, 0.75)
_FEATURE_PARTS = ("smoothed_features", "own_features")
_DIRECTED_PARTS = ("shared_sources", "shared_targets")
#: The default stays unless other shares lead it by this many standard errors.
_EARNED = 2.0
_MOST_SETS, _MOST_SEEDS = 64, 2000
_PROBES, _MOST_EXACT = 64, 512


@dataclass(frozen=True, eq=False)
class SharedPrior:
    """K at c = 1, and what the cavities need to know of it on the labelled nodes."""

    covariance: Covariance
    shares: dict[str, float]
    #: Each network's share of their weights, if there are several.
    networks: dict[str, float]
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
    trial = _Trial(sets, known, rng)
    networks = dict.fromkeys(graph.networks, 1.0)
    if len(networks) > 1 and trial.possible:
        networks = best_weights(graph, trial.log_score)
        graph = graph.weighted(networks)
    names = ["two_steps", *_FEATURE_PARTS * (features is not None)]
    names += [*_DIRECTED_PARTS * (graph.arcs is not None), "degree", "role"]
    parts: dict[str, Part] = {name: factor_of(name, graph, features) for name in names}
    parts["laplacian"] = covariance_of(graph, _POWER, _SHIFT, True, rank=None, decompose=False)
    emphasis = _emphasis(graph)
    shares = _chosen_shares(parts, trial, emphasis)
    covariance = Mixture(graph.n, {parts[name]: share for name, share in shares.items()})
    if shares.keys().isdisjoint((*_FEATURE_PARTS, "degree", "role")):
        # Isolated nodes must tie. Centring K would put the seeds among them just ahead.
        emphasis[np.diff(graph.adjacency.indptr) == 0] = 0
    labelled = np.unique(np.concatenate([np.flatnonzero(known), *(one.seeds for one in sets)]))
    diagonal, coupling = _row_sums(covariance, labelled, rng)
    largest = _largest_eigenvalue(covariance, labelled, rng)
    networks = {name: networks.get(name, 0) / sum(networks.values()) for name in graph.networks}
    return SharedPrior(covariance, shares, networks, diagonal, coupling, emphasis, largest)


def _emphasis(graph: Graph) -> Floats:
    degrees = graph.adjacency.sum(axis=1) / graph.adjacency.data.mean()
    return np.maximum(degrees, 1) ** _DEGREE_POWER


class _Trial:
    """Leave-one-out of the seeds. Where f is small, cavities are nearly linear in K."""

    def __init__(self, sets: Sequence[SeedSet], known: Bools, rng: np.random.Generator) -> None:
        sets = [one for one in sets if len(one.seeds) > 1]
        self.possible, self._rng = bool(sets), rng
        members, labelled = indicators(sets[:: -(-len(sets) // _MOST_SETS) or 1], known)
        self._tried = np.sort(rng.permutation(np.flatnonzero(members.any(axis=1)))[:_MOST_SEEDS])
        self._judged = members & np.isin(np.arange(len(known)), self._tried)[:, None]
        self._others, self._labelled = labelled & ~members, np.flatnonzero(labelled.any(axis=1))
        self._centred = labelled * (members - members.sum(axis=0) / labelled.sum(axis=0))

    def scores(self, part: Part, emphasis: Floats) -> Floats:
        """Sets by nodes. Those of a sum of parts are the sum of these."""
        alone = Mixture(part.n, {part: 1.0})
        if isinstance(part, Factor):
            own = alone.diagonal(np.arange(part.n))
        else:
            own = _row_sums(alone, self._labelled, self._rng)[0]
            own[self._tried] = alone.diagonal(self._tried)
        image = alone.apply(self._centred, low_precision=True) - own[:, None] * self._centred
        return (emphasis[:, None] * image).astype(np.float32).T

    def precisions(self, scores: Floats) -> list[Floats]:
        columns = zip(scores, self._judged.T, self._others.T, strict=True)
        return [precisions(s[seed], s[other]) for s, seed, other in columns if seed.any()]

    def log_score(self, graph: Graph) -> float:
        """Like a log-likelihood of the seeds. Two close ones raise each other, so it is halved."""
        part = factor_of("two_steps", graph, None)
        found = self.precisions(self.scores(part, _emphasis(graph)))
        return float(np.log(np.concatenate(found)).sum() / 2)


def _chosen_shares(parts: dict[str, Part], trial: _Trial, emphasis: Floats) -> dict[str, float]:
    """The shares with the best leave-one-out lift, over all the sets."""
    default, *others = [{"two_steps": 1 - x, "laplacian": x} for x in _LAPLACIAN_SHARES]
    if not trial.possible:
        return default
    left_out = {name: trial.scores(part, emphasis) for name, part in parts.items()}

    def by_set(shares: dict[str, float]) -> list[Floats]:
        return trial.precisions(np.sum([x * left_out[name] for name, x in shares.items()], axis=0))

    def best(standing: dict[str, float], candidates: list[dict[str, float]]) -> dict[str, float]:
        before, leads = by_set(standing), [0.0]
        for shares in candidates:
            # Each seed's part in the relative change of its set's average precision.
            pairs = zip(by_set(shares), before, strict=True)
            gains = np.concatenate([(new - old) / (new + old).sum() for new, old in pairs])
            earned = gains.sum() > _EARNED * gains.std(ddof=1) * np.sqrt(len(gains))
            leads.append(gains.sum() if earned else 0.0)
        return [standing, *candidates][int(np.argmax(leads))]

    chosen = best(default, others)
    for name in [name for name in parts if name not in default]:
        beside = [
            {part: (1 - share) * rest for part, rest in chosen.items()} | {name: share}
            for share in _FURTHER_SHARES
        ]
        chosen = best(chosen, beside)
    return chosen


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
