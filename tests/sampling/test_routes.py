"""The routes for large graphs, forced on tiny ones, give the dense route's exact posterior."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
import reference
from reference_cases import (
    CASES,
    LIMIT,
    SPLIT,
    Case,
    assert_agrees,
    assert_fit_agrees,
    exact,
    mean_and_error,
    sample_with_steps,
    summarised,
    use_sparse_route,
)

from graphbayes.model.recognition import problem_of

FRACTIONAL = SPLIT.but(q=1.4, columns=1)
ROUTED = {
    "odd q": CASES["three classes and all else"],
    "even q": CASES["covariates"],
    "normalised": CASES["normalised"],
    "fractional q": FRACTIONAL,
    "parts": CASES["parts"],
}


@pytest.fixture
def use(monkeypatch):
    return partial(use_sparse_route, monkeypatch)


@pytest.mark.parametrize("solver", ["factorised", "iterative"])
@pytest.mark.parametrize("name", ROUTED)
def test_collapsed(name, solver, use):
    use(solver)
    fit = ROUTED[name].fit("collapsed", chains=1, draws=3000)
    assert not problem_of(fit.model).covariance.explicit
    assert_fit_agrees(fit, ROUTED[name], least_ess=500)


@pytest.mark.parametrize(
    ("name", "solver"),
    [("odd q", "iterative"), ("normalised", "factorised"), ("fractional q", "factorised")],
)
def test_f_drawn_everywhere_by_solves(name, solver, use):
    use(solver)
    idata = sample_with_steps(ROUTED[name], 600)
    assert_agrees(summarised(idata), exact(ROUTED[name]))


@pytest.mark.parametrize(
    ("case", "solver"),
    [
        (ROUTED["odd q"], "iterative"),
        (CASES["gamma"], "factorised"),
        (CASES["weights"].but(shift=0.5), "factorised"),
    ],
    ids=["odd q", "even q", "fractional q"],
)
def test_many_labels_with_perturbed_solves(case, solver, use):
    use(solver)
    fit = case.fit("many-labels", chains=1, tune=15, draws=900 if case.q == 1 else 400)
    assert_fit_agrees(fit, case, least_ess=40)


def test_single_site_with_each_nodes_own_conditional(use):
    use("factorised")
    fit = CASES["normalised"].fit("single-site", chains=1, tune=200, draws=6000)
    assert_fit_agrees(fit, CASES["normalised"], least_ess=40)


def test_full_rank_is_the_untruncated_posterior(use):
    use("iterative")
    fit = FRACTIONAL.but(rank=len(FRACTIONAL.graph)).fit(chains=1, draws=3000)
    assert_fit_agrees(fit, FRACTIONAL, least_ess=500)


def test_a_partial_eigendecomposition(use):
    use("iterative")
    graph = nx.disjoint_union(nx.cycle_graph(16), nx.path_graph(3))
    case = Case(graph, {0: 1, 3: 1, 6: 0, 9: 0, 12: 1, 17: 0}, rank=3)
    assert_agrees(summarised(case.fit(chains=1, draws=3000).idata), exact(case), least_ess=500)


@pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
def test_thinned_draws(sparse, use, monkeypatch):
    if sparse:
        use("factorised")
    monkeypatch.setattr("graphbayes.support.sizes.DRAW_BYTES", 0)
    case = Case(nx.disjoint_union(nx.path_graph(70), nx.cycle_graph(10)), {10: 1, 60: 0}, q=1)
    _, expected = reference.two_label_posterior(case.dense, case.c_prior, 10, 60)
    thinned = case.fit(chains=2).idata["thinned"]["soft_label"].to_numpy().astype(float)
    found, error = mean_and_error(np.delete(thinned, [10, 60], axis=-1))
    np.testing.assert_array_less(np.abs(found - expected), LIMIT * error)
