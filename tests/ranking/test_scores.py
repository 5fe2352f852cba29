"""The scores, against dense expectation propagation, refits and planted members."""

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import norm
from sklearn.metrics import average_precision_score, roc_auc_score

import graphbayes as gb
from graphbayes.inputs.graph import as_graph
from graphbayes.likelihood import propagation
from graphbayes.priors.parts.factors import factor_of
from graphbayes.ranking import cavities, prior
from graphbayes.ranking.quality import auc_and_lift
from graphbayes.ranking.seeds import indicators


def rank(graph, seeds, **options):
    return gb.prioritize(graph, seeds, progressbar=False, **options)


def dense_covariance(graph, shares):
    """The prior as docs/prioritize.md states it, on a connected graph."""
    n = len(graph)
    laplacian = nx.normalized_laplacian_matrix(graph).toarray()
    values, vectors = np.linalg.eigh(laplacian)
    step = 1.125 * np.eye(n) - laplacian
    parts = {
        "two_steps": step @ step,
        "laplacian": vectors[:, 1:] * (values[1:] + 0.1) ** -2.0 @ vectors[:, 1:].T,
    }
    total = sum(shares[name] * n / np.trace(part) * part for name, part in parts.items())
    for name in shares.keys() - parts.keys():
        total += shares[name] * factor_of(name, as_graph(graph), None).block(np.arange(n))
    centring = np.eye(n) - 1 / n
    return centring @ (total + 1e-3 * np.eye(n)) @ centring


def dense_cavities(covariance, signs):
    """Textbook expectation propagation, at the level that makes the labels' weights cancel."""
    level, (precisions, shifts) = ndtri(np.mean(signs > 0)), np.zeros((2, len(signs)))
    for _ in range(25):
        posterior = np.linalg.solve(np.eye(len(signs)) + covariance * precisions, covariance)
        variances = 1 / (1 / posterior.diagonal() - precisions)
        means = variances * (posterior @ shifts / posterior.diagonal() - shifts)
        z = signs * (level + means) / np.sqrt(1 + variances)
        hazard = norm.pdf(z) / norm.cdf(z)
        slopes = signs * hazard / np.sqrt(1 + variances)
        bends = hazard * (z + hazard) / (1 + variances)
        precisions = bends / (1 - variances * bends)
        shifts = (slopes + means * bends) / (1 - variances * bends)
        level += 0.7 * (slopes.sum() - level / 4) / bends.sum()
    return means


@pytest.fixture(scope="module")
def groups():
    """Six groups of 100 nodes; node i is in group i // 100."""
    # networkx's own generator gives another graph in each version.
    group = np.arange(600) // 100
    chance = np.where(group[:, None] == group, 0.09, 0.006)
    return nx.from_numpy_array(np.triu(np.random.default_rng(0).random((600, 600)) < chance, 1) * 1)


@pytest.mark.parametrize(
    ("n", "every", "probes"), [(150, None, False), (150, 2, False), (200, None, True)]
)
def test_the_scores_are_the_cavities_of_dense_expectation_propagation(
    n, every, probes, monkeypatch
):
    monkeypatch.setattr(prior, "_MOST_EXACT", 0 if probes else n)
    graph = nx.powerlaw_cluster_graph(n, 3, 0.5, seed=1)
    known = np.arange(0, n, every or 1)
    seeds = [node for node in nx.bfs_tree(graph, n - 2) if node % 2 == 0][:15]
    ranking = rank(graph, seeds, known=known if every else None)
    members, labelled = indicators(ranking._sets, np.isin(np.arange(n), known))
    scale = cavities.SideBySide(ranking._prior, members, labelled).scales[0]
    whole = scale * dense_covariance(graph, ranking._prior.shares)
    covariance = whole[np.ix_(known, known)]
    signs = np.where(np.isin(known, seeds), 1.0, -1.0)
    expected = dense_cavities(covariance, signs)
    # A seed must score as in a refit where it is no seed, once the typical node scores alike.
    with_all = expected.copy()
    for seed in np.flatnonzero(signs > 0):
        refit = dense_cavities(covariance, np.where(np.arange(len(known)) == seed, -1, signs))
        expected[seed] = refit[seed] + np.median(with_all - refit)
    found = cavities.cavities(ranking._prior, members, labelled).means[known, 0]
    # Leaving out is linearised, which may cost a tenth of a score or of the scores' spread.
    np.testing.assert_allclose(found, expected, rtol=0.1, atol=0.1 * expected.std())
    if not every:
        expected *= np.array([degree for _, degree in graph.degree]) ** 0.2
        assert np.corrcoef(ranking.scores["seeds"], expected)[0, 1] > 0.9995


