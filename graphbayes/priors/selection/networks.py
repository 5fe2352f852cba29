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
#: hard to beat. Leaving a network out counts as two steps.
_STEP_COST = 1.5
_MOST_ROUNDS = 2

Point = tuple[float, ...]


def best_weights(graph: Graph, log_score: Callable[[Graph], float]) -> dict[str, float]:
    """A climb, one network at a time, from the plain sum or the best single network."""

    def named(point: Point) -> dict[str, float]:
        return {name: weight for name, weight in zip(graph.networks, point, strict=True) if weight}

    @cache
    def height(point: Point) -> float:
        if not (weighted := graph.weighted(named(point))).adjacency.nnz:
            return -np.inf
        steps = np.array([_WEIGHTS.index(weight) for weight in point if weight])
        cost = np.abs(steps - np.median(steps)).sum() + 2 * point.count(0)
        return log_score(weighted) - _STEP_COST * cost

    count = len(graph.networks)
    best = max([(1.0,) * count, *map(tuple, np.eye(count).tolist())], key=height)
    # By name, so that the order in which the networks were given does not matter.
    for network in np.tile(np.argsort(list(graph.networks)), _MOST_ROUNDS):
        best = max([best, *_moves(best, network)], key=height)
    return named(best)


def _moves(point: Point, network: int) -> list[Point]:
    moves, weight = [], point[network]
    for new in (0, weight / 4, weight * 4) if weight else (1, 1 / 4):
        moved = (*point[:network], new, *point[network + 1 :])
        moves.append(tuple(x / (max(moved) or 1) for x in moved))
    return [move for move in moves if any(move) and set(move) <= {0, *_WEIGHTS}]
