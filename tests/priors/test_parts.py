"""The sum of parts against a dense matrix, and what is learned of its weights."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference_cases import (
    PIECES,
    SPLIT,
    assert_gaussian,
    communities,
    quiet_fit,
    use_sparse_route,
)
from scipy import sparse

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.priors.defaults import resolve_prior
from graphbayes.priors.parts import mixture
from graphbayes.priors.parts.weights import PARTS
from graphbayes.support.sizes import is_small

WRITTEN_OUT = ("laplacian", "shared_neighbours", "own_features", "neighbour_features")
ALL = SPLIT.but(
    graph=nx.disjoint_union(PIECES, nx.lollipop_graph(4, 5)),
    weights=dict(zip(WRITTEN_OUT, (3, 1, 2, 0.5), strict=True)),
    shift=0.1,
)


def covariance_of(case):
    data = as_data(case.graph, case.labels, features=case.features)
    return resolve_prior(case.arguments["prior"], data, is_small(data.graph.n)).covariance


@pytest.fixture(params=["explicit", "decomposable", "factorised", "iterative"])
def route(request, monkeypatch):
    if request.param == "decomposable":
        monkeypatch.setattr("graphbayes.support.sizes.QUICK_NODES", 0)
    elif request.param != "explicit":
        use_sparse_route(monkeypatch, request.param)
    return request.param


def assert_close(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(
    "case",
    [ALL, ALL.but(q=1.5, normalized=True), ALL.but(rank=4), ALL.but(weights={"own_features": 7})],
    ids=["plain", "normalised", "truncated", "no graph"],
)
def test_the_mixture_is_the_dense_matrix(case, route):
    found, dense = covariance_of(case), case.dense
    n, nodes, rng = found.n, np.array([8, 0, 4, 15, 6]), np.random.default_rng(0)
    assert found.explicit == (route == "explicit")
    assert found.level_precision == pytest.approx(1 / dense.level_variance)
    block, factor = dense.covariance[np.ix_(nodes, nodes)], found.factor(nodes)
    assert_close(factor @ factor.T, block)
    assert_close(found.diagonal(nodes), block.diagonal(), 1e-3)
    for low_precision, tolerance in ((False, 1e-5), (True, 1e-3)):
        assert_close(found.apply(np.eye(n), low_precision), dense.covariance, tolerance)
        assert_close(found.block(nodes, low_precision), block, tolerance)
        assert_close(
            found.spread(nodes, np.eye(5), low_precision), dense.covariance[:, nodes], tolerance
        )
    f = np.linalg.cholesky(dense.whole) @ rng.normal(size=(n, 2))
    assert_close(found.precision_apply(f), np.linalg.solve(dense.whole, f), 1e-3)
    assert found.energy(f) == pytest.approx((f * np.linalg.solve(dense.whole, f)).sum(), rel=1e-4)
    expected = -np.linalg.slogdet(dense.whole)[1]
    logs = np.log(np.linalg.eigvalsh(dense.covariance)[1:])
    # On a large graph it is estimated from 16 Gaussian probes.
    error = np.sqrt(2 / 16) * np.linalg.norm(logs - logs.mean())
    assert found.log_det == pytest.approx(expected, abs=1e-3 if found.decomposable else 3 * error)


@pytest.mark.parametrize("low_precision", [False, True])
def test_draws(route, low_precision):
    case = ALL.but(graph=PIECES)
    draws = covariance_of(case).draw(np.random.default_rng(1), 10_000, low_precision)
    assert_gaussian(draws.T, 0, case.dense.covariance)


@given(st.dictionaries(st.sampled_from(PARTS), st.floats(1e-3, 1e3), min_size=1), st.booleans())
def test_any_weights_give_a_covariance_and_only_their_ratios_count(weights, heavy):
    case = ALL.but(weights=weights | {"own_features": 1.0})
    found = covariance_of(case).block(np.arange(len(case.graph)))
    scaled = case.but(
        weights={name: 40 * weight for name, weight in case.weights.items()},
        graph=nx.from_numpy_array(nx.to_numpy_array(case.graph) * (1e4 if heavy else 1e-4)),
        shift=case.shift * (1e4 if heavy else 1e-4),
    )
    assert_close(covariance_of(scaled).block(np.arange(len(found))), found, 1e-3)
    assert np.linalg.eigvalsh(found)[1] > 0.9 * mixture.NUGGET
    assert_close(found.sum(axis=0) + 1, np.ones(len(found)))


def test_smoothing_makes_neighbours_alike_and_own_features_do_not():
    def of_neighbours(name):
        found = covariance_of(SPLIT.but(graph=nx.cycle_graph(200), weights={name: 1}))
        return np.diag(found.block(np.arange(200)), 1).mean()

    assert abs(of_neighbours("own_features")) < 0.25 < 0.7 < of_neighbours("smoothed_features")


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({"words": 1}, "some of laplacian"),
        ([1, 2], "must map"),
        ({"laplacian": -1}, "weight of laplacian"),
        ({"laplacian": np.nan}, "weight of laplacian"),
        ({"laplacian": 0}, "at least one"),
    ],
)
def test_bad_weights_name_their_cause(weights, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.LaplacianPrior(weights=weights)


def test_a_prior_with_weights_is_a_value():
    given = {"own_features": 2, "laplacian": 1, "shared_neighbours": 0}
    prior = gb.LaplacianPrior(weights=given)
    given.clear()
    same = gb.LaplacianPrior(weights={"laplacian": 1.0, "own_features": 2.0})
    assert len({prior, same, pickle.loads(pickle.dumps(prior))}) == 1


def test_parts_that_cannot_be_had_are_refused():
    with pytest.raises(gb.InputError, match=r"name own_features.*pass features="):
        gb.fit(**ALL.arguments | {"features": None})
    for sampler in ("many-labels", "single-site"):
        with pytest.raises(gb.InputError, match="Laplacian alone"):
            gb.fit(**ALL.arguments, sampler=sampler)


GRAPH, TRUTH = communities(360, 3, inside=2.5, between=1.5)


def approximate(graph=GRAPH, truth=TRUTH, **options):
    return quiet_fit(graph, truth[: len(truth) // 2], sampler="approximate", **options)


def accuracy(fit, truth=TRUTH):
    return (fit.predict()["label"] == truth)[len(truth) // 2 :].mean()


def words():
    rng = np.random.default_rng(0)
    topical = TRUTH.to_numpy()[:, None] == np.arange(300) % 3
    return sparse.csr_array(rng.poisson(np.where(topical, 0.1, 0.02)))


def numbers(columns):
    rng = np.random.default_rng(0)
    centres = np.linalg.qr(rng.normal(size=(columns, 3)))[0].T * (3 + columns / 80)
    return centres[TRUTH] + rng.normal(size=(len(TRUTH), columns))


def mixed():
    rng = np.random.default_rng(0)
    age = pd.Series(40 + 30 * (TRUTH == 0) + 6 * rng.normal(size=360)).mask(rng.random(360) < 0.1)
    joined = pd.Timestamp("2020") + pd.to_timedelta(5 * (TRUTH == 1) + rng.normal(size=360), "D")
    frame = pd.DataFrame({"age": age, "joined": joined, "town": rng.choice(list("xyz"), 360)})
    return frame.sample(frac=1, random_state=0)


def beside_many_categories():
    """Measurements must not pass for words because they hold a 0."""
    frame = mixed().fillna({"age": 0})
    return frame.assign(town=[f"town {i % 70}" for i in range(360)])


KINDS = {
    "words": words,
    "few numbers": lambda: numbers(3),
    "embeddings": lambda: numbers(80),
    "mixed": mixed,
    "beside many categories": beside_many_categories,
}


@pytest.fixture(scope="module")
def alone():
    return approximate(prior="auto")


@pytest.mark.parametrize("kind", KINDS)
def test_features_that_tell_the_classes_are_used(kind, alone):
    fit = approximate(features=KINDS[kind]())
    assert accuracy(fit) > 0.85 > accuracy(alone) + 0.1
    assert "the features matter" in fit.summary()


@pytest.mark.parametrize("kind", ["words", "few numbers"])
def test_shuffled_features_are_dropped(kind, alone):
    fit = approximate(features=KINDS[kind]()[np.random.default_rng(1).permutation(360)])
    assert "the features add little" in fit.summary()
    assert accuracy(fit) > accuracy(alone) - 0.01


def test_one_column_that_matters_only_at_its_extremes():
    x = np.random.default_rng(0).normal(size=360)
    truth = pd.Series(abs(x) > 0.7)
    fit = approximate(truth=truth, features=x)
    assert accuracy(fit, truth) > 0.85 and "nonlinear" in fit.summary()


def test_links_between_unlike_nodes_are_found_and_said():
    graph, truth = communities(300, 2, inside=0.5, between=8)
    fit = approximate(graph, truth, prior="auto")
    assert accuracy(fit, truth) > 0.9
    assert max(fit.prior.weights, key=fit.prior.weights.get) == "shared_neighbours"
    assert "links join unlike nodes" in fit.summary() and "share neighbours" in fit.summary()


@pytest.mark.parametrize("sampler", ["collapsed", "approximate"])
@pytest.mark.parametrize("useful", [True, False])
def test_the_learned_prior_passed_back_gives_the_same_posterior(sampler, useful):
    features = numbers(3) if useful else np.random.default_rng(0).normal(size=(360, 3))
    options = {"features": features, "sampler": sampler, "draws": 30, "chains": 1}
    fit = quiet_fit(GRAPH, TRUTH[:60], **options)
    again = quiet_fit(GRAPH, TRUTH[:60], prior=fit.prior, **options)
    assert again.prior == fit.prior
    pd.testing.assert_frame_equal(again.predict(), fit.predict())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).predict(), fit.predict())


def test_a_stated_laplacian_is_kept_while_the_weights_are_learned():
    stated = gb.LaplacianPrior(q=1, shift=0.3, scale=gb.GammaScale(2, 3))
    found = approximate(prior=stated, features=numbers(3)).prior
    assert (found.q, found.shift, found.scale) == (1, 0.3, stated.scale)
    assert any(name.endswith("features") for name in found.weights)
