"""PyMC's own functions on our models: model checks, copies and interventions."""

import warnings

import arviz as az
import networkx as nx
import numpy as np
import pymc as pm
import pytest
import reference
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from reference_cases import (
    CASES,
    PLAIN,
    THREE,
    assert_agrees,
    assert_mean,
    contrast_basis,
    exact,
    point_names,
    quiet_fit,
    sample_with_steps,
    summarised,
    uncompiled,
)
from scipy import special, stats

import graphbayes as gb
from graphbayes.support.compat import groups_of, inference_data

pytestmark = pytest.mark.filterwarnings("ignore:.*implicitly frozen", "ignore:Numba will use")
QUIET = {"progressbar": False}
KINDS = ["fixed", "covariates", "three classes", "three classes and all else"]


@pytest.fixture(autouse=True)
def _uncompiled(request):
    if "compiled" in request.fixturenames:
        yield
    else:
        with uncompiled():
            yield


@pytest.fixture
def compiled():
    """Leaves PyTensor its default backend, as users do."""


def flat(values):
    return values.to_numpy().reshape(-1, *values.shape[2:])


def log_likelihood(idata, model):
    return pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, **QUIET)["y"]


def deterministics(idata, model, **options):
    return pm.compute_deterministics(groups_of(idata)["posterior"], model=model, **QUIET, **options)


def predictive(idata, model):
    drawn = pm.sample_posterior_predictive(idata, model=model, random_seed=1, **QUIET)
    return drawn["posterior_predictive"]["y"]


def sample(model, sampler="auto", draws=20, steps=None):
    return pm.sample(
        draws,
        tune=50,
        chains=1,
        step=steps or gb.step_methods(model, sampler),
        model=model,
        random_seed=1,
        compute_convergence_checks=False,
        **QUIET,
    )


def label_probabilities(idata, case):
    """(draws, labels, classes), by the reference."""
    f = flat(idata["posterior"]["f"])[:, list(case.labels)]
    return special.ndtr(np.stack([-f, f], -1)) if f.ndim == 2 else reference.class_probabilities(f)


@pytest.mark.parametrize("source", ["pm.sample", "fit", "load"])
@pytest.mark.parametrize("name", KINDS)
def test_the_checks_are_those_of_y_given_f(name, source, tmp_path):
    case = CASES[name]
    if source == "pm.sample":
        idata, model = sample_with_steps(case, 400), case.model()
    else:
        fit = case.fit(chains=1, draws=400)
        if source == "load":
            fit.save(tmp_path / "fit.nc")
            fit = gb.load(tmp_path / "fit.nc")
        idata, model = fit.idata, fit.model
        assert "z" not in idata["posterior"]
    probability, codes = label_probabilities(idata, case), list(case.labels.values())
    own = probability[:, range(len(codes)), codes]
    np.testing.assert_allclose(np.exp(flat(log_likelihood(idata, model))), own, atol=1e-4)
    soft_label = deterministics(idata, model)["soft_label"]
    np.testing.assert_allclose(soft_label, idata["posterior"]["soft_label"], atol=2e-4)
    residual = np.eye(probability.shape[-1])[flat(predictive(idata, model))] - probability
    assert_mean(residual, 0)
    assert_mean(residual * probability, 0)


def test_loo_after_pm_sample_is_that_of_a_fit():
    fit, model = PLAIN.fit(chains=1, draws=300), PLAIN.model()
    posterior = groups_of(fit.idata)["posterior"]
    idata = inference_data({"posterior": posterior.assign(z=posterior["f"])})
    pm.compute_log_likelihood(idata, model=model, **QUIET)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # four labels are too few for the Pareto fit
        found, expected = (az.loo(each, pointwise=True).pareto_k for each in (idata, fit.idata))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("classes", [2, 3, 12, 70])
def test_the_log_likelihood_holds_in_the_far_tail(classes):
    model = gb.build_model(nx.path_graph(90), {k: k for k in range(classes)})
    leads = np.array([-80.0, -20, -3, 0, 2, 40])
    # Class k leads all its rivals at node k, so one integral gives its probability.
    f = leads[:, None, None] * np.eye(classes) if classes > 2 else leads[:, None] * [-1, 1]
    f = np.concatenate([f, np.zeros((len(f), 90 - classes, *f.shape[2:]))], axis=1)
    noise = np.linspace(-20, 100, 12_001)
    terms = stats.norm.logpdf(noise) + (classes - 1) * special.log_ndtr(noise + leads[:, None])
    expected = special.logsumexp(terms, 1, 0.01) if classes > 2 else special.log_ndtr(leads)
    density = pm.logp(model["y"], np.arange(classes))
    found = [density.eval({model["f"]: each})[0] for each in f]
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("case", [PLAIN, THREE], ids=["two classes", "three classes"])
def test_a_fits_z_is_drawn_given_f_and_the_labels(case):
    fit, rng = case.fit(chains=1, draws=1), np.random.default_rng(1)
    posterior = groups_of(fit.idata)["posterior"]
    posterior["f"] = 0 * posterior["f"]
    posterior["f"][0, 0, 0] = 0.7 if case is PLAIN else [0.7, -0.2, -0.5]
    copies = posterior.isel(draw=[0] * 2000).assign_coords(draw=range(2000))
    options = {"compile_kwargs": {"random_seed": 1}}
    z = flat(deterministics(inference_data({"posterior": copies}), fit.model, **options)["z"])
    f = posterior["f"].to_numpy()[0, 0]
    tried = f + rng.normal(size=(40_000, *f.shape))
    if case is PLAIN:
        winners = tried > 0
    else:
        z, winners = z.swapaxes(1, 2) @ contrast_basis(fit.model).T, tried.argmax(-1)
        tried -= tried.mean(-1, keepdims=True)
    for node in case.graph:
        kept = winners[:, node] == case.labels.get(node, winners[:, node])
        assert np.min(stats.ks_2samp(z[:, node], tried[kept, node]).pvalue) > 1e-5


