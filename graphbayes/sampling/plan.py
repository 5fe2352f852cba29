"""How long to run and what to keep, within a memory budget; and how much of that was done."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphbayes.inputs.data import Data
from graphbayes.inputs.values import Values
from graphbayes.likelihood.probit import probit_of
from graphbayes.model.route import NUTS_SAMPLERS, Route
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats, Ints, evenly
from graphbayes.support.memory import SOLVER_BYTES_A_NODE, require_memory

#: Our own samplers tune the sweeps in a draw, and so need few draws of warm-up.
WARM_UP = {"collapsed": 50, "many-labels": 100}
_PLAIN_WARM_UP = 1000
_THINNED_DRAWS = (400, 1000)
_WATCHED_NODES = (32, 256)
_MOST_SCORED_LABELS = 4000


@dataclass(frozen=True)
class Run:
    sampler: str
    draws: int
    tune: int
    chains: int
    #: None leaves it to `sample_chains` whether parallel chains pay.
    cores: int | None


@dataclass(frozen=True, eq=False)
class Plan:
    """Positions of the nodes with every draw in `posterior`, and of those in `log_likelihood`.

    `thinned` lists the draws of each chain that are kept for all nodes, and is empty if
    `tracked` is all nodes.
    """

    tracked: Ints
    scored: Ints
    thinned: Ints

    @property
    def nodes(self) -> Ints:
        """Where f is needed at every draw."""
        return np.union1d(self.tracked, self.scored)


@dataclass(frozen=True, eq=False)
class Completed:
    """The chains that are kept, the draws that each of them has, and their statistics."""

    chains: Ints
    draws: int
    stats: dict[str, Floats]
    interrupted: bool
    seconds: float

    @classmethod
    def of(cls, made: Ints, stats: dict[str, Floats], run: Run, seconds: float) -> "Completed":
        """ArviZ needs chains of one length: after Ctrl-C, keep the choice with the most draws."""
        if not made.any():
            raise KeyboardInterrupt("Stopped during warm-up, before there was a draw to keep.")
        draws = int(max(made, key=lambda count: count * (made >= count).sum()))
        chains = np.flatnonzero(made >= draws)
        stats = {name: values[chains, :draws] for name, values in stats.items()}
        return cls(chains, draws, stats, bool(made.min() < run.draws), seconds)

    def cut(self, array: Floats) -> Floats:
        """The kept part of an array of shape (chains, draws, ...)."""
        whole = array.shape[:2] == (len(self.chains), self.draws)
        return array if whole else array[self.chains, : self.draws]

    def plus(self, seconds: float) -> "Completed":
        return replace(self, seconds=self.seconds + seconds)


def make_plan(
    data: Data,
    route: Route,
    keep: Any,
    draws: int,
    tune: int | None,
    chains: int,
    cores: int | None,
) -> tuple[Run, Plan]:
    tune = WARM_UP.get(route.sampler, _PLAIN_WARM_UP) if tune is None else tune
    run = Run(route.sampler, draws, tune, chains, cores)
    n, labelled, columns = data.graph.n, data.labels.positions, probit_of(data.labels).columns
    named = np.empty(0, dtype=int) if keep is None else data.graph.locate(keep, "keep")
    affordable = sizes.DRAW_BYTES // (16 * columns * draws * chains)
    if not route.factors_all_nodes:
        # Each tracked node costs sparse solves and a row of a dense matrix.
        affordable = min(affordable, 2 * _WATCHED_NODES[1])
    if n <= max(affordable, 2 * _WATCHED_NODES[0]) or len(np.unique(named)) == n:
        plan = Plan(np.arange(n), labelled, np.empty(0, dtype=int))
    else:
        # Convergence is judged on the tracked nodes, so they include some of each kind.
        watched = int(np.clip(affordable // 2, *_WATCHED_NODES))
        scored = evenly(labelled, _MOST_SCORED_LABELS)
        unlabelled = np.setdiff1d(np.arange(n), labelled)
        tracked = np.r_[named, evenly(scored, watched), evenly(unlabelled, watched)]
        total = np.clip(sizes.DRAW_BYTES // (4 * columns * n), *_THINNED_DRAWS)
        thinned = evenly(np.arange(run.draws), -(-total // run.chains))
        plan = Plan(np.unique(tracked), scored, thinned)
    _check_memory(data, route, run, plan, columns)
    return run, plan


def _check_memory(data: Data, route: Route, run: Run, plan: Plan, columns: int) -> None:
    n, m, nodes = data.graph.n, len(data.labels.positions), len(plan.nodes)
    valued = isinstance(data.labels, Values)
    draws, kriged = run.draws * run.chains, run.sampler in ("collapsed", *NUTS_SAMPLERS)
    held = nodes if kriged or route.factors_all_nodes else len(plan.tracked)
    parts = {
        "Use fewer draws or chains, or name fewer nodes in keep=.": (
            8 * draws * (columns * (held + 2 * len(plan.tracked)) + len(plan.scored))
        ),
        "Use the approximate sampler, or fewer classes, or fit a part of the graph.": (
            n * columns * (4 * run.chains * len(plan.thinned) + 40) + SOLVER_BYTES_A_NODE * n
        ),
    }
    if valued:
        way_out = 'Use sampler="approximate".'
        parts[way_out] = 8 * (7 * m**2 + 2 * draws * m + n * run.chains * len(plan.thinned))
    elif kriged:
        # A truncated prior's block is thin; its eigenvectors are checked when they are found.
        side = 0 if route.factors_all_nodes else max(m, nodes)
        way_out = 'Use sampler="many-labels" or "approximate", or name fewer nodes in keep=.'
        parts[way_out] = 8 * (6 * side**2 + draws * m * columns)
    require_memory(sum(parts.values()), "This fit", max(parts, key=parts.__getitem__))
