"""The many-labels sampler's passes over rows of scores."""

import networkx as nx
import numpy as np
import pytest
from reference_cases import CASES, assert_agrees, exact, summarised

import graphbayes as gb
from graphbayes.model.recognition import problem_of
from graphbayes.sampling.many_labels import chain, sweeps
from graphbayes.sampling.many_labels.factors import factors_of
from graphbayes.sampling.many_labels.shear import Shear
from graphbayes.sampling.many_labels.state import State


@pytest.mark.parametrize("q", [2, 3])
def test_reflections_alone_with_three_classes(q, monkeypatch):
    monkeypatch.setattr(chain, "_MOST_INFORMATION", 0)
    case = CASES["three classes"].but(q=q)
    fit = case.fit("many-labels", chains=1, tune=30, draws=2000)
    assert_agrees(summarised(fit.idata), exact(case))


@pytest.mark.parametrize("name", ["three classes", "three classes and all else"])
@pytest.mark.parametrize("loose", [2, 4])
def test_separated_labels_of_which_some_or_all_are_loose(name, loose, monkeypatch):
    def first_labels(problem, sites):
        return np.inf, np.flatnonzero(np.isin(sites.order, problem.data.labels.positions))[:loose]

    monkeypatch.setattr(chain, "_loose_labels", first_labels)
    monkeypatch.setattr(chain, "_SEPARATED_SWEEPS", 1)
    fit = CASES[name].fit("many-labels", chains=1, tune=30, draws=1000)
    assert_agrees(summarised(fit.idata), exact(CASES[name]))


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("s", [0.6, 1.7])
def test_the_shear_has_the_joint_density_of_f_and_the_noise(q, s):
    rng, c, rows = np.random.default_rng(0), 0.3, np.array([0, 2, 3])
    covariance = problem_of(CASES["components"].but(q=q).model()).covariance
    sites, f, noise = factors_of(covariance), rng.normal(size=(7, 1)), rng.normal(size=(3, 1))
    image, nodes = np.zeros((len(sites.level_image), 1)), sites.order[rows]
    sweeps.add_image(sites.right, np.arange(7), f[sites.order], image)
    shear, moved = Shear(sites, rows, image, noise, c), s * f
    shear.apply(s, moved, s * image)
    new_noise = s * (f[nodes] + noise) - moved[nodes]
    before = c * covariance.energy(f) + (noise**2).sum()
    after = c / s**2 * covariance.energy(moved) + (new_noise**2).sum()
    assert shear.log_density(s) - shear.log_density(1) == pytest.approx((before - after) / 2)


@pytest.mark.parametrize(("classes", "q"), [(2, 1), (2, 2), (5, 3), (16, 1), (18, 2)])
def test_moves_keep_the_energy_and_the_labels(classes, q):
    graph, rng = (
        nx.disjoint_union(nx.karate_club_graph(), nx.path_graph(3)),
        np.random.default_rng(0),
    )
    labels = {node: node % classes for node in range(20)}
    problem = problem_of(gb.build_model(graph, labels, prior=gb.LaplacianPrior(q=q, r=2)))
    sites = factors_of(problem.covariance)
    probit, state = problem.outcome, State(problem, sites)
    f = rng.standard_normal((probit.fields, len(graph)))
    state.place(f, probit.inside(), np.zeros((probit.fields, 0)))
    for kept, loose in ((1.0, None), (0.8, np.flatnonzero(sites.order < 9)), (1.0, None)):
        state.relax(0.5, kept, rng)
        assert probit.agrees(state.z())
        state.shift_level(0.5, rng)
        state.stretch(np.log(0.5), loose, rng)
        assert probit.agrees(state.z())
        assert state.energy == pytest.approx(problem.covariance.energy(state.f().T), rel=1e-9)


@pytest.mark.parametrize(("spacing", "always"), [(2, False), (100, True)])
def test_solves_stay_where_labels_are_far(spacing, always):
    labels = {node: int(node >= 200) for node in range(0, 400, spacing)}
    model = gb.build_model(nx.path_graph(400), labels, prior=gb.LaplacianPrior(q=2, r=1))
    assert (chain.ManyLabelsMoves(problem_of(model)).solves_above == 0) == always
