"""The one search for whatever the user left to the labels: the networks, Laplacian and parts."""

from dataclasses import dataclass, replace

import numpy as np

from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.values import Values
from graphbayes.priors.defaults import CONSERVATIVE_R, graph_under, is_intrinsic, resolve_settings
from graphbayes.priors.parts.factors import factor_of
from graphbayes.priors.parts.weights import FEATURE_PARTS, parts_for
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.scale import GammaScale
from graphbayes.priors.selection.laplacians import Climb, Laplacians, typical_for
from graphbayes.priors.selection.networks import best_weights
from graphbayes.priors.selection.subset import affordable_part, search_labels
from graphbayes.support import sizes
from graphbayes.support.progress import progress

#: The lead in log evidence that further parts need in order to be used, and in order to be
#: reported as a finding. Labels that are noise reach the second less than once in a hundred.
EARNED, _SHOWN = 3.0, 5.0
#: Every note on a choice has these words, by which an update knows to keep it.
BY_EVIDENCE = "by the approximate evidence of"
#: With this lead over a first guess at the fewer parts, no better guess could catch up.
_BEYOND_DOUBT = 100.0
#: A Dirichlet prior on the shares. A few labels must not overturn what serves most graphs.
_CONCENTRATIONS = {"smoothed_features": 2.0, "leading_features": 1.0, "laplacian": 0.5}
_CONCENTRATION = 0.2
#: What it shows if the evidence falls without these parts.
_FINDINGS = {
    ("shared_neighbours",): "nodes that share neighbours tend to share labels",
    ("degree", "role"): "nodes that are linked in like ways tend to share labels",
    ("shared_sources", "shared_targets"): "the links' direction matters",
}
#: A smaller share is not worth its part's cost.
_LEAST_SHARE = 0.03
#: Features can separate almost any labels, and the evidence then favours a large f that follows
#: every one of them. f predicts better with a part of that variance, which is bounded too.
_MOST_VARIANCE, _TEMPERING = 9.0, 1 / 3


@dataclass(frozen=True)
class Choice:
    """A prior, how it was chosen, and what the labels showed on the way."""

    prior: LaplacianPrior
    notes: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Sum:
    """The best sum of some parts, and its `lead` in log evidence over fewer parts."""

    shares: dict[str, float]
    variance: float
    lead: float
    findings: tuple[str, ...]


def choose_prior(
    asked: LaplacianPrior | str, data: Data, largest_q: float, least_lead: float
) -> tuple[Choice, Data]:
    """The choice, and the data with their networks weighted as it says.

    `largest_q` bounds a chosen q. Without features, further parts must lead by `least_lead`.
    """
    networks = None if isinstance(asked, str) else asked.networks
    learned = isinstance(asked, str) or (data.features is not None and asked.weights is None)
    notes: tuple[str, ...] = ()
    if learned and networks is None and len(data.graph.networks) > 1:
        networks = _best_networks(data)
        notes = (f"The networks' weights were chosen {BY_EVIDENCE} the labels.",)
    data = replace(data, graph=graph_under(networks, data.graph))
    choice = _for_one_graph(asked, data, largest_q, least_lead)
    prior = replace(choice.prior, networks=networks)
    return Choice(prior, notes + choice.notes, choice.findings), data


@progress("Weighing the networks")
def _best_networks(data: Data) -> dict[str, float]:
    part = affordable_part(data)

    def log_evidence(graph: Graph) -> float:
        laplacians = Laplacians(replace(part, graph=graph), sizes.NETWORK_LABELS, once=True)
        return laplacians.log_evidence(typical_for(data).on(graph))

    return best_weights(part.graph, log_evidence)


def _for_one_graph(
    asked: LaplacianPrior | str, data: Data, largest_q: float, least_lead: float
) -> Choice:
    """Features come first. Where they earn a place, the Laplacian's settings matter little."""
    choice = Choice(
        typical_for(data).on(data.graph, CONSERVATIVE_R) if isinstance(asked, str) else asked
    )
    if choice.prior.rank == "auto":
        choice = _best_rank(choice.prior, data)
    weighs_features = data.features is not None and choice.prior.weights is None
    if weighs_features and (found := _with_features(choice, data)):
        return found
    if asked == "auto":
        choice = _best_for_graph(data, largest_q, least_lead)
    if not weighs_features:
        return choice
    prior = replace(choice.prior, weights=choice.prior.weights or {"laplacian": 1.0})
    verdict = "the features add little, as far as these labels show"
    return Choice(prior, choice.notes, (*choice.findings, verdict))


