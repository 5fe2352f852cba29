"""Geweke's (2004) test: alternating the steps with fresh labels must keep the joint distribution.

A model needs every class among its labels, so both sides are conditioned on that.
"""

from functools import cache

import numpy as np
import pytest
import reference
from reference_cases import (
    LIMIT,
    PIECES,
    Case,
    assert_agrees,
    contrast_basis,
    discrepancies,
    point_names,
)

import graphbayes as gb
from graphbayes.sampling.gibbs import conditionals

LABELLED = [0, 1, 5]
GAMMA = Case(PIECES, {}, q=2, shift=0.7, scaled_at=LABELLED)
GENERALIZED = GAMMA.but(scale="generalized", q=1, r=3.0, columns=1)


def _labels(z):
    """For z of shape (..., 1 or classes, nodes); and whether every class is among them."""
    z = z[..., LABELLED]
    labels = (z[..., 0, :] > 0).astype(int) if z.shape[-2] == 1 else z.argmax(axis=-2)
    return labels, np.all([(labels == k).any(axis=-1) for k in range(max(z.shape[-2], 2))], axis=0)


def _statistics(c, f, slopes, x):
    """Scores are centred over the classes, which is all that labels can tell."""
    if f.shape[1] > 1:
        f, slopes = (part - part.mean(axis=1, keepdims=True) for part in (f, slopes))
    white = np.sqrt(c)[:, None, None] * (f - slopes @ x.T)
    columns = {"log_c": np.log(c), "f": np.tanh(f[:, 0]), "white": white[:, 0]}
    columns["roughness"] = np.log((np.diff(white) ** 2).sum(axis=(1, 2)))
    if x.size:
        columns["slopes"] = slopes[:, 0]
    return {name: values.reshape(len(c), -1) for name, values in columns.items()}


@cache
def _from_the_prior(case, classes):
    rng, n = np.random.default_rng(0), len(case.graph)
    shape = (100_000, 1 if classes == 2 else classes)
    x, sd = reference.linear_term(case.covariates, n)
    c, slopes = case.c_prior.rvs(shape[0], rng), rng.normal(size=(*shape, len(sd))) * sd
    f = rng.multivariate_normal(np.zeros(n), case.dense.whole, shape) / np.sqrt(c)[:, None, None]
    f += slopes @ x.T
    kept = _labels(rng.normal(f))[1]
    draws = _statistics(c[kept], f[kept], slopes[kept], x)
    return reference.Weighted(draws, np.full(kept.sum(), 1 / kept.sum()))


def _from_the_steps(case, classes, sampler, count):
    rng, n = np.random.default_rng(1), len(case.graph)
    x, sd = reference.linear_term(case.covariates, n)

    @cache
    def steps_for(labels):
        model = case.but(labels=dict(zip(LABELLED, labels, strict=True))).model()
        steps = gb.step_methods(model, sampler)
        for step in steps:
            step.rng = rng
            step.stop_tuning()
        return steps, point_names(model), contrast_basis(model)

    scores = 1 if classes == 2 else classes
    state = {"f": np.zeros((scores, n)), "coefficients": np.zeros((scores, len(sd)))}
    log_c, history = np.array(0.0), []
    while len(history) < count:
        z = rng.normal(state["f"], size=(16, scores, n))
        labels, complete = _labels(z)
        if not complete.any():
            continue
        state["z"] = z[complete.argmax()]
        steps, names, basis = steps_for(tuple(labels[complete.argmax()].tolist()))
        point = {names["c"]: log_c}
        for role in names.keys() - {"c"}:
            point[names[role]] = state[role][0] if classes == 2 else basis.T @ state[role]
        for step in steps:
            point = step.step(point)[0]
        log_c = point[names["c"]]
        state |= {role: basis @ np.atleast_2d(point[names[role]]) for role in names.keys() - {"c"}}
        history.append((np.exp(log_c), state["f"], state["coefficients"]))
    draws = _statistics(*map(np.array, zip(*history[100:], strict=True)), x)
    return {name: values[None] for name, values in draws.items()}


@pytest.mark.parametrize(
    ("sampler", "case", "classes", "count"),
    [
        ("gibbs", GAMMA, 2, 6000),
        ("gibbs", GENERALIZED, 2, 6000),
        ("single-site", GAMMA.but(columns=1), 3, 9000),
        ("collapsed", GAMMA, 2, 3000),
        ("collapsed", GENERALIZED, 3, 3000),
        ("many-labels", GENERALIZED, 2, 2000),
        ("many-labels", GAMMA, 3, 2000),
    ],
)
def test_the_steps_keep_the_joint_distribution(sampler, case, classes, count):
    assert_agrees(_from_the_steps(case, classes, sampler, count), _from_the_prior(case, classes))


@pytest.mark.parametrize(
    ("update", "case", "error"),
    [("draw_gamma_log_c", GAMMA, 1), ("metropolis_log_c", GENERALIZED, -1)],
    ids=["shape off by one", "dropped Jacobian"],
)
def test_a_wrong_step_fails(update, case, error, monkeypatch):
    right = getattr(conditionals, update)

    def wrong(prior, *arguments):
        # The Jacobian of log c is c, which is 1 in the shape.
        return right(prior._replace(shape=prior.shape + error), *arguments)

    monkeypatch.setattr(conditionals, update, wrong)
    worst = discrepancies(_from_the_steps(case, 2, "gibbs", 6000), _from_the_prior(case, 2))
    assert worst["mean of log_c"] > LIMIT
