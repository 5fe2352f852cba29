"""Nodes far from every label must not change what is predicted near the labels."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_cases import communities, quiet_fit, use_sparse_route

import graphbayes as gb

SHAPES = {
    "path": nx.path_graph,
    "star": nx.star_graph,
    "tree": lambda size: nx.random_labeled_tree(size, seed=size),
    "pairs": lambda size: nx.Graph((2 * i, 2 * i + 1) for i in range(size // 2)),
}
ADJACENCY, TRUTH = communities(150, 3, inside=9, between=1.5)
LABELS, Q2 = TRUTH[:45], gb.LaplacianPrior(q=2, r=2)
#: A mean change in a probability that no user would act on.
BARELY = 0.03


def grown(shape, size, attached, graph=ADJACENCY):
    n, graph = len(nx.Graph(graph)), nx.Graph(graph)
    graph.add_edges_from((n + i, n + j) for i, j in SHAPES[shape](size).edges)
    graph.add_edges_from([(0, n)] * attached)
    return graph


@cache
def alone(prior, sampler):
    return quiet_fit(ADJACENCY, LABELS, prior=prior, sampler=sampler, chains=2).predict_proba()


def change(fit, before):
    return (fit.predict_proba().loc[before.index] - before).abs().mean(axis=None)


@settings(max_examples=20)
@given(
    st.sampled_from(list(SHAPES)),
    st.integers(4, 300),
    st.booleans(),
    st.sampled_from(
        [Q2, "auto", gb.LaplacianPrior(q=2, weights={"laplacian": 1, "shared_neighbours": 1})]
    ),
)
def test_the_approximation(shape, size, attached, prior):
    fit = quiet_fit(grown(shape, size, attached), LABELS, prior=prior, sampler="approximate")
    assert fit.converged and change(fit, alone(prior, "approximate")) < BARELY


@pytest.mark.parametrize(("shape", "attached"), [("path", True), ("tree", False)])
@pytest.mark.parametrize("sampler", ["collapsed", "many-labels"])
def test_our_samplers(sampler, shape, attached):
    run = {"draws": 300, "tune": 50} if sampler == "many-labels" else {}
    fit = quiet_fit(grown(shape, 60, attached), LABELS, prior=Q2, sampler=sampler, chains=1, **run)
    assert change(fit, alone(Q2, "collapsed")) < 2 * BARELY  # Half is for the Monte Carlo error.


@pytest.mark.parametrize(("shape", "attached"), [("path", True), ("tree", False)])
@pytest.mark.parametrize("sampler", ["gibbs", "single-site"])
def test_the_papers_samplers(sampler, shape, attached):
    # Their c mixes too slowly for the probabilities to be compared, but a flat f would show.
    fit = quiet_fit(grown(shape, 60, attached), LABELS, prior=Q2, sampler=sampler, chains=1)
    found, expected = fit.predict_proba()[:150], alone(Q2, "collapsed")
    assert (found.idxmax(axis=1) == expected.idxmax(axis=1)).mean() > 0.95
    assert found.max(axis=1).mean() > 0.5


def test_nuts():
    labels, run = (LABELS == 0), {"prior": Q2, "chains": 1, "tune": 200}
    before = quiet_fit(ADJACENCY, labels, **run).predict_proba()
    fit = quiet_fit(grown("path", 60, True), labels, sampler="nuts", draws=400, **run)
    assert change(fit, before) < 2 * BARELY


@pytest.mark.parametrize("large", [False, True])
def test_a_long_tail_does_not_make_the_chains_bounce(large, monkeypatch):
    if large:
        use_sparse_route(monkeypatch, "factorised")
    graphs = ADJACENCY, grown("path", 400, True)
    fits = [quiet_fit(graph, LABELS, prior=Q2, chains=1, draws=300) for graph in graphs]
    plain, tailed = (fit.idata["sample_stats"]["bounces"].median() for fit in fits)
    assert tailed < 5 * plain and change(fits[1], alone(Q2, "collapsed")) < 2 * BARELY


@pytest.mark.parametrize("prior", [None, "auto"])
@pytest.mark.parametrize("attached", [True, False])
def test_thirty_nodes_in_a_row_beside_a_planted_partition(prior, attached):
    graph = nx.planted_partition_graph(3, 300, 0.02, 0.003, seed=0)
    labels = {node: node // 300 for node in range(0, 900, 6)}
    fits = [
        quiet_fit(each, labels, prior=prior, sampler="approximate")
        for each in (graph, grown("path", 30, attached, graph))
    ]
    assert change(fits[1], fits[0].predict_proba()) < BARELY
    assert (
        fits[1].predict_proba().idxmax(axis=1).loc[range(900)] == np.arange(900) // 300
    ).mean() > 0.9


@pytest.mark.parametrize("informative", [True, False])
@pytest.mark.parametrize("dense", [True, False])
def test_c_is_held_at_the_heavier_of_two_modes(informative, dense, monkeypatch):
    labels = (
        TRUTH[:90] if informative else TRUTH[:90].sample(frac=1, random_state=0).set_axis(range(90))
    )
    prior = gb.LaplacianPrior(q=2, r=2, scale=gb.GammaScale(0.5, 1e-4))
    exact_c = quiet_fit(ADJACENCY, labels, prior=prior, chains=1).idata["posterior"]["c"]
    if not dense:
        monkeypatch.setattr("graphbayes.support.sizes.DENSE_LABELS", 0)
    fit = quiet_fit(ADJACENCY, labels, prior=prior, sampler="approximate")
    # The flat mode lies near c = 15,000, and the labels' mode below 1.
    assert (fit.idata["approximation"]["c"] < 1) == (exact_c.median() < 1) == informative
