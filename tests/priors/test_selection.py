"""Priors learned from the labels."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.model.problem import pose
from graphbayes.priors.selection import subset
from graphbayes.support import sizes

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def hubs():
    """Two communities with very unequal degrees, where the plain Laplacian does badly."""
    rng = np.random.default_rng(0)
    side, activity = rng.integers(2, size=400), rng.pareto(1.5, 400) + 1
    chance = np.outer(activity, activity) * np.where(side[:, None] == side, 0.006, 0.0005)
    upper = np.triu(rng.random((400, 400)) < chance, 1)
    return (upper | upper.T).astype(float), pd.Series(side)


def test_auto_beats_the_default_and_reports_its_choice(hubs):
    graph, truth = hubs
    default, auto = (gb.fit(graph, truth[:80], prior=prior, **QUIET) for prior in (None, "auto"))
    briers = [((fit.predict()["probability"] - truth)[80:] ** 2).mean() for fit in (default, auto)]
    assert briers[1] < 0.8 * briers[0]
    assert auto.prior.normalized and "above the paper's" in auto.summary()
    again = gb.fit(graph, truth[:80], prior=auto.prior, **QUIET)
    pd.testing.assert_frame_equal(again.predict(), auto.predict())


def test_the_choice_depends_on_neither_the_route_nor_the_class_names(hubs, monkeypatch):
    graph, truth = hubs

    def choice(labels):
        prior = pose(as_data(graph, labels), "auto").prior.stated
        return prior.normalized, prior.shift, prior.q

    dense = choice(truth[:80])
    assert choice(1 - truth[:80]) == dense
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 10)
    assert choice(truth[:80]) == dense


def test_auto_keeps_a_long_range_where_the_truth_is_smooth():
    data = gb.datasets.path(300, random_seed=0)
    assert pose(as_data(data.graph, data.labels), "auto").prior.stated.shift <= 0.002


@pytest.mark.parametrize(("mode", "ranks"), [(1, range(2, 9)), (24, range(25, 301))])
def test_the_learned_rank_reaches_the_modes_that_matter(mode, ranks):
    f = 2 * np.cos(np.pi * mode * (np.arange(300) + 0.5) / 300)
    labels = np.random.default_rng(0).random(300) < ndtr(f)
    prior = gb.LaplacianPrior(q=0.5, rank="auto")
    fit = gb.fit(nx.path_graph(300), labels, prior=prior, **QUIET)
    assert fit.prior.rank in ranks and "The rank was chosen" in fit.summary()
    error, of_a_constant = (np.abs(p - ndtr(f)).mean() for p in (fit.predict()["probability"], 0.5))
    assert error < of_a_constant / 2


def test_the_rank_is_still_noted_beside_features(hubs):
    feature = np.sin(np.arange(400))
    data = as_data(hubs[0], pd.Series(feature[:80] > 0), features=feature)
    notes = " ".join(pose(data, gb.LaplacianPrior(rank="auto")).prior.notes)
    assert "The rank was chosen" in notes and "weights were chosen" in notes


def test_the_search_holds_the_solves_of_one_shift_at_a_time():
    n, m = 10_000, 200
    data = as_data(nx.path_graph(n), {node: node // 900 % 2 for node in range(0, n, n // m)})
    pose(data, "auto", "approximate")  # Compiling would count towards the peak.
    tracemalloc.start()
    try:
        pose(data, "auto", "approximate")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3 * 8 * n * m


def part_of(graph, monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.SEARCH_ENTRIES", graph.number_of_edges())
    whole = as_data(graph, {node: node % 3 for node in list(graph)[::2]})
    found = subset.affordable_part(whole)
    assert found.graph.n == len(graph) // 4
    labelled = found.graph.nodes[found.labels.positions]
    assert list(found.labels.codes) == [node % 3 for node in labelled]
    return graph.subgraph(found.graph.nodes), labelled


def test_a_huge_grid_is_searched_on_one_region(monkeypatch):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(60, 60))
    region, labelled = part_of(grid, monkeypatch)
    assert nx.is_connected(region) and set(labelled) == {node for node in region if node % 2 == 0}


@pytest.mark.parametrize("family", [None, "gaussian"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_covariate_that_is_constant_in_the_region_has_no_say_in_the_search(monkeypatch, family):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(60, 60))
    monkeypatch.setattr("graphbayes.support.sizes.SEARCH_ENTRIES", grid.number_of_edges())
    labels = {node: int(node % 60 // 10 % 2) for node in list(grid)[::3]}
    options = {"prior": "auto", "sampler": "approximate", "family": family, **QUIET}
    far_corner = (np.arange(3600) >= 3590).astype(float)[:, None]
    fits = [gb.fit(grid, labels, covariates=x, **options) for x in (far_corner, None)]
    assert "covariates" in fits[0].summary()
    assert fits[0].prior == fits[1].prior


def test_a_thin_sample_of_the_labels_keeps_linked_pairs():
    """Of a random sample of this size, some 40 labels would have a neighbour in it."""
    data = as_data(nx.random_regular_graph(6, 10_000, seed=0), np.arange(10_000) % 2)
    nodes = subset.search_labels(data).positions
    assert len(np.unique(nodes)) == sizes.SEARCH_LABELS
    assert np.count_nonzero(data.graph.adjacency[nodes][:, nodes].sum(axis=1)) > 240


def test_in_a_huge_small_world_the_searched_labels_keep_all_their_neighbours(monkeypatch):
    graph = nx.barabasi_albert_graph(16_000, 3, seed=0)
    surroundings, labelled = part_of(graph, monkeypatch)
    assert len(labelled) == sizes.SEARCH_LABELS
    assert dict(surroundings.degree(labelled)) == dict(graph.degree(labelled))
