"""Every sampler against an independent answer on tiny graphs."""

import numpy as np
import pytest
import reference
from reference_cases import (
    CASES,
    LIMIT,
    PLAIN,
    SCALES,
    SPLIT,
    assert_agrees,
    assert_fit_agrees,
    discrepancies,
    exact,
    mean_and_error,
    sample_with_steps,
    summarised,
)
from scipy import special, stats


@pytest.mark.parametrize(
    "case", [PLAIN.but(q=5.5), SPLIT.but(scale="generalized")], ids=["flat level", "components"]
)
def test_two_labels_give_the_closed_form(case):
    case = case.but(labels={0: 1, 5: 0})
    log_c, soft_label = reference.two_label_posterior(case.dense, case.c_prior, 0, 5)
    hidden = [node for node in case.graph if node not in case.labels]
    truth, draws = exact(case), summarised(case.fit(chains=2, draws=2000).idata)
    for name, columns, expected in (("log_c", [0], log_c), ("soft_label", hidden, soft_label)):
        # The first is the reference that the other tests rest on.
        for found, error in (
            truth.expectation(truth.draws[name][:, columns]),
            mean_and_error(draws[name][..., columns]),
        ):
            np.testing.assert_array_less(np.abs(found - expected), LIMIT * error)


@pytest.mark.parametrize("name", CASES)
def test_collapsed(name):
    fit = CASES[name].fit("collapsed", chains=1, draws=4000)
    assert_fit_agrees(fit, CASES[name], least_ess=1000)


@pytest.mark.parametrize("name", [*SCALES, "few modes", "covariates", "three classes and all else"])
def test_collapsed_by_augmentation_alone(name, monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.BOUNCING_LABELS", 0)
    fit = CASES[name].fit("collapsed", chains=1, draws=1000)
    assert not fit.idata["sample_stats"]["bounces"].any()
    assert_fit_agrees(fit, CASES[name])


@pytest.mark.parametrize("name", [*SCALES, "few modes", "covariates"])
def test_collapsed_by_smooth_sweeps(name, monkeypatch):
    monkeypatch.setattr(
        "graphbayes.sampling.collapsed.chain.CollapsedChain._smooth_modes", lambda _: 1
    )
    fit = CASES[name].fit("collapsed", chains=1, draws=4000)
    assert not fit.idata["sample_stats"]["bounces"].any()
    assert_fit_agrees(fit, CASES[name])


@pytest.mark.parametrize("name", ["normalised", "few modes", "three classes and all else", "parts"])
def test_collapsed_with_the_labels_mean_as_the_level(name, monkeypatch):
    monkeypatch.setattr("graphbayes.sampling.collapsed.block._MOST_COMMON", 0)
    assert_fit_agrees(
        CASES[name].fit("collapsed", chains=1, draws=4000), CASES[name], least_ess=1000
    )
    assert_agrees(summarised(sample_with_steps(CASES[name], 800)), exact(CASES[name]))


@pytest.mark.parametrize("name", ["gamma", "three classes and all else"])
def test_collapsed_when_many_paths_are_dropped(name, monkeypatch):
    monkeypatch.setattr("graphbayes.sampling.collapsed.moves._DROPPED_AT", 0.002)
    fit = CASES[name].fit("collapsed", chains=1, draws=4000)
    assert_fit_agrees(fit, CASES[name])


@pytest.mark.parametrize("name", [*SCALES, "few modes", "three classes and all else"])
def test_collapsed_step_in_pm_sample(name):
    idata = sample_with_steps(CASES[name], 1200)
    assert_agrees(summarised(idata), exact(CASES[name]))


@pytest.mark.parametrize("name", [*SCALES, "rank", "three classes and all else", "parts"])
def test_gibbs(name):
    fit = CASES[name].fit("gibbs", chains=1, tune=200, draws=5000)
    assert_fit_agrees(fit, CASES[name])


@pytest.mark.parametrize("name", [*SCALES, "normalised"])
def test_single_site(name):
    fit = CASES[name].fit("single-site", chains=1, tune=200, draws=5000)
    assert_fit_agrees(fit, CASES[name])


@pytest.mark.parametrize("name", [*SCALES, "weights", "normalised", "three classes and all else"])
def test_many_labels(name):
    fit = CASES[name].fit("many-labels", chains=1, tune=15, draws=1000)
    assert_fit_agrees(fit, CASES[name])


@pytest.mark.parametrize("name", ["covariates", "rank", "three classes and few modes", "parts"])
def test_nuts(name):
    fit = CASES[name].fit("nuts", chains=1, tune=300, draws=1500)
    assert_fit_agrees(fit, CASES[name])


@pytest.mark.parametrize("name", ["gamma", "generalized"])
def test_the_papers_algorithms_by_direct_solve(name):
    case, scale = CASES[name], SCALES["gamma"]
    gamma = (scale.a, scale.b) if name == "gamma" else None
    rng = np.random.default_rng(1)
    c, f = reference.paper_chain(case.graph, case.labels, case.q, rng, 6000, gamma, case.r)
    draws = {"log_c": np.log(c)[None, 300:, None], "soft_label": special.ndtr(f)[None, 300:]}
    assert_agrees(draws, exact(case))


def test_a_slightly_wrong_posterior_is_noticed():
    draws = summarised(PLAIN.fit(chains=2, draws=2500).idata)
    scale = SCALES["gamma"]
    half_off = stats.gamma(scale.a + 0.5, scale=1 / scale.b)
    wrong_shape = reference.tiny_posterior(PLAIN.dense, half_off, PLAIN.labels)
    assert discrepancies(draws, wrong_shape)["mean of log_c"] > LIMIT
    assert discrepancies(draws, exact(PLAIN.but(q=1.7)))["mean of soft_label"] > LIMIT
