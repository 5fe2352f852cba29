"""What `prioritize` returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphbayes.inputs.graph import Graph, node_index
from graphbayes.ranking.prior import SharedPrior
from graphbayes.ranking.quality import auc_and_lift
from graphbayes.ranking.seeds import SeedSet
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.checks import whole_number
from graphbayes.support.parallel import resources

#: A candidate's support is so many seeds at most, each with this part of the strongest's effect.
_MOST_SUPPORT, _LEAST_EFFECT = 3, 0.1
#: In units of the typical variance. A smaller covariance is rounding.
_LEAST_COVARIANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Scored:
    """One set's score at every node, and the weight of each of its seeds."""

    scores: Floats
    weights: Floats
    settled: bool


class Ranking:
    """Every node's score for each set of seeds.

    Attributes
    ----------
    scores : DataFrame of nodes by sets; higher is likelier. No node's score uses its own label.
        They are probabilities of membership only if `known` or `share` was given.
    table : DataFrame with a row a set: the `seeds` found and those `missing`; the leave-one-out
        `auc` and `lift`; `degree_auc` and `degree_lift`, of degree alone; and `converged`.
    """

    def __init__(
        self,
        graph: Graph,
        prior: SharedPrior,
        sets: Sequence[SeedSet],
        scored: Sequence[Scored],
        known: Bools,
        given: str | None,
    ) -> None:
        """`given` names the option that made the scores probabilities."""
        self._graph, self._prior, self._sets, self._scored = graph, prior, sets, scored
        self._given, self._open = given, ~known if given == "known" else known
        names = node_index(one.name for one in sets).rename("set")
        self.scores = pd.DataFrame(
            np.column_stack([one.scores for one in scored]), graph.nodes, names, copy=False
        )
        degrees = graph.adjacency.sum(axis=1)
        rows = [_row(*pair, known, degrees) for pair in zip(sets, scored, strict=True)]
        columns = ["seeds", "missing", "auc", "lift", "degree_auc", "degree_lift", "converged"]
        self.table = pd.DataFrame(rows, names, columns)

    def top(self, k: int = 20) -> pd.DataFrame:
        """The `k` best candidates of each set: nodes that are neither its seeds nor `known`.

        The columns are `set`, `rank` (from 1), `node`, `score` and `support`, a tuple of up to
        three seeds that raise the score most, the strongest first.
        """
        nodes, found = self._graph.nodes.tolist(), self._candidates(range(len(self._sets)), k)
        rows = [
            (one.name, rank, nodes[node], scored.scores[node], tuple(nodes[s] for s in support))
            for one, scored, best in zip(self._sets, self._scored, found, strict=True)
            for rank, (node, support) in enumerate(best.items(), 1)
        ]
        table = pd.DataFrame(rows, columns=["set", "rank", "node", "score", "support"])
        return table.astype({"rank": int, "score": float})

    def _candidates(self, sets: Sequence[int], k: int) -> list[dict[int, Ints]]:
        """For each of these sets, its best candidates in order, with their support."""
        k, found = whole_number("k", k), []
        wanted: dict[int, list[tuple[int, dict[int, Ints]]]] = {}
        for one in sets:
            scores, seeds = self._scored[one].scores, self._sets[one].seeds
            nodes = np.setdiff1d(np.flatnonzero(self._open & ~np.isnan(scores)), seeds)
            best = nodes[np.argsort(-scores[nodes], kind="stable")[:k]].tolist()
            found.append(dict.fromkeys(best, seeds[:0]))
            for node in best:
                wanted.setdefault(node, []).append((one, found[-1]))
        nodes = np.array(list(wanted), int)
        with resources():
            for node, column in zip(wanted, self._prior.covariance.columns(nodes), strict=True):
                for one, supports in wanted[node]:
                    supports[node] = self._support(one, column)
        return found

    def _support(self, one: int, column: Floats) -> Ints:
        seeds = self._sets[one].seeds
        effects = np.where(column[seeds] > _LEAST_COVARIANCE, column[seeds], 0)
        effects *= self._scored[one].weights
        order = np.argsort(-effects, kind="stable")[:_MOST_SUPPORT]
        return seeds[order[effects[order] > _LEAST_EFFECT * effects.max()]]

    def __repr__(self) -> str:
        meaning = {
            None: "The scores rank the nodes, and are no probabilities.",
            "known": "The scores are probabilities, calibrated on the known nodes.",
            "share": "The scores are probabilities, if the members' share is as stated.",
        }[self._given]
        parts, networks = (
            ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
            for shares in (self._prior.shares, self._prior.networks)
        )
        weights = f" The networks' weights: {networks}." * bool(networks)
        return (
            f"Ranking of {self._graph.n:,} nodes. {meaning}\n"
            f"The prior's parts: {parts}.{weights}\n{self.table.round(3)}"
        )


def _row(one: SeedSet, scored: Scored, known: Bools, degrees: Floats) -> tuple:
    others = np.setdiff1d(np.flatnonzero(known), one.seeds)
    # Left out, a single seed leaves nothing to rank by.
    figures = [
        auc_and_lift(values[one.seeds], values[others]) if len(one.seeds) > 1 else (np.nan,) * 2
        for values in (scored.scores, degrees)
    ]
    return len(one.seeds), one.missing, *figures[0], *figures[1], scored.settled