def test_a_seed_scores_as_it_does_in_a_refit_without_it(groups, monkeypatch):
    monkeypatch.setattr(prior, "_EARNED", 1e9)
    seeds = [*range(0, 100, 7), 150, 250, 350]
    ranking = rank(groups, seeds)
    refits = rank(groups, {left: [seed for seed in seeds if seed != left] for left in seeds})
    # Leaving out is linearised, and each column has a scale of its own.
    refitted = np.array([refits.scores.at[seed, seed] for seed in seeds])
    assert ranking.scores.loc[seeds, "seeds"].to_numpy() == pytest.approx(
        refitted, abs=0.15, rel=0.15
    )


@pytest.mark.parametrize("links", [300, 700, 4000])
def test_random_seeds_look_no_better_than_chance(links):
    rng, graph = np.random.default_rng(0), nx.gnm_random_graph(1000, links, seed=0)
    table = rank(graph, {i: rng.choice(len(graph), 30, replace=False) for i in range(32)}).table
    assert table["auc"].mean() == pytest.approx(0.5, abs=0.03)


def test_the_table_agrees_with_scikit_learn(groups):
    seeds, known = list(range(0, 100, 4)), np.arange(0, 600, 2)
    ranking, member = rank(groups, seeds, known=known), np.isin(known, seeds)
    degrees = pd.Series(dict(groups.degree))
    for prefix, values in (("", ranking.scores["seeds"]), ("degree_", degrees)):
        lift = np.log2(average_precision_score(member, values[known]) / member.mean())
        expected = roc_auc_score(member, values[known]), lift
        assert tuple(
            ranking.table.loc["seeds", [f"{prefix}auc", f"{prefix}lift"]]
        ) == pytest.approx(expected)
    assert auc_and_lift(np.ones(3), np.ones(9)) == (0.5, 0.0)


