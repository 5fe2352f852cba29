"""`sampler="approximate"` against the oracle and the exact fit.

It has no Monte Carlo error to measure in, so the bounds are on what a user would notice.
"""

import pickle
import tracemalloc
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference
from reference_cases import (
    CASES,
    PLAIN,
    THREE,
    assert_within,
    communities,
    exact,
    exact_probabilities,
    quiet_fit,
    use_sparse_route,
)
from scipy import special

import graphbayes as gb
from graphbayes.likelihood.propagation import TOLERANCE
from graphbayes.support.compat import groups_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def approximate(graph, labels, **options):
    return quiet_fit(graph, labels, sampler="approximate", **options)


@pytest.fixture(params=["dense", "iterative"])
def gram(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr("graphbayes.support.sizes.DENSE_LABELS", 0)
    return request.param


@pytest.mark.parametrize("name", CASES)
def test_tiny_graphs_are_near_the_oracle(name, gram):
    fit = CASES[name].fit("approximate")
    assert fit.converged
    np.testing.assert_allclose(fit.predict_proba(), exact_probabilities(CASES[name])[0], atol=0.06)


def propagated(fit, dense, labels, covariates):
    """By the dense reference, at the fit's c."""
    x, sd = reference.linear_term(covariates, len(dense.level))
    c = float(fit.idata["approximation"]["c"])
    return reference.propagation(dense.whole / c + (x * sd) @ (x * sd).T, labels)


@pytest.mark.parametrize("name", ["fixed", "parts, three classes"])
def test_the_intervals_hold_their_mass_under_textbook_propagation(name):
    case, count = CASES[name], 20_000
    fit = case.fit("approximate")
    means, variances, _ = propagated(fit, case.dense, case.labels, case.covariates)
    noise = np.random.default_rng(0).normal(size=(count, *means.shape))
    f = means + np.sqrt(variances)[:, None] * noise
    draws = special.ndtr(f[..., 0]) if means.shape[1] == 1 else reference.win_probability(f, 1)
    table = fit.predict(level=0.8, of=1)
    for outside in (draws < table["lower"].to_numpy(), draws > table["upper"].to_numpy()):
        # Many classes take 1,024 evenly spread points, which err less than random ones would.
        points = np.inf if means.shape[1] == 1 else 1024
        assert_within(outside.mean(axis=0), 0.1, np.sqrt(0.09 / count + 0.09 / points))


def test_intervals_that_are_far_off_come_with_a_warning():
    graph, truth = communities(300, 6, inside=3, between=0.3)
    prior = gb.LaplacianPrior(q=2, normalized=True, shift=0.01, scale=gb.FixedScale(0.1))
    fit, sampled = (
        quiet_fit(graph, truth[:90], prior=prior, sampler=sampler, chains=1, draws=400)
        for sampler in ("approximate", "collapsed")
    )
    with pytest.warns(gb.ApproximationWarning, match="may be off by 0.3"):
        assert (fit.predict()["lower"] - sampled.predict()["lower"]).abs().quantile(0.99) > 0.3


@pytest.mark.filterwarnings("error::graphbayes.ApproximationWarning")
def test_intervals_that_are_near_come_without_one():
    graph, labels, options, sampled = ordinary("path")
    ends = [
        fit.predict()[["lower", "upper"]]
        for fit in (approximate(graph, labels, **options), sampled)
    ]
    assert (ends[0] - ends[1]).abs().max(axis=None) < 0.3


@pytest.mark.parametrize("name", ["covariates", "parts, three classes"])
def test_the_coefficients_are_near_the_oracles(name):
    truth, found = exact(CASES[name]), CASES[name].fit("approximate").idata["approximation"]
    draws = truth.draws["coefficients"]
    mean = truth.weights @ draws
    spread = np.sqrt(truth.weights @ (draws - mean) ** 2)
    np.testing.assert_array_less(abs(found["coefficients"].to_numpy().ravel() - mean), spread / 5)


@pytest.mark.parametrize("labels", [{0: "a", 1: "b"}, {0: "b", -1: "a"}])
@pytest.mark.parametrize("n", [2, 3, 9])
def test_two_labels_are_near_the_closed_form(n, labels, gram):
    labels = {node % n: name for node, name in labels.items()}
    case = PLAIN.but(graph=nx.path_graph(n), labels=labels)
    fit = case.fit("approximate")
    positive, negative = sorted(labels, key=labels.get, reverse=True)
    expected = reference.two_label_posterior(case.dense, case.c_prior, positive, negative)[1]
    table = fit.predict()
    np.testing.assert_allclose(table["probability"].drop(list(labels)), expected, atol=0.04)
    assert fit.converged and table["label"][list(labels)].to_dict() == labels


@cache
def ordinary(name):
    """A problem, and its exact fit."""
    rng, options = np.random.default_rng(0), {}
    if name.startswith("path"):
        graph, f = nx.path_graph(300), 1.5 * np.sin(np.arange(300) / 25)
        labels = pd.Series(rng.random(300) < special.ndtr(f)).sample(200, random_state=0)
        scale = None if name == "path" else gb.GeneralizedGammaScale()
        options["prior"] = gb.LaplacianPrior(q=2, r=1, scale=scale)
    elif name == "grid":
        graph, f = nx.to_scipy_sparse_array(nx.grid_2d_graph(15, 15)), np.arange(225) / 50 - 2
        labels = pd.Series(rng.random(225) < special.ndtr(f)).sample(150, random_state=0)
    else:
        graph, truth = communities(200, 4, inside=2.5, between=0.7)
        labels = truth[:100]
        options["prior"] = gb.LaplacianPrior(
            q=2, normalized=True, shift=0.1, scale=gb.GammaScale(4, 4)
        )
        options["covariates"] = (truth == 1).to_numpy() + rng.normal(size=200)
    # The generalized gamma has a flat mode of weight 0.07, which short chains put at 0.02 to 0.18.
    draws = 8000 if name == "path, generalized gamma" else 500
    return graph, labels, options, quiet_fit(graph, labels, chains=2, draws=draws, **options)


@pytest.mark.parametrize("large", [False, True], ids=["decomposed", "sparse"])
@pytest.mark.parametrize(
    "name", ["path", "path, generalized gamma", "grid", "four classes in pieces"]
)
def test_ordinary_problems_are_near_the_exact_fit(name, large, gram, monkeypatch):
    graph, labels, options, sampled = ordinary(name)
    if large:
        use_sparse_route(monkeypatch, "factorised")
    fit = approximate(graph, labels, **options | {"prior": sampled.prior})
    assert fit.converged
    low, high = sampled.idata["posterior"]["c"].quantile([0.025, 0.975])
    assert low < fit.idata["approximation"]["c"] < high
    assert abs(fit.predict_proba() - sampled.predict_proba()).mean(axis=None) < 0.03
    # Holding c at one value narrows the intervals.
    bounds = [each.predict(of=labels.iloc[0])[["lower", "upper"]] for each in (fit, sampled)]
    assert abs(bounds[0] - bounds[1]).mean(axis=None) < 0.08


@pytest.mark.parametrize("name", ["path", "four classes in pieces"])
def test_leave_one_out_is_that_of_textbook_propagation(name, gram):
    graph, labels, options, _ = ordinary(name)
    fit, labels = approximate(graph, labels, **options), labels.sort_index().astype(int).to_dict()
    prior, covariates = fit.prior, options.get("covariates")
    dense = reference.dense_prior(fit.graph, prior.q, prior.shift, prior.normalized, None, labels)
    expected = propagated(fit, dense, labels, None if covariates is None else covariates[:, None])
    # A probability moves by at most 0.4 for each deviation that the cavity's mean is off. Solved
    # iteratively, the cavity's variance has the relative error of 256 simulated fields too.
    deviations = TOLERANCE if gram == "dense" else np.hypot(3 * TOLERANCE, np.sqrt(2 / 256))
    error = fit.leave_one_out()["probability"] - expected.left_out
    assert np.sqrt(np.mean(error**2)) < 0.4 * deviations


@pytest.mark.parametrize("scale", [gb.GammaScale(0, 0), gb.GammaScale(1, 0)])
@pytest.mark.parametrize("kind", ["separable", "noise", "informative"])
def test_improper_priors_give_finite_answers_or_say_why_not(scale, kind, gram):
    graph, labels = ordinary("path")[:2]
    if kind != "informative":
        graph, labels = (
            nx.path_graph(20),
            {i: i % 2 if kind == "noise" else i < 10 for i in range(20)},
        )
    with pytest.warns(gb.ImproperPriorWarning):
        fit = approximate(graph, labels, prior=gb.LaplacianPrior(q=2, scale=scale))
    assert np.isfinite(fit.predict()[["probability", "lower", "upper"]]).all(axis=None)
    assert fit.converged != ("did not settle" in fit.summary())
    assert (fit.leave_one_out()["reliable"] == fit.converged).all()
    if kind == "informative":
        gap = fit.predict_proba() - ordinary("path")[3].predict_proba()
        assert fit.converged and abs(gap).mean(axis=None) < 0.03


@pytest.mark.parametrize("case", [PLAIN, THREE.but(columns=1)], ids=["2", "3"])
def test_it_says_that_it_is_approximate_and_has_no_draws(case):
    fit = case.fit("approximate")
    assert not fit.exact and "approximate" in dict(fit.summary().rows)["exact"]
    assert set(groups_of(fit.idata)) == {"approximation", "observed_data"}
    with pytest.raises(gb.InputError, match="leave_one_out"):
        _ = fit.loo_idata
    assert fit.model.named_vars.keys() == case.fit(draws=5, chains=1).model.named_vars.keys()


def test_neither_the_seed_nor_the_cores_nor_pickling_change_it(gram):
    graph, labels, options, _ = ordinary("four classes in pieces")
    fit = approximate(graph, labels, **options)
    again = approximate(graph, labels, cores=2, random_seed=2, **options)
    for other in (again, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.predict(), fit.predict(), check_exact=True)
        assert other.suggest(3) == fit.suggest(3)


def test_renaming_the_classes_changes_nothing():
    graph, labels, options, _ = ordinary("four classes in pieces")
    first, second = (approximate(graph, given, **options) for given in (labels, 3 - labels))
    np.testing.assert_allclose(
        first.predict_proba(), second.predict_proba().iloc[:, ::-1], atol=1e-6
    )


@pytest.mark.parametrize("classes", ["ab", "abc"])
def test_suggestions_go_one_to_each_unknown_community(classes, gram):
    labels = {20 * k + i: name for k, name in enumerate(classes) for i in (3, 4, 5)}
    fit = approximate(nx.ring_of_cliques(2 * len(classes), 10), labels)
    picked = sorted(node // 10 for node in fit.suggest(len(classes)))
    assert picked == list(range(1, 2 * len(classes), 2))


def test_many_labels_form_no_dense_matrix():
    n, rng = 9000, np.random.default_rng(0)
    source = np.repeat(np.arange(n), 4)
    # Nodes of one parity link with each other, but for a tenth of the links.
    target = (
        source + 2 * rng.integers(1, n // 2, len(source)) + (rng.random(len(source)) < 0.1)
    ) % n
    edges, truth = pd.DataFrame({"source": source, "target": target}), pd.Series(np.arange(n) % 2)
    prior = gb.LaplacianPrior(q=1, r=2, normalized=True, shift=0.05)
    approximate(edges, truth[:8000], prior=prior)  # compiling would count towards the peak
    tracemalloc.start()
    try:
        fit = approximate(edges, truth[:8000], prior=prior)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * 8000**2
    assert (fit.predict()["label"][truth.index[8000:]] == truth[8000:]).mean() > 0.95