@progress("Weighing the features")
def _with_features(choice: Choice, data: Data) -> Choice | None:
    """None if the graph does as well without them."""
    prior, laplacians = choice.prior, Laplacians(data, sizes.FEATURE_LABELS)
    settings = prior
    if not is_intrinsic(prior, data):
        settings = resolve_settings(prior, data.graph, sizes.is_small(data.graph.n))[0]
    given = tuple(name for name in parts_for(data) if name not in FEATURE_PARTS)
    found = _weigh(laplacians, settings, data, given, _MOST_VARIANCE)
    if found.lead < EARNED:
        return None
    # The gamma's shape is the number of labels, so that they cannot move c far from this value.
    shape = float(len(data.labels.codes))
    scale = prior.scale or GammaScale(shape, shape * _TEMPERING * found.variance)
    verdict = f"the features raise its log by about {found.lead:.0f}"
    return Choice(
        replace(prior, weights=found.shares, scale=scale),
        (*choice.notes, _note("The parts' weights were chosen", laplacians, data, verdict)),
        ("the features matter",) * (found.lead > _SHOWN) + found.findings,
    )


@progress("Choosing the prior")
def _best_for_graph(data: Data, largest_q: float, least_lead: float) -> Choice:
    part = affordable_part(data)
    laplacians = Laplacians(replace(part, labels=search_labels(part)), sizes.SEARCH_LABELS)
    climb = Climb(laplacians, largest_q)
    usual = "BYM2's" if isinstance(data.labels, Values) else "the paper's"
    prior, scored, verdict = LaplacianPrior(), climb.paper, f"{usual} prior won"
    if climb.gain:
        prior, scored = climb.best.on(data.graph, climb.paper.r), climb.best.on(part.graph)
        verdict = f"its log evidence is {climb.gain:.1f} above {usual}"
    where = ", on a part of the graph," * (part is not data)
    chosen = f"The prior was chosen among {len(climb.scores) + 1}{where}"
    notes = (_note(chosen, laplacians, data, verdict),)
    if least_lead < np.inf:
        found = _weigh(laplacians, scored, replace(data, features=None), ("laplacian",), 1e3)
        if found.lead > least_lead:
            return Choice(replace(prior, weights=found.shares), notes, found.findings)
    return Choice(prior, notes)


@progress("Choosing the rank")
def _best_rank(prior: LaplacianPrior, data: Data) -> Choice:
    """Among the powers of 2."""
    n, laplacians = data.graph.n, Laplacians(data, sizes.SEARCH_LABELS)
    largest = n if sizes.is_small(n) else min(sizes.SEARCH_RANK, n)
    ranks = sorted({min(2**k, largest) for k in range(1, largest.bit_length() + 1)})
    settings = resolve_settings(replace(prior, rank=ranks[0]), data.graph, sizes.is_small(n))[0]
    # The largest goes first, since its eigenvectors serve the others.
    scores = {rank: laplacians.log_evidence(replace(settings, rank=rank)) for rank in ranks[::-1]}
    rank = max(ranks, key=scores.__getitem__)
    verdict = f"{rank} won"
    if rank == largest < n:
        verdict = "the largest won, so a larger rank may do better"
    note = _note(f"The rank was chosen from {ranks[0]} to {largest}", laplacians, data, verdict)
    return Choice(replace(prior, rank=rank), (note,))


def _weigh(
    laplacians: Laplacians,
    prior: LaplacianPrior,
    data: Data,
    given: tuple[str, ...],
    most_variance: float,
) -> _Sum:
    """All the parts that suit the data, against the `given` ones alone.

    f's variance gets no prior here. Under one that keeps it away from 0, labels that are noise
    would favour whichever part is most like noise.
    """
    evidence = laplacians.evidence
    # The evidence may see only a part of the graph, in which degrees are not what they are in all.
    nodes = data.graph.nodes.get_indexer(laplacians.data.graph.nodes[evidence.nodes])
    blocks = {"laplacian": laplacians.block(prior).matrix} | {
        name: factor_of(name, data.graph, data.features).block(nodes)
        for name in parts_for(data)[1:]
    }

    def maximise(start: dict[str, float], evaluations: int = 20) -> tuple[float, float, np.ndarray]:
        return evidence.maximise(
            [blocks[name] for name in start],
            variances=(0.01, most_variance),
            concentrations=list(start.values()),
            evaluations=evaluations,
        )

    leanings = {name: _CONCENTRATIONS.get(name, _CONCENTRATION) for name in blocks}
    value, variance, found = maximise(leanings)
    shares = {name: x for name, x in zip(blocks, found, strict=True) if x >= _LEAST_SHARE}
    fewer = {name: leanings[name] for name in given}
    if (lead := value - maximise(fewer, evaluations=1)[0]) < _BEYOND_DOUBT:
        lead = value - maximise(fewer)[0]
    findings = []
    for kind, finding in _FINDINGS.items() if lead > _SHOWN else ():
        rest = {name: x for name, x in zip(blocks, found, strict=True) if name not in kind}
        if shares.keys() & kind and value - maximise(rest, evaluations=1)[0] > _SHOWN:
            findings.append(finding)
    used = {name: round(float(x / sum(shares.values())), 3) for name, x in shares.items()}
    return _Sum(used, float(variance), float(lead) if used.keys() - given else 0.0, tuple(findings))


def _note(choice: str, laplacians: Laplacians, data: Data, verdict: str) -> str:
    count = len(laplacians.evidence.nodes)
    labels = f"{count:,} of the labels" if count < len(data.labels.codes) else "the labels"
    return f"{choice} {BY_EVIDENCE} {labels}; {verdict}."
