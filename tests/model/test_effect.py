"""`GraphEffect`, and the declared model of numbers and counts."""

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from reference_cases import (
    assert_gaussian,
    assert_within,
    mean_and_error,
    quiet_fit,
    uncompiled,
    use_sparse_route,
)
from reference_values import archipelago, scaled_icar, simulate
from scipy import special, stats

import graphbayes as gb
from graphbayes.inputs.graph import as_graph
from graphbayes.priors.algebra.intrinsic import Intrinsic

GRAPH = archipelago()
FAMILIES = ["gaussian", "poisson", "binomial"]


@pytest.fixture(autouse=True)
def no_compiler():
    with uncompiled():
        yield


@pytest.fixture(params=["eigenvectors", "nodes"])
def route(request, monkeypatch):
    if request.param == "nodes":
        use_sparse_route(monkeypatch, "factorised")
    return request.param


def singular_normal(x, covariance):
    return stats.multivariate_normal(np.zeros(len(x)), covariance, allow_singular=True).logpdf(x)


@pytest.mark.parametrize("q", [1, 2])
def test_the_effect_has_the_stated_distribution(q, route):
    with pm.Model() as model:
        effect = gb.GraphEffect("effect", GRAPH, 3.0, q)
    covariance, rng = 9 * scaled_icar(GRAPH, q), np.random.default_rng(0)
    assert_gaussian(pm.draw(pt.stack([effect]), 3000, random_seed=1)[:, 0], 0, covariance)
    free = model.rvs_to_values[effect]
    (field,) = model.replace_rvs_by_values([effect])
    outputs = [field, model.logp(jacobian=False), model.logp(), pt.grad(model.logp(), free)]
    evaluate, size = pytensor.function([free], outputs), len(GRAPH) - 3
    # The coordinates map linearly onto the fields that sum to zero in each component.
    basis = np.array([evaluate(unit)[0] for unit in np.eye(size)]).T
    assert np.linalg.matrix_rank(np.hstack([basis, covariance]), 1e-8) == size
    precision = basis.T @ np.linalg.pinv(covariance, 1e-10) @ basis
    x, y = rng.standard_normal((2, size))
    (value, plain, whole, slopes), other = evaluate(x), evaluate(y)
    np.testing.assert_allclose(slopes, -precision @ x, atol=1e-3)
    assert whole - plain == pytest.approx(np.linalg.slogdet(basis.T @ basis)[1] / 2)
    expected = singular_normal(value, covariance)
    assert plain - other[1] == pytest.approx(expected - singular_normal(other[0], covariance), 1e-4)
    if route == "eigenvectors":  # The other's constant is an estimate.
        assert plain == pytest.approx(expected, 1e-4)


