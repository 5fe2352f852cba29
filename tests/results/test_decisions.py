"""Scores, sets by class, shortlists, totals and the checks on the labels."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference_cases import LIMIT, assert_mean, communities, quiet_fit
from scipy import sparse, special
from sklearn import metrics

import graphbayes as gb
from graphbayes.results.calibration import least_probability
from graphbayes.results.decisions.shares import shares_by_correction, shares_by_inversion
from graphbayes.results.decisions.shortlist import shortlist
from graphbayes.results.scores import measures, score_table

QUICK = {"sampler": "approximate", "prior": gb.LaplacianPrior(q=1, shift=0.1, normalized=True)}
SEEDS = st.integers(0, 999)


def simulated(count, shares, rng, lead=2.0):
    """Labels with these shares, and their true probabilities given a noisy sign of each."""
    codes = rng.choice(len(shares), count, p=shares)
    signs = rng.normal(size=(count, len(shares))) + lead * np.eye(len(shares))[codes]
    return special.softmax(lead * signs + np.log(shares), axis=1), codes


def planted(sizes, activity=None, seed=0):
    """Classes of these sizes. Two thirds of a node's links lie within its class."""
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    n, activity = len(truth), np.ones(len(truth)) if activity is None else activity
    mass = np.bincount(truth, activity)[truth]
    rates = np.outer(activity, activity) * (
        (truth[:, None] == truth) * 4 / mass + 2 / activity.sum()
    )
    upper = sparse.csr_array(np.triu(rng.random((n, n)) < rates, 1).astype(float))
    return upper + upper.T, pd.Series(truth)


@pytest.fixture(scope="module")
def fraud():
    """A fit with a rare class, and the truth at the unlabelled nodes."""
    graph, truth = planted([1380, 120])
    truth = truth.map({0: "honest", 1: "fraud"})
    labels = truth.sample(500, random_state=0)
    return quiet_fit(graph, labels, **QUICK), truth.drop(labels.index)


@given(st.integers(2, 4), SEEDS)
def test_the_measures_are_those_of_scikit_learn_with_weights_and_ties(classes, seed):
    rng = np.random.default_rng(seed)
    probabilities, codes = simulated(20, np.full(classes, 1 / classes), rng)
    probabilities, codes = np.tile(probabilities, (3, 1)), np.r_[codes, np.arange(40) % classes]
    weights, truth = rng.uniform(0.8, 1.2, 60), np.eye(classes)[codes]
    columns, best = slice(classes == 2, None), probabilities.argmax(axis=1)
    expected = [
        metrics.accuracy_score(codes, best, sample_weight=weights),
        metrics.balanced_accuracy_score(codes, best, sample_weight=weights),
        np.average(((probabilities - truth) ** 2).sum(axis=1), weights=weights),
        *(
            score(truth[:, columns], probabilities[:, columns], sample_weight=weights)
            for score in (metrics.roc_auc_score, metrics.average_precision_score)
        ),
    ]
    np.testing.assert_allclose(measures(probabilities, codes, weights[None])[0], expected)


def test_the_scores_errors_are_their_spread_over_samples():
    rng, samples = np.random.default_rng(0), 60
    tables = [
        score_table(*simulated(300, [0.7, 0.3], rng, 1), np.ones(300)) for _ in range(samples)
    ]
    estimates, errors, _ = np.array(tables).T
    ratios = errors.mean(axis=1) / estimates.std(axis=1, ddof=1)
    assert abs(np.log(ratios)).max() < LIMIT / np.sqrt(2 * samples)


@pytest.mark.parametrize("count", [9, 14, 60])
def test_an_interpolated_threshold_is_missed_at_its_level(count):
    own = np.random.default_rng(0).random((2000, count))
    assert_mean(np.array([least_probability(row, np.ones(count), 0.9, True) for row in own]), 0.1)
    assert least_probability(own[0, :8], np.ones(8), 0.9, True) == -np.inf


