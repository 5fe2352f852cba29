"""The labelled nodes' covariance is solved roughly only where that is harmless, and said."""

import networkx as nx
import numpy as np
import pytest
import reference
from reference_cases import quiet_fit

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.model.problem import pose
from graphbayes.priors.algebra import solvers
from graphbayes.sampling.collapsed import block

GRAPH = nx.barabasi_albert_graph(700, 3, seed=0)
LABELS = {node: node % 2 for node in range(300)}
PRIOR = gb.LaplacianPrior(q=2, r=2, shift=0.1)


@pytest.fixture(autouse=True)
def iterative_route(monkeypatch):
    monkeypatch.setattr("graphbayes.priors.algebra.DENSE_NODES", 0)
    monkeypatch.setattr(solvers, "MOST_FACTOR_ENTRIES", 0)


def stated_and_true_error():
    found = block.labelled_block(pose(as_data(GRAPH, LABELS), PRIOR, "collapsed"), rough=True)
    exact = reference.dense_prior(GRAPH, 2, 0.1, False, None).covariance[:300, :300]
    whitening = found.basis / np.sqrt(found.spectrum)
    return found.rough_error, np.linalg.norm(whitening.T @ exact @ whitening - np.eye(300)) / 2**0.5


def test_the_stated_error_is_the_true_one():
    stated, true = stated_and_true_error()
    assert 0 < stated < block.MOST_ROUGH_ERROR
    assert stated == pytest.approx(true, rel=0.5)


def test_solves_that_are_too_rough_are_done_again(monkeypatch):
    monkeypatch.setattr(solvers, "ROUGH_TOLERANCE", 0.01)
    stated, true = stated_and_true_error()
    assert stated == 0 and true < 1e-5


def test_the_summary_says_so():
    fit = quiet_fit(GRAPH, LABELS, prior=PRIOR, chains=1, draws=20, tune=5)
    assert "solved in single precision" in str(fit.summary())