def test_a_large_graph_estimates_its_scale_and_says_so(monkeypatch):
    use_sparse_route(monkeypatch, "factorised")
    monkeypatch.setattr("graphbayes.support.sizes.SCALING_ENTRIES", 0)
    graph = nx.disjoint_union(nx.grid_2d_graph(25, 25), nx.path_graph(5))
    covariance = Intrinsic(as_graph(graph), 1, False, False)
    logs = np.log(covariance.block(np.arange(630)).diagonal())
    assert_within(logs[:625].mean(), 0, logs[:625].std() / np.sqrt(covariance.probed))
    assert abs(logs[625:].mean()) < 1e-6 and "256 nodes" in covariance.notes[0]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_declared_density(family):
    rng, seen, n = np.random.default_rng(0), np.arange(2, 15), len(GRAPH)
    (y, options, _, _), x = simulate(GRAPH, family, rng), rng.normal(7, 3, n)
    model = gb.build_model(GRAPH, pd.Series(y)[seen], covariates=x, **options)
    point = {name: rng.normal(0, 0.3, np.shape(v)) for name, v in model.initial_point().items()}
    outputs = [model.logp(jacobian=False), *model.replace_rvs_by_values(model.free_RVs)]
    found, sigma, rho, level, slope, f, *z = model.compile_fn(outputs, inputs=model.value_vars)(
        point
    )
    y, unit, noise = y[seen], 1, sigma * np.sqrt(1 - rho)
    if family == "gaussian":
        centre, unit, expected = y.mean(), y.std(), stats.norm.logpdf(y, f[seen], noise).sum()
    else:
        expected, sizes = stats.norm.logpdf(z[0], f, noise).sum(), [*options.values()][1][seen]
        if family == "poisson":
            centre = np.log((y.sum() + 0.5) / sizes.sum())
            expected += stats.poisson.logpmf(y, sizes * np.exp(z[0][seen])).sum()
        else:
            centre = special.logit((y.sum() + 0.5) / (sizes.sum() + 1))
            expected += stats.binom.logpmf(y, sizes, special.expit(z[0][seen])).sum()
    expected += stats.halfnorm.logpdf(sigma, 0, unit) + stats.beta.logpdf(rho, 0.5, 0.5)
    expected += stats.norm.logpdf(
        [level, *slope], [centre, 0], [5 * unit, 2 * unit / x.std()]
    ).sum()
    effect = f - level - slope * (x - x.mean())
    expected += singular_normal(effect, sigma**2 * rho * scaled_icar(GRAPH))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "prior",
    [
        gb.LaplacianPrior(2, shift=0.1, normalized=True),
        gb.LaplacianPrior(weights={"laplacian": 1, "shared_neighbours": 2}),
    ],
    ids=["shifted", "mixed"],
)
def test_under_other_priors_the_step_keeps_the_declared_density(prior, route):
    """Stein's identity: E[x_i d log p / dx_i] = -1, and the slopes have a mean of 0."""
    y, options, _, _ = simulate(GRAPH, "poisson", np.random.default_rng(0))
    model = gb.build_model(GRAPH, pd.Series(y)[2:], prior=prior, **options)
    (step,), point, rows = gb.step_methods(model), model.initial_point(), []
    step.rng, gradient = np.random.default_rng(1), model.compile_dlogp()
    for _ in range(200):
        point = step.step(point)[0]
        x = np.concatenate([np.ravel(point[value.name]) for value in model.value_vars])
        rows.append([x, gradient(point)])
    x, slopes = np.moveaxis(rows[20:], 1, 0)
    for values in (slopes, ((x - x.mean(axis=0)) * slopes + 1).mean(axis=1, keepdims=True)):
        found, error = mean_and_error(values[None])
        assert_within(found, 0, error)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictive_checks_through_pymc(family):
    y, options, _, _ = simulate(GRAPH, family, np.random.default_rng(0))
    fit = quiet_fit(GRAPH, pd.Series(y)[3:], chains=2, draws=150, **options)
    prior = pm.sample_prior_predictive(20, model=fit.model, random_seed=1)
    assert prior["prior_predictive"]["y"].shape == (1, 20, len(y) - 3)
    again = pm.sample_posterior_predictive(fit.idata, fit.model, random_seed=1, progressbar=False)
    found, error = mean_and_error(again["posterior_predictive"]["y"].to_numpy().astype(float))
    sizes = options.get("exposure", options.get("trials", 1))
    assert_within(found, (fit.predict()["mean"] * sizes)[3:], error)
    own = fit.idata["log_likelihood"]["y"].to_numpy()
    theirs = pm.stats.compute_log_likelihood(
        fit.idata, model=fit.model, extend_inferencedata=False, progressbar=False
    )
    np.testing.assert_allclose(own, theirs["y"], rtol=1e-6, atol=1e-8)


def test_the_step_refuses_what_it_would_sample_wrongly():
    model = gb.build_model(GRAPH, np.arange(19), family="poisson")
    with pytest.raises(gb.InputError, match="no longer has"):
        gb.step_methods(pm.do(model, {"rho": 0.5}))
    with pytest.raises(gb.InputError, match="another family"):
        gb.steps.CollapsedStep(model=model)
    with pytest.raises(gb.InputError, match="another family"):
        gb.steps.RegressionStep(model=gb.build_model(GRAPH, {0: "a", 5: "b"}))
    with model:
        pm.Potential("more", model["sigma"])
    with pytest.raises(gb.InputError, match="gained"):
        gb.step_methods(model)


@pytest.mark.parametrize(("sigma", "q"), [(0, 1), (pt.ones(2), 1), (1, 0)])
def test_bad_settings_of_the_effect(sigma, q):
    with pm.Model(), pytest.raises(gb.InputError, match=r"sigma must|q must"):
        gb.GraphEffect("effect", GRAPH, sigma, q)
