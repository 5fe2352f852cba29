"""Small inputs that neighbouring tools get wrong."""

import arviz as az
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphbayes as gb


def fit(graph, labels, **options):
    return gb.fit(graph, labels, random_seed=1, progressbar=False, **options)


def test_a_component_without_labels_is_finite_and_marked():
    triangles = nx.disjoint_union(nx.complete_graph(3), nx.complete_graph(3))
    table = fit(triangles, {0: "a", 1: "b"}).predict()
    assert list(table["informed"]) == [True] * 3 + [False] * 3
    assert table.loc[3:, "probability"].between(0.45, 0.55).all()
    assert (table.loc[3:, "upper"] - table.loc[3:, "lower"] > 0.9).all()


@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.parametrize("labels", [{0: "a", 5: "b"}, {0: "a", 2: "c", 5: "b"}])
def test_with_an_isolated_node_swapping_names_only_swaps_columns(normalized, labels):
    graph = nx.path_graph(6)
    graph.add_node("alone")
    prior, swap = gb.LaplacianPrior(normalized=normalized), {"a": "b", "b": "a", "c": "c"}
    first = fit(graph, labels, prior=prior).predict_proba()
    second = fit(graph, {node: swap[label] for node, label in labels.items()}, prior=prior)
    np.testing.assert_allclose(first.sum(axis=1), 1)
    renamed = second.predict_proba().rename(columns=swap)[first.columns]
    np.testing.assert_allclose(renamed, first, atol=1e-12)


def test_every_kind_of_blank_is_unlabelled():
    result = fit(nx.path_graph(5), ["a", None, np.nan, "", "b"])
    assert list(result.predict_proba().columns) == ["a", "b"]
    assert list(result.predict()["observed"]) == [True, False, False, False, True]


def test_minus_one_and_one_are_two_classes():
    table = fit(nx.path_graph(4), np.array([-1, -1, 1, 1])).predict()
    assert list(table["label"]) == [-1, -1, 1, 1]
    assert table["observed"].all()
    with pytest.raises(gb.InputError, match="ambiguous"):
        fit(nx.path_graph(4), np.array([0, -1, -1, 1]))


@pytest.mark.parametrize("prior", [None, "auto"])
def test_a_clique_with_a_single_label_is_not_swallowed(prior):
    labels = {**dict.fromkeys(range(10), "many"), 30: "one"}
    result = fit(nx.barbell_graph(20, 0), labels, prior=prior)
    assert list(result.predict()["label"]) == ["many"] * 20 + ["one"] * 20
    assert result.converged


def test_a_node_follows_its_heavier_edge_and_self_loops_change_nothing():
    graph = nx.Graph([("a", "x", {"weight": 10}), ("x", "b", {"weight": 1})])
    table = fit(graph, {"a": "A", "b": "B"}).predict()
    assert table.loc["x", "label"] == "A"
    graph.add_weighted_edges_from([("x", "x", 50), ("b", "b", 3)])
    with pytest.warns(gb.InputWarning, match="2 self loops"):
        pd.testing.assert_frame_equal(fit(graph, {"a": "A", "b": "B"}).predict(), table)


def test_three_cycles_give_one_answer_in_any_node_order():
    cycles = nx.disjoint_union_all([nx.cycle_graph(n) for n in (7, 9, 11)])
    shuffled = nx.Graph()
    shuffled.add_nodes_from(np.random.default_rng(0).permutation(27).tolist())
    shuffled.add_edges_from(cycles.edges)
    labels = {0: "a", 3: "a", 7: "b", 11: "b", 16: "c", 21: "c"}
    first, second = fit(cycles, labels), fit(shuffled, labels)
    assert list(second.predict().loc[range(27), "label"]) == ["a"] * 7 + ["b"] * 9 + ["c"] * 11
    assert first.prior.scale.b == pytest.approx(second.prior.scale.b)
    errors = [
        az.mcse(result.idata, var_names=["soft_label"])["soft_label"].sel(node=range(27)).values
        for result in (first, second)
    ]
    gap = first.predict_proba() - second.predict_proba().loc[range(27)]
    assert (abs(gap.to_numpy()) < 4.5 * np.hypot(*errors)).all()


def test_a_rank_above_n_is_the_untruncated_prior():
    graph, labels = nx.path_graph(8), {0: 0, 7: 1}
    with pytest.warns(gb.InputWarning, match="rank=100 is above the graph's 8 nodes"):
        truncated = fit(graph, labels, prior=gb.LaplacianPrior(rank=100))
    assert truncated.prior.rank == 8
    pd.testing.assert_frame_equal(truncated.predict(), fit(graph, labels).predict())


def test_twenty_draws_on_a_long_path_warn():
    data = gb.datasets.path(500, random_seed=0)
    with pytest.warns(gb.ConvergenceWarning, match="draws=1000"):
        assert not fit(data.graph, data.labels, draws=20).converged


@pytest.mark.parametrize("options", [{"draws": 1}, {"draws": 5, "chains": 1, "tune": 0}])
def test_the_shortest_runs_warn_and_stay_finite(options):
    with pytest.warns(gb.ConvergenceWarning):
        table = fit(nx.path_graph(2), [0, 1], **options).predict()
    assert table["probability"].between(0, 1).all()


def test_a_graph_without_edges_is_refused():
    with pytest.raises(gb.InputError, match="no edges"):
        fit(nx.empty_graph(3), {0: 0, 1: 1})