@pytest.mark.parametrize("name", ["covariates", "three classes and all else"])
def test_a_fits_model_is_the_declared_one_with_z_integrated_out(name):
    case = CASES[name]
    fit, declared = case.fit(chains=1, draws=3), case.model()
    assert "z" not in point_names(fit.model)
    point = declared.initial_point()
    point[point_names(declared)["f"]] += np.linspace(-1, 1, len(case.graph))
    rest = [variable for variable in declared.basic_RVs if variable.name != "z"]
    expected = declared.compile_logp(rest)(point)
    del point["z"]
    assert fit.model.compile_logp()(point) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        ("covariates", "collapsed"),
        ("covariates", "gibbs"),
        ("three classes", "many-labels"),
        ("generalized", "single-site"),
    ],
)
def test_the_steps_sample_a_fits_model(name, sampler):
    case = CASES[name].but(shift=0.3)
    idata = sample(case.fit(chains=1, draws=3).model, sampler, 3000)
    assert "z" in idata["posterior"]
    assert_agrees(summarised(idata), exact(case), least_ess=30)


@pytest.mark.parametrize("tool", [log_likelihood, deterministics, predictive])
@pytest.mark.parametrize("classes", [2, 3])
def test_a_thinned_fit_names_the_way_out(tool, classes, monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DRAW_BYTES", 2**10)
    graph, labels = nx.path_graph(100), {3 * k: k for k in range(classes)}
    options = {"draws": 5, "chains": 1, "covariates": np.arange(100) % 7}
    thinned = quiet_fit(graph, labels, **options)
    with pytest.raises(gb.InputError, match=r"all 100 nodes.*keep="):
        tool(thinned.idata, thinned.model)
    whole = quiet_fit(graph, labels, keep=graph, **options)
    assert tool(whole.idata, whole.model).sizes["draw"] == 5


@pytest.mark.parametrize("case", [PLAIN, THREE], ids=["two classes", "three classes"])
def test_the_checks_under_the_default_backend(case, compiled):
    fit = case.fit(chains=1, draws=20)
    expected = fit.idata["log_likelihood"]["y"]
    np.testing.assert_allclose(log_likelihood(fit.idata, fit.model), expected, atol=1e-2)
    assert predictive(fit.idata, fit.model).shape == expected.shape
    assert np.isfinite(deterministics(fit.idata, fit.model)["z"]).all()
    some = inference_data({"posterior": groups_of(fit.idata)["posterior"].isel(node=[0, 1])})
    for tool in (log_likelihood, deterministics, predictive):
        with pytest.raises(gb.InputError, match="keep="):
            tool(some, fit.model)


def same_draws(first, second, names=("f", "z")):
    for name in names:
        xr.testing.assert_equal(first["posterior"][name], second["posterior"][name])


@pytest.mark.parametrize("name", KINDS)
def test_a_copy_gives_the_same_draws(name):
    model = CASES[name].model()
    same_draws(sample(model.copy()), sample(model))


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs", "many-labels"])
@pytest.mark.parametrize("name", ["gamma", "three classes and all else"])
@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_fixing_c_is_a_fixed_scale(fix, name, sampler):
    expected = sample(CASES[name].but(scale="fixed").model(), sampler)
    same_draws(sample(fix(CASES[name].model(), {"c": np.float64(0.4)}), sampler), expected)


def test_a_fixed_c_can_be_changed_but_not_behind_a_step():
    model = pm.do(CASES["fixed"].model(), {"c": 1.0})
    steps = gb.step_methods(model)
    assert steps[0].problem.prior.fixed_c == 1
    pm.set_data({"c": 2.0}, model=model)
    with pytest.raises(gb.InputError, match="Make the steps again"):
        sample(model, steps=steps)
    assert gb.step_methods(model)[0].problem.prior.fixed_c == 2


def with_potential(model):
    with model.copy() as copy:
        pm.Potential("tilt", copy["c"])
    return copy


@pytest.mark.filterwarnings("ignore:Intervention expression")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_potential, r"gained \['tilt'\]"),
        (lambda model: pm.do(model, {"c": -1.0}), "c must be"),
        (lambda model: pm.do(model, {"c": 2 * model["c"]}), "as declared, or a number"),
        (lambda model: pm.do(model, {"c": pm.Gamma.dist(1, 1)}), "as declared, or a number"),
        (lambda model: pm.do(model, {"f": np.zeros(7)}), r"\['f'\] free"),
        (lambda model: pm.do(model, {"coefficients": np.zeros(2)}), "only c fixed"),
        (lambda model: pm.observe(model, {"z": np.ones(7)}), r"\['z'\] free"),
        (lambda model: pm.observe(model, {"y": np.array([1, 1, 0, 0])}), "no longer the labels"),
        (lambda model: pm.do(model, {"y": np.array([0, 1, 1, 0])}), "no longer the labels"),
        (remove_value_transforms, r"transforms of \['c'\]"),
    ],
)
def test_other_changes_are_refused_without_sending_z_to_nuts(change, message):
    with pytest.raises(gb.InputError, match=message) as raised:
        gb.step_methods(change(CASES["covariates"].model()))
    assert "without step=" not in str(raised.value)
