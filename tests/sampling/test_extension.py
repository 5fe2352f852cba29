"""Probabilities at every node as means of exact conditionals, and draws that share their noise."""

import threading

import networkx as nx
import numpy as np
import pytest
import reference
from reference_cases import (
    CASES,
    Case,
    assert_gaussian,
    assert_mean,
    assert_within,
    exact_probabilities,
    mean_and_error,
    quiet_fit,
    use_sparse_route,
    use_thinning,
)
from scipy import special

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.model.problem import pose
from graphbayes.sampling import shared_noise
from graphbayes.sampling.collapsed.block import labelled_block
from graphbayes.sampling.collapsed.extension import Extension
from graphbayes.sampling.collapsed.kriging import Kriging, Latent


@pytest.fixture(params=["factor", "loadings", "solves"])
def route(request, monkeypatch):
    """Forces a way of extending draws."""
    if request.param != "factor":
        use_sparse_route(monkeypatch, "factorised")
    if request.param == "solves":
        monkeypatch.setattr("graphbayes.support.sizes.ARRAY_BYTES", 0)


@pytest.mark.parametrize("name", ["covariates", "three classes and all else", "parts"])
def test_the_probabilities_of_a_thinned_fit(name, route, monkeypatch):
    use_thinning(monkeypatch, 1000)
    fit = CASES[name].fit("collapsed", chains=2, draws=750)
    draws = fit.idata["thinned"]["soft_label"].to_numpy().astype(float)
    expected, uncertainty = exact_probabilities(CASES[name])
    # A mean of conditional probabilities errs less than the mean of the draws.
    mean, error = (x.reshape(len(expected), -1) for x in mean_and_error(draws.reshape(2, 500, -1)))
    assert_within(fit.predict_proba(), expected, error, uncertainty)
    # Where draws share their noise, a few groups of them count as one.
    sharing = 1000 / (fit.idata["thinned"].attrs["noise_groups"] or 1000)
    columns = slice(-mean.shape[1], None)
    assert_within(mean, expected[:, columns], error * sharing**0.5, uncertainty[:, columns])


def extended(case, c, z, rng):
    """The mean probabilities, and a soft label for each draw and node, given draws of c and z."""
    problem = pose(as_data(case.graph, case.labels), case.arguments["prior"])
    block, n = labelled_block(problem), len(case.graph)
    latent = Latent(c, np.tile(z, (len(c), 1, 1)), np.empty((len(c), 1, 0)))
    extension = Extension(Kriging(block, block.nodes), latent, np.arange(len(c)), rng)
    draws = np.empty((len(c), n), np.float32)
    return extension.run(draws, 1, threading.Event(), rng)[0], draws.astype(float)


def test_given_z_and_c_the_draws_and_their_mean_are_the_dense_gaussians(route, monkeypatch):
    case, count = CASES["components"].but(shift=0.3), 3000
    monkeypatch.setattr(shared_noise, "_MOST_FIELDS", count)
    scales, z = [1.5, 6.0], np.array([-0.8, 0.3, 1.1, -0.2])
    c = np.resize(scales, count)
    probabilities, draws = extended(case, c, z, np.random.default_rng(0))
    expected = np.zeros(len(case.graph))
    for scale in scales:
        mean, spread = reference.gaussian_conditional(
            case.dense.whole / scale, list(case.labels), z
        )
        assert_gaussian(special.ndtri(draws[c == scale]), mean, spread)
        expected += special.ndtr(mean / np.sqrt(1 + spread.diagonal())) / 2
    assert_within(probabilities[:, 1], expected, draws.std(axis=0) / np.sqrt(count))


def test_draws_that_share_their_noise_are_each_right(route, monkeypatch):
    groups, case = 1000, CASES["components"].but(shift=0.3)
    monkeypatch.setattr(shared_noise, "_MOST_FIELDS", groups)
    z = np.array([-0.8, 0.3, 1.1, -0.2])
    draws = extended(case, np.full(3 * groups, 2.0), z, np.random.default_rng(0))[1]
    mean, spread = reference.gaussian_conditional(case.dense.whole / 2, list(case.labels), z)
    rounds = special.ndtri(draws).reshape(3, groups, -1)
    for independent in rounds:
        assert_gaussian(independent, mean, spread)
    # The noise comes back with a random sign, so draws of one group are uncorrelated too.
    assert_mean((rounds[0] - mean) * (rounds[1] - mean), 0)


def test_turning_keeps_fields_independent_and_favours_no_direction():
    rng, group = np.random.default_rng(0), np.random.default_rng(1).normal(size=(3, 5))
    turned = np.array([shared_noise.turned(group, rng) for _ in range(2000)])
    np.testing.assert_allclose(turned[0].T @ turned[0], group.T @ group)
    assert_within(turned.mean(axis=0), 0, turned.std(axis=0) / np.sqrt(2000))


def test_the_probabilities_are_less_noisy_than_the_draws_mean():
    case = Case(nx.cycle_graph(30), {0: 1, 9: 0}, q=1, shift=0.3)
    expected = reference.two_label_posterior(case.dense, case.c_prior, 0, 9)[1]
    fits = [case.fit(chains=1, draws=100, tune=20, random_seed=seed) for seed in range(8)]
    conditional = [fit.predict()["probability"] for fit in fits]
    plain = [fit.idata["posterior"]["soft_label"].mean(("chain", "draw")) for fit in fits]
    errors = [
        np.square(np.delete(x, [0, 9], axis=1) - expected).mean() for x in (conditional, plain)
    ]
    assert errors[0] < errors[1] / 3


def test_noise_does_not_pick_the_label_where_probabilities_are_flat():
    prior = gb.LaplacianPrior(q=1, shift=0.5, scale=gb.FixedScale(1.0))
    table = quiet_fit(nx.path_graph(20), {0: "a", 19: "b"}, prior=prior, chains=1).predict()
    assert (abs(table["probability"][5:15] - 0.5) < 0.01).all()
    assert "".join(table["label"]) == "a" * 10 + "b" * 10


@pytest.mark.parametrize("classes", ["ab", "abc"])
def test_suggestions_from_shared_noise_go_to_the_unknown_communities(classes, monkeypatch):
    use_thinning(monkeypatch, 1000)
    monkeypatch.setattr(shared_noise, "_MOST_FIELDS", 256)
    labels = {20 * k + i: name for k, name in enumerate(classes) for i in (3, 4, 5)}
    fit = quiet_fit(nx.ring_of_cliques(2 * len(classes), 10), labels, chains=2, draws=500)
    assert 0 < fit.idata["thinned"].attrs["noise_groups"] < 1000
    picked = sorted(node // 10 for node in fit.suggest(len(classes)))
    assert picked == list(range(1, 2 * len(classes), 2))
