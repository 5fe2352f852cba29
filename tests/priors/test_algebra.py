"""Each implementation of the covariance against one dense matrix."""

import pickle
from functools import partial

import networkx as nx
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference_cases import PIECES, assert_gaussian, graph_of, use_sparse_route

import graphbayes as gb
from graphbayes.inputs.graph import as_graph
from graphbayes.priors.algebra import covariance_of, lanczos, rational
from graphbayes.priors.algebra.solvers import DirectSolver, solver_for


def weighted(graph, seed=0):
    rng = np.random.default_rng(seed)
    graph = nx.convert_node_labels_to_integers(graph)
    nx.set_edge_attributes(graph, {edge: rng.lognormal() for edge in graph.edges}, "weight")
    return graph


ARCHIPELAGO = weighted(
    nx.disjoint_union_all([nx.grid_2d_graph(4, 5), nx.empty_graph(2), nx.star_graph(4), PIECES])
)


@pytest.fixture(params=["spectral", "factorised", "iterative"])
def build(request, monkeypatch):
    route = request.param
    if route != "spectral":
        use_sparse_route(monkeypatch, route)

    def build(graph, q, shift, normalized=False):
        covariance = covariance_of(as_graph(graph), q, shift, normalized, None, route == "spectral")
        if route != "spectral":
            direct = isinstance(solver_for(covariance.laplacian, shift), DirectSolver)
            assert direct == (route == "factorised")
        return covariance

    return build


