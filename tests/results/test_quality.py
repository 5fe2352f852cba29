"""What a fit says of itself: its summary, its warnings and its input."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference_cases import communities, quiet_fit

import graphbayes as gb
from graphbayes.sampling import forecast

GRAPH, TRUTH = communities(300, 2, inside=6, between=1)
QUICK = {"sampler": "approximate"}


def rows(fit):
    return dict(fit.summary().rows)


@pytest.mark.filterwarnings("error::graphbayes.AccuracyWarning")
@pytest.mark.parametrize("sampler", ["collapsed", "approximate"])
def test_the_summary_gives_the_leave_one_out_accuracy_beside_the_largest_share(sampler):
    labels = pd.concat([TRUTH[TRUTH == 0][:60], TRUTH[TRUTH == 1][:40]])
    fit = quiet_fit(GRAPH, labels, sampler=sampler, chains=1, draws=300)
    table = fit.leave_one_out()
    accuracy = (table["label"] == table["predicted"]).mean()
    confidence = np.maximum(table["probability"], 1 - table["probability"]).mean()
    assert rows(fit)["accuracy"].startswith(f"{accuracy:.1%} +/- ")
    assert "largest class has 60.0%" in rows(fit)["accuracy"]
    assert rows(fit)["confidence"].startswith(f"{confidence:.1%}")
    assert "no better" not in fit.summary() and "few labels" not in fit.summary()
    assert fit.exact == (sampler == "collapsed") == ("exact" not in rows(fit))


def test_a_prior_that_allows_no_noise_is_called_overconfident():
    labels = (np.arange(200) < 100) ^ (np.random.default_rng(0).random(200) < 0.2)
    prior = gb.LaplacianPrior(q=3, scale=gb.FixedScale(1e-3))
    fit = quiet_fit(nx.path_graph(200), labels, prior=prior, **QUICK)
    assert "the posterior is overconfident" in rows(fit)["confidence"]


def test_a_model_that_made_the_labels_is_called_neither():
    data = gb.datasets.path(400, random_seed=0)
    assert "no clear sign" in rows(quiet_fit(data.graph, data.labels, **QUICK))["confidence"]


NOISE = pd.Series(np.random.default_rng(0).random(200) < 0.25)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"sampler": "collapsed"}, 'Try prior="auto" or features='),
        ({"prior": "auto"}, "Try features="),
        ({"features": np.random.default_rng(1).normal(size=300)}, r"labels\. Check"),
    ],
)
def test_labels_that_are_noise_warn_and_say_what_is_left_to_try(options, advice):
    with pytest.warns(gb.AccuracyWarning, match=f"no better than naming.*{advice}"):
        fit = quiet_fit(GRAPH, NOISE, **QUICK | options)
    assert "no better than naming it" in rows(fit)["accuracy"]


@pytest.mark.filterwarnings("error::graphbayes.AccuracyWarning")
def test_a_useful_ranking_of_a_rare_class_is_no_cause_for_warning():
    graph, group = communities(1000, 4, inside=10, between=1)
    labels = (group == 0) & (np.random.default_rng(0).random(1000) < 0.25)
    fit = quiet_fit(graph, labels[:700], prior="auto", **QUICK)
    scores = fit.scores()
    assert scores.loc["accuracy", "estimate"] < scores.loc["accuracy", ["baseline", "error"]].sum()
    assert scores.loc["auc", "estimate"] > 0.75 and "no better" not in fit.summary()
    assert "under half the labels are predicted right in True" in rows(fit)["weak"]


@pytest.mark.filterwarnings("error::graphbayes.AccuracyWarning")
def test_a_few_labels_cannot_show_a_fit_to_be_useless():
    assert "no better" not in quiet_fit(GRAPH, NOISE[:15], **QUICK).summary()


class Started(Exception):
    pass


@pytest.mark.parametrize("sampler", ["collapsed", "many-labels"])
def test_a_job_too_long_for_its_size_says_so_before_any_work(sampler, monkeypatch):
    def pose(*_):
        raise Started

    monkeypatch.setattr("graphbayes.fitting.pose", pose)
    monkeypatch.setattr("graphbayes.support.memory.available_bytes", lambda: 2**50)
    graph = pd.DataFrame({"source": range(50_000), "target": range(1, 50_001)})
    with (
        pytest.warns(gb.SlowFitWarning, match='minutes.*sampler="approximate"'),
        pytest.raises(Started),
    ):
        quiet_fit(graph, pd.Series(np.arange(7000) % 60), sampler=sampler)


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs", "approximate"])
@pytest.mark.parametrize("patience", [0, np.inf])
def test_only_an_exact_fit_past_the_patience_warns_and_only_once(sampler, patience, monkeypatch):
    monkeypatch.setattr(forecast, "_PATIENCE", patience)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        quiet_fit(GRAPH, TRUTH[:10], sampler=sampler, draws=5, tune=5, chains=1)
    slow = [each for each in caught if each.category is gb.SlowFitWarning]
    assert len(slow) == (patience == 0 and sampler != "approximate")


def test_a_fit_gives_back_its_cleaned_input_also_once_loaded(tmp_path):
    graph = nx.Graph()
    graph.add_nodes_from(["z", (1, 2), 7, "alone"], colour="red")
    graph.add_weighted_edges_from([("z", (1, 2), 0.5), ((1, 2), 7, 3.0), (7, 7, 1.0)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.InputWarning)
        fit = quiet_fit(graph, {7: "b", (1, 2): None, "z": "a"}, **QUICK)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, gb.load(tmp_path / "fit.nc")):
        each.graph.clear()
        assert list(each.graph.nodes(data=True)) == [(node, {}) for node in graph]
        assert list(each.graph.edges(data="weight")) == [("z", (1, 2), 0.5), ((1, 2), 7, 3.0)]
        assert list(each.labels.items()) == [("z", "a"), (7, "b")]
        assert quiet_fit(each.graph, each.labels, **QUICK).predict().equals(fit.predict())


@pytest.mark.parametrize("sampler", ["collapsed", "approximate"])
def test_changing_a_table_leaves_the_fit_alone(sampler):
    fit = quiet_fit(GRAPH, TRUTH[:30], sampler=sampler, draws=20, chains=1)
    for make in (fit.leave_one_out, fit.predict_proba, lambda: fit.predict_proba(True)):
        before, table = make().copy(), make()
        table.iloc[:, -1] = table.iloc[::-1, -1].to_numpy()
        pd.testing.assert_frame_equal(make(), before)
