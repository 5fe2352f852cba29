"""The likelihood, for any number of classes, in the coordinates that the samplers use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert
from scipy.special import log_ndtr, ndtr

from graphbayes.inputs.labels import Labels
from graphbayes.likelihood.class_probabilities import class_probabilities, log_class_probability
from graphbayes.likelihood.latent_draws import draw_binary, draw_scores, log_likelihood
from graphbayes.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Probit:
    """C classes have C - 1 independent *fields*, and class k scores vertices[k] . fields.

    The samplers number classes by first appearance, so renaming them changes no draw.
    Arrays of fields have shape (..., fields, nodes).
    """

    labels: Labels

    @property
    def fields(self) -> int:
        return len(self.labels.classes) - 1

    @cached_property
    def order(self) -> Ints:
        """Each class's number by first appearance."""
        first = np.full(self.fields + 1, len(self.labels.codes))
        np.minimum.at(first, self.labels.codes, np.arange(len(self.labels.codes)))
        return np.argsort(np.argsort(first, kind="stable"))

    @cached_property
    def codes(self) -> Ints:
        return self.order[self.labels.codes]

    @cached_property
    def vertices(self) -> Floats:
        """(classes, fields), with orthonormal columns that sum to zero."""
        return np.ascontiguousarray(-helmert(self.fields + 1).T)

    @cached_property
    def orientation(self) -> float:
        """The sign that turns the samplers' field into the paper's f, and back."""
        return -1.0 if self.labels.binary and self.order[1] == 0 else 1.0

    def as_f(self, fields: Floats) -> Floats:
        """f as users see it: (..., nodes), or (..., nodes, classes) summing to zero."""
        if self.labels.binary:
            return self.orientation * fields[..., 0, :]
        return np.swapaxes(fields, -1, -2) @ self.vertices[self.order].T.astype(fields.dtype)

    def as_fields(self, f: Floats) -> Floats:
        """The inverse of `as_f`."""
        if self.labels.binary:
            return self.orientation * f[..., None, :]
        return np.swapaxes(f @ self.vertices[self.order], -1, -2)

    def soft_label(self, f: Floats) -> Floats:
        return ndtr(f) if self.labels.binary else class_probabilities(f)

    def probabilities(self, f: Floats, variances: Floats) -> Floats:
        """Each class's, along a last axis, where each field has a variance around this f."""
        spread = np.sqrt(1 + variances)
        if not self.labels.binary:
            return class_probabilities(f / spread[..., None])
        # The smaller of the two keeps its digits.
        lesser, rising = ndtr(-np.abs(f) / spread), f > 0
        result, rest = np.empty((*lesser.shape, 2), lesser.dtype), 1 - 2 * lesser
        result[..., 0], result[..., 1] = lesser + ~rising * rest, lesser + rising * rest
        return result

    def log_likelihood(self, f: Floats, codes: Ints) -> Floats:
        """log P(label | f), with z integrated out, for the labels' own `codes`."""
        if self.labels.binary:
            return log_ndtr(f * (2 * codes - 1))
        return log_class_probability(f, codes)

    def draw_latent(self, fields: Floats, rng: np.random.Generator) -> Floats:
        """z given the fields at the labelled nodes, of shape (fields, m)."""
        if self.labels.binary:
            return draw_binary(np.ascontiguousarray(fields[0]), self.codes, rng)[None]
        scores = draw_scores(fields.T @ self.vertices.T, self.codes, rng)
        return self.vertices.T @ scores.T

    def inside(self) -> Floats:
        """A z that agrees with every label."""
        return np.ascontiguousarray(self.vertices[self.codes].T)

    def agrees(self, z: Floats) -> bool:
        scores = self.vertices @ z
        return bool(np.isfinite(z).all() and (scores.argmax(axis=0) == self.codes).all())


class Stretch:
    """The likelihood of s times the labelled nodes' fields, with z integrated out.

    With more than two classes it is conditional on the noise in each label's own score, which
    leaves a product of normal distribution functions.
    """

    def __init__(self, probit: Probit, fields: Floats, rng: np.random.Generator) -> None:
        if probit.labels.binary:
            self._margins = fields[0] * (2 * probit.codes - 1)
            self._offsets = np.zeros(fields.shape[1])
            return
        means = fields.T @ probit.vertices.T
        own = np.eye(probit.fields + 1, dtype=bool)[probit.codes]
        noise = (draw_scores(means, probit.codes, rng) - means)[own]
        self._margins = (means[own][:, None] - means)[~own]
        self._offsets = np.repeat(noise, probit.fields)

    def __call__(self, stretch: float) -> float:
        return log_likelihood(self._margins, self._offsets, stretch)
