"""Tiny problems, each stated to graphbayes and to the references, and how draws are compared."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import arviz as az
import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import reference
import xarray as xr
from scipy import sparse, stats

import graphbayes as gb
from graphbayes.model.recognition import problem_of
from graphbayes.priors.algebra import solvers
from graphbayes.priors.parts.mixture import LEVEL_VARIANCE, NUGGET

#: In standard errors. A right sampler passes 1,000 comparisons 99 times in 100.
LIMIT = 4.5
SCALES = {
    # With a smaller shape, short Gibbs runs miss log c's left tail and understate their error.
    "gamma": gb.GammaScale(4.0, 5.0),
    "generalized": gb.GeneralizedGammaScale(),
    "fixed": gb.FixedScale(0.4),
}


def graph_of(n, edges):
    graph = nx.empty_graph(n)
    graph.add_weighted_edges_from((*edge, 1.0)[:3] for edge in edges)
    return graph


KITE = graph_of(6, [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5)])
WEIGHTED = graph_of(6, [(0, 1, 0.2), (0, 2, 1.5), (1, 2, 0.6), (2, 3, 0.3), (3, 4, 2), (4, 5, 0.4)])
#: Components of four, two and one nodes, interleaved.
PIECES = graph_of(7, [(0, 2, 0.5), (2, 3, 1.4), (3, 5, 0.3), (0, 3, 0.2), (1, 6, 0.8)])


@dataclass(frozen=True, eq=False)
class Case:
    graph: nx.Graph
    labels: dict
    q: float = 2
    scale: str = "gamma"
    r: float = 4.0
    shift: float | None = None
    normalized: bool = False
    rank: int | None = None
    columns: int = 0
    weights: dict | None = None
    #: The nodes that set the reference's scale, where they are not those of `labels`.
    scaled_at: tuple = ()

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def covariates(self):
        """Correlated, off centre and in unlike units."""
        x = np.random.default_rng(5).normal(size=(len(self.graph), self.columns)).cumsum(axis=1)
        return (x + 2) * [3.0, 0.2][: self.columns] if self.columns else None

    @property
    def features(self):
        if any(name.endswith("features") for name in self.weights or ()):
            return np.random.default_rng(6).lognormal(size=(len(self.graph), 2)) * [100, 0.01]
        return None

    @property
    def arguments(self):
        prior = gb.LaplacianPrior(
            q=self.q,
            r=self.r,
            scale=SCALES[self.scale],
            shift=self.shift,
            normalized=self.normalized,
            rank=self.rank,
            weights=self.weights,
        )
        return {
            "graph": self.graph,
            "labels": self.labels,
            "prior": prior,
            "covariates": self.covariates,
            "features": self.features,
        }

    @property
    def dense(self):
        settings = self.q, self.shift, self.normalized, self.rank
        alone = reference.dense_prior(self.graph, *settings, self.scaled_at or self.labels)
        if self.weights is None:
            return alone
        parts = reference.parts(self.graph, self.features)
        parts["laplacian"] = alone.covariance / alone.typical_variance
        return reference.mixture_prior(parts, self.weights, NUGGET, LEVEL_VARIANCE)

    @property
    def c_prior(self):
        scale = SCALES[self.scale]
        if self.scale == "generalized":
            return reference.generalized_gamma(len(self.graph), self.r, self.q)
        return stats.gamma(scale.a, scale=1 / scale.b) if self.scale == "gamma" else scale.c

    def model(self):
        return gb.build_model(**self.arguments)

    def fit(self, sampler="auto", **options):
        return quiet_fit(**self.arguments, sampler=sampler, **options)


PLAIN = Case(KITE, {0: 1, 1: 1, 3: 0, 5: 0})
SPLIT = Case(PIECES, {0: 0, 1: 1, 3: 1, 5: 0})
THREE = Case(KITE, {0: 2, 1: 2, 3: 0, 5: 1})
CASES = {
    "gamma": PLAIN,
    "generalized": PLAIN.but(scale="generalized", q=1),
    "fixed": PLAIN.but(scale="fixed"),
    "weights": SPLIT.but(graph=WEIGHTED, q=1.4),
    "components": SPLIT.but(q=1),
    "normalised": SPLIT.but(normalized=True, q=3, shift=0.4),
    "rank": SPLIT.but(rank=3, scale="generalized"),
    "few modes": Case(KITE, {0: 1, 1: 0, 2: 1, 3: 0, 5: 0}, rank=2, columns=1),
    "covariates": SPLIT.but(columns=2),
    "three classes": THREE,
    "three classes and all else": THREE.but(graph=PIECES, columns=1, q=1, scale="generalized"),
    "three classes and few modes": THREE.but(rank=2, scale="fixed"),
    "parts": SPLIT.but(weights={"laplacian": 1, "shared_neighbours": 2, "own_features": 3}),
    "parts, three classes": THREE.but(
        weights={"shared_neighbours": 1, "own_features": 1}, columns=1, scale="fixed"
    ),
}


@cache
def exact(case):
    return reference.tiny_posterior(case.dense, case.c_prior, case.labels, case.covariates)


def exact_probabilities(case):
    """Each node's probability of each class, and their standard errors."""
    truth = exact(case)
    mean, error = (
        x.reshape(len(case.graph), -1) for x in truth.expectation(truth.draws["soft_label"])
    )
    if mean.shape[1] == 1:
        return np.hstack([1 - mean, mean]), np.hstack([error, error])
    return mean, error


