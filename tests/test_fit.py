"""`fit` and `Fit` as a user meets them."""

import pickle
import warnings

import arviz as az
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference_cases import assert_within, mean_and_error
from scipy.special import log_ndtr, ndtr

import graphbayes as gb

KARATE = nx.karate_club_graph()
LABELS = {node: KARATE.nodes[node]["club"] for node in (0, 3, 5, 13, 23, 26, 30, 33)}
QUIET = {"random_seed": 1, "progressbar": False}
unconverged = pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")


@pytest.fixture(scope="module")
def karate():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return gb.fit(KARATE, LABELS, **QUIET)


def test_the_default_fit_converges_and_finds_the_clubs(karate):
    table = karate.predict()
    assert karate.converged
    assert list(table.columns) == ["label", "probability", "lower", "upper", "observed", "informed"]
    assert list(table.index) == list(KARATE)
    assert (table["label"] == pd.Series(dict(KARATE.nodes(data="club")))).sum() >= 32
    assert set(table.index[table["observed"]]) == set(LABELS)
    assert table["informed"].all()


def test_predictions_are_the_draws_mean_and_quantiles(karate):
    by_chain = ndtr(karate.idata["posterior"]["f"].values)
    draws, table = by_chain.reshape(-1, 34), karate.predict(level=0.8)
    assert_within(table["probability"], *mean_and_error(by_chain))
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.1, 0.9], axis=0))
    other = karate.predict(level=0.8, of="Mr. Hi")
    np.testing.assert_allclose(other["lower"], 1 - table["upper"], atol=1e-12)
    np.testing.assert_allclose(karate.predict_proba()["Mr. Hi"], other["probability"])


def test_arviz_takes_idata_as_it_is(karate):
    assert {"c", "f[33]", "soft_label[0]"} <= set(az.summary(karate.idata).index)
    assert az.plot_trace(karate.idata, var_names=["c"]) is not None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loo = az.loo(karate.idata)
    assert -8 * np.log(2) < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < 0
    f = karate.idata["posterior"]["f"].sel(node=0).values
    np.testing.assert_allclose(karate.idata["log_likelihood"]["y"][:, :, 0], log_ndtr(-f))


def test_the_prior_has_every_default_resolved(karate):
    weights = [weight for *_, weight in KARATE.edges(data="weight")]
    assert karate.prior.shift == pytest.approx(np.mean(weights) / 34**2)
    assert karate.prior.q == pytest.approx(1 + karate.prior.r / 2)
    assert karate.prior.scale.a > 0 and karate.prior.scale.b > 0
    again = gb.fit(KARATE, LABELS, prior=karate.prior, **QUIET)
    pd.testing.assert_frame_equal(again.predict(), karate.predict())


def test_the_weights_unit_changes_no_default_fit(karate):
    scaled = gb.fit(nx.to_numpy_array(KARATE) * 1e-6, LABELS, **QUIET)
    assert scaled.prior.q == pytest.approx(karate.prior.q)
    errors = [
        az.mcse(fit.idata, var_names=["soft_label"])["soft_label"].values
        for fit in (karate, scaled)
    ]
    gap = scaled.predict()["probability"] - karate.predict()["probability"]
    assert (abs(gap) < 4.5 * np.hypot(*errors)).all()


def test_every_kind_of_graph_gives_one_answer(karate):
    for graph in (nx.adjacency_matrix(KARATE), nx.to_pandas_edgelist(KARATE)):
        np.testing.assert_array_equal(gb.fit(graph, LABELS, **QUIET).predict(), karate.predict())


def test_positive_chooses_the_soft_label(karate):
    flipped = gb.fit(KARATE, LABELS, positive="Mr. Hi", **QUIET).predict()
    pd.testing.assert_frame_equal(flipped, karate.predict(of="Mr. Hi"), atol=1e-12)


