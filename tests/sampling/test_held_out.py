"""Leave-one-out from one fit, against the posterior that never saw the label."""

import dataclasses
import warnings

import arviz as az
import h5py
import networkx as nx
import numpy as np
import pytest
import reference
from reference_cases import (
    CASES,
    KITE,
    Case,
    assert_within,
    communities,
    exact_without,
    mean_and_error,
    quiet_fit,
    use_sparse_route,
    use_thinning,
)
from scipy import special

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.model.problem import pose
from graphbayes.sampling.collapsed.block import labelled_block
from graphbayes.sampling.collapsed.cavities import cavity_probabilities
from graphbayes.sampling.collapsed.kriging import Latent
from graphbayes.sampling.held_out import reweighted

# Each class keeps a label when one is left out. The classes do not appear in their own order.
TWO = Case(KITE, {0: 1, 1: 1, 2: 0, 4: 0, 5: 0}, q=1, shift=0.3)
LEFT_OUT = {
    "two classes": TWO,
    "covariates": TWO.but(columns=1),
    "truncated": TWO.but(rank=2),
    "parts": TWO.but(weights={"laplacian": 1, "own_features": 1}),
    "three classes": TWO.but(labels={0: 2, 1: 2, 2: 0, 3: 0, 4: 1, 5: 1}),
}
#: One label that its neighbours bear out, and one that they contradict.
NODES = [0, 2]


def estimate_and_error(fit, nodes):
    """The estimate is a harmonic mean over the draws, whose error follows by the delta method."""
    weights = np.exp(-fit.loo_idata["log_likelihood"]["y"].sel(labelled_node=nodes).to_numpy())
    mean, error = mean_and_error(weights)
    return fit.leave_one_out().loc[nodes, "probability"].to_numpy(), error / mean**2


def assert_left_out(fit, case):
    found, error = estimate_and_error(fit, NODES)
    expected, uncertainty = np.transpose([exact_without(case, node) for node in NODES])
    assert_within(found, expected, error, uncertainty)
    # The fit's own probabilities, which have seen the labels, would not pass.
    seen = fit.predict_proba().to_numpy()[NODES, [case.labels[node] for node in NODES]]
    assert (seen - expected > 6 * np.hypot(error, uncertainty)).any()


@pytest.mark.parametrize("name", LEFT_OUT)
def test_collapsed(name):
    assert_left_out(LEFT_OUT[name].fit("collapsed", chains=2, draws=1000), LEFT_OUT[name])


@pytest.mark.parametrize(
    ("sampler", "name"),
    [
        ("gibbs", "covariates"),
        ("gibbs", "three classes"),
        ("single-site", "two classes"),
        ("nuts", "two classes"),
    ],
)
def test_other_samplers(sampler, name):
    assert_left_out(LEFT_OUT[name].fit(sampler, chains=1, tune=50, draws=1000), LEFT_OUT[name])


@pytest.mark.parametrize(
    ("sampler", "name"),
    [
        ("collapsed", "covariates"),
        ("collapsed", "parts"),
        ("single-site", "covariates"),
        ("single-site", "three classes"),
        ("many-labels", "two classes"),
    ],
)
def test_large_graphs(sampler, name, monkeypatch):
    use_sparse_route(monkeypatch, "factorised")
    assert_left_out(LEFT_OUT[name].fit(sampler, chains=1, tune=20, draws=1000), LEFT_OUT[name])


def as_format_1(fit, path):
    """Format 1 is format 2 without the estimates."""
    record = dataclasses.replace(fit._record, probabilities=None, held_out=None)
    gb.Fit(fit.idata, record).save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["graphbayes_format"] = 1
    return gb.load(path)


@pytest.mark.parametrize("name", ["covariates", "three classes"])
def test_it_is_recovered_from_the_draws_of_a_format_1_file(name, tmp_path):
    fit = LEFT_OUT[name].fit(chains=2, draws=500)
    assert_left_out(as_format_1(fit, tmp_path / "fit.nc"), LEFT_OUT[name])


def test_a_thinned_fit_keeps_it_in_format_2_and_approximates_it_in_format_1(tmp_path, monkeypatch):
    use_thinning(monkeypatch, 100)
    fit = TWO.fit(chains=2, draws=500)
    fit.save(tmp_path / "new.nc")
    assert_left_out(gb.load(tmp_path / "new.nc"), TWO)
    old = as_format_1(fit, tmp_path / "old.nc")
    with pytest.warns(gb.InputWarning, match="approximate posterior"):
        table = old.leave_one_out()
    expected = [exact_without(TWO, node)[0] for node in NODES]
    np.testing.assert_allclose(table.loc[NODES, "probability"], expected, atol=0.03)
    assert not table["reliable"].any()
    with pytest.raises(gb.InputError, match="leave_one_out"):
        _ = old.loo_idata