def assert_close(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_is(covariance, dense):
    n, nodes = covariance.n, np.arange(covariance.n)[::2]
    assert covariance.typical_variance == pytest.approx(dense.typical_variance, rel=1e-5)
    assert covariance.level_precision == pytest.approx(1 / dense.level_variance)
    assert_close(covariance.level, dense.level)
    assert_close(covariance.apply(np.eye(n)), dense.covariance)
    assert_close(covariance.diagonal(nodes), dense.covariance.diagonal()[nodes], 1e-3)
    factor = covariance.factor(nodes)
    assert_close(factor @ factor.T, dense.covariance[np.ix_(nodes, nodes)])
    inverse_root = np.linalg.pinv(
        np.column_stack([dense.root, dense.level * dense.level_variance**0.5]), rcond=1e-12
    )
    assert_close(covariance.precision_apply(np.eye(n)), inverse_root.T @ inverse_root)
    # A prior draw and a level weigh the smooth modes as much as the rough ones.
    f = dense.root @ np.random.default_rng(0).normal(size=(dense.root.shape[1], 2))
    f += dense.level[:, None] * dense.level_variance**0.5
    assert covariance.energy(f) == pytest.approx(((inverse_root @ f) ** 2).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("q", "shift", "normalized"),
    [(1, 1e-3, False), (2, 1e-3, True), (3, 0.05, False), (0.6, 1e-3, True), (2.3, 2.0, False)],
)
def test_components_and_weights(build, q, shift, normalized):
    dense = reference.dense_prior(ARCHIPELAGO, q, shift, normalized)
    assert_is(build(ARCHIPELAGO, q, shift, normalized), dense)


@pytest.mark.parametrize("q", [1, 2, 1.5])
def test_a_connected_graph_has_the_papers_precision(build, q):
    graph = nx.karate_club_graph()
    values, vectors = np.linalg.eigh(reference.laplacian(graph) + np.eye(34) / 34**2)
    found = build(graph, q, 34**-2).precision_apply(np.eye(34))
    assert_close(found, vectors * values**q @ vectors.T)


@pytest.mark.parametrize("q", [1, 2, 3, 1.3])
def test_draws(build, q):
    covariance, dense = build(PIECES, q, 0.3), reference.dense_prior(PIECES, q, 0.3)
    rng = np.random.default_rng(1)
    assert_gaussian(covariance.draw(rng, 20_000).T, 0, dense.covariance)
    if not covariance.explicit:
        assert_gaussian(covariance.precision_noise(rng, 20_000).T, 0, np.linalg.inv(dense.whole))


def test_pickling_keeps_the_covariance(build):
    covariance = build(PIECES, 1.5, 0.02)
    expected = covariance.apply(np.eye(7))
    assert_close(pickle.loads(pickle.dumps(covariance)).apply(np.eye(7)), expected, 1e-12)


@st.composite
def small_graphs(draw):
    n = draw(st.integers(2, 8))
    pairs = st.sampled_from([(i, j) for i in range(n) for j in range(i)])
    edges = draw(st.dictionaries(pairs, st.floats(0.1, 10), min_size=1))
    return graph_of(n, [(*pair, weight) for pair, weight in edges.items()])


@given(small_graphs(), st.floats(0.3, 3), st.floats(0.05, 3), st.booleans())
def test_any_small_graph_decomposed(graph, q, shift, normalized):
    covariance = covariance_of(as_graph(graph), q, shift, normalized, None, True)
    dense = reference.dense_prior(graph, q, shift, normalized)
    assert_is(covariance, dense)
    assert covariance.log_det == pytest.approx(-np.linalg.slogdet(dense.whole)[1], abs=1e-5)


@given(small_graphs(), st.sampled_from([1, 2, 3, 1.5]), st.floats(0.05, 3), st.booleans())
def test_any_small_graph_by_sparse_solves(graph, q, shift, normalized):
    covariance = covariance_of(as_graph(graph), q, shift, normalized, None, False)
    assert_is(covariance, reference.dense_prior(graph, q, shift, normalized))


@pytest.mark.parametrize("rank", [2, 9, len(ARCHIPELAGO)])
@pytest.mark.parametrize("dense_nodes", [0, 4000])
def test_rank(rank, dense_nodes, monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", dense_nodes)
    covariance = covariance_of(as_graph(ARCHIPELAGO), 1.7, 0.01, False, rank, bool(dense_nodes))
    truncation = None if rank == len(ARCHIPELAGO) else rank
    dense = reference.dense_prior(ARCHIPELAGO, 1.7, 0.01, rank=truncation)
    assert_is(covariance, dense)
    assert covariance.dimension == np.linalg.matrix_rank(dense.whole)


@pytest.mark.parametrize(
    ("graph", "rank"),
    [
        (nx.cycle_graph(200), 11),
        (nx.grid_2d_graph(16, 16, periodic=True), 21),
        (nx.hypercube_graph(8), 9),
        (nx.star_graph(100), 6),
        (nx.balanced_tree(4, 4), 16),
        (nx.disjoint_union_all([nx.path_graph(12)] * 20 + [nx.empty_graph(30)]), 21),
        (nx.disjoint_union_all([nx.path_graph(150)] + [nx.path_graph(9)] * 12), 29),
    ],
    ids=["cycle", "torus", "hypercube", "star", "tree", "copies", "giant and copies"],
)
def test_partial_decomposition_finds_repeated_eigenvalues(graph, rank, monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 0)
    graph = nx.convert_node_labels_to_integers(graph)
    covariance = covariance_of(as_graph(graph), 1, 0.01, False, rank, False)
    vectors, variances = (part[..., : rank - 1] for part in covariance.modes)
    laplacian, null = reference.laplacian(graph), nx.number_connected_components(graph)
    expected = np.linalg.eigvalsh(laplacian)[null : null + rank - 1]
    np.testing.assert_allclose(1 / variances - 0.01, expected, rtol=1e-6)
    assert_close(vectors.T @ vectors, np.eye(rank - 1))
    assert_close(laplacian @ vectors, vectors * expected)


def test_eigenvectors_that_do_not_converge_name_a_way_out(monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 0)
    monkeypatch.setattr(lanczos, "eigsh", partial(lanczos.eigsh, maxiter=1))
    with pytest.raises(gb.InputError, match=r"did not converge.*no rank"):
        covariance_of(as_graph(nx.gnm_random_graph(300, 3000, seed=0)), 2, 0.1, True, 9, False)


@pytest.mark.parametrize(
    ("power", "span"),
    [(0.5, 1), (0.01, 1e3), (0.25, 1e6), (0.5, 1e10), (0.99, 1e13), (0.05, 1e13), (1e-9, 1e5)],
)
def test_partial_fractions_are_within_their_stated_error(power, span):
    constant, weights, poles = rational.partial_fractions(power, 7 / span, 7)
    x = np.geomspace(7 / span, 7, 20_011)
    found = constant + (weights / (x[:, None] + poles)).sum(axis=1)
    np.testing.assert_allclose(found, x**-power, rtol=1e-6)
    assert (poles >= 0).all()


@pytest.mark.parametrize("q", [0.7, 1.5])
def test_a_fractional_power_is_within_its_stated_error_in_every_eigenvalue(q):
    root = reference.path_prior(400, q).root
    variances = (root**2).sum(axis=0)
    covariance = covariance_of(as_graph(nx.path_graph(400)), q, 400**-2, False, None, False)
    found = (root * covariance.apply(root)).sum(axis=0) / variances
    np.testing.assert_allclose(found, variances, rtol=covariance.tolerance)


def test_the_mean_variance_is_estimated_on_large_graphs():
    side = 70
    path = 4 * np.sin(np.pi * np.arange(side) / (2 * side)) ** 2
    values = np.add.outer(path, path).ravel()[1:] + 1e-8
    graph = as_graph(nx.grid_2d_graph(side, side))
    for q in (1, 2):
        found = covariance_of(graph, q, 1e-8, False, None, False).typical_variance
        assert found == pytest.approx((values**-q).sum() / side**2, rel=0.02)


@pytest.mark.parametrize("weight", [1e4, 1e8])
def test_one_heavy_edge_leaves_the_estimated_dimension_alone(weight):
    graph = nx.connected_watts_strogatz_graph(5000, 6, 0.1, seed=0)
    plain = gb.geometry(graph)
    graph.add_edge(0, 1, weight=weight)
    assert plain.estimated and gb.geometry(graph).r == pytest.approx(plain.r, rel=0.01)


@pytest.mark.parametrize("dense_nodes", [0, 4000], ids=["Lanczos", "exact"])
@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(500), nx.grid_2d_graph(25, 30), nx.disjoint_union(nx.cycle_graph(400), PIECES)],
    ids=["path", "grid", "components"],
)
def test_r_is_the_slope_of_the_log_spectrum(graph, dense_nodes, monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", dense_nodes)
    giant = graph.subgraph(max(nx.connected_components(graph), key=len))
    index = np.arange(1, len(giant) // 2 + 1)
    values = np.linalg.eigvalsh(reference.laplacian(giant))[index]
    slope = np.polyfit(np.log(index), np.log(values), 1)[0]
    found = gb.geometry(graph)
    assert found.holds
    assert found.estimated == (not dense_nodes)
    assert found.r == pytest.approx(2 / slope, rel=0.1 if found.estimated else 1e-6)