def test_a_fit_survives_pickling(karate):
    copy = pickle.loads(pickle.dumps(karate))
    pd.testing.assert_frame_equal(copy.predict(), karate.predict())
    assert [variable.name for variable in copy.model.free_RVs] == ["c", "f"]
    assert copy.model.named_vars.keys() == karate.model.named_vars.keys() >= {"z"}


@unconverged
def test_the_notebook_summary_escapes_names():
    graph = nx.relabel_nodes(nx.path_graph(4), {0: "<img src=x>"})
    fit = gb.fit(graph, {"<img src=x>": "<b>", 3: "$a$"}, draws=20, **QUIET)
    html = fit._repr_html_()
    assert "&lt;img src=x&gt;" in html and "&lt;b&gt;" in html
    assert "<img" not in html and "<b>" not in html and "$a$" not in html
    assert "not converged" in fit.summary()


@unconverged
def test_a_poor_geometry_gets_a_conservative_q_and_says_so():
    fit = gb.fit(nx.complete_graph(30), {0: 0, 1: 1}, draws=20, **QUIET)
    assert fit.prior.q == 2
    assert "geometry condition fits badly" in fit.summary()


def test_one_label_of_a_third_class_counts():
    graph = nx.connected_caveman_graph(3, 8)
    labels = {2: "a", 3: "a", 4: "a", 10: "b", 11: "b", 12: "b", 19: "c"}
    fit = gb.fit(graph, labels, **QUIET)
    table, probabilities = fit.predict(), fit.predict_proba()
    assert fit.converged
    assert list(table.loc[[5, 13, 21], "label"]) == ["a", "b", "c"]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_allclose(table["probability"], probabilities.max(axis=1))
    draws = fit.idata["posterior"]["soft_label"].sel({"class": "c"}).values
    np.testing.assert_allclose(fit.predict(of="c")["upper"], np.quantile(draws, 0.975, (0, 1)))


def test_many_classes_do_not_shrink_f_away():
    graph = nx.planted_partition_graph(20, 10, 0.7, 0.01, seed=0)
    labels = {node: node // 10 for node in graph if node % 10 < 2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.ConvergenceWarning)
        table = gb.fit(graph, labels, draws=100, chains=2, **QUIET).predict()
    assert (table["label"] == table.index // 10).mean() > 0.9
    assert table["probability"].median() > 0.25


def test_covariates_explain_what_the_graph_cannot():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"signal": rng.normal(size=150) * 10, "noise": rng.normal(size=150)})
    truth = (0.15 * table["signal"] + rng.normal(size=150) > 0).astype(int)
    shuffled = table.sample(frac=1, random_state=0)
    fit = gb.fit(nx.cycle_graph(150), truth[:120], covariates=shuffled, **QUIET)
    low, high = fit.idata["posterior"]["coefficients"].quantile([0.001, 0.999], ("chain", "draw"))
    assert 0 < low.sel(covariate="signal") < 0.15 < high.sel(covariate="signal")
    assert low.sel(covariate="noise") < 0 < high.sel(covariate="noise")
    assert fit.converged


@pytest.mark.parametrize(
    ("covariates", "cause"),
    [
        (np.ones(5), "a row for each of the 34 nodes"),
        (pd.DataFrame({"x": range(33)}), "no row for the nodes 33"),
        (pd.DataFrame({"x": [np.nan, *range(33)]}), "'x' are missing or infinite at the nodes 0"),
        (pd.DataFrame({"name": [f"n{i}" for i in range(34)]}), "text with 34 different values"),
    ],
)
def test_bad_covariates_name_their_cause(covariates, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.fit(KARATE, LABELS, covariates=covariates)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"draws": 0}, "draws"),
        ({"chains": 1.5}, "chains"),
        ({"tune": -1}, "tune"),
        ({"cores": 0}, "cores"),
        ({"random_seed": -1}, "random_seed"),
        ({"sampler": "hmc"}, "sampler must be one of"),
        ({"prior": "best"}, "LaplacianPrior or"),
        ({"keep": ["nobody"]}, "not in the graph"),
        ({"prior": gb.LaplacianPrior(q=500)}, "overflow"),
        ({"prior": gb.LaplacianPrior(q=1.5), "sampler": "single-site"}, "integer q"),
        ({"draws": 10**9}, "needs about .* GiB .* fewer draws"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.fit(KARATE, LABELS, **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gb.LaplacianPrior(q=0),
        lambda: gb.LaplacianPrior(shift=float("nan")),
        lambda: gb.LaplacianPrior(rank=2.5),
        lambda: gb.LaplacianPrior(scale=3.0),
        lambda: gb.GammaScale(-1, 1),
        lambda: gb.FixedScale(0),
    ],
)
def test_bad_priors_are_refused(make):
    with pytest.raises(gb.InputError):
        make()


