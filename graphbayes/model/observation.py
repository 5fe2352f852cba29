"""The labels in PyMC: y given f, and z given f and y.

The paper draws z given f, and reads y off z. The joint distribution is the same, but PyMC takes the
observed variable's own density for the likelihood, and y given z is only an indicator.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.gradient import disconnected_grad
from pytensor.tensor.random.utils import normalize_size_param

from graphbayes.likelihood.class_probabilities import score_grid
from graphbayes.likelihood.latent_draws import draw_binary, draw_scores
from graphbayes.likelihood.outcome import Outcome
from graphbayes.model.distribution import PYTENSOR_3, Definition
from graphbayes.support.arrays import Floats, Ints

_QUADRATURE_POINTS = 32


def log_cdf(x: Any) -> Any:
    """log Phi(x), with a finite gradient in both tails."""
    left, right = pt.minimum(x, 0.0), pt.maximum(x, 0.0)
    return pt.switch(
        x < 0,
        pt.log(pt.erfcx(-left / np.sqrt(2)) / 2) - left**2 / 2,
        pt.log1p(-pt.erfc(right / np.sqrt(2)) / 2),
    )


def log_win_probability(gaps: Any) -> Any:
    """log E prod Phi(e + gaps) over the last axis, e ~ N(0, 1), by Gauss-Hermite quadrature."""
    points, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
    terms = log_cdf(gaps[..., None] + points).sum(axis=-2)
    return pt.logsumexp(terms + np.log(weights / weights.sum()), axis=-1)


def soft_label(f: Any, classes: int) -> Any:
    if classes == 2:
        return 0.5 * pt.erfc(-f / np.sqrt(2))
    # Integrate over the winning score: one class's density there, with the others below it.
    x = (f.max(axis=-1, keepdims=True) - f)[..., None] + score_grid(classes)
    below = pt.erfc(-x / np.sqrt(2)) / 2
    mass = (pt.exp(-(x**2) / 2) / below * below.prod(axis=-2, keepdims=True)).sum(axis=-1)
    return mass / mass.sum(axis=-1, keepdims=True)


def labels_variable(outcome: Outcome, f: Any) -> Any:
    """Add the observed y, given f, to the current model."""
    labels = outcome.labels
    f = f[labels.positions]
    scores = _two_scores(f) if labels.binary else pt.specify_shape(f, (None, len(labels.classes)))
    return _Labels("y", scores, observed=labels.codes, dims="labelled_node")


def latent_definition(outcome: Outcome, n: int) -> Definition:
    """z given its mean and y: normal, and cut at the labelled nodes to agree with y."""
    labels, labelled = outcome.labels, outcome.labels.positions
    vertices = outcome.vertices[outcome.order]
    axes = (-1,) if labels.binary else (-2, -1)

    def scores(fields: Any) -> Any:
        if labels.binary:
            return _two_scores(fields[..., labelled])
        found = pt.dot(pt.swapaxes(fields[..., labelled], -1, -2), vertices.T)
        return pt.specify_shape(found, (*[None] * (found.ndim - 1), len(vertices)))

    def logp(z: Any, mean: Any, y: Any) -> Any:
        normal = pm.logp(pm.Normal.dist(mean, 1.0), z).sum(axis=axes)
        agrees = pt.eq(pt.argmax(scores(z), axis=-1), y).all(axis=-1)
        return pt.switch(agrees, normal - _log_probability(y, scores(mean)).sum(axis=-1), -np.inf)

    def cut(mean: Floats, y: Ints, rng: np.random.Generator) -> Floats:
        if labels.binary:
            return draw_binary(np.ascontiguousarray(mean), y, rng)
        return (draw_scores(mean.T @ vertices.T, y, rng) @ vertices).T

    def random(mean: Floats, y: Ints, rng: np.random.Generator, size: Any) -> Floats:
        core = mean.shape[axes[0] :]
        asked = () if size is None else tuple(size)
        batch = np.broadcast_shapes(mean.shape[: axes[0]], y.shape[:-1], asked)
        mean, y = np.broadcast_to(mean, batch + core), np.broadcast_to(y, batch + y.shape[-1:])
        z = rng.normal(mean)
        for each in np.ndindex(batch):
            z[each][..., labelled] = cut(mean[each][..., labelled], y[each].astype(np.int64), rng)
        return z

    def start(mean: Any, y: Any) -> Any:
        # It agrees with the labels, so that the initial log-density is finite.
        z = np.zeros((outcome.fields, n))
        z[:, labelled] = outcome.inside()
        return pt.constant(outcome.as_f(z) if labels.binary else z)

    signature = "(n),(m)->(n)" if labels.binary else "(j,n),(m)->(j,n)"
    return Definition("TruncatedNormal", signature, logp, random, start)


def _two_scores(f: Any) -> Any:
    """Scores of which the second wins with probability Phi(f)."""
    return f[..., None] * np.array([0.0, np.sqrt(2)])


def _log_probability(y: Any, scores: Any) -> Any:
    """log P(y), accurate in the far tail too, as in `class_probabilities`."""
    classes = scores.type.shape[-1]
    own = pt.eq(y[..., None], np.arange(classes))
    gaps = (scores * own).sum(axis=-1, keepdims=True) - scores
    if classes == 2:
        result = log_cdf(gaps.sum(axis=-1) / np.sqrt(2))
    else:
        # The integrand peaks where the winner meets the rivals ahead of it halfway.
        ahead = pt.cumsum(-pt.sort(pt.minimum(disconnected_grad(gaps), 0.0), axis=-1), axis=-1)
        grid = score_grid(classes)
        noise = (ahead / np.arange(2, classes + 2)).max(axis=-1, keepdims=True) + grid
        behind = pt.switch(own[..., None], 0.0, log_cdf(gaps[..., None] + noise[..., None, :]))
        terms = behind.sum(axis=-2) - noise**2 / 2
        # Without its rewrites, as when uncompiled, PyTensor's logsumexp underflows.
        top = disconnected_grad(terms.max(axis=-1))
        total = pt.exp(terms - top[..., None]).sum(axis=-1)
        result = top + pt.log(total * (grid[1] - grid[0]) / np.sqrt(2 * np.pi))
    return pt.switch(own.any(axis=-1), result, -np.inf)


class _LabelsRV(SymbolicRandomVariable):
    """The class whose score is largest, after standard normal noise is added to each."""

    name = "probit"
    extended_signature = "[rng],[size],(k)->[rng],()"
    _print_name = ("Probit", r"\operatorname{Probit}")

    @classmethod
    def rv_op(cls, scores: Any, *, size: Any = None, rng: Any = None) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        # The operation's own graph must not hold the model's, which PyTensor would cache.
        means = scores.type()
        shape = None if rv_size_is_none(size) else (*size, means.shape[-1])
        if PYTENSOR_3:
            next_rng, noisy = pt.random.normal(means, size=shape, rng=rng, return_next_rng=True)
        else:
            next_rng, noisy = pt.random.normal(means, size=shape, rng=rng).owner.outputs
        op = cls(inputs=[rng, size, means], outputs=[next_rng, pt.argmax(noisy, axis=-1)])
        return op(rng, size, scores)


class _Labels(pm.Discrete):
    rv_type = _LabelsRV
    rv_op = _LabelsRV.rv_op

    @classmethod
    def dist(cls, scores: Any, **options: Any) -> Any:
        return super().dist([scores], **options)

    # PyMC registers these two as plain functions.
    def logp(value: Any, scores: Any) -> Any:
        return _log_probability(value, scores)

    def support_point(rv: Any, size: Any, scores: Any) -> Any:
        return pt.full_like(rv, pt.argmax(scores, axis=-1))
