"""Features of every kind, as the covariance sees them."""

import tracemalloc
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.priors.parts.factors import factor_of
from graphbayes.priors.parts.weights import FEATURE_PARTS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
N, LABELS = 60, {0: "a", 1: "b"}
GRAPH = nx.disjoint_union(nx.cycle_graph(N - 1), nx.empty_graph(1))
NUMBERS = np.random.default_rng(0).normal(size=(N, 3)).round(3)
COUNTS = np.random.default_rng(0).poisson(0.15, size=(N, 120))


def covariances(features, parts=FEATURE_PARTS, graph=GRAPH):
    data = as_data(graph, LABELS, features=features)
    return np.array(
        [factor_of(name, data.graph, data.features).block(np.arange(len(graph))) for name in parts]
    )


def assert_alike(first, second):
    np.testing.assert_allclose(covariances(first), covariances(second), atol=2e-3)


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


CONTAINERS = {
    "lists": np.ndarray.tolist,
    "single precision": np.float32,
    "objects": lambda x: x.astype(object),
    "csr": sparse.csr_array,
    "coo matrix": sparse.coo_matrix,
    "frame": lambda x: shuffled(pd.DataFrame(x)),
    "id column": lambda x: shuffled(pd.DataFrame(x).assign(node=range(N))).reset_index(drop=True),
    "other nodes too": lambda x: pd.DataFrame(np.vstack([x, 9 * x])),
    "nullable": lambda x: pd.DataFrame(x).convert_dtypes(),
    "text": lambda x: pd.DataFrame(x).astype(str),
    "sparse columns": lambda x: shuffled(pd.DataFrame(x).astype(pd.SparseDtype(float, 0))),
    "from_spmatrix": lambda x: pd.DataFrame.sparse.from_spmatrix(sparse.csr_array(x, dtype=float)),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("values", [NUMBERS, COUNTS], ids=["numbers", "words"])
def test_the_container_changes_nothing(values, container):
    assert_alike(CONTAINERS[container](values), values)


@pytest.mark.parametrize(
    "make", [np.array, pd.Series, list, lambda x: sparse.csr_array(x[:, None])]
)
def test_one_column(make):
    assert_alike(make(NUMBERS[:, 0]), NUMBERS[:, :1])


@given(arrays(float, 3, elements=st.floats(-30, 30)), arrays(float, 3, elements=st.floats(-99, 99)))
def test_the_unit_and_origin_of_a_measurement_change_nothing(log_units, origins):
    assert_alike((NUMBERS + origins) * 10**log_units, NUMBERS)


@pytest.mark.parametrize("values", [COUNTS, np.random.default_rng(0).normal(size=(N, 70))])
def test_the_units_of_many_columns_change_nothing(values):
    assert_alike(values * np.geomspace(1e-12, 1e12, values.shape[1]), values)


def test_categories_and_dates_are_indicators_and_numbers():
    towns, days = np.resize(["x", "y", "z", "y"], N), np.random.default_rng(0).permutation(N)
    expected = np.column_stack([pd.get_dummies(towns), days, days % 2]).astype(float)
    spans = pd.to_timedelta(days, "D")
    for town, day in [
        (towns, pd.Timestamp("2020") + spans),
        (pd.Categorical(towns, ["unused", "z", "y", "x"]), pd.Timestamp("1999", tz="UTC") + spans),
        (pd.Categorical(pd.factorize(towns)[0]), spans),
    ]:
        assert_alike(pd.DataFrame({"town": town, "day": day, "odd": days % 2 == 1}), expected)


def test_every_way_to_write_a_gap_is_the_same():
    gaps = np.random.default_rng(1).random(NUMBERS.shape) < 0.2
    expected = np.where(gaps, np.nan, NUMBERS)
    dates = pd.DataFrame(expected).apply(lambda x: pd.Timestamp("2020") + pd.to_timedelta(x, "D"))
    for other in (
        np.ma.array(NUMBERS, mask=gaps),
        np.where(gaps, None, NUMBERS),
        pd.DataFrame(expected).convert_dtypes(),
        pd.DataFrame(expected).astype(pd.SparseDtype(float)),
        sparse.csr_array(expected),
        dates,
    ):
        assert_alike(other, expected)
    assert abs(covariances(expected) - covariances(np.nan_to_num(expected))).max() > 0.1


@pytest.mark.parametrize("kind", ["numbers", "nullable with a 0", "dates"])
def test_a_missing_row_is_a_row_of_gaps(kind):
    frame = pd.DataFrame({"x": NUMBERS[:, 0], "y": np.arange(N)[::-1]})
    if kind == "dates":
        frame["y"] = pd.Timestamp("2020") + pd.to_timedelta(frame["y"], "D")
    elif kind != "numbers":
        frame = frame.convert_dtypes()
    fewer = frame.drop([0, 7, 8])
    with pytest.warns(gb.InputWarning, match="no row for 3 nodes"):
        assert_alike(fewer, fewer.reindex(range(N)))


@given(
    arrays(
        float,
        st.tuples(st.just(8), st.sampled_from([1, 2, 5, 60])),
        elements=st.sampled_from([0, 1, -2.5, 1e-300, 1e150, np.nan]),
    ),
    st.sampled_from([np.array, sparse.csr_array]),
)
def test_any_table_gives_covariances_or_is_refused_as_constant(values, container):
    if (pd.DataFrame(values).nunique(dropna=False) == 1).all():
        with pytest.raises(gb.InputError, match="same at every node"):
            as_data(nx.path_graph(8), LABELS, features=container(values))
        return
    for found in covariances(container(values), graph=nx.path_graph(8)):
        assert np.linalg.eigvalsh(found)[0] > -1e-6
        assert round(found.diagonal().mean(), 3) in (0, 1)


def test_the_users_matrix_is_left_alone_and_not_kept():
    for given_ in (sparse.csr_array(COUNTS, dtype=float), NUMBERS.copy()):
        before, data = given_.copy(), as_data(GRAPH, LABELS, features=given_)
        factor_of("own_features", data.graph, data.features)
        assert abs(given_ - before).max() == 0
        given_ *= 0
        assert abs(data.features.values - before).max() == 0


@pytest.mark.parametrize("as_frame", [False, True], ids=["matrix", "frame"])
def test_sparse_input_is_never_dense_at_full_size(as_frame):
    n, columns = (20_000, 300) if as_frame else (1000, 20_000)
    rng = np.random.default_rng(0)
    places = (
        np.repeat(np.arange(n), 3),
        rng.integers(columns // (1 if as_frame else 30), size=3 * n),
    )
    features = sparse.csr_array((np.ones(3 * n), places), shape=(n, columns))
    if as_frame:
        features = pd.DataFrame.sparse.from_spmatrix(features)
    graph = pd.DataFrame({"source": range(n - 1), "target": range(1, n)})
    tracemalloc.start()
    try:
        data = as_data(graph, LABELS, features=features)
        if not as_frame:
            factor_of("own_features", data.graph, data.features)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * n * columns  # Half of a dense matrix in single precision.


@pytest.mark.parametrize(
    ("features", "cause"),
    [
        (NUMBERS[1:], "a row for each of the 60 nodes"),
        (NUMBERS.T, "Transpose it"),
        (sparse.csr_array(COUNTS.T), "Transpose it"),
        ("features.csv", "not str"),
        ([[1, 2], [3]] * 30, "not list"),
        (np.ones((N, 2, 2)), r"shape \(60, 2, 2\)"),
        (np.ones((N, 2)), "same at every node"),
        (np.ones((N, 0)), "same at every node"),
        (pd.DataFrame(index=range(N)), "same at every node"),
        (sparse.csr_array((N, 9)), "same at every node"),
        (np.full(N, np.nan), "same at every node"),
        (pd.DataFrame({"town": ["x"] * N, "age": np.nan}), "same at every node"),
        (np.r_[np.inf, np.arange(N - 1)], "infinite"),
        (NUMBERS * 1j, "real numbers"),
        (sparse.csr_array(NUMBERS * 1j), "real numbers"),
        (pd.DataFrame({"name": [f"n{i}" for i in range(N)]}), "'name' is text with 60"),
        (pd.DataFrame({"vector": list(NUMBERS)}), "'vector' holds lists"),
        (pd.DataFrame(NUMBERS, index=map(str, range(N))), "no row for most nodes"),
        (pd.DataFrame(NUMBERS, index=[0, *range(N - 1)]), "repeat the nodes 0"),
    ],
)
def test_bad_features_name_their_cause(features, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.fit(GRAPH, LABELS, features=features)


def test_many_covariates_point_to_features_before_any_work(monkeypatch):
    monkeypatch.setattr("graphbayes.fitting.pose", lambda *_: pytest.fail("the work began"))
    with pytest.raises(gb.InputError, match="features="):
        gb.fit(GRAPH, LABELS, covariates=sparse.csr_array(COUNTS))
    with warnings.catch_warnings(), pytest.raises(gb.InputWarning, match="features="):
        warnings.simplefilter("error", gb.InputWarning)
        gb.fit(GRAPH, LABELS, covariates=np.random.default_rng(0).normal(size=(N, 500)))
