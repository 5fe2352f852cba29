"""Degree, role, direction and several networks: what they are, and what they must not depend on."""

import re
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import rankdata

import graphbayes as gb
from graphbayes.inputs.graph import as_graph
from graphbayes.priors.parts.factors import factor_of
from graphbayes.priors.parts.roles import _clustering
from graphbayes.priors.selection.networks import best_weights
from graphbayes.sklearn import GraphClassifier

AUTO = {"prior": "auto", "sampler": "approximate", "progressbar": False}
NEW_PARTS = ("degree", "role", "shared_sources", "shared_targets")
pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.AccuracyWarning")


def covariance(name, graph):
    return factor_of(name, as_graph(graph), None).block(np.arange(graph.shape[0]))


def accuracy(fit, truth):
    hits = fit.predict_proba().idxmax(axis=1)[truth.index] == truth
    return hits.drop(fit.labels.index).mean()


def planted(truth, inside, across, seed):
    chance = np.where(np.equal.outer(*[truth.to_numpy()] * 2), inside, across)
    upper = np.triu(np.random.default_rng(seed).random(chance.shape) < chance, 1)
    return nx.from_numpy_array(upper, edge_attr=None)


@pytest.fixture(scope="module")
def flow():
    """Three classes that point round a circle, among as many arcs that point anywhere.

    Without the direction, every class is linked to every class alike.
    """
    rng, truth = np.random.default_rng(0), pd.Series(np.arange(240) % 3)
    step = np.subtract.outer(*[truth.to_numpy()] * 2) % 3
    arcs = rng.random(step.shape) < np.choose(step, [0.06, 0.12, 0.0])
    np.fill_diagonal(arcs, False)
    return pd.DataFrame(np.argwhere(arcs), columns=["source", "target"]), truth


@pytest.fixture(scope="module")
def views():
    truth = pd.Series(np.arange(300) % 3)
    return truth, {"one": planted(truth, 0.04, 0.006, 0), "two": planted(truth, 0.04, 0.006, 1)}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([1e-9, 0.3, 1e9]), st.sampled_from(NEW_PARTS))
def test_a_part_is_free_of_the_nodes_order_and_the_weights_unit(seed, unit, name):
    rng = np.random.default_rng(seed)
    arcs = (rng.random((40, 40)) < 0.12) * rng.integers(1, 4, (40, 40)) * (1 - np.eye(40))
    order = rng.permutation(40)
    moved = covariance(name, unit * arcs[np.ix_(order, order)])
    assert moved == pytest.approx(covariance(name, arcs)[np.ix_(order, order)], abs=2e-3)


def test_degree_is_the_squared_exponential_on_ranks():
    adjacency = nx.to_numpy_array(nx.barabasi_albert_graph(300, 3, seed=0))
    ranks = np.sqrt(12) * rankdata(adjacency.sum(axis=1)) / 300
    centring = np.eye(300) - 1 / 300
    expected = 2 * centring @ np.exp(-(np.subtract.outer(ranks, ranks) ** 2) / 2) @ centring
    # The factor leaves out directions with a thousandth of the largest variance.
    error = covariance("degree", adjacency) - expected
    assert np.linalg.norm(error, 2) < 3e-3 * np.linalg.norm(expected, 2)