def test_weights_mend_a_threshold_from_labels_that_are_too_easy():
    own = np.random.default_rng(0).beta(1.3, 1, (200, 2000))
    assert_mean(np.array([least_probability(row, row**-0.3, 0.8) for row in own]), 0.2)


def test_corrected_shares_cover_though_the_predictions_are_biased():
    rng, shares, inside, widths = np.random.default_rng(0), [0.75, 0.2, 0.05], [], []
    for _ in range(400):
        probabilities, codes = simulated(2300, shares, rng)
        stated = special.softmax(np.log(probabilities) + np.array([0, 0, 1]), axis=1)
        own, mean = (stated[:300], codes[:300], np.ones(300)), stated[300:].mean(axis=0)
        _, lower, upper = shares_by_correction(*own, mean, 2000, special.ndtri(0.95))
        true = np.bincount(codes[300:]) / 2000
        inside.append((lower <= true) & (true <= upper))
        widths.append(upper[0] - lower[0])
    assert abs(np.mean(inside, axis=0) - 0.9).max() < LIMIT * np.sqrt(0.09 / 400)
    assert np.mean(widths) < 0.75 * 2 * special.ndtri(0.95) * np.sqrt(0.75 * 0.25 / 300)


@pytest.mark.parametrize(("lead", "least_width"), [(2, 0.1), (0, 0.9)])
def test_shares_from_a_quota_cover_and_are_as_wide_as_the_predictions_are_weak(lead, least_width):
    rng, inside, codes = np.random.default_rng(0), [], np.arange(2040) < 20
    codes[40:440] = True
    for _ in range(200):
        p = special.expit(lead * (rng.normal(size=2040) + lead * (codes - 0.5)))
        p = np.column_stack([1 - p, p])
        _, lower, upper = shares_by_inversion(p[:40], codes[:40], p[40:].mean(axis=0), 2000, 1.645)
        inside.append(lower[1] <= 0.2 <= upper[1])
        assert upper[1] - lower[1] > least_width / 2
    assert np.mean(inside) > 0.9 - LIMIT * np.sqrt(0.09 / 200)


@pytest.mark.parametrize("power", [1, 2])
def test_a_list_keeps_its_false_share_even_from_overconfident_probabilities(power):
    rng, false = np.random.default_rng(0), []
    for _ in range(100):
        probabilities, codes = simulated(2600, [0.6, 0.4], rng, 1.5)
        stated = special.softmax(power * np.log(probabilities), axis=1)[:, 1]
        listed, _ = shortlist(stated[600:], stated[:600], codes[:600] == 0, np.ones(600), 0.1)
        false.append(np.mean(codes[600:][listed] == 0))
    assert 0.07 < np.mean(false) < 0.1 + LIMIT * np.std(false) / 10


@given(st.integers(0, 50), st.integers(1, 50), SEEDS)
def test_lists_nest_and_take_the_likeliest_first(count, labels, seed):
    rng, before = np.random.default_rng(seed), []
    candidates, held_out = rng.random(count).round(1), rng.random(labels)
    wrong, weights = rng.random(labels) > held_out, rng.exponential(size=labels)
    for false_share in (0.01, 0.1, 0.3, 0.9):
        listed, shares = shortlist(candidates, held_out, wrong, weights, false_share)
        assert list(listed[: len(before)]) == before and (shares <= false_share).all()
        assert list(candidates[listed]) == sorted(candidates, reverse=True)[: len(listed)]
        before = list(listed)


def test_sets_by_class_cover_the_rare_class(fraud):
    fit, truth = fraud
    table, members = fit.predict(0.9, by_class=True), truth.index[truth == "fraud"]
    covered = np.mean(["fraud" in each for each in table["plausible"][members]])
    assert abs(covered - 0.9) < LIMIT * np.sqrt(
        0.09 * (1 / len(members) + 1 / (120 - len(members)))
    )
    usual = fit.predict(0.9, calibrated=True)
    assert np.mean(["fraud" in each for each in usual["plausible"][members]]) < covered
    pd.testing.assert_frame_equal(table.iloc[:, :-1], usual.iloc[:, :-1])
    assert table["label"].tolist() == [each[0] for each in table["plausible"]]


