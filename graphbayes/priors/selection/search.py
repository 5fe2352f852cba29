"""The candidate priors, and the search among them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from graphbayes.inputs.covariates import Covariates
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.labels import Labels
from graphbayes.priors.algebra import eigenpairs, is_small
from graphbayes.priors.algebra.laplacian import Laplacian, laplacian_of
from graphbayes.priors.algebra.sparse import SparseCovariance
from graphbayes.priors.prior import (
    LaplacianPrior,
    ResolvedPrior,
    resolve_prior,
    resolve_settings,
    scale_density,
)
from graphbayes.priors.selection.evidence import Evidence
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.progress import progress

#: In units of a typical node's entry on the Laplacian's diagonal; 0 is the paper's n^-2.
SHIFTS = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
POWERS = (1, 2, 3, 4, 6)
#: The largest q for each shift. Beyond it the variances span too many digits to sample well.
_LARGEST_POWERS = (2, 3, 4, 4, 6, 6, 6, 6)
#: The sparse moves for many labels store a square root of the precision, which then stays sparse.
_LARGEST_SPARSE_POWER = 2
_MOST_LABELS = 400
_LARGEST_SPARSE_RANK = 512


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


class _Search:
    def __init__(
        self, graph: Graph, evidence: Evidence, decompose: bool, largest_power: int
    ) -> None:
        self._graph, self._evidence, self._decompose = graph, evidence, decompose
        self._largest_power = largest_power
        self._blocks: dict[tuple[bool, float], dict[int, Floats]] = {}
        self.scores: dict[LaplacianPrior, float] = {}

    def climb(self, start: _Candidate) -> _Candidate:
        while True:
            best = max([start, *filter(self._allowed, start.neighbours())], key=self.visit)
            if best == start:
                return best
            start = best

    def visit(self, candidate: _Candidate) -> float:
        laplacian = laplacian_of(self._graph, candidate.normalized)
        diagonal = laplacian.matrix.diagonal()
        typical = 1.0 if candidate.normalized else float(np.median(diagonal[diagonal > 0]))
        shift = SHIFTS[candidate.shift_index] * typical or laplacian.unit / laplacian.n**2
        prior = LaplacianPrior(
            POWERS[candidate.power_index], shift=shift, normalized=candidate.normalized
        )
        return self.score(prior, self._largest(candidate))

    def score(self, prior: LaplacianPrior, largest_power: int) -> float:
        assert prior.q is not None and prior.shift is not None
        if prior not in self.scores:
            laplacian = laplacian_of(self._graph, prior.normalized)
            body = self._body(laplacian, prior, largest_power)
            self.scores[prior] = self._evidence(body, laplacian, prior.shift**prior.q)
        return self.scores[prior]

    def _largest(self, candidate: _Candidate) -> int:
        return min(_LARGEST_POWERS[candidate.shift_index], self._largest_power)

    def _allowed(self, candidate: _Candidate) -> bool:
        inside = 0 <= candidate.shift_index < len(SHIFTS) and 0 <= candidate.power_index < len(
            POWERS
        )
        return inside and POWERS[candidate.power_index] <= self._largest(candidate)

    def _body(self, laplacian: Laplacian, prior: LaplacianPrior, largest_power: int) -> Floats:
        assert prior.q is not None and prior.shift is not None
        nodes, key = self._evidence.nodes, (prior.normalized, prior.shift)
        if self._decompose:
            return _spectral_body(self._graph, laplacian, prior, nodes, self._graph.n)
        if prior.q not in self._blocks.get(key, {}):
            # The solves for one q pass through every smaller one.
            largest = max(largest_power, int(prior.q))
            covariance = SparseCovariance(laplacian, largest, prior.shift)
            self._blocks[key] = dict(enumerate(covariance.body_blocks(nodes), start=1))
        return self._blocks[key][int(prior.q)]


def _spectral_body(
    graph: Graph, laplacian: Laplacian, prior: LaplacianPrior, nodes: Ints, rank: int
) -> Floats:
    assert prior.q is not None
    count = min(rank - 1, graph.n - laplacian.components)
    values, vectors = eigenpairs(graph, laplacian, count)
    root = vectors[nodes, :count] * (values[:count] + prior.shift) ** (-prior.q / 2)
    return root @ root.T


def choose_prior(
    graph: Graph, labels: Labels, covariates: Covariates, decompose: bool, sparse_moves: bool
) -> ResolvedPrior:
    """The Laplacian, shift and q with the most evidence, the paper's prior among them."""
    evidence = Evidence(labels, covariates, _MOST_LABELS)
    largest = _LARGEST_SPARSE_POWER if sparse_moves else POWERS[-1]
    search = _Search(graph, evidence, decompose, largest)
    with progress("Choosing the prior"):
        paper = resolve_settings(LaplacianPrior(), graph, decompose)[0]
        baseline = search.score(paper, 2)
        best = search.climb(_Candidate(True, SHIFTS.index(0.1), POWERS.index(min(4, largest))))
        if baseline > search.visit(best):
            best = max(best, search.climb(_Candidate(True, 0, POWERS.index(2))), key=search.visit)
        plain = best._replace(normalized=False)
        if search.visit(plain) > search.visit(best):
            search.climb(plain)
    chosen = max(search.scores, key=search.scores.__getitem__)
    gain = search.scores[chosen] - baseline
    verdict = (
        "the paper's prior won"
        if chosen == paper
        else f"its log evidence is {gain:.1f} above the paper's"
    )
    resolved = resolve_prior(
        LaplacianPrior() if chosen == paper else chosen, graph, decompose, len(labels.classes)
    )
    return _noted(resolved, f"The prior was chosen among {len(search.scores)}", evidence, verdict)


def choose_rank(
    prior: LaplacianPrior, graph: Graph, labels: Labels, covariates: Covariates
) -> ResolvedPrior:
    """The truncation level with the most evidence, among the powers of 2."""
    largest = graph.n if is_small(graph) else min(_LARGEST_SPARSE_RANK, graph.n)
    ranks = sorted({min(2**k, largest) for k in range(1, largest.bit_length() + 1)})
    laplacian = laplacian_of(graph, prior.normalized)
    settings = resolve_settings(replace(prior, rank=ranks[0]), graph, is_small(graph))[0]
    assert settings.q is not None and settings.shift is not None
    density = scale_density(settings, graph.n) if prior.scale else None
    evidence = Evidence(labels, covariates, _MOST_LABELS)
    scores = {}
    with progress("Choosing the rank", len(ranks)) as advance:
        for rank in reversed(ranks):
            body = _spectral_body(graph, laplacian, settings, evidence.nodes, rank)
            fixed_c = getattr(prior.scale, "c", None)
            scores[rank] = evidence(body, laplacian, settings.shift**settings.q, density, fixed_c)
            advance()
    rank = max(ranks, key=scores.__getitem__)
    verdict = (
        "the largest won, so a larger rank may do better"
        if rank == largest < graph.n
        else f"{rank} won"
    )
    resolved = resolve_prior(replace(prior, rank=rank), graph, classes=len(labels.classes))
    return _noted(resolved, f"The rank was chosen from {ranks[0]} to {largest}", evidence, verdict)


def _noted(prior: ResolvedPrior, choice: str, evidence: Evidence, verdict: str) -> ResolvedPrior:
    labels = f"{len(evidence.nodes)} of the labels" if evidence.sampled else "the labels"
    note = f"{choice} by the approximate evidence of {labels}; {verdict}."
    return replace(prior, notes=(note, *prior.notes))