@pytest.mark.parametrize(
    "name", ["covariates", "few modes", "three classes and all else", "parts, three classes"]
)
def test_each_draws_conditional_is_that_of_the_dense_gaussian(name):
    case, rng = CASES[name], np.random.default_rng(0)
    given = case.arguments
    data = as_data(case.graph, case.labels, case.covariates, features=case.features)
    problem = pose(data, given["prior"])
    probit, labelled = problem.outcome, sorted(case.labels)
    shape = (3, probit.fields)
    c, z = np.array([0.05, 1, 30]), rng.normal(size=(*shape, len(labelled)))
    slopes = rng.normal(size=(*shape, case.columns))
    found = cavity_probabilities(labelled_block(problem), Latent(c, z, slopes))
    linear = slopes @ reference.linear_term(case.covariates, len(case.graph))[0].T
    for draw, place in np.ndindex(3, len(labelled)):
        node, others = labelled[place], np.delete(labelled, place)
        residual = np.delete(z[draw], place, axis=1) - linear[draw][:, others]
        mean, spread = reference.gaussian_conditional(
            case.dense.whole / c[draw], others, residual.T
        )
        fields = (mean[node] + linear[draw, :, node]) / np.sqrt(1 + spread[node, node])
        f = probit.as_f(fields[:, None])[0]
        expected = reference.class_probabilities(f) if f.ndim else special.ndtr([-f, f])
        np.testing.assert_allclose(found[draw, place], expected, atol=2e-4)


def test_it_agrees_with_refits_under_the_default_prior():
    graph = nx.karate_club_graph()
    labels = {node: graph.nodes[node]["club"] for node in range(0, 34, 2)}
    fit = quiet_fit(graph, labels, chains=2)
    for node in (2, 8, 32):
        others = {other: label for other, label in labels.items() if other != node}
        refit = quiet_fit(graph, others, prior=fit.prior, positive=labels[node], chains=1)
        draws = refit.idata["posterior"]["soft_label"].sel(node=[node]).to_numpy()
        (found, error), (expected, noise) = estimate_and_error(fit, [node]), mean_and_error(draws)
        assert_within(found, expected, error, noise)


def test_only_weights_with_a_heavy_tail_are_unreliable():
    # One over these probabilities has a Pareto tail of exactly these shapes.
    quantiles = np.random.default_rng(0).permutation((np.arange(4000) + 0.5) / 4000)
    own = 0.9 * quantiles[:, None] ** np.array([0.05, 0.45, 1.0, 2.0])
    conditionals = np.stack([own, 1 - own], axis=-1).reshape(4, 1000, 4, 2)
    found = reweighted(conditionals, np.zeros(4, int), np.arange(4))
    assert found.reliable.tolist() == [True, True, False, False]
    np.testing.assert_allclose(found.probabilities[:2, 0], 0.9 * np.array([0.95, 0.55]), rtol=0.02)


@pytest.mark.parametrize(("draws", "reliable"), [(100, False), (4000, True)])
def test_fewer_draws_allow_a_lighter_tail_only(draws, reliable, monkeypatch):
    # ArviZ's limit on k is 0.5 for 100 draws, and 0.7 for 4,000.
    even = np.full(draws, 1 / draws)
    monkeypatch.setattr("graphbayes.sampling.held_out.smoothed_weights", lambda _: (even, 0.6))
    own = 0.9 * ((np.arange(draws) + 0.5) / draws) ** 0.6
    conditionals = np.stack([own, 1 - own], axis=-1).reshape(1, draws, 1, 2)
    assert reweighted(conditionals, np.zeros(1, int), np.arange(1)).reliable == [reliable]


def test_a_few_draws_are_never_reliable():
    table = TWO.fit(chains=1, draws=5).leave_one_out()
    assert not table["reliable"].any() and table["probability"].between(0, 1).all()


@pytest.fixture(scope="module")
def flipped():
    graph, truth = communities(240, 3, inside=10, between=1)
    labels, wrong = truth[:120].copy(), [5, 40, 81, 117]
    labels[wrong] = (labels[wrong] + 1) % 3
    fit = quiet_fit(graph, labels.map(dict(enumerate("zyx"))), chains=2, draws=300)
    return fit, truth.map(dict(enumerate("zyx"))), wrong


def test_the_table_has_a_row_a_label_and_flipped_labels_rank_lowest(flipped):
    fit, truth, wrong = flipped
    table = fit.leave_one_out()
    assert list(table) == ["label", "predicted", "probability", "reliable"]
    assert table["label"].equals(fit.labels) and list(table.index) == list(range(120))
    assert set(wrong) <= set(table["probability"].nsmallest(len(wrong) + 2).index)
    assert table.loc[wrong, "predicted"].tolist() == truth[wrong].tolist()
    assert table["reliable"].mean() > 0.95


def test_arviz_scores_it_without_warnings_and_ranks_priors():
    graph, truth = communities(120, 2, inside=6, between=2)
    priors = {"smooth": None, "blind": gb.LaplacianPrior(q=1, shift=1e3)}
    fits = {name: quiet_fit(graph, truth[:60], prior=p, chains=2) for name, p in priors.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        loo = az.loo(fits["smooth"].loo_idata)
        ranking = az.compare({name: fit.loo_idata for name, fit in fits.items()})
    assert list(ranking.index) == ["smooth", "blind"]
    own = np.log(fits["smooth"].leave_one_out()["probability"]).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(own, abs=0.1)
