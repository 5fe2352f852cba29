"""The declared model: its log-density against SciPy, and its predictive draws."""

import networkx as nx
import numpy as np
import pymc as pm
import pytest
import reference
from reference_cases import (
    CASES,
    PLAIN,
    SPLIT,
    THREE,
    assert_gaussian,
    assert_mean,
    contrast_basis,
    point_names,
    uncompiled,
)
from scipy import special, stats

import graphbayes as gb


@pytest.fixture(autouse=True)
def _uncompiled():
    with uncompiled():
        yield


def random_point(case, model, rng):
    """A point that agrees with the labels, and its log-density by SciPy."""
    names, basis, n = point_names(model), contrast_basis(model), len(case.graph)
    x, sd = reference.linear_term(case.covariates, n)
    c = rng.lognormal() if "c" in names else case.c_prior
    slopes = rng.normal(size=(basis.shape[1], len(sd))) * sd
    field = stats.multivariate_normal(cov=case.dense.whole / c, allow_singular=True)
    rest = field.rvs(basis.shape[1], rng).reshape(-1, n)
    f, z = rest + slopes @ x.T, rng.normal(size=rest.shape)
    for node, k in case.labels.items():
        z[:, node] = rng.exponential() * (basis[k] if len(basis) > 1 else 2 * k - 1)
    log_p = field.logpdf(rest).sum() + stats.norm.logpdf(z - f).sum()
    log_p += stats.norm.logpdf(slopes, scale=sd).sum()
    if "c" in names:
        log_p += case.c_prior.logpdf(c) + np.log(c)
    values = {"f": f, "z": z, "coefficients": slopes}
    values = {role: value if len(basis) > 1 else value[0] for role, value in values.items()}
    values["c"] = np.array(np.log(c))
    return {name: values[role] for role, name in names.items()}, log_p


@pytest.mark.parametrize("name", CASES)
def test_log_density(name):
    model, rng = CASES[name].model(), np.random.default_rng(1)
    logp = model.compile_logp()
    assert np.isfinite(logp(model.initial_point()))
    for _ in range(3):
        point, expected = random_point(CASES[name], model, rng)
        assert logp(point) == pytest.approx(expected, abs=1e-6)
    point["z"][..., 0] *= -1
    assert logp(point) == -np.inf


@pytest.mark.parametrize("q", [1, 2, 1.4])
def test_the_sparse_log_density_differs_by_a_constant(q, monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 0)
    case, rng = SPLIT.but(q=q, columns=1), np.random.default_rng(1)
    model = case.model()
    logp = model.compile_logp()
    points = [random_point(case, model, rng) for _ in range(4)]
    assert np.ptp([logp(point) - expected for point, expected in points]) < 1e-4


@pytest.mark.parametrize(("a", "b"), [(0, 0), (1, 0)])
def test_improper_priors_have_the_papers_density_and_no_draws(a, b):
    prior = gb.LaplacianPrior(q=2, scale=gb.GammaScale(a, b))
    with pytest.warns(gb.ImproperPriorWarning):
        model = gb.build_model(PLAIN.graph, PLAIN.labels, prior=prior)
    c = np.array([1e-3, 1, 50])
    np.testing.assert_allclose(pm.logp(model["c"], c).eval(), (a - 1) * np.log(c))
    with pytest.raises(gb.InputError, match="improper"):
        pm.draw(model["c"])


def test_the_default_prior_follows_the_weights_unit():
    heavy = nx.to_numpy_array(SPLIT.graph) * 1000
    models = [gb.build_model(graph, SPLIT.labels) for graph in (SPLIT.graph, heavy)]
    light, heavy = (pm.draw(model["f"], 5, random_seed=1) for model in models)
    # Eigenvectors' signs are arbitrary, but the lengths of the draws are not.
    np.testing.assert_allclose(np.linalg.norm(light, axis=1), np.linalg.norm(heavy, axis=1))


def _flat(group, name):
    values = group[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


@pytest.mark.parametrize("name", ["rank", "covariates", "fixed", "three classes and all else"])
def test_prior_predictive(name):
    case, binary = CASES[name].but(shift=0.3), "three" not in name
    idata = pm.sample_prior_predictive(1500, model=case.model(), random_seed=1)
    c, f, soft_label = (_flat(idata["prior"], name) for name in ("c", "f", "soft_label"))
    if case.scale == "fixed":
        assert (c == case.c_prior).all()
    else:
        assert stats.kstest(c, case.c_prior.cdf).pvalue > 1e-5
    # Of independent fields, an orthonormal contrast is one more such field.
    contrast = (lambda x: x) if binary else (lambda x: x @ [1, 0, -1] / np.sqrt(2))
    field = contrast(f)
    if case.columns:
        x, sd = reference.linear_term(case.covariates, len(case.graph))
        slopes = contrast(_flat(idata["prior"], "coefficients"))
        assert_gaussian(slopes, 0, np.diag(sd**2))
        field = field - slopes @ x.T
    assert_gaussian(field * np.sqrt(c)[:, None], 0, case.dense.whole)
    expected = special.ndtr(f) if binary else reference.class_probabilities(f, 0.25)
    np.testing.assert_allclose(soft_label, expected, atol=1e-4)
    assert_labels_follow(_flat(idata["prior_predictive"], "y"), soft_label, case)


def assert_labels_follow(y, soft_label, case):
    probability = soft_label[:, list(case.labels)]
    residual = (y if probability.ndim == 2 else np.eye(3)[y]) - probability
    assert_mean(residual, 0)
    # Labels drawn without regard to this draw's f would have the right mean, but fail here.
    assert_mean(residual * probability, 0)


@pytest.mark.parametrize(
    "name", ["gamma", "fixed", "covariates", "three classes", "three classes and all else"]
)
def test_posterior_predictive(name):
    fit = CASES[name].fit(chains=1, draws=1000)
    idata = pm.sample_posterior_predictive(
        fit.idata, model=fit.model, random_seed=1, progressbar=False
    )
    y = _flat(idata["posterior_predictive"], "y")
    assert_labels_follow(y, _flat(fit.idata["posterior"], "soft_label"), CASES[name])


@pytest.mark.parametrize("case", [SPLIT, THREE], ids=["two classes", "three classes"])
def test_log_likelihood_is_the_labels_probability_given_f(case):
    idata = case.fit(chains=1, draws=50).idata
    f, codes = _flat(idata["posterior"], "f")[:, list(case.labels)], list(case.labels.values())
    if case is SPLIT:
        expected = stats.bernoulli.logpmf(codes, special.ndtr(f))
    else:
        expected = np.log(reference.class_probabilities(f)[:, range(len(codes)), codes])
    np.testing.assert_allclose(_flat(idata["log_likelihood"], "y"), expected, atol=1e-3)


@pytest.mark.parametrize("classes", [3, 12, 70])
def test_the_declared_soft_label_of_many_classes(classes):
    model = gb.build_model(nx.path_graph(90), {k: k for k in range(classes)})
    scores = np.random.default_rng(1).normal(size=(90, classes))
    scores *= np.geomspace(0.01, 10, 90)[:, None]
    scores[:, 0] += np.arange(90) % 5
    found = model["soft_label"].eval({model["f"]: scores})
    np.testing.assert_allclose(found, reference.class_probabilities(scores, 0.1), atol=1e-4)
