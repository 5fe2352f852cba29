import copy
from dataclasses import replace

import arviz as az
import numpy as np
import pytest

import graphbayes as gb
from graphbayes.evaluation import comparison, refits

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")

DATA = gb.datasets.karate(missing=8, random_seed=1)
HIDDEN = DATA.labels.index[DATA.labels.isna()]


def compare(labels=DATA.labels, **options):
    quick = {"draws": 30, "tune": 30, "chains": 2, "random_seed": 1, "progressbar": False}
    return gb.compare_samplers(DATA.graph, labels, **quick | options)


@pytest.fixture(scope="module")
def result():
    return compare(samplers=["collapsed", "gibbs"], draws=400, tune=100)


def test_the_measures_are_arvizs_over_log_c_and_the_hidden_nodes(result):
    assert list(result.table.index) == list(result.fits) == ["collapsed", "gibbs"]
    for name, row in result.table.iterrows():
        posterior = result.fits[name].idata["posterior"]
        series = posterior["f"].sel(node=HIDDEN).to_dataset().assign(c=np.log(posterior["c"]))
        ess = float(az.ess(series).to_dataarray().min())
        assert posterior.attrs["sampler"] == name
        assert row["ess_per_second"] == pytest.approx(ess / posterior.attrs["sampling_time"])
        assert row["rhat"] == pytest.approx(float(az.rhat(series).to_dataarray().max()))
        assert row["total_seconds"] > row["seconds"] > 0
        assert row["converged"] == result.fits[name].converged
    assert "ess_per_second" in repr(result) and "<th>gibbs</th>" in result._repr_html_()


def test_disagreement_is_in_monte_carlo_errors_and_divergences_are_counted(result):
    first = result.fits["collapsed"]
    moved = copy.deepcopy(first)
    f = np.arcsinh(moved.idata["posterior"]["f"].sel(node=HIDDEN[0]))
    error = float(az.mcse(f.to_dataset())["f"])
    moved.idata["posterior"]["f"].values[:, :, HIDDEN[0]] = np.sinh(f + 10 * 2**0.5 * error)
    moved.idata["sample_stats"]["diverging"] = f["draw"] + 0 * f["chain"] < 3
    table = comparison._table({"a": first, "b": moved}, {"a": 1, "b": 1})
    assert table["disagreement"].tolist() == pytest.approx([np.nan, 10], nan_ok=True)
    assert table["divergences"].tolist() == [0, 6]


@pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")
@pytest.mark.parametrize("prior", [gb.LaplacianPrior(r=1.4), "auto"])
def test_all_get_one_prior_even_where_their_defaults_differ(prior):
    fits = compare(samplers=["collapsed", "single-site"], prior=prior).fits
    assert fits["collapsed"].prior == fits["single-site"].prior


def test_many_classes_a_fixed_c_and_no_hidden_node():
    prior = gb.LaplacianPrior(scale=gb.FixedScale(1))
    with pytest.warns(gb.ConvergenceWarning, match="Sampler '(collapsed|gibbs)'") as caught:
        table = compare(np.arange(34) % 3, samplers=["collapsed", "gibbs"], prior=prior).table
    assert sum(warning.category is gb.ConvergenceWarning for warning in caught) == 2
    assert np.isfinite(table.loc["gibbs"].to_numpy(dtype=float)).all()


def test_an_interrupted_run_stops_the_comparison(monkeypatch, result):
    stopped = copy.copy(result.fits["collapsed"])
    stopped._record = replace(stopped._record, interrupted=True)
    monkeypatch.setattr(refits, "fit", lambda *_, **__: stopped)
    with pytest.raises(KeyboardInterrupt):
        compare()


@pytest.mark.parametrize("samplers", [[], ["gibbs", "gibbs"], ["gibbs", "fast"], None])
def test_bad_samplers_are_refused(samplers):
    with pytest.raises(gb.InputError, match="sampler"):
        compare(samplers=samplers)
