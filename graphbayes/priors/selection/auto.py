"""What `prior="auto"`, `rank="auto"` and unset weights choose."""

from dataclasses import replace

import numpy as np

from graphbayes.inputs.data import Data
from graphbayes.priors.algebra import is_small
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.defaults import CONSERVATIVE_R, resolve_prior, resolve_settings
from graphbayes.priors.parts.factors import factor_of
from graphbayes.priors.parts.weights import FEATURE_PARTS, GRAPH_PARTS, PARTS
from graphbayes.priors.prior import LaplacianPrior, ResolvedPrior, scale_density
from graphbayes.priors.scale import GammaScale
from graphbayes.priors.selection.evidence import Evidence
from graphbayes.priors.selection.laplacians import TYPICAL, Bodies, LaplacianSearch, laplacian_block
from graphbayes.priors.selection.shares import Learned, learn_shares
from graphbayes.support.arrays import Floats
from graphbayes.support.progress import progress

_LABELS_FOR_A_RANK = 400
_LABELS_FOR_WEIGHTS = 1000
_LARGEST_SPARSE_RANK = 512
#: Features can separate almost any labels, and the evidence then favours a large f that follows
#: every one of them. f predicts better with a part of that variance, which is bounded too.
_MOST_VARIANCE, _TEMPERING = 9.0, 1 / 3
_ANY_VARIANCE = 1e3
#: The lead in log evidence that further parts must earn; more where they rule out the sampler
#: for many labels.
_EARNED, _EARNED_FROM_SPARSE_MOVES = 3.0, 20.0
_BEYOND_DOUBT = 100.0


def choose_prior(
    data: Data, decompose: bool | None, sparse_moves: bool, mixes: bool
) -> ResolvedPrior:
    """The prior with the most evidence, the paper's among them.

    `sparse_moves` keeps q small, and `mixes` is whether the sampler takes a sum of parts.
    """
    with progress("Choosing the prior"):
        if data.features is not None:
            typical = TYPICAL.on(data.graph, CONSERVATIVE_R)
            if found := _with_features(typical, data, decompose):
                return found
        search = LaplacianSearch(data, sparse_moves)
        best = search.best
        if mixes and (learned := _with_shared_neighbours(search, sparse_moves)):
            best = replace(best, weights=learned.shares)
        elif data.features is not None:
            best = replace(best, weights={"laplacian": 1.0})
    where = ", on a part of the graph," * search.partial
    verdict = "the paper's prior won"
    if search.gain:
        verdict = f"its log evidence is {search.gain:.1f} above the paper's"
    return search.evidence.noted(
        resolve_prior(best, data, decompose),
        f"The prior was chosen among {search.tried}{where}",
        verdict,
    )


def choose_weights(prior: LaplacianPrior, data: Data, decompose: bool | None) -> ResolvedPrior:
    """The features' weights beside a stated Laplacian."""
    with progress("Weighing the features"):
        found = _with_features(prior, data, decompose)
    return found or resolve_prior(replace(prior, weights={"laplacian": 1.0}), data, decompose)


def _with_features(
    prior: LaplacianPrior, data: Data, decompose: bool | None
) -> ResolvedPrior | None:
    """None if the graph does as well without them."""
    graph, evidence = data.graph, Evidence(data, _LABELS_FOR_WEIGHTS)
    settings = resolve_settings(prior, graph, is_small(graph))[0]
    blocks = {
        "laplacian": laplacian_block(settings, graph, evidence, Bodies(graph, evidence.nodes)),
        **{name: _block(data, name, evidence) for name in PARTS[1:]},
    }
    learned = learn_shares(blocks, evidence, _MOST_VARIANCE)
    graph_alone = {name: blocks[name] for name in GRAPH_PARTS}
    for evaluations in (1, 20):
        without = learn_shares(graph_alone, evidence, _MOST_VARIANCE, evaluations)
        if (gain := learned.log_evidence - without.log_evidence) > _BEYOND_DOUBT:
            break
    if gain < _EARNED or not learned.shares.keys() & FEATURE_PARTS:
        return None
    # It takes the weight of as many labels again to hold c there.
    strength = float(len(data.labels.codes))
    scale = prior.scale or GammaScale(strength, strength * _TEMPERING * learned.variance)
    resolved = resolve_prior(replace(prior, weights=learned.shares, scale=scale), data, decompose)
    verdict = f"the features raise its log by about {gain:.0f}"
    return evidence.noted(resolved, "The parts' weights were chosen", verdict)


def _with_shared_neighbours(search: LaplacianSearch, sparse_moves: bool) -> Learned | None:
    blocks = {"laplacian": search.block}
    alone = learn_shares(blocks, search.evidence, _ANY_VARIANCE)
    blocks["shared_neighbours"] = _block(search.data, "shared_neighbours", search.evidence)
    both = learn_shares(blocks, search.evidence, _ANY_VARIANCE)
    earned = _EARNED_FROM_SPARSE_MOVES if sparse_moves else _EARNED
    return both if both.log_evidence > alone.log_evidence + earned else None


def _block(data: Data, name: str, evidence: Evidence) -> Floats:
    return np.ascontiguousarray(factor_of(data, name).block(evidence.nodes))


def choose_rank(prior: LaplacianPrior, data: Data) -> ResolvedPrior:
    """The truncation level with the most evidence, among the powers of 2."""
    graph = data.graph
    largest = graph.n if is_small(graph) else min(_LARGEST_SPARSE_RANK, graph.n)
    ranks = sorted({min(2**k, largest) for k in range(1, largest.bit_length() + 1)})
    laplacian = laplacian_of(graph, prior.normalized)
    settings = resolve_settings(replace(prior, rank=ranks[0]), graph, is_small(graph))[0]
    assert settings.q is not None and settings.shift is not None
    density = scale_density(settings, graph.n) if prior.scale else None
    evidence = Evidence(data, _LABELS_FOR_A_RANK)
    bodies, scores = Bodies(graph, evidence.nodes), {}
    with progress("Choosing the rank", len(ranks)) as advance:
        for rank in reversed(ranks):
            body, fixed_c = bodies(replace(settings, rank=rank)), getattr(prior.scale, "c", None)
            scores[rank] = evidence(body, laplacian, settings.shift**settings.q, density, fixed_c)
            advance()
    rank = max(ranks, key=scores.__getitem__)
    verdict = f"{rank} won"
    if rank == largest < graph.n:
        verdict = "the largest won, so a larger rank may do better"
    resolved = resolve_prior(replace(prior, rank=rank), data)
    return evidence.noted(resolved, f"The rank was chosen from {ranks[0]} to {largest}", verdict)
