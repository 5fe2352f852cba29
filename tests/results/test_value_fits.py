"""What a fit of numbers or counts answers, and what must not change its answers."""

import os
import pickle
import signal
from functools import cache
from pathlib import Path

import arviz as az
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_cases import assert_within, mean_and_error, quiet_fit, use_sparse_route, use_thinning
from reference_values import archipelago, scaled_icar, simulate
from scipy import special

import graphbayes as gb
from graphbayes.sampling.values.chain import Sampler

GRAPH = nx.disjoint_union(nx.grid_2d_graph(7, 7), archipelago())
HIDDEN = [3, 10, 11, 30, 48, 64, 65, 67]
FAMILIES, SAMPLERS = ["gaussian", "poisson", "binomial"], ["auto", "approximate"]
X = pd.DataFrame({"x": np.random.default_rng(5).normal(100, 30, len(GRAPH))})
FIXTURES = Path(__file__).parents[1] / "fixtures"
every_fit = pytest.mark.parametrize(
    ("family", "sampler"), [(family, sampler) for family in FAMILIES for sampler in SAMPLERS]
)


def case(family, **settings):
    y, options, _, _ = simulate(GRAPH, family, np.random.default_rng(1), **settings)
    return pd.Series(y).drop(HIDDEN), options


@cache
def fitted(family, sampler="auto"):
    labels, options = case(family)
    return quiet_fit(GRAPH, labels, covariates=X, sampler=sampler, **options)


def expected_draws(fit, family):
    posterior = fit.idata["posterior"]
    if family == "gaussian":
        return posterior["f"].to_numpy()
    return (np.exp if family == "poisson" else special.expit)(posterior["z"].to_numpy())


@pytest.mark.parametrize("family", FAMILIES)
def test_the_table_describes_the_draws(family):
    fit = fitted(family)
    table, draws = fit.predict(0.8), expected_draws(fit, family).reshape(-1, len(GRAPH))
    assert fit.converged and isinstance(fit, gb.Fit)
    assert list(table) == ["mean", "sd", "lower", "upper", "observed", "informed"]
    expected = [draws.mean(axis=0), draws.std(axis=0), *np.quantile(draws, [0.1, 0.9], axis=0)]
    np.testing.assert_allclose(table.iloc[:, :4].T, expected)
    assert table.index[~table["observed"]].tolist() == HIDDEN
    assert table.index[~table["informed"]].tolist() == [64, 65, 67]
    for x in (-1, 0.5, 2):
        np.testing.assert_allclose(fit.probability_above(x), (draws > x).mean(axis=0))
    assert fit.labels.equals(case(family)[0].rename("label").rename_axis("node"))
    assert {"accuracy", "sigma", "rho", "slope"} <= set(dict(fit.summary().rows))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_approximation_is_near_the_exact_fit_and_says_what_it_is(family):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(16, 16))
    y, options, _, _ = simulate(graph, family, np.random.default_rng(0))
    exact, rough = (quiet_fit(graph, pd.Series(y)[20:], sampler=x, **options) for x in SAMPLERS)
    table, other = exact.predict(0.8), rough.predict(0.8)
    gaps = (other.iloc[:, :4] - table.iloc[:, :4]).abs().div(table["sd"], axis=0)
    # It holds sigma and rho fixed, which few nodes leave uncertain.
    assert gaps.mean().max() < 0.15 and rough.converged and not rough.exact
    assert abs(rough.probability_above(0.6) - exact.probability_above(0.6)).mean() < 0.03
    assert "approximate" in dict(rough.summary().rows)["exact"]
    scores = [fit.leave_one_out()["log_probability"].mean() for fit in (exact, rough)]
    assert abs(np.diff(scores)) < 0.05


