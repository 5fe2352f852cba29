"""The sampler for numbers and counts, against references, in units of Monte Carlo error."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from reference_cases import assert_within, mean_and_error, quiet_fit, uncompiled, use_sparse_route
from reference_values import (
    archipelago,
    counts_posterior,
    numbers_posterior,
    scaled_icar,
    simulate,
)
from scipy import special, stats

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.model.problem import pose
from graphbayes.sampling.values.chain import Sampler

GRAPH, RNG = archipelago(), np.random.default_rng(0)
SEEN = np.array([0, 1, 2, 4, 5, 7, 8, 10, 11, 12, 13, 17])
COVARIATES = RNG.normal([50, 0], [20, 0.01], (len(GRAPH), 2))
NUMBERS = (300 + 40 * simulate(GRAPH, "gaussian", RNG)[0] + COVARIATES[:, 0])[SEEN]

TINY = nx.disjoint_union(nx.path_graph(4), nx.empty_graph(1))
COUNTED, COUNTS = [0, 1, 3], np.array([0, 3, 9])
SIZES = {"poisson": np.array([2.0, 0.7, 1, 3, 1]), "binomial": np.array([6, 4, 1, 10, 1])}


def columns(posterior, name):
    draws = posterior[name].to_numpy()
    return draws.reshape(*draws.shape[:2], -1)


def assert_moments(posterior, truth):
    for name, mean in truth.first.items():
        draws = columns(posterior, name)
        for values, expected in (
            (draws, mean),
            ((draws - mean) ** 2, truth.second[name] - mean**2),
        ):
            found, error = mean_and_error(values)
            assert_within(found, expected, error)
            # A chain that hardly moves would pass on its large standard error.
            assert (values.std(axis=(0, 1)) / error).min() ** 2 > values[..., 0].size / 20


@cache
def closed_form(q=1, without=None):
    kept = np.arange(len(SEEN)) != without
    given = SEEN[kept], NUMBERS[kept], COVARIATES, NUMBERS.mean(), NUMBERS.std()
    return numbers_posterior(scaled_icar(GRAPH, q), *given)


def fit_numbers(**options):
    labels = dict(zip(SEEN, NUMBERS, strict=True))
    return quiet_fit(GRAPH, labels, family="gaussian", covariates=COVARIATES, **options)


@cache
def quadrature(family, without=None):
    sizes, kept = SIZES[family][COUNTED], np.arange(3) != without
    if family == "poisson":
        centre = np.log((COUNTS.sum() + 0.5) / sizes.sum())
        terms = lambda z: COUNTS * np.log(sizes) + COUNTS * z - sizes * np.exp(z)  # noqa: E731
        constants = -special.gammaln(COUNTS + 1)
    else:
        centre = special.logit((COUNTS.sum() + 0.5) / (sizes.sum() + 1))
        terms = lambda z: COUNTS * z - sizes * np.log1p(np.exp(z))  # noqa: E731
        constants = np.log(special.comb(sizes, COUNTS))
    return counts_posterior(
        scaled_icar(TINY), COUNTED, lambda z: (terms(z) + constants) @ kept, centre
    )


def count_arguments(family):
    sizes = {"exposure" if family == "poisson" else "trials": SIZES[family]}
    return {
        "graph": TINY,
        "labels": dict(zip(COUNTED, COUNTS, strict=True)),
        "family": family,
        **sizes,
    }


@pytest.mark.parametrize(
    ("q", "solver"), [(1, None), (2.5, None), (1, "factorised"), (2, "iterative")]
)
def test_numbers_match_the_closed_form(q, solver, monkeypatch):
    if solver:
        use_sparse_route(monkeypatch, solver)
    fit = fit_numbers(prior=gb.LaplacianPrior(q), draws=2000)
    assert_moments(fit.idata["posterior"], closed_form(q))


@pytest.mark.parametrize("family", SIZES)
def test_counts_match_quadrature(family):
    fit = quiet_fit(**count_arguments(family), draws=10_000)
    assert_moments(fit.idata["posterior"], quadrature(family))


@pytest.mark.parametrize("stiffness", [0, np.inf], ids=["also given z", "whitened alone"])
def test_poor_surrogates_change_only_the_speed(stiffness, monkeypatch):
    monkeypatch.setattr("graphbayes.sampling.values.chain._MOST_STIFFNESS", stiffness)
    monkeypatch.setattr("graphbayes.sampling.values.chain._FEW_LABELS", 0)
    frames = Sampler._frames

    def spoiled(self, mode, block):
        targets, variances = mode.surrogates
        wrong = mode.surrogates._replace(
            targets=targets + np.array([0.5, -0.4, 0.3]), variances=2 * variances
        )
        return frames(self, mode._replace(surrogates=wrong), block)

    monkeypatch.setattr(Sampler, "_frames", spoiled)
    fit = quiet_fit(**count_arguments("poisson"), draws=5000)
    assert_moments(fit.idata["posterior"], quadrature("poisson"))


def assert_left_out(fit, position, expected):
    """The estimate is the harmonic mean of the probabilities in `loo_idata`."""
    inverse = np.exp(-columns(fit.loo_idata["log_likelihood"], "y")[..., [position]])
    mean, error = mean_and_error(inverse)
    assert_within(fit.leave_one_out()["log_probability"].iloc[position], expected, error / mean)


def test_leaving_one_out_matches_a_refit():
    fit = fit_numbers()
    for i in (0, 9, 11):
        refit = closed_form(1, i)
        assert_left_out(fit, i, closed_form().log_evidence - refit.log_evidence)
        row = fit.leave_one_out().iloc[i]
        assert_within(row["predicted"], refit.first["f"][SEEN[i]], row["sd"] / np.sqrt(1000))
    expected = quadrature("poisson").log_evidence - quadrature("poisson", 1).log_evidence
    assert_left_out(quiet_fit(**count_arguments("poisson")), 1, expected)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_step_in_pm_sample(family, monkeypatch):
    if family == "gaussian":
        use_sparse_route(monkeypatch, "factorised")
        labels, truth = dict(zip(SEEN, NUMBERS, strict=True)), closed_form()
        model = gb.build_model(GRAPH, labels, family=family, covariates=COVARIATES)
    else:
        model, truth = gb.build_model(**count_arguments(family)), quadrature(family)
    with uncompiled(), model:
        quiet = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
        trace = pm.sample(500, tune=10, chains=2, cores=1, step=gb.step_methods(), **quiet)
    assert_moments(trace["posterior"], truth)


def test_nuts_on_an_independent_model_agrees():
    counts, options, _, _ = simulate(GRAPH, "poisson", np.random.default_rng(1), size=3)
    exposure, x = options["exposure"], COVARIATES - COVARIATES.mean(axis=0)
    values, vectors = np.linalg.eigh(scaled_icar(GRAPH))
    with pm.Model():
        sigma, rho = pm.HalfNormal("sigma"), pm.Beta("rho", 0.5, 0.5)
        smooth = vectors * values.clip(0) ** 0.5 @ pm.Normal("modes", shape=len(GRAPH))
        slopes = pm.Deterministic(
            "coefficients", pm.Normal("b", 0, 2**0.5, shape=2) / x.std(axis=0)
        )
        level = pm.Normal("intercept", np.log((counts[SEEN].sum() + 0.5) / exposure[SEEN].sum()), 5)
        f = pm.Deterministic("f", level + x @ slopes + sigma * rho**0.5 * smooth)
        z = pm.Deterministic("z", f + sigma * (1 - rho) ** 0.5 * pm.Normal("own", shape=len(GRAPH)))
        pm.Poisson("y", (exposure * pm.math.exp(z))[SEEN], observed=counts[SEEN])
        quiet = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
        theirs = pm.sample(1000, tune=500, chains=2, cores=1, nuts_sampler="pymc", **quiet)
    ours = quiet_fit(GRAPH, pd.Series(counts)[SEEN], covariates=COVARIATES, **options).idata
    for name in ("sigma", "rho", "intercept", "coefficients", "f", "z"):
        both = [columns(each["posterior"], name) for each in (ours, theirs)]
        for moment in (both, [abs(draws - both[0].mean(axis=(0, 1))) for draws in both]):
            (found, error), (expected, other) = map(mean_and_error, moment)
            assert_within(found, expected, error, other)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_calibration_by_simulation(family, monkeypatch):
    """Talts et al. (2018): among the draws, the truth's rank is uniform."""
    monkeypatch.setattr("graphbayes.model.problem.INTERCEPT_SD", 0.5)
    rng, ranks = np.random.default_rng(2), []
    for _ in range(120):
        truth = abs(rng.normal()), rng.beta(0.5, 0.5), rng.normal(0, 0.5)
        y, options, f, z = simulate(GRAPH, family, rng, *truth, size=4)
        problem = pose(as_data(GRAPH, pd.Series(y)[SEEN], **options), None)
        # A prior that follows the data cannot be simulated from.
        problem.family.centre, problem.family.unit = 0.0, 1.0
        sampler = Sampler(problem)
        latent = sampler.latent(sampler.advance(sampler.start(rng), 250, rng)[50::2])
        level, drawn_f, drawn_z = sampler.given_z.draw(latent, rng)
        draws = [latent.sigma, latent.rho, level[:, 0], *drawn_f.T[[0, 15]], drawn_z[:, 3]]
        below = np.less(draws, np.array([*truth, f[0], f[15], z[3]])[:, None]).sum(axis=1)
        ranks.append((below + rng.random(len(below))) / (len(latent.rho) + 1))
    scores = special.ndtri(ranks)
    assert_within(scores.mean(axis=0), 0, len(scores) ** -0.5)
    assert_within((scores**2).mean(axis=0), 1, (2 / len(scores)) ** 0.5)
    assert min(stats.kstest(column, "norm").pvalue for column in scores.T) > 1e-4


def test_the_published_posterior_of_new_york(shared_data):
    """Morris et al. (2019) give two digits."""
    folder = shared_data / "nyc_injuries"
    counts, areas = (pd.read_csv(folder / x, index_col="node") for x in ("labels.csv", "areas.csv"))
    options = {"family": "poisson", "exposure": areas["expected"], "chains": 1, "draws": 300}
    fit = quiet_fit(pd.read_csv(folder / "edges.csv"), counts, **options)
    for name, published in (("sigma", 1.18), ("rho", 0.54)):
        found, error = mean_and_error(columns(fit.idata["posterior"], name))
        assert_within(found, published, error, 0.003)