def test_a_class_with_too_few_labels_is_in_every_set_and_is_named():
    graph, truth = planted([200, 180, 15])
    truth = truth.map(dict(enumerate(["common", "usual", "rare"])))
    fit = quiet_fit(graph, truth[::3], **QUICK)
    with pytest.warns(gb.InputWarning, match="Every plausible set holds 'rare', .* 9 labels"):
        sets = fit.predict(0.9, by_class=True)["plausible"]
    assert all("rare" in each for each in sets) and sets.map(len).mean() < 2.5
    assert list(sets[0]) == list(fit.predict_proba().loc[0, list(sets[0])].nlargest(3).index)
    assert "cannot rule out 'rare'" in fit.summary()


@pytest.mark.filterwarnings("error::graphbayes.InputWarning")
def test_random_labels_are_representative_and_their_estimates_hold(fraud):
    fit, truth = fraud
    chances, scores = fit.predict_proba(True).loc[truth.index], fit.scores()
    assert fit.representative and list(scores) == ["estimate", "error", "baseline"]
    for name, true in {
        "accuracy": (chances.idxmax(axis=1) == truth).mean(),
        "average_precision": metrics.average_precision_score(truth == "fraud", chances["fraud"]),
    }.items():
        assert abs(scores.loc[name, "estimate"] - true) < LIMIT * scores.loc[name, "error"]
    rate = (fit.labels == "fraud").mean()
    expected = [1 - rate, 0.5, 2 * rate * (1 - rate), 0.5, rate]
    assert scores["baseline"].tolist() == pytest.approx(expected)
    assert f"at a base rate of {rate:.1%}" in dict(fit.summary().rows)["ranking"]
    assert fit.summary().startswith("accuracy")

    share, lower, upper, count = fit.totals(2 * special.ndtr(LIMIT) - 1).loc["fraud"]
    assert lower < 120 / 1500 < upper and count == pytest.approx(1500 * share)
    listed = fit.shortlist("fraud", 0.3)
    assert len(listed) > 20 and listed.index.isin(truth.index).all()
    assert (truth[listed.index] != "fraud").mean() < 0.3 + LIMIT * np.sqrt(0.21 / len(listed))


def test_totals_by_group_count_labels_as_given_and_know_nothing_without_any(fraud):
    fit, truth = fraud
    groups = pd.Series("mixed", range(1500), name="region")
    groups[fit.labels.index[:100]], groups[truth.index[:50]] = "known", "unseen"
    groups[truth.index[-1]] = None
    table = fit.totals(by=groups[::-1])
    assert table.index.names == ["region", "class"]
    assert table["count"].groupby("region").sum().tolist() == pytest.approx([100, 1349, 50])
    known = (fit.labels.iloc[:100] == "fraud").mean()
    assert table.loc[("known", "fraud")].tolist() == pytest.approx([known] * 3 + [100 * known])
    assert table.loc["unseen", ["lower", "upper"]].to_numpy().tolist() == [[0, 1]] * 2
    np.testing.assert_array_equal(fit.totals(by=groups.to_numpy()), table)
    np.testing.assert_allclose(fit.totals(by=np.zeros(1500)), fit.totals())


def test_labels_drawn_by_degree_are_noticed_and_reweighted():
    rng = np.random.default_rng(0)
    activity = rng.lognormal(np.repeat([0.7, -0.3], [400, 1100]), 0.5)
    graph, truth = planted([400, 1100], activity)
    labels = truth.sample(300, weights=graph.sum(axis=1), replace=True, random_state=0)
    labels = labels[~labels.index.duplicated()]
    fit = quiet_fit(graph, labels, **QUICK)
    assert not fit.representative and "differ from the others in degree" in fit.summary()
    for call in (fit.scores, lambda: fit.shortlist(0), lambda: fit.predict(calibrated=True)):
        with pytest.warns(gb.InputWarning, match="reweighted"):
            call()
    with pytest.warns(gb.InputWarning, match="reweighted"):
        _, lower, upper, _ = fit.totals(0.999).loc[0]
    assert lower < 400 / 1500 < upper < (labels == 0).mean()


