"""Calibrated probabilities and plausible sets."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference_cases import LIMIT, assert_mean, communities, quiet_fit
from scipy import special

import graphbayes as gb
from graphbayes.results.calibration import Calibration, least_probability
from graphbayes.results.predictions import as_tuples


def simulated(count, classes, power, rng):
    """True probabilities, those raised to a power, labels drawn from the truth, and degrees."""
    scores = 2 * rng.normal(size=(count, classes))
    codes = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    truth, stated = (special.softmax(p * scores, axis=1) for p in (1, power))
    return truth, stated, codes, rng.integers(20, size=count)


@pytest.mark.parametrize("classes", [2, 5])
@pytest.mark.parametrize("power", [0.3, 1, 1.6])
def test_many_labels_undo_a_known_distortion(classes, power):
    rng = np.random.default_rng(0)
    calibration = Calibration(*simulated(5000, classes, power, rng)[1:])
    truth, stated, _, degrees = simulated(1000, classes, power, rng)
    assert abs(calibration(stated, degrees) - truth).mean() < LIMIT * 0.5 / np.sqrt(5000) / 2


@pytest.mark.parametrize("level", [0.85, 0.95])
def test_sets_cover_at_their_level_and_hardly_more(level):
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        _, stated, codes, _ = simulated(699, 5, 0.4, rng)
        own = stated[np.arange(699), codes]
        covered.append(np.mean(own[199:] >= least_probability(own[:199], np.ones(199), level)))
    assert_mean(np.array(covered), level)


@given(st.integers(2, 60), st.integers(2, 6), st.floats(0.01, 50), st.integers(0, 99))
def test_any_calibration_keeps_the_order_and_nests_its_sets(count, classes, power, seed):
    rng = np.random.default_rng(seed)
    calibration = Calibration(*simulated(count, classes, power, rng)[1:])
    _, stated, _, degrees = simulated(30, classes, power, rng)
    stated[0], stated[1] = 1 / classes, np.eye(classes)[-1]
    found, best = calibration(stated, degrees), stated.argmax(axis=1)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert (np.diff(np.take_along_axis(found, stated.argsort(axis=1), axis=1)) >= 0).all()
    before, own, weights = np.eye(classes, dtype=bool)[best], *rng.random((2, count))
    for level in (0.01, 0.5, 0.8, 0.95, 0.999):
        inside = (found >= least_probability(own, weights, level)) | (
            found == found.max(1)[:, None]
        )
        assert (inside >= before).all()
        sets, before = as_tuples(inside, stated, list(range(classes))), inside
        assert [members[0] for members in sets] == best.tolist()
        assert [sorted(members) for members in sets] == [list(np.flatnonzero(r)) for r in inside]


@pytest.fixture(scope="module", params=["collapsed", "approximate"])
def timid(request):
    """A fit that ranks well and is far too unsure, and the truth at the unlabelled nodes."""
    graph, truth = communities(900, 3, inside=4, between=2)
    truth, prior = truth.map(dict(enumerate("cab"))), gb.LaplacianPrior(q=1, scale=gb.FixedScale(1))
    options = {"sampler": request.param, "prior": prior, "chains": 1, "draws": 100}
    return quiet_fit(graph, truth[:300], **options), truth[300:]


def test_calibration_closes_the_gap_between_confidence_and_accuracy(timid):
    fit, truth = timid
    table = fit.predict(calibrated=True).loc[truth.index]
    accuracy = (table["label"] == truth).mean()
    error = np.sqrt(accuracy * (1 - accuracy) * (1 / 300 + 1 / 600))
    assert abs(table["confidence"].mean() - accuracy) < 3 * error
    assert accuracy - table["probability"].mean() > 6 * error
    assert "the posterior is underconfident" in fit.summary()


@pytest.mark.parametrize("level", [0.85, 0.95])
def test_a_fits_sets_cover_the_unlabelled_nodes(timid, level):
    fit, truth = timid
    sets = fit.predict(level, calibrated=True)["plausible"][truth.index]
    covered = np.mean([label in members for label, members in zip(truth, sets, strict=True)])
    assert abs(covered - level) < LIMIT * np.sqrt(level * (1 - level) * (1 / 300 + 1 / 600))
    assert sets.map(len).mean() < 2.5


def test_calibrating_only_adds_columns_which_are_about_the_label(timid):
    fit = timid[0]
    table, calibrated = fit.predict(0.9, of="b", calibrated=True), fit.predict_proba(True)
    pd.testing.assert_frame_equal(table.iloc[:, :-2], fit.predict(0.9, of="b"))
    assert list(table)[-2:] == ["confidence", "plausible"]
    np.testing.assert_array_equal(table["confidence"], calibrated.max(axis=1))
    assert table["label"].tolist() == calibrated.idxmax(axis=1).tolist()
    assert table["label"].tolist() == [members[0] for members in table["plausible"]]
    for node, members in table["plausible"][::30].items():
        assert list(members) == list(calibrated.loc[node].nlargest(len(members)).index)


def test_few_labels_stay_near_the_posterior_and_rule_nothing_out():
    fit = quiet_fit(nx.karate_club_graph(), {0: "a", 1: "a", 32: "b", 33: "b"}, chains=1)
    with pytest.warns(gb.InputWarning, match="4 labels are too few.*takes 19"):
        table = fit.predict(calibrated=True)
    assert (table["plausible"].map(len) == 2).all()
    assert abs(fit.predict_proba(True) - fit.predict_proba()).max(axis=None) < 0.1
    assert "few labels" in fit.summary()


def test_calibrated_must_be_a_flag(timid):
    for call in (timid[0].predict, timid[0].predict_proba):
        with pytest.raises(gb.InputError, match="calibrated"):
            call(calibrated="no")
