"""Laplacian priors as the evidence sees them, and the climb among their shifts and powers."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.values import Values
from graphbayes.priors.algebra import covariance_of
from graphbayes.priors.algebra.geometry import geometry_of
from graphbayes.priors.algebra.intrinsic import Intrinsic, needs_eigenvectors
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.algebra.power import offset_variances, variance_between
from graphbayes.priors.algebra.sparse import SparseCovariance
from graphbayes.priors.defaults import (
    CONSERVATIVE_R,
    default_scale,
    is_intrinsic,
    resolve_settings,
    with_value_defaults,
)
from graphbayes.priors.prior import LaplacianPrior, scale_density
from graphbayes.priors.scale import FixedScale
from graphbayes.priors.selection.evidence import Evidence, Level, level_cap
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats

#: In units of a typical node's entry on the Laplacian's diagonal; 0 is the paper's n^-2.
SHIFTS = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
POWERS = (1, 2, 3, 4, 6)
#: The largest q for each shift. Beyond it the variances span too many digits to sample well.
_LARGEST_POWERS = (2, 3, 3, 3, 4, 6, 6, 6)
#: A few labels lie far apart and gain from a longer range, and their chains are quick anyway.
_LARGEST_POWERS_FOR_FEW = (2, 3, 4, 4, 6, 6, 6, 6)
#: A lead in log evidence that settles the kind of Laplacian.
_DECISIVE = 10.0
#: A smaller shift and a smaller q offset each other, so the evidence has a long, flat ridge.
_WORTH_A_STEP = 0.5


class Candidate(NamedTuple):
    normalized: bool
    shift_index: int
    power_index: int

    def on(self, graph: Graph, r: float | None = None) -> LaplacianPrior:
        laplacian = laplacian_of(graph, self.normalized)
        diagonal = laplacian.matrix.diagonal()
        typical = 1.0 if self.normalized else float(np.median(diagonal[diagonal > 0]))
        shift = SHIFTS[self.shift_index] * typical or laplacian.unit / laplacian.n**2
        return LaplacianPrior(
            POWERS[self.power_index], r=r, shift=shift, normalized=self.normalized
        )


#: Where the search starts.
TYPICAL = Candidate(True, SHIFTS.index(0.1), POWERS.index(4))


def typical_for(data: Data) -> Candidate:
    """Numbers and counts show more of f than classes do, and a rougher prior suits them."""
    rough = TYPICAL._replace(power_index=POWERS.index(2))
    return rough if isinstance(data.labels, Values) else TYPICAL


class Block(NamedTuple):
    """A prior on the evidence's nodes, over its `typical_variance`."""

    matrix: Floats
    level: Level
    typical_variance: float


class Laplacians:
    """The evidence of at most `most` labels for priors whose q and shift are stated."""

    def __init__(self, data: Data, most: int, once: bool = False) -> None:
        """`once` says that a single prior will be scored, which does not repay a decomposition."""
        self.data, self.evidence = data, Evidence(data, most)
        self.decomposed = not once and data.graph.n <= min(sizes.QUICK_NODES, sizes.DENSE_NODES)
        self._solved: dict[tuple[bool, float | None], dict[float, Floats]] = {}

    def solve_ahead(self, prior: LaplacianPrior, largest_q: int) -> None:
        """The solves for one whole q pass through every smaller one, so keep them all."""
        if not self.decomposed and (key := (prior.normalized, prior.shift)) not in self._solved:
            assert prior.shift is not None
            wanted = [q for q in POWERS if q <= largest_q]
            covariance = SparseCovariance(laplacian_of(self.data.graph, key[0]), 1, prior.shift)
            self._solved[key] = covariance.body_blocks(self.evidence.nodes, wanted)

    def block(self, prior: LaplacianPrior) -> Block:
        assert prior.q is not None and prior.rank != "auto"
        graph, nodes, q = self.data.graph, self.evidence.nodes, prior.q
        if is_intrinsic(prior, self.data):
            scaled = Intrinsic(graph, q, prior.normalized, needs_eigenvectors(graph.n, q))
            return Block(scaled.block(nodes, True), Level(np.ones(len(nodes))), 1.0)
        assert prior.shift is not None
        laplacian, solved = laplacian_of(graph, prior.normalized), self._solved
        if q in (powers := solved.get((prior.normalized, prior.shift), {})):
            body = powers[q]
        else:
            decompose = self.decomposed or (q != int(q) and sizes.is_small(graph.n))
            q = q if decompose or prior.rank else max(round(q), 1)
            covariance = covariance_of(
                graph, q, prior.shift, prior.normalized, prior.rank, decompose
            )
            body = covariance.body_block(nodes, low_precision=True)
        unit = variance_between(laplacian, nodes, body) or float(body.diagonal().mean()) or 1.0
        null, offsets = laplacian.null[nodes], offset_variances(laplacian, unit, prior.shift**q)
        matrix = (body + (null.multiply(offsets) @ null.T).toarray()) / unit
        # What the labelled nodes have in common, which a long tail makes huge, counts as level.
        direction = laplacian.level[nodes] * np.sqrt(graph.n)
        mean = direction / (direction @ direction)
        common = mean @ matrix @ mean
        cross = np.outer(direction, matrix @ mean - common / 2 * direction)
        ratio = max(common, 0) + 1 / (unit * graph.n * prior.shift**q)
        return Block(matrix - cross - cross.T, Level(direction, ratio), unit)

    def log_evidence(self, prior: LaplacianPrior) -> float:
        """At the best c, under the prior's own density for it."""
        matrix, level, unit = self.block(prior)
        default = default_scale(len(self.data.labels.classes), unit)
        of_c = scale_density(replace(prior, scale=prior.scale or default), self.data.graph.n)
        # The evidence takes the density of log(c / unit).
        density = of_c._replace(rate=of_c.rate * unit**of_c.power)
        maximise = partial(self.evidence.maximise, [matrix], density=density, evaluations=6)
        if isinstance(prior.scale, FixedScale):
            maximise = partial(maximise, variances=(unit / prior.scale.c,) * 2)
        # A large shift holds the level near 0. That must count against a prior where a class is
        # rare, and never for it: labels are often picked so that the classes are even.
        value, variance, _ = maximise(Level(level.direction))
        if level.ratio * variance < level_cap(variance):
            value = min(value, maximise(level, evaluations=1).log_evidence)
        return value + of_c.log_constant + of_c.shape * np.log(unit)