def test_bad_questions_are_refused(karate):
    for call in (
        lambda: karate.predict(level=95),
        lambda: karate.predict(of="nobody"),
        lambda: karate.suggest(27),
    ):
        with pytest.raises(gb.InputError):
            call()


@pytest.mark.parametrize("scale", [gb.GammaScale(0, 0), gb.GammaScale(1, 0)])
def test_an_improper_prior_warns_and_a_runaway_chain_is_stopped(scale):
    # Separable labels let c fall to 0; labels that are noise let it grow without bound.
    labels = {i: (i < 10) if scale.a == 0 else i % 2 for i in range(20)}
    with (
        pytest.warns(gb.ImproperPriorWarning),
        pytest.warns(gb.ConvergenceWarning, match="ran away"),
    ):
        fit = gb.fit(nx.path_graph(20), labels, prior=gb.LaplacianPrior(scale=scale), **QUIET)
    assert not fit.converged
    assert np.isfinite(fit.idata["posterior"]["f"]).all()
    assert np.isfinite(fit.predict()[["probability", "lower", "upper"]]).all(axis=None)


def test_progress_goes_to_standard_error_unless_turned_off(capsys):
    gb.fit(KARATE, LABELS, random_seed=1)
    shown = capsys.readouterr()
    assert "100%" in shown.err and not shown.out
    gb.fit(KARATE, LABELS, **QUIET)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["yeast", "yeast_full"])
def test_the_yeast_graph_converges_whole_and_as_its_giant_component(shared_data, name):
    labels = pd.read_csv(shared_data / "yeast" / "observed.csv", index_col="node")["label"]
    fit = gb.fit(pd.read_csv(shared_data / name / "edges.csv"), labels, **QUIET)
    assert fit.converged
    assert fit.prior.r == pytest.approx(2.1, abs=0.05)
    assert (~fit.predict()["informed"]).sum() == (7 if name == "yeast_full" else 0)


@unconverged
@pytest.mark.parametrize(
    "make",
    [
        np.random.RandomState,
        lambda seed: np.random.Generator(np.random.RandomState(seed)._bit_generator),
    ],
    ids=["RandomState", "its bits"],
)
def test_a_legacy_random_state_is_a_seed(make):
    first, again, other = (
        gb.fit(KARATE, LABELS, draws=20, random_seed=make(seed), progressbar=False).predict()
        for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


@unconverged
def test_a_toy_graph_is_too_small_for_r_and_not_a_bad_fit():
    fit = gb.fit(nx.path_graph(5), {0: "a", 4: "b"}, draws=20, **QUIET)
    assert "cannot be judged on 5 connected nodes" in fit.summary()


def test_a_prior_on_c_alone_is_told_where_it_goes():
    with pytest.raises(gb.InputError, match=r"LaplacianPrior\(scale=Gamma"):
        gb.fit(KARATE, LABELS, prior=gb.GammaScale(1, 1))


@unconverged
def test_an_id_from_an_undecodable_file_name_is_kept(tmp_path):
    ids = ["a\udcff", "b", "c"]
    gb.fit(nx.path_graph(ids), {ids[0]: "x", "c": "y"}, draws=20, **QUIET).save(tmp_path / "fit.nc")
    assert gb.load(tmp_path / "fit.nc").predict().index.tolist() == ids
