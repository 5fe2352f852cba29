from dataclasses import replace

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import graphbayes as gb
from graphbayes.evaluation import refits

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")

KARATE = nx.karate_club_graph()
CLUBS = nx.get_node_attributes(KARATE, "club")
QUICK = {"folds": 3, "draws": 30, "tune": 20, "chains": 1, "random_seed": 1, "progressbar": False}
PRIORS = {"<$plain$>": None, "normalised": gb.LaplacianPrior(q=1, normalized=True)}
BASELINES = ["1-step vote", "2-step vote", "3-step vote", "harmonic"]


@pytest.fixture(scope="module")
def result():
    return gb.cross_validate(KARATE, "club", prior=PRIORS, **QUICK)


@pytest.fixture
def fits(monkeypatch):
    """The arguments of every fit that is made."""
    calls = []

    def spy(graph, labels, **options):
        calls.append({"labels": labels, **options})
        return gb.fit(graph, labels, **options)

    monkeypatch.setattr(refits, "fit", spy)
    return calls


def test_the_table_scores_the_held_out_probabilities(result):
    assert list(result.table.index) == [*PRIORS, *BASELINES]
    assert result.held_out["label"].to_dict() == CLUBS
    truth = pd.get_dummies(result.held_out["label"], dtype=float)
    for name, probabilities in result.probabilities.items():
        brier = ((probabilities - truth) ** 2).sum(axis=1).mean()
        assert result.table.loc[name, "brier"] == pytest.approx(brier)
        auc = roc_auc_score(truth["Officer"], probabilities["Officer"].round(7))
        assert result.table.loc[name, "auc"] == pytest.approx(auc)
    assert (result.table.loc[[*PRIORS, "harmonic"], "accuracy"] > 0.85).all()
    assert result.table["converged"].tolist() == [False] * 2 + [True] * 4


def test_folds_are_stratified(result):
    counts = pd.crosstab(result.held_out["fold"], result.held_out["label"]).to_numpy()
    assert counts.shape == (3, 2)
    assert np.ptp(counts, axis=0).max() == np.ptp(counts.sum(axis=1)) == 1


def test_it_shows_as_its_table_with_names_escaped(result):
    assert f"{result.table.loc['harmonic', 'brier']:.3f}" in repr(result)
    assert "&lt;<span>$</span>plain" in result._repr_html_()


def test_each_fit_lacks_its_folds_labels_and_keeps_its_nodes(fits):
    result = gb.cross_validate(KARATE, "club", covariates=np.arange(34.0), **QUICK)
    assert len(fits) == 3
    for fold, call in enumerate(fits):
        held = set(result.held_out.index[result.held_out["fold"] == fold])
        assert set(call["keep"]) == held
        assert set(call["labels"].positions) == set(KARATE) - held
        assert call["cores"] == 1 and call["covariates"].names == ("x0",)


def test_a_candidate_scores_the_same_alone(result):
    alone = gb.cross_validate(KARATE, "club", prior=[PRIORS["normalised"]], **QUICK)
    assert alone.probabilities["prior 0"].equals(result.probabilities["normalised"])


@pytest.mark.parametrize("prior", [None, "auto"])
def test_the_folds_reuse_one_decomposition(monkeypatch, fits, prior):
    eigh, fits_before = np.linalg.eigh, []

    def spy(matrix, *more, **options):
        if len(matrix) == len(KARATE):
            fits_before.append(len(fits))
        return eigh(matrix, *more, **options)

    monkeypatch.setattr(np.linalg, "eigh", spy)
    gb.cross_validate(KARATE, "club", prior=prior, **QUICK)
    # Before any fit, so that workers receive it too. "auto" tries two Laplacians, and here every
    # node is a landmark of the roles.
    assert fits_before == [0] * (3 if prior else 1)


def test_a_dask_cluster_gives_the_same_result_and_warnings(result):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        with pytest.warns(gb.ConvergenceWarning, match="3 of 3 folds"):
            spread = gb.cross_validate(KARATE, "club", prior=PRIORS, **QUICK)
        loaded = client.run(
            lambda: "graphbayes.evaluation.cross_validation" in __import__("sys").modules
        )
    assert list(loaded.values()) == [True, True]
    pd.testing.assert_frame_equal(spread.table, result.table, check_exact=True)


def test_threads_give_the_same_result(result):
    with joblib.parallel_config(backend="threading"):
        threaded = gb.cross_validate(KARATE, "club", prior=PRIORS, n_jobs=3, **QUICK)
    pd.testing.assert_frame_equal(threaded.table, result.table, check_exact=True)


def test_each_warning_of_the_folds_is_given_once():
    with pytest.warns(UserWarning) as caught:
        gb.cross_validate(KARATE, "club", prior=gb.LaplacianPrior(rank=100), **QUICK)
    found = [warning.category for warning in caught if warning.filename == __file__]
    assert found == [gb.InputWarning, gb.ConvergenceWarning]


def test_an_interrupted_fold_stops_the_rest(monkeypatch):
    made = []

    def interrupted(*given, **options):
        made.append(gb.fit(*given, **options))
        made[-1]._record = replace(made[-1]._record, interrupted=True)
        return made[-1]

    monkeypatch.setattr(refits, "fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gb.cross_validate(KARATE, "club", **QUICK)
    assert len(made) == 1


def test_a_class_with_one_label_is_always_trained_on(fits):
    with pytest.warns(gb.InputWarning, match="single label.*'guest'"):
        result = gb.cross_validate(KARATE, CLUBS | {16: "guest"}, **QUICK)
    assert [16 in call["labels"].positions for call in fits] == [True] * 3
    assert result.probabilities["graphbayes"].shape == (33, 3)
    assert result.table.notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds must be"),
        ({"folds": 35}, "more than the 34 labels"),
        ({"labels": {0: "a", 33: "b"}}, "only label cannot"),
        ({"prior": []}, "no candidate"),
        ({"prior": [None, "best"]}, "prior must be"),
        ({"prior": {"harmonic": None}}, "baseline's"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"draws": 0}, "draws"),
        ({"sampler": "fast"}, "sampler must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gb.InputError, match=message):
        gb.cross_validate(**{"graph": KARATE, "labels": "club", **options})


@pytest.mark.parametrize("calibrated", [False, True])
def test_each_fold_weighs_features_and_calibrates_on_its_own_labels(calibrated):
    officer = np.array([club == "Officer" for club in CLUBS.values()])
    features = 3 * officer[:, None] + np.random.default_rng(0).normal(size=(34, 2))
    options = {"features": features, "sampler": "approximate", "progressbar": False}
    found = gb.cross_validate(
        KARATE, "club", folds=2, calibrated=calibrated, random_seed=1, **options
    )
    for _, held in found.held_out.groupby("fold"):
        fit = gb.fit(KARATE, found.held_out["label"].drop(held.index), **options)
        pd.testing.assert_frame_equal(
            found.probabilities["graphbayes"].loc[held.index],
            fit.predict_proba(calibrated).loc[held.index],
        )