class Climb:
    """Finds the `best` candidate, which leads the `paper`'s prior by `gain` in log evidence."""

    def __init__(self, laplacians: Laplacians, largest_q: float) -> None:
        self._laplacians, self._graph = laplacians, laplacians.data.graph
        self._largest_q, self.scores = largest_q, dict[Candidate, float]()
        self.paper = self._papers()
        baseline = laplacians.log_evidence(self.paper)

        best = self._climb(TYPICAL._replace(power_index=POWERS.index(min(4, largest_q))))
        if baseline > self._visit(best):
            best = max(best, self._climb(Candidate(True, 0, POWERS.index(2))), key=self._visit)
        # The paper's Laplacian is the plain one, which a decisive lead rules out.
        plain = best._replace(normalized=False)
        if self._visit(best) < baseline + _DECISIVE and self._visit(plain) > self._visit(best):
            best = self._climb(plain)
        # With one label a class, nothing shows how alike near nodes are.
        informed = np.bincount(laplacians.data.labels.codes).max() > 1
        self.best, self.gain = best, max(self._visit(best) - baseline, 0) if informed else 0

    def _papers(self) -> LaplacianPrior:
        if isinstance(self._laplacians.data.labels, Values):
            return with_value_defaults(LaplacianPrior())
        if self._laplacians.decomposed:
            return resolve_settings(LaplacianPrior(), self._graph, decompose=True)[0]
        found = geometry_of(self._graph, normalized=False, exact=False, coarse=True)
        r = max(found.r, 1.0) if found.holds else CONSERVATIVE_R
        return resolve_settings(LaplacianPrior(round(1 + r / 2), r=r), self._graph, False)[0]

    def _climb(self, start: Candidate) -> Candidate:
        """Each shift costs solves and its powers do not, so the climb is over the shifts' best."""
        best = self._best_power(start)
        # At the largest power the labels ask for a longer range, which no larger shift gives.
        for step in (-1,) if POWERS[best.power_index] == POWERS[-1] else (-1, 1):
            while 0 <= (shift := best.shift_index + step) < len(SHIFTS):
                beside = self._best_power(best._replace(shift_index=shift))
                if self._visit(beside) < self._visit(best) + _WORTH_A_STEP:
                    break
                best = beside
            if best.shift_index != start.shift_index:
                break
        return best

    def _best_power(self, start: Candidate) -> Candidate:
        top = POWERS.index(self._largest_power(start.shift_index))
        best = start = start._replace(power_index=min(start.power_index, top))
        for step in (1, -1):
            while 0 <= (power := best.power_index + step) <= top:
                if self._visit(beside := best._replace(power_index=power)) <= self._visit(best):
                    break
                best = beside
            if best != start:
                break
        return best

    def _visit(self, candidate: Candidate) -> float:
        if candidate not in self.scores:
            prior = candidate.on(self._graph)
            self._laplacians.solve_ahead(prior, self._largest_power(candidate.shift_index))
            self.scores[candidate] = self._laplacians.log_evidence(prior)
        return self.scores[candidate]

    def _largest_power(self, shift_index: int) -> int:
        few = len(self._laplacians.evidence.nodes) <= sizes.FEW_LABELS
        largest = (_LARGEST_POWERS_FOR_FEW if few else _LARGEST_POWERS)[shift_index]
        return int(min(largest, self._largest_q))