@pytest.mark.parametrize("solver", ["factorised", "iterative"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_iterative_approximation_matches_the_dense_one(family, solver, monkeypatch):
    graph = nx.disjoint_union_all([nx.path_graph(3), nx.grid_2d_graph(22, 22), archipelago()])
    y, options, _, _ = simulate(graph, family, np.random.default_rng(0))
    dense = quiet_fit(graph, pd.Series(y)[40:], sampler="approximate", **options).predict()
    use_sparse_route(monkeypatch, solver)
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_VALUES", 0)
    fit = quiet_fit(graph, pd.Series(y)[40:], sampler="approximate", **options)
    assert fit.converged and "simulated fields" in fit.summary()
    gaps = (fit.predict().iloc[:, :2] - dense.iloc[:, :2]).abs().div(dense["sd"], axis=0)
    assert gaps.mean().max() < 0.1


@every_fit
def test_an_explanation_sums_to_the_mean_of_f(family, sampler):
    fit = fitted(family, sampler)
    for node in (0, 10, 66, 67):
        total = fit.explain(node)["amount"].sum()
        if fit.exact:
            # The amounts rest on a quarter of the draws.
            mean, error = mean_and_error(fit.idata["posterior"]["f"].to_numpy()[..., [node]])
            assert_within(total, mean, 2 * error)
        else:
            assert total == pytest.approx(
                fit.idata["approximation"]["f_mean"][node].item(), abs=1e-6
            )


@every_fit
def test_totals_count_what_was_seen_and_predict_the_rest(family, sampler):
    fit, (labels, options) = fitted(family, sampler), case(family)
    sizes = options.get("exposure", options.get("trials", 1))
    whole, rest = fit.totals().iloc[0], (fit.predict()["mean"] * sizes)[HIDDEN]
    assert whole["total"] == pytest.approx(labels.sum() + rest.sum())
    assert whole["lower"] < whole["total"] < whole["upper"]
    groups = fit.totals(by=np.where(np.arange(len(GRAPH)) < 3, "seen", "mixed"))
    assert groups.loc["seen"].tolist() == pytest.approx([labels[:3].sum()] * 3)
    assert groups["total"].sum() == pytest.approx(whole["total"])


def test_intervals_of_totals_cover():
    graph, rng, covered = nx.path_graph(30), np.random.default_rng(0), []
    for turn in range(60):
        y, options, _, _ = simulate(graph, "poisson", rng)
        options |= {"sampler": SAMPLERS[turn % 4 > 0], "chains": 1, "draws": 100}
        _, lower, upper = quiet_fit(graph, pd.Series(y)[::2], **options).totals(0.6).iloc[0]
        covered.append(lower <= y.sum() <= upper)
    assert_within(np.mean(covered), 0.6, np.sqrt(0.24 / len(covered)))


def test_a_node_without_a_count_needs_no_exposure():
    labels, options = case("poisson")
    fit = quiet_fit(
        GRAPH, labels, family="poisson", exposure=pd.Series(options["exposure"]).drop(3)
    )
    table = fit.predict(0.5, calibrated=True)
    assert table.index[table.isna().any(axis=1)].tolist() == [3] and table["mean"].notna().all()
    with pytest.warns(gb.InputWarning, match="leave out 1 nodes"):
        assert np.isfinite(fit.totals()).all(axis=None)


def test_calibration_mends_intervals_under_heavy_tails():
    rng, n = np.random.default_rng(0), 3000
    y = pd.Series(np.sin(np.arange(n) / 100) + 0.2 * rng.standard_t(2, n))
    fit, hidden = (
        quiet_fit(nx.path_graph(n), y[::3], family="gaussian", sampler="approximate"),
        y.drop(y.index[::3]),
    )
    assert int(dict(fit.summary().rows)["model"].split("hold ")[1][:2]) > 60
    for level in (0.5, 0.9):
        table = fit.predict(level, calibrated=True).loc[hidden.index]
        covered = hidden.between(table["plausible_lower"], table["plausible_upper"]).mean()
        assert_within(covered, level, *np.sqrt(level * (1 - level) / np.array([1000, 2000])))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_plausible_counts_cover(family):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(24, 24))
    y, options, _, _ = simulate(graph, family, np.random.default_rng(0), size=200)
    fit = quiet_fit(graph, pd.Series(y)[::2], sampler="approximate", **options)
    table, y = fit.predict(0.7, calibrated=True)[1::2], y[1::2]
    covered = (table["plausible_lower"] <= y) & (y <= table["plausible_upper"])
    assert_within(covered.mean(), 0.7, np.sqrt(2 * 0.21 / len(y)))
    with pytest.warns(gb.InputWarning, match="too few to calibrate.*1999"):
        fit.predict(0.999, calibrated=True)


def test_scores_and_arviz_agree_with_the_left_out_table():
    fit = fitted("poisson")
    table, scores = fit.leave_one_out(), fit.scores()["estimate"]
    squares = ((table["predicted"] - table["label"]) ** 2).mean()
    assert scores.tolist() == pytest.approx(
        [1 - squares / table["label"].var(ddof=0), squares**0.5]
    )
    loo = az.loo(fit.loo_idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert elpd == pytest.approx(table["log_probability"].sum(), abs=0.5)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_suggestions_go_to_the_gaps_and_spread_out(sampler):
    y = pd.Series(np.sin(np.arange(90) / 5)).drop([3, *range(20, 35), *range(55, 70), 85])
    fit = quiet_fit(nx.path_graph(90), y, family="gaussian", sampler=sampler)
    first, second = sorted(fit.suggest(2))
    assert 23 <= first <= 31 and 58 <= second <= 66


@every_fit
def test_saving_keeps_every_answer(family, sampler, tmp_path):
    fit = fitted(family, sampler)
    fit.save(tmp_path / "fit.nc")
    for copy in (gb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (copy.summary(), copy.prior, copy.suggest(2)) == (
            fit.summary(),
            fit.prior,
            fit.suggest(2),
        )
        assert copy.predict(0.5, calibrated=True).equals(fit.predict(0.5, calibrated=True))
        assert copy.leave_one_out().equals(fit.leave_one_out())
        assert copy.explain(3).equals(fit.explain(3))


@pytest.mark.parametrize("name", ["poisson", "binomial", "gaussian-approximate"])
def test_a_file_gives_the_tables_that_its_writer_gave(name):
    fit, path = gb.load(FIXTURES / f"format4-{name}.nc"), FIXTURES / f"format4-{name}.csv"
    table = fit.predict().join(fit.leave_one_out()[["label", "predicted", "log_probability"]])
    pd.testing.assert_frame_equal(table, pd.read_csv(path, index_col="node"), rtol=1e-9)
    assert fit.explain("c")["part"].eq("intercept").any() and fit.suggest(2) and len(fit.totals())


def test_a_thinned_fit_covers_every_node(monkeypatch, tmp_path):
    whole, (labels, options) = fitted("poisson"), case("poisson")
    use_thinning(monkeypatch, 800)
    quiet_fit(GRAPH, labels, covariates=X, keep=[10], **options).save(tmp_path / "fit.nc")
    fit = gb.load(tmp_path / "fit.nc")
    with pytest.warns(gb.InputWarning, match="holds only 3 of"):
        kept = fit.idata["posterior"]["z"].sel(node=10).to_numpy()
    # The seed is the same, and so are the draws.
    np.testing.assert_array_equal(kept, whole.idata["posterior"]["z"][..., 10])
    np.testing.assert_array_equal(fit.idata["thinned"]["z"], whole.idata["posterior"]["z"][:, ::5])
    table = whole.predict()
    assert_within(fit.predict()["mean"], table["mean"], table["sd"] / np.sqrt(400))
    assert fit.totals()["upper"].iloc[0] > labels.sum() and len(fit.suggest(2)) == 2


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.predict_proba(),
        lambda fit: fit.predict(of=1),
        lambda fit: fit.predict(by_class=True),
        lambda fit: fit.explain(0, of=1),
        lambda fit: fit.shortlist(1),
        lambda fit: fit.unfamiliar(),
        lambda fit: fit.representative,
    ],
)
def test_what_needs_classes_says_so(call):
    with pytest.raises(gb.InputError, match='no meaning for family="poisson"'):
        call(fitted("poisson", "approximate"))


def test_classes_have_no_probability_above():
    with pytest.raises(gb.InputError, match="family="):
        quiet_fit(GRAPH, {0: "a", 9: "b"}, sampler="approximate").probability_above(1)


def test_annotating():
    table, fit = X.copy(), fitted("gaussian")
    fit.annotate(table, "level")
    assert table["level"].tolist() == fit.predict()["mean"].tolist()
    assert (
        table["level_plausible_upper"].tolist()
        == fit.predict(calibrated=True)["plausible_upper"].tolist()
    )


@settings(max_examples=8)
@given(st.integers(-6, 6), st.floats(-1e6, 1e6), st.integers(-6, 6), st.permutations(list(GRAPH)))
def test_units_offsets_and_node_order_do_not_matter(power, offset, other, order):
    graph, unit = nx.empty_graph(order), 10.0**power
    graph.add_weighted_edges_from(
        (i, j, unit * w) for i, j, w in GRAPH.edges(data="weight", default=1)
    )
    options = {"covariates": (X + offset) * 10.0**other, "sampler": "approximate"}
    labels, base = case("gaussian")[0], fitted("gaussian", "approximate")
    fit = quiet_fit(graph, (labels + offset) * unit, family="gaussian", **options)
    table = fit.predict().loc[list(GRAPH)]
    np.testing.assert_allclose(table["mean"] / unit - offset, base.predict()["mean"], atol=1e-5)
    np.testing.assert_allclose(table["sd"] / unit, base.predict()["sd"], rtol=1e-5)
    slopes = [float(each.idata["approximation"]["coefficients"][0]) for each in (fit, base)]
    assert slopes[0] == pytest.approx(slopes[1] * unit / 10.0**other, 1e-4)
    labels, sizes = case("poisson")
    fit = quiet_fit(
        graph,
        labels,
        family="poisson",
        exposure=dict(enumerate(sizes["exposure"] * unit)),
        **options,
    )
    expected = fitted("poisson", "approximate").predict()["mean"]
    np.testing.assert_allclose(fit.predict()["mean"][list(GRAPH)] * unit, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("poisson", {"size": 0.1}),
        ("poisson", {"size": 1e9}),
        ("poisson", {"size": 1e6, "sigma": 0.001}),
        ("poisson", {"sigma": 0}),
        ("poisson", {"sigma": 3, "rho": 1}),
        ("binomial", {"size": 0.4}),
        ("binomial", {"size": 1e5, "intercept": 11}),
        ("gaussian", {"rho": 0.99}),
    ],
    ids=str,
)
def test_extreme_data_converge(family, settings):
    labels, options = case(family, **settings)
    exact, rough = (quiet_fit(GRAPH, labels, sampler=each, **options) for each in SAMPLERS)
    assert exact.converged and rough.converged
    table = exact.predict().drop(HIDDEN)
    assert (abs(rough.predict()["mean"] - table["mean"]) / table["sd"]).mean() < 0.3


