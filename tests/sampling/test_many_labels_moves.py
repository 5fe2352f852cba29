"""The many-labels sampler's passes over rows of scores."""

import networkx as nx
import numpy as np
import pytest
from reference_cases import (
    CASES,
    PIECES,
    assert_agrees,
    assert_gaussian,
    exact,
    summarised,
    use_sparse_route,
)

import graphbayes as gb
from graphbayes.model.recognition import problem_of
from graphbayes.sampling.many_labels import chain
from graphbayes.sampling.many_labels.factors import factors_of
from graphbayes.sampling.many_labels.state import State


@pytest.mark.parametrize("q", [2, 3])
def test_passes_with_three_classes(q):
    case = CASES["three classes"].but(q=q)
    fit = case.fit("many-labels", chains=1, tune=30, draws=1000)
    assert_agrees(summarised(fit.idata), exact(case))


@pytest.mark.parametrize("name", ["gamma", "covariates", "three classes and all else"])
def test_the_walk_alone_moves_c_rightly(name, monkeypatch):
    monkeypatch.setattr(chain.ManyLabelsChain, "_draw_c", lambda *_: None)
    monkeypatch.setattr(chain, "_STIFF", np.inf)
    monkeypatch.setattr(chain, "_MOST_SWEEPS", (5, 5))
    fit = CASES[name].fit("many-labels", chains=1, tune=30, draws=2000)
    assert_agrees(summarised(fit.idata), exact(CASES[name]))


def placed(problem, f, z, slopes):
    state = State(problem, factors_of(problem.covariance))
    state.place(f, z, slopes)
    return state


@pytest.mark.parametrize("name", ["components", "covariates", "three classes and all else"])
@pytest.mark.parametrize("s", [0.6, 1.7])
def test_a_stretch_has_an_inverse_and_gains_what_the_density_and_its_jacobian_do(name, s):
    rng, c, problem = np.random.default_rng(0), 0.3, problem_of(CASES[name].model())
    fields, n, labelled = problem.outcome.fields, 7, problem.data.labels.positions
    f, slopes = rng.normal(size=(fields, n)), rng.normal(size=(fields, len(problem.design) - 1))
    start = np.hstack([f, problem.outcome.draw_latent(f[:, labelled], rng), slopes])

    def parts(x):
        return np.split(x, [n, n + len(labelled)], axis=1)

    def moved(x, c, s):
        state = placed(problem, *parts(x))
        assert state.stretch(c, s, -np.inf)
        return np.hstack([state.f(), state.z(), state.slopes])

    def log_density(x, c):
        f, z, slopes = parts(x)
        energy = c * problem.covariance.energy((f - slopes @ problem.design[1:]).T)
        squares = ((z - f[:, labelled]) ** 2).sum() + (slopes**2 * problem.precisions[1:]).sum()
        return (f.size * np.log(c) - energy - squares) / 2

    end, nudges = moved(start, c, s), 1e-6 * np.eye(start.size).reshape(-1, *start.shape)
    np.testing.assert_allclose(moved(end, c / s**2, 1 / s), start, atol=1e-10)
    jacobian = [(moved(start + d, c, s) - moved(start - d, c, s)).ravel() / 2e-6 for d in nudges]
    gain = log_density(end, c / s**2) - log_density(start, c) + np.linalg.slogdet(jacobian)[1]
    assert placed(problem, *parts(start)).stretch(c, s, gain - 1e-5)
    refusing = placed(problem, *parts(start))
    assert not refusing.stretch(c, s, gain + 1e-5)
    np.testing.assert_allclose(np.hstack([refusing.f(), refusing.z(), refusing.slopes]), start)


@pytest.mark.parametrize(("classes", "q"), [(2, 1), (2, 2), (4, 3), (18, 2)])
def test_moves_keep_the_energy_and_the_labels(classes, q):
    graph, rng = (
        nx.disjoint_union(nx.karate_club_graph(), nx.path_graph(3)),
        np.random.default_rng(0),
    )
    labels = {node: node % classes for node in range(20)}
    problem = problem_of(gb.build_model(graph, labels, prior=gb.LaplacianPrior(q=q, r=2)))
    probit = problem.outcome
    f = rng.standard_normal((probit.fields, len(graph)))
    state = placed(problem, f, probit.inside(), np.zeros((probit.fields, 0)))
    for fresh, s in ((9.0, 0.5), (0.5, 30.0), (0.0, 0.9)):
        state.relax(0.5, fresh, rng)
        assert probit.agrees(state.z())
        state.shift_level(0.5, rng)
        assert state.stretch(0.5, s, -np.inf) and probit.agrees(state.z())
        assert state.energy == pytest.approx(problem.covariance.energy(state.f().T), rel=1e-9)


@pytest.mark.parametrize(("spacing", "always"), [(2, False), (100, True)])
def test_solves_stay_where_labels_are_far(spacing, always):
    labels = {node: int(node >= 200) for node in range(0, 400, spacing)}
    model = gb.build_model(nx.path_graph(400), labels, prior=gb.LaplacianPrior(q=2, r=1))
    assert (chain.ManyLabelsMoves(problem_of(model)).solves_above == 0) == always


def test_the_solve_draws_all_fields_at_once(monkeypatch):
    use_sparse_route(monkeypatch, "factorised")
    case, rng, c = (
        CASES["three classes"].but(graph=PIECES, shift=0.3),
        np.random.default_rng(0),
        0.7,
    )
    covariance = problem_of(case.model()).covariance
    solve, z = chain.PerturbedSolve(covariance), rng.normal(size=(2, 7))
    draws = np.array([solve(z, z, c, rng).ravel() for _ in range(400)])
    given = np.linalg.inv(np.eye(7) + c * covariance.precision_apply(np.eye(7)))
    assert_gaussian(draws, (z @ given).ravel(), np.kron(np.eye(2), given))
