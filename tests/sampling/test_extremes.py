"""The paper's smallest and largest q, where the prior's variances span more digits than a float."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
import reference
from reference_cases import assert_agrees, assert_mean, quiet_fit, summarised
from scipy import stats

import graphbayes as gb


@cache
def example(name):
    if name == "small world":
        return gb.datasets.small_world(random_seed=1)
    # With few labels a rough prior has few enough dimensions for importance sampling.
    return gb.datasets.path(1000, missing=0.85 if name == "sparse path" else 0.2, random_seed=1)


@pytest.mark.parametrize(
    ("name", "q", "scale"),
    [
        ("sparse path", 0.7, None),
        ("path", 5.5, None),
        ("path", 5.5, gb.GeneralizedGammaScale()),
        ("small world", 10.85, None),
    ],
)
def test_the_default_sampler_is_right(name, q, scale):
    data = example(name)
    n, labels = len(data.graph), data.labels.dropna().astype(int).to_dict()
    prior = gb.LaplacianPrior(q=q, r=1, scale=scale)
    fit = quiet_fit(data.graph, labels, prior=prior, chains=1)
    dense = reference.path_prior(n, q) if "path" in name else reference.dense_prior(data.graph, q)
    if scale is None:
        c_prior = stats.gamma(fit.prior.scale.a, scale=1 / fit.prior.scale.b)
    else:
        c_prior = reference.generalized_gamma(n, 1, q)
    nodes, draws = np.linspace(0, n - 1, 25).astype(int), summarised(fit.idata)
    assert np.isfinite(fit.idata["posterior"]["f"]).all()
    draws["soft_label"] = draws["soft_label"][..., nodes]
    assert_agrees(draws, reference.large_posterior(dense, c_prior, labels, nodes), least_ess=100)


@pytest.mark.parametrize(("name", "q"), [("path", 0.7), ("path", 5.5), ("small world", 10.85)])
def test_gibbs_stays_finite(name, q):
    data, prior = example(name), gb.LaplacianPrior(q=q)
    fit = quiet_fit(
        data.graph, data.labels, prior=prior, sampler="gibbs", chains=1, tune=50, draws=200
    )
    assert np.isfinite(fit.idata["posterior"]["f"]).all()
    # Given f, c has shape n / 2. Rounding error in f'Qf would send it down in leaps instead.
    steps = np.diff(np.log(fit.idata["posterior"]["c"].to_numpy()))
    assert np.std(steps) == pytest.approx(np.sqrt(4 / len(data.graph)), rel=0.3)
    assert abs(np.mean(steps)) < np.std(steps) / 2


@pytest.mark.parametrize(("sampler", "q"), [("gibbs", 5.5), ("many-labels", 4), ("collapsed", 5.5)])
def test_collinear_covariates_keep_their_prior_where_the_labels_are_blind(sampler, q):
    data, x = gb.datasets.path(300, random_seed=1), np.random.default_rng(0).normal(size=300)
    options = {"sampler": sampler, "covariates": np.c_[x, 2 * x], "chains": 1, "tune": 10}
    fit = quiet_fit(data.graph, data.labels, prior=gb.LaplacianPrior(q=q), draws=60, **options)
    blind = fit.idata["posterior"]["coefficients"].to_numpy()[0] @ [1, -2]
    assert_mean((blind * x.std() / 2) ** 2, 1)


@pytest.mark.filterwarnings("ignore::graphbayes.ImproperPriorWarning")
@pytest.mark.parametrize(
    "scale", [gb.GammaScale(0, 0), gb.GammaScale(0.01, 1), gb.FixedScale(1e-20)]
)
def test_a_truncated_prior_stays_finite_however_large_f_grows(scale):
    labels = {i: i < 15 for i in range(0, 30, 2)}
    prior = gb.LaplacianPrior(q=4, rank=4, scale=scale)
    fit = quiet_fit(nx.path_graph(30), labels, prior=prior, chains=2)
    assert np.isfinite(fit.idata["posterior"]["f"]).all()
    assert fit.predict().loc[[1, 29], "label"].tolist() == [True, False]