def test_top_finds_the_group_and_names_the_seeds_behind_each_candidate(groups):
    seeds = list(range(0, 100, 5))
    ranking = rank(groups, {"first": seeds, "last": range(500, 600, 5)})
    top = ranking.top(10)
    assert top["rank"].tolist() == [*range(1, 11)] * 2
    assert (top["node"] // 100).tolist() == [0] * 10 + [5] * 10
    best = ranking.scores["first"].drop(seeds).nlargest(10)
    assert top[:10].set_index("node")["score"].to_dict() == best.to_dict()
    covariance = dense_covariance(groups, ranking._prior.shares)
    for node, support in zip(top["node"][:10], top["support"], strict=False):
        assert set(support) <= set(seeds)
        assert covariance[node, support[0]] > 0.8 * covariance[node, seeds].max()


def test_known_nodes_give_calibrated_probabilities(groups):
    rng = np.random.default_rng(1)
    known = rng.random(600) < 0.5
    truth = rng.random((600, 12)) < np.where(
        np.arange(600)[:, None] // 100 == np.arange(12) % 6, 0.7, 0.03
    )
    sets = {i: np.flatnonzero(column & known) for i, column in enumerate(truth.T)}
    ranking = rank(groups, sets, known=np.flatnonzero(known))
    said, member = ranking.scores.to_numpy()[~known].ravel(), truth[~known].ravel()
    for low, high in ((0, 0.1), (0.1, 0.4), (0.4, 1)):
        inside = (low < said) & (said <= high)
        assert inside.sum() > 50
        # The known half, on which the curve is fitted, errs as much as the other.
        error = np.sqrt(2 * (said * (1 - said))[inside].sum()) / inside.sum()
        assert said[inside].mean() == pytest.approx(member[inside].mean(), abs=0.01 + 2.5 * error)
    assert not known[ranking.top(600)["node"]].any()


@pytest.mark.parametrize("given", ["known", "share"])
def test_random_seeds_get_probabilities_near_the_base_rate(given):
    rng, graph = np.random.default_rng(0), nx.gnm_random_graph(2000, 3000, seed=0)
    sets = {i: rng.choice(1000, 30, replace=False) for i in range(48)}
    options = {"known": range(1000)} if given == "known" else {"share": 0.045}
    best = rank(graph, sets, **options).top(1)["score"]
    assert best.median() < 2 * 0.03 and best.max() < 0.5


def test_too_many_sets_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("graphbayes.support.memory.available_bytes", lambda: 8 * 2**30)
    monkeypatch.setattr("graphbayes.ranking.run.shared_prior", lambda *_: pytest.fail("it began"))
    edges = pd.DataFrame({"source": range(299_999), "target": range(1, 300_000)})
    with pytest.raises(gb.InputError, match=r"5,000 sets needs about 2\d\.\d GiB.*at a time"):
        rank(edges, {i: [i, i + 1] for i in range(5000)})


def test_a_share_gives_probabilities_in_the_same_order(groups):
    seeds = list(range(0, 100, 4))
    plain, ranking = rank(groups, seeds), rank(groups, seeds, share={"seeds": 1 / 6})
    said = ranking.scores["seeds"].drop(seeds)
    assert said.sum() == pytest.approx(75)
    assert np.mean((said - (said.index < 100)) ** 2) < 0.04
    assert ranking.top(30)["node"].equals(plain.top(30)["node"])
    assert "no probabilities" in repr(plain) and "no probabilities" not in repr(ranking)


def test_features_are_used_only_if_they_help(groups):
    rng = np.random.default_rng(2)
    member, noise = rng.random(600) < 0.15, pd.DataFrame(rng.normal(size=(600, 4)))
    seeds = np.flatnonzero(member)[::3]
    scores = rank(groups, seeds, features=noise.add(2 * member, axis=0)).scores["seeds"].drop(seeds)
    assert roc_auc_score(member[scores.index], scores) > 0.95
    assert "features" not in repr(rank(groups, range(0, 100, 4), features=noise))


def test_one_seed_gives_one_result_on_any_workers(groups):
    sets = {i: range(30 * i, 30 * i + 20) for i in range(18)}
    alone = rank(groups, sets, random_seed=3)
    with joblib.parallel_config("threading"):
        pd.testing.assert_frame_equal(
            rank(groups, sets, random_seed=3, n_jobs=2).scores, alone.scores, check_exact=True
        )
    pd.testing.assert_frame_equal(
        rank(groups, sets, random_seed=3, n_jobs=2).scores, alone.scores, check_exact=True
    )


def test_components_isolated_nodes_and_the_weights_unit():
    graph = nx.disjoint_union_all([nx.karate_club_graph(), nx.path_graph(4), nx.empty_graph(2)])
    ranking = rank(graph, [34, 35, 38])
    top = ranking.top(40).set_index("node")
    assert top.index[:2].tolist() == [36, 37] and np.isfinite(top["score"]).all()
    assert top.at[0, "support"] == ()
    scaled = rank(1e6 * nx.to_scipy_sparse_array(graph), [34, 35, 38])
    assert scaled.scores.to_numpy() == pytest.approx(ranking.scores.to_numpy(), abs=1e-3)


def test_an_unsettled_approximation_is_reported(monkeypatch):
    monkeypatch.setattr(propagation, "_MOST_ROUNDS", 1)
    with pytest.warns(gb.ConvergenceWarning, match="did not settle for 'seeds'"):
        assert not rank(nx.karate_club_graph(), [4, 5, 10]).table["converged"].any()
