"""`LaplacianField` in a user's own model."""

import networkx as nx
import numpy as np
import pymc as pm
import pytest
import reference
from reference_cases import KITE, PIECES, assert_agrees, assert_gaussian, uncompiled
from scipy import stats

import graphbayes as gb

OPTIONS = [{"q": 2}, {"q": 1, "normalized": True}, {"q": 1.6, "shift": 0.2}, {"q": 2, "rank": 3}]


@pytest.fixture(params=["dense", "sparse"])
def route(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 0)
    with uncompiled():
        yield request.param


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_draws_and_density(route, options):
    with pm.Model():
        f = gb.LaplacianField("f", PIECES, c=3, **options)
    covariance = reference.dense_prior(PIECES, **options).whole / 3
    draws = pm.draw(f, 500, random_seed=1)
    assert_gaussian(draws, 0, covariance)
    expected = stats.multivariate_normal(cov=covariance, allow_singular=True).logpdf(draws[:5])
    errors = pm.logp(f, draws[:5]).eval() - expected
    # The sparse route only estimates the normalising constant.
    assert np.abs(errors - (errors[0] if route == "sparse" else 0)).max() < 1e-4


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_gradient(route, options):
    with pm.Model() as model:
        f = gb.LaplacianField("f", PIECES, c=pm.Gamma("c", 2, 1), **options)
        pm.Poisson("cases", mu=pm.math.exp(f), observed=np.arange(7))
    logp, rng = model.compile_logp(), np.random.default_rng(1)
    point = {name: rng.normal(size=x.shape) for name, x in model.initial_point().items()}
    direction = {name: 1e-5 * rng.normal(size=x.shape) for name, x in point.items()}
    ahead, behind = (logp({k: x + s * direction[k] for k, x in point.items()}) for s in (1, -1))
    along = model.compile_dlogp()(point) @ np.hstack(list(direction.values()))
    assert along == pytest.approx((ahead - behind) / 2, rel=1e-4)


def test_nuts_matches_gaussian_regression(monkeypatch):
    """A dense, a truncated and a sparse field share c, and so one compilation."""
    fields = {
        "dense": (PIECES, {"q": 1.5}),
        "truncated": (KITE, {"q": 2, "rank": 3}),
        "sparse": (PIECES, {"q": 1, "shift": 0.3}),
    }
    rng = np.random.default_rng(1)
    data = {name: 1 + 2 * rng.normal(size=len(graph)) for name, (graph, _) in fields.items()}
    with pm.Model():
        c = pm.Gamma("c", 3, 3)
        for name, (graph, options) in fields.items():
            if name == "sparse":
                monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 0)
            f = gb.LaplacianField(name, graph, c=c, dims=f"{name}_node", **options)
            pm.Normal(f"{name}_data", f, 1, observed=data[name])
        posterior = pm.sample(
            draws=800,
            tune=250,
            chains=1,
            nuts_sampler="pymc",
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )["posterior"]

    cs = rng.gamma(3, 1 / 3, size=(40_000, 1))
    draws, log_weights = {"log_c": np.log(cs)}, 0
    for name, (graph, options) in fields.items():
        values, vectors = np.linalg.eigh(reference.dense_prior(graph, **options).whole)
        signal, rotated = np.maximum(values, 0) / cs, data[name] @ vectors
        log_weights += stats.norm.logpdf(rotated, scale=np.sqrt(1 + signal)).sum(axis=1)
        share = signal / (1 + signal)
        draws[name] = rng.normal(share * rotated, np.sqrt(share)) @ vectors.T
    weights = np.exp(log_weights - log_weights.max())
    found = {name: posterior[name].to_numpy() for name in fields}
    found["log_c"] = np.log(posterior["c"].to_numpy())[..., None]
    assert_agrees(found, reference.Weighted(draws, weights / weights.sum()))


@pytest.mark.parametrize("c", [0, -1.0, np.nan, np.ones(2)], ids=str)
def test_c_must_be_one_positive_number(c):
    with pm.Model(), pytest.raises(gb.InputError, match="c must"):
        gb.LaplacianField("f", KITE, c=c, q=2)


def test_a_dimension_in_another_order_is_refused():
    with pm.Model(coords={"node": range(5, -1, -1)}), pytest.raises(gb.InputError, match="order"):
        gb.LaplacianField("f", KITE, c=1, q=2)


@pytest.mark.filterwarnings("error::graphbayes.InputWarning")
def test_nodes_out_of_order_are_warned_of_unless_the_model_lists_them():
    graph = nx.path_graph([2, 0, 1])
    with pm.Model(), pytest.warns(gb.InputWarning, match=r"node order.*list\(graph\)"):
        gb.LaplacianField("f", graph, c=1, q=2)
    with pm.Model(coords={"node": list(graph)}):
        assert gb.LaplacianField("f", graph, c=1, q=2).name == "f"
