"""The weights with which several networks are added up to one graph.

They are weighed inside one Laplacian, so that a path can cross from one network to another.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from graphbayes.inputs.graph import Graph

#: A weight is 0 or one of these, of which the largest is always in use.
_WEIGHTS = (1.0, 1 / 4, 1 / 16)
#: What each step away from the other networks' weight must gain, since the plain sum is usually
#: hard to beat. Leaving a network out counts as two steps. A network that is little better than
#: chance alone has no such claim.
_STEP_COST = 1.5
_MOST_ROUNDS = 2

Point = tuple[float, ...]


def best_weights(graph: Graph, log_score: Callable[[Graph], float]) -> dict[str, float]:
    """A climb, one network at a time, from the best of all, all but one, and each alone."""

    def named(point: Point) -> dict[str, float]:
        return {name: weight for name, weight in zip(graph.networks, point, strict=True) if weight}

    @cache
    def score(point: Point) -> float:
        weighted = graph.weighted(named(point))
        return log_score(weighted) if weighted.adjacency.nnz else -np.inf

    singles = [tuple(row) for row in np.eye(len(graph.networks)).tolist()]
    shuffled = graph.on(graph.nodes[np.random.default_rng(0).permutation(graph.n)])
    chance = log_score(Graph(graph.nodes, shuffled.adjacency))
    claims = np.clip([(score(single) - chance) / 2 for single in singles], 0, _STEP_COST)

    def height(point: Point) -> float:
        used = np.greater(point, 0)
        steps = np.array([_WEIGHTS.index(weight) for weight in point if weight])
        cost = claims[used] @ np.abs(steps - np.median(steps)) + 2 * claims[~used].sum()
        return score(point) - cost

    every = (1.0,) * len(singles)
    best = max([every, *(_moves(every, i)[0] for i in range(len(every))), *singles], key=height)
    for network in np.tile(np.argsort([*map(score, singles)]), _MOST_ROUNDS):
        best = max([best, *_moves(best, network)], key=height)
    return named(best)


def _moves(point: Point, network: int) -> list[Point]:
    moves, weight = [], point[network]
    for new in (0, weight / 4, weight * 4) if weight else (1, 1 / 4):
        moved = (*point[:network], new, *point[network + 1 :])
        moves.append(tuple(x / (max(moved) or 1) for x in moved))
    return [move for move in moves if any(move) and set(move) <= {0, *_WEIGHTS}]
