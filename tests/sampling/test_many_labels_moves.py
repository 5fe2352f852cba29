"""The many-labels sampler's passes over rows of scores."""

import networkx as nx
import numpy as np
import pytest
from reference_cases import CASES, assert_agrees, exact, summarised

import graphbayes as gb
from graphbayes.model.recognition import problem_of
from graphbayes.sampling.many_labels.chain import ManyLabelsMoves
from graphbayes.sampling.many_labels.sites import Sites
from graphbayes.sampling.many_labels.state import State


@pytest.mark.parametrize("q", [2, 3])
def test_reflections_alone_with_three_classes(q):
    case = CASES["three classes"].but(q=q)
    fit = case.fit("many-labels", chains=1, tune=30, draws=2000)
    assert_agrees(summarised(fit.idata), exact(case))


@pytest.mark.parametrize(("classes", "q"), [(2, 1), (2, 2), (5, 3), (16, 1), (18, 2)])
def test_moves_keep_the_energy_and_the_labels(classes, q):
    graph, rng = (
        nx.disjoint_union(nx.karate_club_graph(), nx.path_graph(3)),
        np.random.default_rng(0),
    )
    labels = {node: node % classes for node in range(20)}
    problem = problem_of(gb.build_model(graph, labels, prior=gb.LaplacianPrior(q=q, r=2)))
    probit, state = problem.probit, State(problem, Sites(problem.covariance))
    f = rng.standard_normal((probit.fields, len(graph)))
    state.place(f, probit.inside(), np.zeros((probit.fields, 0)))
    for kept in (1.0, 0.8, 1.0):
        state.relax(0.5, kept, rng)
        assert probit.agrees(state.z())
        state.shift_level(0.5, rng)
        state.stretch(np.log(0.5), rng)
        assert probit.agrees(state.z())
        assert state.energy == pytest.approx(problem.covariance.energy(state.f().T), rel=1e-9)


@pytest.mark.parametrize(("spacing", "always"), [(2, False), (100, True)])
def test_solves_stay_where_labels_are_far(spacing, always):
    labels = {node: int(node >= 200) for node in range(0, 400, spacing)}
    model = gb.build_model(nx.path_graph(400), labels, prior=gb.LaplacianPrior(q=2, r=1))
    assert (ManyLabelsMoves(problem_of(model)).solves_above == 0) == always