@pytest.mark.parametrize("counts", [(20, 20, 20), (70, 45, 60)])
def test_labels_picked_for_their_class_do_not_set_the_shares(counts):
    graph, truth = planted([900, 200, 100])
    labels = pd.concat([truth[truth == code][:count] for code, count in enumerate(counts)])
    fit = quiet_fit(graph, labels, **QUICK)
    with pytest.warns(gb.InputWarning, match="picked for their class"):
        _, lower, upper, _ = fit.totals(0.999).loc[0]
    assert not fit.representative and (labels == 0).mean() < lower < 0.75 < upper


def test_evenly_spaced_labels_are_representative():
    assert quiet_fit(
        nx.path_graph(400), {i: i < 150 for i in range(0, 400, 4)}, **QUICK
    ).representative


def test_a_region_without_labels_is_reported_unfamiliar_and_left_open():
    graph, truth = communities(900, 3, inside=8, between=0.3)
    fit = quiet_fit(graph, truth[truth < 2].sample(201, random_state=0), **QUICK)
    with pytest.warns(gb.InputWarning, match="No weights can stand for"):
        totals = fit.totals()
    assert not fit.representative and (totals["upper"] - totals["lower"] > 0.2).all()
    unfamiliar = fit.unfamiliar()
    assert list(unfamiliar.index) == list(range(900))
    assert metrics.roc_auc_score(truth[unfamiliar.index] == 2, unfamiliar) > 0.9


@given(st.integers(3, 12), st.integers(2, 12), st.booleans(), SEEDS)
def test_any_small_fit_answers_in_range(n, count, features, seed):
    rng, graph = np.random.default_rng(seed), nx.gnp_random_graph(n, 0.3, seed)
    graph.add_edge(0, 1)
    labels = dict(enumerate([0, 1, 1, *rng.integers(3, size=9)][: min(count, n)]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        fit = quiet_fit(graph, labels, features=rng.random((n, 2)) if features else None, **QUICK)
        share, lower, upper, counts = fit.totals().to_numpy().T
        assert (np.diff([0 * share, lower, share, upper, 0 * share + 1], axis=0) > -1e-9).all()
        assert counts.sum() == pytest.approx(n)
        f = fit.idata["approximation"]["f_mean"][-1].to_numpy()
        assert fit.explain(n - 1, of=1)["amount"].sum() == pytest.approx(
            f[1] if f.ndim else f, abs=1e-5
        )
        assert np.isfinite(fit.scores()).all(axis=None) and fit.unfamiliar().between(0, 1).all()
        assert not fit.shortlist(1, 0.5).index.isin(labels).any() and "accuracy" in fit.summary()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.shortlist("Fraud"), "not a class: 'fraud', 'honest'"),
        (lambda fit: fit.shortlist("fraud", 10), "false_share must lie between"),
        (lambda fit: fit.totals(90), "level must lie between"),
        (lambda fit: fit.totals(by="region"), "Pass the column"),
        (lambda fit: fit.totals(by=[1, 2]), "a row for each of the 1500 nodes"),
        (lambda fit: fit.totals(by=np.ones((1500, 2))), "not 2 columns"),
        (lambda fit: fit.totals(by=np.full(1500, np.nan)), "no node a group"),
        (lambda fit: fit.predict(by_class="yes"), "by_class must be True or False"),
        (lambda fit: fit.explain("17"), "not in the graph"),
        (lambda fit: fit.explain([1, 2]), "one node's id"),
    ],
)
def test_bad_input_is_named(fraud, call, message):
    with pytest.raises(gb.InputError, match=message):
        call(fraud[0])
