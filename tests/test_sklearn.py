import importlib
import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_moons

import graphbayes as gb

pytest.importorskip("sklearn")

from sklearn.neighbors import NearestNeighbors
from sklearn.utils.estimator_checks import parametrize_with_checks

from graphbayes.sklearn import GraphClassifier

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")

QUICK = {"draws": 20, "tune": 10, "chains": 1, "random_state": 0}
X, TRUTH = make_moons(120, noise=0.08, random_state=0)
Y = np.where(np.arange(120) < 30, TRUTH, -1)
NEW, NEW_TRUTH = make_moons(40, noise=0.08, random_state=1)


@pytest.fixture(scope="module")
def fitted():
    return GraphClassifier(**QUICK).fit(X, Y)


@pytest.mark.filterwarnings("ignore:y holds only -1 and 1")
@pytest.mark.filterwarnings("ignore:y has only one class")
@parametrize_with_checks(
    [
        GraphClassifier(draws=7, tune=5, chains=1, random_state=0),
        GraphClassifier("precomputed", prior=None, draws=7, tune=5, chains=1, random_state=0),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_unlabelled_rows_get_their_moon(fitted):
    assert fitted.classes_.tolist() == [0, 1]
    assert (fitted.transduction_ == TRUTH).mean() > 0.95
    assert fitted.score(NEW, NEW_TRUTH) > 0.9
    table = fitted.result_.predict()
    assert table["observed"].tolist() == (Y != -1).tolist()
    assert fitted.label_distributions_[:, 1] == pytest.approx(table["probability"].to_numpy())


def test_new_rows_average_their_nearest_training_rows(fitted):
    nearest = NearestNeighbors(n_neighbors=7).fit(X).kneighbors(NEW)[1]
    expected = fitted.label_distributions_[nearest].mean(axis=1)
    assert fitted.predict_proba(NEW) == pytest.approx(expected)


@pytest.mark.filterwarnings("error::graphbayes.InputWarning")
def test_a_precomputed_graph_gives_the_same(fitted):
    kernel = gb.knn_graph(X, 7).toarray() + np.eye(len(X))
    model = GraphClassifier("precomputed", **QUICK).fit(kernel, Y)
    weights = NearestNeighbors(n_neighbors=7).fit(X).kneighbors_graph(NEW)
    assert model.predict_proba(weights) == pytest.approx(fitted.predict_proba(NEW))
    unlinked = model.predict_proba(np.zeros((1, len(X))))[0]
    assert unlinked == pytest.approx(model.label_distributions_.mean(axis=0))
    with pytest.raises(ValueError, match="Negative"):
        model.predict(-weights)


@pytest.mark.parametrize("dtype", [object, str])
def test_named_classes_beside_minus_one(fitted, dtype):
    names = np.array(["down", "up", -1], dtype=dtype)
    model = GraphClassifier(**QUICK).fit(X, names[Y])
    assert model.transduction_.tolist() == names[fitted.transduction_].tolist()
    assert model.result_.predict_proba().columns.tolist() == ["down", "up"]


@pytest.mark.filterwarnings("ignore:.*is taken as unlabelled")
@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("mark", ["-1", None, "None", ""])
def test_unlabelled_rows_in_a_column_of_text(dtype, mark):
    y = pd.Series(np.array(["down", "up", mark], dtype=object)[Y], dtype=dtype)
    model = GraphClassifier(prior=None, **QUICK).fit(X, y)
    assert model.classes_.tolist() == ["down", "up"]
    assert model.result_.predict()["observed"].tolist() == (Y != -1).tolist()


@pytest.mark.parametrize("dtype", [object, float, "Int64"])
def test_unlabelled_rows_among_numbers(fitted, dtype):
    y = pd.Series(np.where(Y < 0, None, Y), dtype=dtype)
    assert (GraphClassifier(**QUICK).fit(X, y).transduction_ == fitted.transduction_).all()


@pytest.mark.parametrize(("odd", "message"), [("unknown", "'unknown'.*-1"), ("Up ", "look alike")])
def test_odd_classes_get_a_warning(odd, message):
    with pytest.warns(gb.InputWarning, match=message):
        GraphClassifier(prior=None, **QUICK).fit(X, np.array(["down", "up", odd])[Y])


@pytest.mark.parametrize("kind", [int, str])
def test_minus_one_beside_only_one_is_a_class(kind):
    with pytest.warns(gb.InputWarning, match="two classes"):
        model = GraphClassifier(**QUICK).fit(X, pd.Series(2 * TRUTH - 1).map(kind))
    assert model.classes_.tolist() == [kind(-1), kind(1)]


def test_one_class_on_every_row_is_predicted():
    with pytest.warns(gb.InputWarning, match="only one class"):
        model = GraphClassifier().fit(X, ["a"] * len(X))
    assert set(model.predict(NEW)) == {"a"}


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"kernel": "rbf"}, Y, "kernel must be"),
        ({"n_neighbors": 0}, Y, "n_neighbors"),
        ({"kernel": "precomputed"}, Y, "square"),
        ({}, np.full(120, -1), "Every y is -1"),
        ({}, np.minimum(Y, 0), "one class, 0.*prioritize"),
        ({}, np.array(["a", 2, None], dtype=object)[Y], "mixes text and numbers"),
    ],
)
def test_bad_input_is_named(options, y, message):
    with pytest.raises(gb.InputError, match=message):
        GraphClassifier(**options).fit(abs(X), y)


def test_without_scikit_learn_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "graphbayes.sklearn")
    with pytest.raises(ImportError, match=r'pip install "\.\[sklearn\]"'):
        importlib.import_module("graphbayes.sklearn")


def test_the_rows_serve_as_features_and_probabilities_are_calibrated():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 12))
    truth = (X[:, 0] > 0).astype(int)
    y = np.where(np.arange(300) < 100, truth, -1)
    plain = GraphClassifier(sampler="approximate").fit(X, y)
    rich = GraphClassifier(sampler="approximate", features=True, calibrated=True).fit(X, y)
    errors = [(model.transduction_ != truth)[100:].mean() for model in (plain, rich)]
    assert errors[1] < errors[0] / 2
    np.testing.assert_array_equal(rich.label_distributions_, rich.result_.predict_proba(True))
    with pytest.raises(gb.InputError, match="holds no features"):
        GraphClassifier("precomputed", features=True).fit(np.ones((300, 300)), y)


@pytest.mark.parametrize("per_class", [1, 2, 3])
def test_very_few_labels_spread_over_two_moons(per_class):
    X, truth = make_moons(400, noise=0.08, random_state=1)
    scores = {"auto": [], None: []}
    for seed, prior in product(range(3), scores):
        rows = pd.Series(truth).groupby(truth).sample(per_class, random_state=seed).index
        y = np.where(np.isin(np.arange(400), rows), truth, -1)
        model = GraphClassifier(n_neighbors=10, prior=prior, chains=1, draws=300, random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gb.ConvergenceWarning)
            scores[prior].append((model.fit(X, y).transduction_ == truth).mean())
    assert np.mean(scores["auto"]) > max(np.mean(scores[None]) - 0.02, 0.8)