def test_one_seed_gives_one_result_on_any_cores():
    labels, options = case("poisson")
    fit = quiet_fit(GRAPH, labels, covariates=X, cores=3, **options)
    assert fit.predict().equals(fitted("poisson").predict())


def test_a_short_run_is_reported():
    labels, options = case("poisson")
    with pytest.warns(gb.ConvergenceWarning, match="sigma: R-hat"):
        assert not gb.fit(GRAPH, labels, draws=20, progressbar=False, **options).converged


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_draws_so_far(monkeypatch):
    advance, (labels, options) = Sampler.advance, case("poisson")

    def pressed_once(sampler, *arguments):
        if not sampler._tuning.rate:
            monkeypatch.setattr(Sampler, "advance", advance)
            os.kill(os.getpid(), signal.SIGINT)
        return advance(sampler, *arguments)

    monkeypatch.setattr(Sampler, "advance", pressed_once)
    with pytest.warns(gb.ConvergenceWarning, match="interrupted"):
        fit = gb.fit(GRAPH, labels, draws=5000, cores=1, progressbar=False, **options)
    assert fit.interrupted and 0 < fit.idata["posterior"].sizes["draw"] < 5000
    assert fit.predict().notna().all(axis=None)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_search_finds_features_that_matter_and_a_network_that_does_not(family):
    rng, graph = (
        np.random.default_rng(0),
        nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 15)),
    )
    features = rng.normal(size=(len(graph), 3))
    y, options, f, _ = simulate(graph, family, rng, 1, 0.95, 0.8 * features[:, 0], size=30)
    networks = {"true": graph, "noise": nx.gnm_random_graph(len(graph), 900, seed=0)}
    labels, options = pd.Series(y).sample(150, random_state=0), options | {"sampler": "approximate"}
    fits = (
        quiet_fit(graph, labels, **options),
        quiet_fit(networks, labels, features=features, **options),
    )
    plain, full = (
        np.std(
            fit.idata["approximation"]["f_mean"].drop_isel(node=labels.index)
            - np.delete(f, labels.index)
        )
        for fit in fits
    )
    assert full < 0.8 * plain and "the features matter" in fits[1].summary()
    assert fits[1].prior.networks.get("noise", 0) < 0.3 * fits[1].prior.networks["true"]
    again = quiet_fit(networks, labels, features=features, prior=fits[1].prior, **options)
    np.testing.assert_allclose(again.predict()["mean"], fits[1].predict()["mean"], atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_evidence_is_that_of_the_values(family):
    from scipy import optimize, stats

    from graphbayes.inputs.data import as_data
    from graphbayes.priors.selection.evidence import Evidence

    labels, options = case(family, size=1e4)
    block = scaled_icar(GRAPH)[np.ix_(labels.index, labels.index)]
    found = Evidence(as_data(GRAPH, labels, **options), 100).maximise([block])
    y, jacobian = (
        (labels - labels.mean()) / labels.std(ddof=0),
        len(labels) * np.log(labels.std(ddof=0)),
    )
    blur = np.zeros(len(y))
    if family == "poisson":  # So large a count is as good as a number: its log.
        rates = labels / options["exposure"][labels.index]
        centre = np.log(labels.sum() / options["exposure"][labels.index].sum())
        y, jacobian, blur = np.log(rates) - centre, np.log(labels).sum(), 1 / labels

    def loss(logs):
        covariance = 25 + np.exp(logs[0]) * block + np.diag(np.exp(logs[1]) + blur)
        return jacobian - stats.multivariate_normal(cov=covariance).logpdf(y)

    best = optimize.minimize(loss, [-1, -1], method="Nelder-Mead")
    assert found.log_evidence == pytest.approx(-best.fun, abs=0.2)
