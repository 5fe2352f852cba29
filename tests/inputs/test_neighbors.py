import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

from graphbayes import InputError, knn_graph
from graphbayes.inputs import neighbors
from graphbayes.inputs.neighbors import nearest_rows


def brute_force(X, k):
    distances = cdist(X, X, "sqeuclidean")
    np.fill_diagonal(distances, np.inf)
    arcs = np.zeros_like(distances)
    np.put_along_axis(arcs, np.argsort(distances, kind="stable")[:, :k], 1, axis=1)
    return np.maximum(arcs, arcs.T)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.parametrize("columns", [1, 3, 30])
def test_matches_brute_force_across_blocks(form, columns, monkeypatch):
    monkeypatch.setattr(neighbors, "_BLOCK", 200)
    X = np.random.default_rng(0).normal(size=(60, columns))
    graph = knn_graph(form(X))
    assert isinstance(graph, sparse.csr_array)
    np.testing.assert_array_equal(graph.toarray(), brute_force(X, 10))


@given(st.integers(0, 999), st.integers(2, 40), st.sampled_from([1, 2, 4, 12]), st.data())
def test_ties_and_copies_go_to_the_earlier_row(seed, n, columns, data):
    k = data.draw(st.integers(1, n - 1))
    X = np.random.default_rng(seed).random((n, columns)) < 0.2
    for form in (np.asarray, sparse.csr_array):
        np.testing.assert_array_equal(knn_graph(form(X), k).toarray(), brute_force(X, k))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("columns", [2, 20])
def test_clusters_far_from_the_origin_keep_their_neighbours(form, columns):
    X = np.random.default_rng(1).normal(size=(40, columns))
    X[::2] += 1e9
    np.testing.assert_array_equal(knn_graph(form(X), 3).toarray(), brute_force(X, 3))


@pytest.mark.parametrize(("columns", "spread"), [(2, 0), (12, 1)])
def test_memory_is_far_below_n_squared(columns, spread, monkeypatch):
    monkeypatch.setattr(neighbors, "_BLOCK", 2**15)
    n = 3000
    X = spread * np.random.default_rng(2).normal(size=(n, columns))
    tracemalloc.start()
    try:
        knn_graph(X, 3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n * n


@pytest.mark.parametrize(
    "index", [None, [3, 1, 0, 2], list("dbca"), pd.MultiIndex.from_product([["x", "y"], [1, 2]])]
)
def test_a_frame_keeps_its_row_ids(index):
    frame = pd.DataFrame({"a": pd.array([0, 9, 1, 11]), "b": True}, index=index)
    graph = knn_graph(frame, 1)
    assert list(graph) == list(frame.index)
    np.testing.assert_array_equal(nx.to_numpy_array(graph), brute_force(frame[["a"]] * 1, 1))


def test_input_is_not_changed():
    X = sparse.csr_array(([1.0, 2, 3, 4], [15, 0, 0, 2], [0, 3, 4, 4]), shape=(3, 20))
    knn_graph(X, 1)
    assert (X.data.tolist(), X.indices.tolist()) == ([1, 2, 3, 4], [15, 0, 0, 2])


@pytest.mark.parametrize("k", [0, -1, 4, 1.5, True, "2", None])
def test_bad_k(k):
    with pytest.raises(InputError, match="from 1 to 3"):
        knn_graph(np.eye(4), k)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[0.0], [np.nan], [1.0]], "NaN.* 1 rows: 1"),
        ([[0.0], [None], [-np.inf]], "NaN.* 2 rows"),
        ([[0.0], [1e200]], "huge"),
        (np.ma.masked_equal([[0], [1], [2]], 1), "NaN"),
        (sparse.diags_array([1.0] * 19 + [np.nan]), "NaN.*: 19"),
        (pd.DataFrame({"a": pd.array([1, None])}, index=["p", "q"]), "NaN.*'q'"),
        (pd.DataFrame({"a": [1, 2], "name": ["p", "q"]}), "'name' are not numeric"),
        (pd.DataFrame({"a": [1, 2]}, index=["p", "p"]), "repeated or missing: 'p'"),
        (pd.DataFrame({"a": [1, 2]}, index=["p", None]), "repeated or missing"),
        ([1.0, 2.0], "single feature"),
        (np.empty((3, 0)), "shape"),
        ([[1.0, 2.0]], "at least two rows"),
        ([[1, 2], [3]], "real numbers"),
        (np.eye(2) * 1j, "real numbers"),
        ("features.csv", "real numbers"),
    ],
)
def test_bad_features(X, message):
    with pytest.raises(InputError, match=message):
        knn_graph(X, 1)


@pytest.mark.parametrize("train_form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("new_form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("columns", "k"), [(2, 1), (2, 30), (15, 4), (15, 30)])
def test_nearest_rows_are_ranked(train_form, new_form, columns, k):
    train, new = np.split(np.random.default_rng(3).integers(3, size=(40, columns)), [30])
    expected = np.argsort(cdist(new, train), kind="stable")[:, :k]
    np.testing.assert_array_equal(nearest_rows(train_form(train), new_form(new), k), expected)


def test_nearest_rows_needs_the_same_features():
    with pytest.raises(InputError, match="2 features, and the training rows 3"):
        nearest_rows(np.eye(3), np.eye(2), 1)
