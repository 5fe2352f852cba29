"""Sparse products and solves, many columns at a time."""

import networkx as nx
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference_cases import PIECES, use_sparse_route
from scipy import sparse

from graphbayes.inputs.graph import as_graph
from graphbayes.priors.algebra import solvers
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.algebra.sparse_loops import Multiplier, postorder
from graphbayes.support.lanes import LANES

GRAPH = nx.disjoint_union(nx.barabasi_albert_graph(150, 3, seed=0), PIECES)
PRECISIONS = st.sampled_from([np.float32, np.float64])


@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 3 * LANES), PRECISIONS, PRECISIONS)
def test_the_multiplier_multiplies_any_shape(rows, inner, columns, left, right):
    rng = np.random.default_rng(0)
    matrix = rng.integers(-5, 5, (rows, inner)) * (rng.random((rows, inner)) < 0.4)
    x = rng.integers(-5, 5, (columns, inner)).astype(right).T
    found = Multiplier(sparse.csr_array(matrix, dtype=left)) @ x
    np.testing.assert_array_equal(found, matrix.astype(left) @ x, strict=True)


@given(st.integers(1, 30), st.integers(0, 99))
def test_a_postorder_puts_each_subtree_just_before_its_root(n, seed):
    parent = np.random.default_rng(seed).integers(np.arange(n) + 1, n + 1)
    order, tree = postorder(parent).tolist(), nx.DiGraph(enumerate(parent))
    assert sorted(order) == list(range(n))
    for place, node in enumerate(order):
        below = nx.ancestors(tree, node)
        assert set(order[place - len(below) : place]) == below


def error_of(solver, graph, shift, rhs, times=1, low_precision=False):
    """The largest relative error of any column."""
    values, vectors = np.linalg.eigh(reference.laplacian(graph))
    body = slice(nx.number_connected_components(graph), None)
    expected = vectors[:, body] * (values[body] + shift) ** -times @ (vectors[:, body].T @ rhs)
    error = np.linalg.norm(solver(rhs, times, low_precision) - expected, axis=0)
    return (error / np.maximum(np.linalg.norm(expected, axis=0), 1e-300)).max()


def columns(n):
    """More than one block's worth, one of them zero."""
    return np.random.default_rng(0).normal(size=(n, LANES + 3)) * (np.arange(LANES + 3) != 2)


@pytest.mark.parametrize("kind", ["factorised", "iterative"])
@pytest.mark.parametrize("times", [1, 3])
def test_each_column_is_solved_to_its_own_size(kind, times, monkeypatch):
    use_sparse_route(monkeypatch, kind)
    solver = solvers.make_solver(laplacian_of(as_graph(GRAPH), False), 0.01)
    rhs = columns(len(GRAPH)) * np.geomspace(1e-20, 1e20, LANES + 3)
    assert error_of(solver, GRAPH, 0.01, rhs, times) < 1e-7


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("times", [1, 4])
def test_solves_in_low_precision_are_within_their_promise(unit, times):
    graph = nx.from_numpy_array(nx.to_numpy_array(GRAPH) * unit)
    solver = solvers.IterativeSolver(laplacian_of(as_graph(graph), False), 0.01 * unit)
    rhs = 1e25 * columns(len(GRAPH)) * np.geomspace(1e-3, 1e3, LANES + 3)
    assert 1e-8 < error_of(solver, graph, 0.01 * unit, rhs, times, low_precision=True) < 1e-3


def test_an_ill_conditioned_system_is_solved_in_full_precision():
    graph = nx.path_graph(600)
    solver = solvers.IterativeSolver(laplacian_of(as_graph(graph), False), 1e-6)
    assert error_of(solver, graph, 1e-6, columns(600), low_precision=True) < 1e-6


@pytest.mark.parametrize("trouble", ["none", "size", "spilu", "splu"])
@pytest.mark.parametrize("error", [MemoryError, RuntimeError])
def test_what_superlu_cannot_factorise_is_iterated(trouble, error, monkeypatch):
    def fail(*_, **__):
        raise error

    if trouble == "size":
        monkeypatch.setattr(solvers, "MOST_SUPERLU_ENTRIES", 100)
    elif trouble != "none":
        monkeypatch.setattr(solvers, trouble, fail)
    graph = nx.path_graph(200)
    solver = solvers.make_solver(laplacian_of(as_graph(graph), False), 1e-4)
    assert isinstance(solver, solvers.DirectSolver) == (trouble == "none")
    assert error_of(solver, graph, 1e-4, columns(200)) < 1e-6