def test_shared_sources_and_targets_are_cosines():
    arcs = nx.to_numpy_array(nx.gnp_random_graph(30, 0.4, seed=0, directed=True))
    for name, rows in {"shared_targets": arcs, "shared_sources": arcs.T}.items():
        unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        assert covariance(name, arcs) == pytest.approx(unit @ unit.T, abs=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_clustering_is_that_of_networkx(seed):
    graph = nx.powerlaw_cluster_graph(60, 3, 0.5, seed=seed)
    assert _clustering(as_graph(graph).adjacency) == pytest.approx([*nx.clustering(graph).values()])


def test_a_hub_costs_no_more_than_its_edges():
    """Its pairs of neighbours would take 80 GB, and leave the triangles uncounted."""
    n = 200_000
    rim = np.arange(1, n)
    ends = np.r_[0 * rim, rim], np.r_[rim, np.roll(rim, 1)]
    wheel = as_graph(sparse.coo_array((np.ones(2 * n - 2), ends), (n, n)), directed=False)
    assert _clustering(wheel.adjacency)[1:] == pytest.approx(2 / 3)
    assert factor_of("role", wheel, None).matrix.shape[1] < 5


def test_a_regular_graph_has_no_roles():
    assert not covariance("role", nx.to_numpy_array(nx.cycle_graph(20))).any()
    prior = gb.LaplacianPrior(weights={"laplacian": 1, "degree": 1})
    fit = gb.fit(nx.cycle_graph(20), {0: "a", 10: "b"}, **AUTO | {"prior": prior})
    assert fit.predict_proba().loc[[1, 9]].idxmax(axis=1).tolist() == ["a", "b"]


@pytest.mark.parametrize("sampler", ["approximate", "collapsed"])
def test_labels_that_follow_the_degree_are_found(sampler):
    truth = pd.Series(np.arange(200) % 2)
    graph = nx.expected_degree_graph(np.where(truth, 25, 8).tolist(), seed=0, selfloops=False)
    fit = gb.fit(graph, truth[:50], **AUTO | {"sampler": sampler, "random_seed": 0})
    assert accuracy(fit, truth) > 0.93 and fit.converged
    assert "linked in like ways" in fit.summary()


def test_the_classifier_uses_degree_and_direction(flow):
    table, truth = flow
    arcs = sparse.csr_array((np.ones(len(table)), table.to_numpy().T))
    model = GraphClassifier("precomputed", sampler="approximate")
    found = model.fit(arcs, np.where(truth.index < 90, truth, -1)).transduction_
    assert (found == truth)[90:].mean() > 0.9


def test_direction_is_used_only_where_it_is_stated(flow):
    table, truth = flow
    fit = gb.fit(table, truth[:90], directed=True, **AUTO)
    assert accuracy(fit, truth) > 0.9 and "direction matters" in fit.summary()
    with pytest.warns(gb.InputWarning, match="repeated edges"):
        assert accuracy(gb.fit(table, truth[:90], **AUTO), truth) < 0.7


def test_the_papers_prior_says_that_it_drops_the_direction(flow):
    table, truth = flow
    options = {"sampler": "approximate", "progressbar": False}
    with pytest.warns(gb.InputWarning, match='drops the direction.*prior="auto"'):
        fit = gb.fit(nx.DiGraph(table.to_numpy().tolist()), truth[:90], **options)
    assert "ignores the direction" in fit.summary()
    with warnings.catch_warnings(action="error", category=gb.InputWarning):
        plain = gb.fit(nx.DiGraph(table.to_numpy().tolist()), truth[:90], directed=False, **options)
    assert fit.predict_proba().equals(plain.predict_proba())


def test_the_features_of_sources_are_told_from_those_of_targets():
    graph = nx.gnp_random_graph(400, 0.015, seed=0, directed=True)
    arcs, x = nx.to_numpy_array(graph), np.random.default_rng(0).standard_normal(400)
    truth = pd.Series(arcs @ x / np.maximum(arcs.sum(1), 1) > x @ arcs / np.maximum(arcs.sum(0), 1))
    assert accuracy(gb.fit(graph, truth[:150], features=x[:, None], **AUTO), truth) > 0.85


def test_a_random_network_is_left_out(views):
    truth, networks = views
    noise = nx.gnm_random_graph(300, 3000, seed=0)
    clean, fit = (gb.fit(x, truth[:90], **AUTO) for x in (networks, networks | {"noise": noise}))
    assert dict(fit.prior.networks) == {"one": 1, "two": 1}
    assert accuracy(fit, truth) > accuracy(clean, truth) - 0.02
    assert accuracy(clean, truth) > accuracy(gb.fit(networks["one"], truth[:90], **AUTO), truth)
    assert "one 50%, two 50%, noise 0%" in fit.summary()
    names = [label.get_text() for label in gb.plots.parts(fit).get_yticklabels()]
    assert names[-3:] == ["network one", "network two", "network noise"]


def test_negative_edges_help_as_a_second_network():
    truth = pd.Series(np.arange(300) % 2)
    friends, foes = planted(truth, 0.008, 0.004, 0), planted(truth, 0.0, 0.08, 1)
    assert accuracy(gb.fit({"friends": friends, "foes": foes}, truth[:90], **AUTO), truth) > 0.9


def test_under_the_papers_prior_networks_count_alike_in_any_unit_and_order(views):
    truth, networks = views
    one, two = (nx.to_scipy_sparse_array(graph) for graph in networks.values())
    options = {"sampler": "approximate", "progressbar": False}
    fit = gb.fit({"two": 1000 * two, "one": one}, truth[:60], **options)
    summed = gb.fit(one + two, truth[:60], **options)
    assert fit.predict_proba().to_numpy() == pytest.approx(summed.predict_proba().to_numpy())
    assert dict(fit.prior.networks) == {"one": 1, "two": 1}


def test_stated_weights_of_networks_are_kept(views):
    truth, networks = views
    options = {"sampler": "approximate", "progressbar": False}
    prior = gb.LaplacianPrior(networks={"two": 3})
    fit = gb.fit(networks, truth[:60], prior=prior, **options)
    assert fit.predict_proba().equals(
        gb.fit(networks["two"], truth[:60], **options).predict_proba()
    )
    with pytest.raises(gb.InputError, match="weighs the network 'two'"):
        gb.fit(networks["two"], truth[:60], prior=prior, **options)


def test_the_climb_finds_unequal_weights():
    edges = {name: nx.path_graph([2 * i, 2 * i + 1, 2 * i + 2]) for i, name in enumerate("abc")}

    def log_score(graph):
        links = graph.adjacency
        return -100 * (abs(links[0, 1] - 1) + abs(links[2, 3] - 1 / 4) + links[4, 5])

    assert best_weights(as_graph(edges), log_score) == {"a": 1, "b": 1 / 4}


def test_a_saved_fit_keeps_its_direction_and_networks(flow, tmp_path):
    table, truth = flow
    networks = {"flow": table, "noise": nx.gnm_random_graph(250, 500, seed=0)}
    fit = gb.fit(networks, truth[:90], directed=True, **AUTO)
    fit.save(tmp_path / "fit.nc")
    loaded = gb.load(tmp_path / "fit.nc")
    assert loaded.prior == fit.prior and loaded.summary() == fit.summary()
    # An explanation rebuilds the parts from the graph.
    before, after = fit.explain(100), loaded.explain(100)
    assert "shared_sources" in set(after["part"])
    assert after["amount"].to_numpy() == pytest.approx(before["amount"].to_numpy(), abs=1e-6)


def test_prioritize_weighs_networks_and_uses_direction(views, flow):
    def found(graph, truth, **options):
        seeds = truth.index[truth == 0][:30]
        ranking = gb.prioritize(graph, seeds, progressbar=False, **options)
        return (truth[ranking.top(30)["node"]] == 0).mean(), repr(ranking)

    truth, networks = views
    precision, text = found(networks | {"noise": nx.gnm_random_graph(300, 3000, seed=0)}, truth)
    assert precision > 0.9 and int(re.search(r"noise (\d+)%", text)[1]) < 15
    precision, text = found(*flow, directed=True)
    assert precision > 0.9 and "shared_" in text
