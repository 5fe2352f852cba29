"""Posteriors in which c has two modes, and the move that crosses between them."""

import networkx as nx
import numpy as np
import pymc as pm
import pytest
import reference
from reference_cases import (
    CASES,
    LIMIT,
    THREE,
    assert_agrees,
    exact,
    mean_and_error,
    quiet_fit,
    summarised,
    uncompiled,
)
from scipy import stats

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.model.problem import pose
from graphbayes.sampling.collapsed import chain as collapsed
from graphbayes.sampling.collapsed import leaps
from graphbayes.sampling.collapsed.block import labelled_block
from graphbayes.sampling.collapsed.expansion import Expansion

N, Q = 100, 5.5
PATH = gb.datasets.path(N, random_seed=0)
LABELS = PATH.labels.dropna().astype(int).to_dict()
#: Each prior on c, the same in SciPy, and a log c in the valley.
TWO_MODES = {
    "generalized": (gb.GeneralizedGammaScale(), reference.generalized_gamma(N, 1, Q), 44),
    "gamma": (gb.GammaScale(0.2, 1e-24), stats.gamma(0.2, scale=1e24), 42),
}


def prior_of(name):
    return gb.LaplacianPrior(q=Q, r=1, scale=TWO_MODES[name][0])


def assert_weighs_both_modes(idata, name):
    _, scale, valley = TWO_MODES[name]
    truth = reference.large_posterior(
        reference.path_prior(N, Q), scale, LABELS, list(range(N)), count=300, flat_too=True
    )
    draws = summarised(idata)
    expected, uncertainty = truth.expectation(truth.draws["log_c"] > valley)
    found, error = mean_and_error((draws["log_c"] > valley).astype(float))
    assert 0.1 < expected < 0.9 and error < 0.03
    assert abs(found - expected) < LIMIT * np.hypot(error, uncertainty)
    assert_agrees(draws, truth)


@pytest.mark.parametrize("name", TWO_MODES)
def test_a_fit_weighs_both_modes(name):
    fit = quiet_fit(PATH.graph, LABELS, prior=prior_of(name))
    assert fit.converged
    assert_weighs_both_modes(fit.idata, name)


def test_smooth_sweeps_leap_too(monkeypatch):
    monkeypatch.setattr(collapsed.CollapsedChain, "_smooth_modes", lambda _: 8)
    fit = quiet_fit(PATH.graph, LABELS, prior=prior_of("generalized"), chains=2)
    assert not fit.idata["sample_stats"]["bounces"].any()
    assert_weighs_both_modes(fit.idata, "generalized")


def test_the_step_method_leaps_too():
    with uncompiled(), gb.build_model(PATH.graph, LABELS, prior=prior_of("generalized")):
        idata = pm.sample(
            4000,
            tune=200,
            chains=1,
            step=gb.step_methods(),
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert_weighs_both_modes(idata, "generalized")


def test_a_chain_leaves_a_negligible_mode_and_then_stops_leaping():
    data = gb.datasets.path(500, random_seed=0)
    block = labelled_block(pose(as_data(data.graph, data.labels), prior_of("generalized")))
    found, chain = leaps.leaps_for(block), collapsed.CollapsedChain(block)
    assert len(found.peaks) == 2 and not found.due(np.arange(16, 1000)).any()
    rng = np.random.default_rng(0)
    start = collapsed.State(found.peaks[1], block.problem.outcome.inside(), np.zeros((1, 1)))
    chain.place(start, rng)
    assert found.mode_of(chain.advance(rng, tune=False, ahead=True)[-1].log_c) == 0


def test_leaps_reach_the_whole_flat_mode_of_a_very_smooth_prior():
    # The flat level carries this mode far above the prior's own.
    prior = gb.LaplacianPrior(q=15, r=1, scale=gb.GeneralizedGammaScale())
    found = leaps.leaps_for(labelled_block(pose(as_data(PATH.graph, LABELS), prior)))
    log_c = summarised(quiet_fit(PATH.graph, LABELS, prior=prior, chains=1).idata)["log_c"]
    flat = log_c[found.mode_of(log_c) == 1]
    assert len(flat) > 100 and (flat < found._grid[-1]).mean() > 0.95


def test_nuts_is_not_called_converged_inside_one_mode():
    options = {"sampler": "nuts", "chains": 1, "tune": 300, "random_seed": 0, "progressbar": False}
    with pytest.warns(gb.ConvergenceWarning, match=r"another mode, near c = \de\+2[23]"):
        fit = gb.fit(PATH.graph, LABELS, prior=prior_of("generalized"), **options)
    assert not fit.converged


def test_the_default_prior_pays_for_no_leaps():
    problem = pose(as_data(nx.karate_club_graph(), "club"), None)
    assert leaps.leaps_for(labelled_block(problem)) is None


@pytest.mark.parametrize(
    "case",
    [CASES["gamma"], CASES["rank"], CASES["few modes"], THREE.but(scale="generalized", r=3.0)],
    ids=["gamma", "components", "covariates", "three classes"],
)
def test_leaps_alone_give_the_posterior(case, monkeypatch):
    def anywhere(block):
        centre = np.log(block.problem.typical_c)
        flat = Expansion(block, np.zeros((block.problem.outcome.fields, len(block.basis))))
        return leaps.Leaps(block, centre + np.arange(-15, 25, 0.25), np.array([60]), flat)

    def only_leap(self, history, rng):
        for row in history:
            self._leaps.leap(self._state, rng)
            log_c = np.full((len(row), 1), self._state.log_c)
            row[:] = np.hstack([log_c, self._state.coefficients, self._state.z])
        return 0

    monkeypatch.setattr(collapsed, "leaps_for", anywhere)
    monkeypatch.setattr(collapsed.CollapsedChain, "_run", only_leap)
    fit = case.fit("collapsed", chains=1, draws=2500)
    assert_agrees(summarised(fit.idata), exact(case), least_ess=300)