@cache
def exact_without(case, node):
    """The node's probability of its own label given the others, and the standard error."""
    others = {other: code for other, code in case.labels.items() if other != node}
    mean, error = exact_probabilities(case.but(labels=others, scaled_at=tuple(case.labels)))
    return mean[node, case.labels[node]], error[node, case.labels[node]]


def communities(n, classes, inside, between, seed=0):
    """An adjacency matrix in which a node has about so many links, and each node's community."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % classes
    chance = np.where(truth[:, None] == truth, inside, between / (classes - 1)) * classes / n
    upper = np.triu(rng.random((n, n)) < chance, 1)
    return sparse.csr_array(upper | upper.T, dtype=float), pd.Series(truth)


def quiet_fit(graph, labels, **options):
    """Short runs need not pass `fit`'s own checks: their error is measured."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.ConvergenceWarning)
        options = {"cores": 1, "random_seed": 1, "progressbar": False} | options
        return gb.fit(graph, labels, **options)


def uncompiled():
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def use_sparse_route(monkeypatch, solver):
    """Treat every graph as large, and solve by "factorised" or "iterative" means."""
    factorised = solver == "factorised"
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 0)
    monkeypatch.setattr(solvers, "MOST_FACTOR_ENTRIES", 1e6 if factorised else 0)
    monkeypatch.setattr(solvers.IterativeSolver, "converges_within", lambda *_: False)


def use_thinning(monkeypatch, draws):
    """Track two nodes of any graph, and keep this many draws of the others."""
    monkeypatch.setattr("graphbayes.support.sizes.DRAW_BYTES", 0)
    monkeypatch.setattr("graphbayes.sampling.plan._WATCHED_NODES", (1, 1))
    monkeypatch.setattr("graphbayes.sampling.plan._THINNED_DRAWS", (draws, draws))


def sample_with_steps(case, draws):
    with uncompiled(), case.model():
        return pm.sample(
            draws=draws,
            tune=50,
            chains=1,
            step=gb.step_methods(sampler="collapsed"),
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )


def summarised(idata):
    """The compared quantities, as arrays of shape (chains, draws, columns)."""
    posterior = idata["posterior"]
    draws = {"log_c": np.log(posterior["c"].to_numpy())}
    for name in ("soft_label", "coefficients"):
        if name in posterior:
            draws[name] = posterior[name].to_numpy()
    return {name: x.reshape(*x.shape[:2], -1) for name, x in draws.items()}


def mean_and_error(draws):
    dataset = xr.Dataset({"x": (("chain", "draw", "column"), draws)})
    return draws.mean(axis=(0, 1)), az.mcse(dataset)["x"].to_numpy()


def discrepancies(draws, truth):
    """The largest error in each quantity's means and mean deviations, in standard errors."""
    worst = {}
    for name, values in truth.draws.items():
        centre = truth.weights @ values
        for moment, of in (("mean", np.positive), ("spread", np.abs)):
            expected, uncertainty = truth.expectation(of(values - centre))
            found, error = mean_and_error(of(draws[name] - centre))
            scores = np.abs(found - expected) / np.hypot(error, uncertainty)
            worst[f"{moment} of {name}"] = float(scores.max())
    return worst


def assert_agrees(draws, truth, least_ess=60):
    worst = discrepancies(draws, truth)
    assert all(score < LIMIT for score in worst.values()), worst
    for name in truth.draws:
        # A chain that hardly moves would pass on its large standard error.
        ess = (draws[name].std(axis=(0, 1)) / mean_and_error(draws[name])[1]) ** 2
        assert ess.min() > least_ess, f"{name} has an ESS of {ess.min():.0f}"


def assert_within(found, expected, *errors):
    """Given independent standard errors."""
    error = np.sqrt(sum(np.square(each) for each in errors))
    np.testing.assert_array_less(np.abs(np.asarray(found) - expected) / error, LIMIT)


def assert_fit_agrees(fit, case, least_ess=60):
    """The draws, and the probabilities, which should err less than the draws' mean does."""
    draws = summarised(fit.idata)
    assert_agrees(draws, exact(case), least_ess)
    expected, uncertainty = exact_probabilities(case)
    error = mean_and_error(draws["soft_label"])[1].reshape(len(expected), -1)
    assert_within(fit.predict_proba(), expected, error, uncertainty)


def assert_mean(values, expected):
    """For independent rows."""
    error = values.std(axis=0) / np.sqrt(len(values))
    np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), LIMIT * error + 1e-9)


def assert_gaussian(draws, mean, covariance):
    """For independent rows. They are whitened, so that an error in a small mode shows too."""
    values, vectors = np.linalg.eigh(covariance)
    spanned = values > 1e-12 * values.max()
    assert np.abs((draws - mean) @ vectors[:, ~spanned]).max(initial=0) < 1e-5 * values.max() ** 0.5
    white = (draws - mean) @ vectors[:, spanned] / np.sqrt(values[spanned])
    assert_mean(white, 0)
    identity = np.eye(spanned.sum())
    error = np.sqrt((1 + identity) / len(white))
    np.testing.assert_array_less(np.abs(white.T @ white / len(white) - identity), LIMIT * error)


def contrast_basis(model):
    """(classes, fields): the scores that the model gives each coordinate of a point's z."""
    probit = problem_of(model).outcome
    return np.ones((1, 1)) if "class" not in model.coords else probit.vertices[probit.order]


def point_names(model):
    """The keys of c, f, z and the coefficients in a point, where they are free."""
    return {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
