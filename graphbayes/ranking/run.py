"""The whole ranking in one call."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from graphbayes.errors import ConvergenceWarning, InputError, examples, warn
from graphbayes.inputs.features import as_features
from graphbayes.inputs.graph import as_graph
from graphbayes.ranking.cavities import cavities
from graphbayes.ranking.prior import SharedPrior, shared_prior
from graphbayes.ranking.probabilities import probabilities
from graphbayes.ranking.result import Ranking, Scored
from graphbayes.ranking.seeds import SeedSet, as_known, as_sets, indicators
from graphbayes.support.arrays import Bools
from graphbayes.support.checks import check_jobs, generator, probability
from graphbayes.support.memory import require_memory
from graphbayes.support.parallel import column_batches, in_jobs, resources
from graphbayes.support.progress import progress, showing

#: Each score is held twice, so that users may change the table of them. Propagation for one batch
#: of sets takes the second figure.
_BYTES_A_SCORE, _BYTES_A_NODE = 16, 8000


def prioritize(
    graph: Any,
    seeds: Iterable[Hashable] | Mapping[Any, Iterable[Hashable]],
    *,
    known: Iterable[Hashable] | None = None,
    features: Any = None,
    share: float | Mapping[Any, float] | None = None,
    n_jobs: int | None = None,
    random_seed: Any = 0,
    progressbar: bool = True,
    directed: bool | None = None,
) -> Ranking:
    """Rank the nodes by how likely they are to belong with the seeds.

    Without `known` or `share` the scores only rank: they are no probabilities of membership.

    Parameters
    ----------
    graph : networkx graph, adjacency matrix or edge DataFrame; or a dict of several, by name.
    seeds : a collection of node ids, or a mapping from each set's name to one, as from `read_sets`.
    known : the nodes at which not being a seed means not being a member. The scores are then
        calibrated probabilities.
    features : a DataFrame indexed by node, or a matrix in node order, as for `fit`. They are used
        as far as they place left-out seeds higher.
    share : without `known`, the expected share of all nodes that are members, seeds included: a
        number, or one for each set's name. It turns the scores into probabilities.
    n_jobs : batches of 16 sets to run at once, through joblib; -1 for all cores. Unset: one, or
        what `joblib.parallel_config` says.
    random_seed : an integer or a NumPy Generator. One seed gives one result on any workers.
    progressbar : show progress, on standard error or in the notebook.
    directed : as for `fit`.

    Returns
    -------
    Ranking
        With `scores`, `top(k)` and `table`.

    Warns
    -----
    InputWarning
        If some ids are not in the graph. If most are not, that is an `InputError`.
    ConvergenceWarning
        If the approximation did not settle.

    Examples
    --------
    >>> import networkx as nx
    >>> ranking = prioritize(nx.karate_club_graph(), [4, 5, 10], progressbar=False)
    >>> ranking.top(1)["node"].tolist()
    [6]
    """
    check_jobs(n_jobs)
    if known is not None and share is not None:
        raise InputError("Pass either known= or share=: the known nodes already show the share.")
    rng, cleaned = generator(random_seed), as_graph(graph, directed)
    sets = as_sets(seeds, cleaned, graph)
    labelled = as_known(known, sets, cleaned, graph)
    found = [one for one in sets if len(one.seeds)]
    shares = [_share_of(one, share, cleaned.n) for one in found]
    features = as_features(features, cleaned, graph)
    require_memory(
        cleaned.n * (_BYTES_A_SCORE * len(sets) + _BYTES_A_NODE),
        f"Ranking {cleaned.n:,} nodes for {len(sets):,} sets",
        "Pass some of the sets at a time, and keep the top() of each ranking.",
    )
    with resources(progressbar=progressbar), progress("Choosing the prior"):
        prior = shared_prior(cleaned, features, found, labelled, rng)
    given = "known" if known is not None else None if share is None else "share"
    tasks = [
        (_score, (prior, found[some], labelled, shares[some], given is not None))
        for some in column_batches(len(found))
    ]
    with showing(progressbar and len(tasks) > 1):
        done = (one for batch in in_jobs(tasks, n_jobs, "Ranking") for one in batch)
    blank = Scored(np.full(cleaned.n, np.nan), np.empty(0), True)
    scored = [next(done) if len(one.seeds) else blank for one in sets]
    ranking = Ranking(cleaned, prior, sets, scored, labelled, given)
    if len(unsettled := ranking.table.index[~ranking.table["converged"]]):
        warn(
            f"The approximation did not settle for {examples(unsettled)}, so their scores may be "
            "off. Do the edge weights span many orders of magnitude?",
            ConvergenceWarning,
        )
    return ranking


def _share_of(one: SeedSet, share: Any, n: int) -> float | None:
    if share is None:
        return None
    if isinstance(share, Mapping | pd.Series):
        if one.name not in share:
            raise InputError(f"share has no value for the set {one.name!r}.")
        share = share[one.name]
    if probability("share", share) * n <= len(one.seeds) + 1e-6:
        raise InputError(
            f"The seeds of {one.name!r} are already {len(one.seeds) / n:.3g} of the nodes, so a "
            f"share of {share:g} leaves no member to find. It counts the seeds too."
        )
    return float(share)


def _score(
    prior: SharedPrior,
    sets: Sequence[SeedSet],
    known: Bools,
    shares: Sequence[float | None],
    calibrated: bool,
) -> list[Scored]:
    members, labelled = indicators(sets, known)
    with resources(1):
        found, scored = cavities(prior, members, labelled), []
        for i, (one, share) in enumerate(zip(sets, shares, strict=True)):
            scores = prior.emphasis * found.means[:, i]
            scores /= scores.std() or 1.0
            if calibrated:
                scores = probabilities(scores, members[:, i], labelled[:, i], share)
            scored.append(Scored(scores, found.weights[one.seeds, i], found.settled))
    return scored
