"""An explanation adds up to its node's mean of f, for every kind of fit."""

from itertools import product
from pathlib import Path

import arviz as az
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference_cases import LIMIT, communities, quiet_fit

import graphbayes as gb

SAVED = sorted((Path(__file__).parents[1] / "fixtures").glob("format*.nc"))
#: Those of classes. test_value_fits.py has the others.
FIXTURES = [
    x for x in SAVED if not any(name in x.stem for name in ("gaussian", "poisson", "binomial"))
]
PARTS = {"laplacian": 2, "shared_neighbours": 1, "own_features": 1}


def fitted(classes, mixed, **options):
    (graph, truth), rng = communities(60, classes, inside=5, between=1), np.random.default_rng(0)
    prior = gb.LaplacianPrior(q=1, scale=gb.GammaScale(20, 20), weights=PARTS if mixed else None)
    covariates = pd.DataFrame({"age": rng.normal(size=60) + truth}, truth.index)
    features = rng.normal(size=(60, 3)) if mixed else None
    # The first label is of the last class, so that the samplers number the classes otherwise.
    labels = (classes - 1 - truth)[:25]
    return quiet_fit(
        graph, labels, prior=prior, covariates=covariates, features=features, **options
    )


def assert_adds_up(fit, position, tolerance):
    """`position` counts among the nodes that the container has."""
    table = fit.predict_proba().iloc[fit._record.tracked if fit.exact else slice(None)]
    node, code = table.index[position], table.iloc[position].argmax()
    total, which = fit.explain(node)["amount"].sum(), {"node": position, "class": code}
    if fit.exact:
        draws = fit.idata["posterior"]["f"].isel(which, missing_dims="ignore").to_numpy()
        mean, tolerance = draws.mean(), LIMIT * draws.std() / np.sqrt(az.ess(draws, method="mean"))
    else:
        mean = fit.idata["approximation"]["f_mean"].isel(which, missing_dims="ignore").item()
    assert total == pytest.approx(mean, abs=tolerance)


@pytest.mark.parametrize(
    ("sampler", "mixed", "classes"),
    [*product(["approximate", "collapsed"], [False, True], [2, 3]), ("gibbs", False, 2)],
)
def test_the_amounts_sum_to_the_mean_of_f_also_once_loaded(sampler, mixed, classes, tmp_path):
    fit = fitted(classes, mixed, sampler=sampler, chains=2, draws=500, cores=1)
    for position in (0, 30, 59):
        assert_adds_up(fit, position, 1e-5)
    table = fit.explain(30)
    parts = [*PARTS, "nugget"] if mixed else ["laplacian"]
    assert set(table["part"]) == {*parts, "intercept", "covariate age"}
    assert table["amount"].abs().is_monotonic_decreasing
    named = table.dropna()
    assert named["label"].tolist() == fit.labels[named["node"].tolist()].tolist()
    assert sum(fit.explain(30, of)["amount"].sum() for of in range(classes)) == pytest.approx(0)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(gb.load(tmp_path / "fit.nc").explain(30), table)


def test_the_nearest_label_moves_a_node_most_and_towards_its_own_class():
    prior = gb.LaplacianPrior(q=1, shift=0.3, scale=gb.FixedScale(0.1))
    fit = quiet_fit(nx.path_graph(30), {0: "a", 10: "b", 20: "a", 29: "b"}, prior=prior, draws=100)
    for node, nearest, label, sign in ((11, 10, "b", 1), (19, 20, "a", -1)):
        first = fit.explain(node).dropna().iloc[0]
        assert (first["node"], first["label"], np.sign(first["amount"])) == (nearest, label, sign)


def test_a_fit_without_draws_at_its_labels_says_that_it_explains_the_approximation(monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 10)
    monkeypatch.setattr("graphbayes.support.sizes.DRAW_BYTES", 1000)
    graph, truth = communities(1200, 2, inside=5, between=1)
    prior = gb.LaplacianPrior(q=1, scale=gb.FixedScale(1))
    fit = quiet_fit(graph, truth[:900], prior=prior, sampler="many-labels", chains=1, draws=20)
    with pytest.warns(gb.ApproximationWarning, match="explanation is that of the approximate"):
        table = fit.explain(1000)
    expected = quiet_fit(graph, truth[:900], prior=prior, sampler="approximate").explain(1000)
    assert table["amount"].sum() == pytest.approx(expected["amount"].sum())
    with pytest.warns(gb.InputWarning, match="holds only .* of the 1,200 nodes"):
        assert "thinned" in fit.idata["posterior"].attrs["note"]
    assert "loo_idata" in fit.idata["log_likelihood"].attrs["note"] and "loo_idata" in fit.summary()


@pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")
@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_files_of_every_format_answer_the_new_questions(path):
    fit = gb.load(path)
    n, name = len(fit.graph), fit.labels.iloc[0]
    for position in (0, 10, -1):
        assert_adds_up(fit, position, 0.02)
    assert fit.totals()["count"].sum() == pytest.approx(n) and len(fit.unfamiliar()) == n
    assert np.isfinite(fit.scores()).all(axis=None) and fit.representative in (True, False)
    assert not fit.shortlist(name, 0.5).index.isin(fit.labels.index).any()
    assert len(fit.predict(by_class=True)["plausible"]) == n
