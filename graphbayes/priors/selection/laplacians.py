"""The search among Laplacians, shifts and powers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra import QUICK_NODES, eigenpairs, is_small
from graphbayes.priors.algebra.geometry import geometry_of
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.algebra.sparse import SparseCovariance
from graphbayes.priors.defaults import CONSERVATIVE_R, resolve_settings
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.selection.evidence import Evidence
from graphbayes.priors.selection.part import MOST_LABELS, affordable_part
from graphbayes.support.arrays import Floats, Ints

#: In units of a typical node's entry on the Laplacian's diagonal; 0 is the paper's n^-2.
SHIFTS = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
POWERS = (1, 2, 3, 4, 6)
#: The largest q for each shift. Beyond it the variances span too many digits to sample well.
_LARGEST_POWERS = (2, 3, 4, 4, 6, 6, 6, 6)
#: The sparse moves for many labels store a square root of the precision, which then stays sparse.
_LARGEST_SPARSE_POWER = 2
#: Each label costs solves, so a graph with more entries than this is searched with fewer.
_FEWER_LABELS, _MANY_ENTRIES = 240, 400_000
#: In log evidence: a lead that settles the kind of Laplacian, and the handicaps of any prior but
#: the paper's and of q = 1.
_DECISIVE, _DOUBT, _DOUBT_OF_ROUGHNESS = 10.0, 0.5, 2.0
_FEW_LABELS = 100


class _Candidate(NamedTuple):
    normalized: bool
    shift_index: int
    power_index: int

    def neighbours(self) -> list["_Candidate"]:
        # A larger shift and a larger q offset each other, so the ridge runs diagonally.
        moves = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1))
        return [
            _Candidate(self.normalized, self.shift_index + s, self.power_index + p)
            for s, p in moves
        ]

    def on(self, graph: Graph, r: float | None) -> LaplacianPrior:
        laplacian = laplacian_of(graph, self.normalized)
        diagonal = laplacian.matrix.diagonal()
        typical = 1.0 if self.normalized else float(np.median(diagonal[diagonal > 0]))
        shift = SHIFTS[self.shift_index] * typical or laplacian.unit / laplacian.n**2
        return LaplacianPrior(
            POWERS[self.power_index], r=r, shift=shift, normalized=self.normalized
        )


#: Where the search starts, and what stands in beside features.
TYPICAL = _Candidate(True, SHIFTS.index(0.1), POWERS.index(4))


class Bodies:
    """The covariances of Laplacian priors on some nodes, without level and offsets."""

    def __init__(self, graph: Graph, nodes: Ints) -> None:
        self._graph, self._nodes = graph, nodes
        self.decomposed = is_small(graph) and graph.n <= QUICK_NODES
        self._powers: dict[tuple[bool, float], tuple[list[Floats], Iterator[Floats]]] = {}

    def __call__(self, prior: LaplacianPrior) -> Floats:
        assert prior.q is not None and prior.shift is not None and prior.rank != "auto"
        graph, laplacian = self._graph, laplacian_of(self._graph, prior.normalized)
        if self.decomposed or prior.rank or (prior.q != int(prior.q) and is_small(graph)):
            count = min((prior.rank or graph.n) - 1, graph.n - laplacian.components)
            values, vectors = eigenpairs(graph, laplacian, count)
            root = vectors[self._nodes, :count] * (values[:count] + prior.shift) ** (-prior.q / 2)
            return root @ root.T
        if (key := (prior.normalized, prior.shift)) not in self._powers:
            # The solves for one q pass through every smaller one.
            covariance = SparseCovariance(laplacian, 1, prior.shift)
            self._powers[key] = [], covariance.body_blocks(self._nodes)
        made, later = self._powers[key]
        while len(made) < (q := max(round(prior.q), 1)):
            made.append(next(later))
        return made[q - 1]


class LaplacianSearch:
    """Climbs to the `best` prior, which leads the paper's by `gain` in log evidence."""

    def __init__(self, whole: Data, sparse_moves: bool) -> None:
        data = affordable_part(whole)
        self._graph = graph = data.graph
        heavy = graph.adjacency.nnz > _MANY_ENTRIES
        self.evidence = Evidence(data, _FEWER_LABELS if heavy else MOST_LABELS)
        self._bodies = Bodies(graph, self.evidence.nodes)
        self._largest_power = _LARGEST_SPARSE_POWER if sparse_moves else POWERS[-1]
        self._scores: dict[_Candidate, float] = {}
        paper, counts = self._papers(), np.bincount(whole.labels.codes)
        baseline = self._score(paper)
        self._reach = np.inf
        if counts.sum() <= _FEW_LABELS:
            self._reach = _reach(graph, len(whole.labels.codes), self._bodies.decomposed)

        start = TYPICAL._replace(power_index=POWERS.index(min(4, self._largest_power)))
        best = self._climb(start)
        if baseline > self._visit(best):
            best = max(best, self._climb(_Candidate(True, 0, POWERS.index(2))), key=self._visit)
        # The paper's Laplacian is the plain one, which a decisive lead rules out.
        plain = best._replace(normalized=False)
        if self._visit(best) < baseline + _DECISIVE and self._visit(plain) > self._visit(best):
            best = self._climb(plain)
        self.tried, self.partial = len(self._scores) + 1, data is not whole
        # With one label a class, nothing shows how alike near nodes are.
        wins = self._visit(best) > baseline and counts.max() > 1
        self.gain = self._scores[best] - baseline if wins else 0.0
        self.best = best.on(whole.graph, paper.r) if self.gain else LaplacianPrior()
        #: The winner on the evidence's nodes, at unit variance.
        self.block = laplacian_block(
            best.on(graph, paper.r) if self.gain else paper, graph, self.evidence, self._bodies
        )
        self.data = data
        del self._bodies

    def _papers(self) -> LaplacianPrior:
        if self._bodies.decomposed:
            return resolve_settings(LaplacianPrior(), self._graph, decompose=True)[0]
        found = geometry_of(self._graph, normalized=False, exact=False, coarse=True)
        r = max(found.r, 1.0) if found.holds else CONSERVATIVE_R
        return resolve_settings(LaplacianPrior(round(1 + r / 2), r=r), self._graph, False)[0]

    def _climb(self, start: _Candidate) -> _Candidate:
        while True:
            best = max([start, *filter(self._allowed, start.neighbours())], key=self._visit)
            if best == start:
                return best
            start = best

    def _visit(self, candidate: _Candidate) -> float:
        """The log evidence, less a doubt that a few labels cannot overcome.

        A few labels of each class disagree more than random nodes do. Their evidence thus favours
        a rough or short-ranged prior, under which they tell nothing about the other nodes.
        """
        if candidate not in self._scores:
            self._scores[candidate] = self._score(candidate.on(self._graph, None))
        short = np.log1p(SHIFTS[candidate.shift_index] / self._reach)
        rough = _DOUBT_OF_ROUGHNESS * (POWERS[candidate.power_index] == 1)
        return self._scores[candidate] - _DOUBT - short - rough

    def _score(self, prior: LaplacianPrior) -> float:
        assert prior.q is not None and prior.shift is not None
        laplacian = laplacian_of(self._graph, prior.normalized)
        return self.evidence(self._bodies(prior), laplacian, prior.shift**prior.q)

    def _allowed(self, candidate: _Candidate) -> bool:
        _, shift, power = candidate
        if not (0 <= shift < len(SHIFTS) and 0 <= power < len(POWERS)):
            return False
        return POWERS[power] <= min(_LARGEST_POWERS[shift], self._largest_power)


def laplacian_block(
    prior: LaplacianPrior, graph: Graph, evidence: Evidence, bodies: Bodies
) -> Floats:
    assert prior.q is not None and prior.shift is not None
    laplacian = laplacian_of(graph, prior.normalized)
    return evidence.with_offsets(bodies(prior), laplacian, prior.shift**prior.q)[0]


def _reach(graph: Graph, labels: int, exact: bool) -> float:
    """The normalised Laplacian's eigenvalue at which there are as many modes as labels."""
    found = geometry_of(graph, normalized=True, exact=exact, coarse=True)
    return float(np.interp(labels, found.index, found.eigenvalues))
