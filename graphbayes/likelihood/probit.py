"""The probit outcome: the paper's for two classes, and its extension to more."""

from abc import abstractmethod

import numpy as np
from scipy.special import log_ndtr, ndtr

from graphbayes.inputs.labels import Labels
from graphbayes.likelihood.class_probabilities import class_probabilities, log_class_probability
from graphbayes.likelihood.latent_draws import draw_binary, draw_scores
from graphbayes.likelihood.outcome import Outcome, Tilted
from graphbayes.likelihood.tilted import hazard, log_win_probability
from graphbayes.support.arrays import Floats, Ints


def probit_of(labels: Labels) -> Outcome:
    return TwoClasses(labels) if labels.binary else ManyClasses(labels)


class _Probit(Outcome):
    def tilted(self, means: Floats, variances: Floats) -> Tilted:
        spread = np.sqrt(1 + variances)[:, None]
        standard = means / spread
        log_p, slopes = self._log_probabilities_and_slopes(standard)
        # The probability solves the heat equation, so its Hessian's trace needs no second integral.
        curvatures = np.einsum("ij,ij->i", slopes, slopes + standard) / self.fields
        return Tilted(log_p, slopes / spread, np.clip(curvatures, 1e-6, 0.999) / (1 + variances))

    @abstractmethod
    def _log_probabilities_and_slopes(self, means: Floats) -> tuple[Floats, Floats]: ...


class TwoClasses(_Probit):
    """The label is the sign of z."""

    shape = ()

    def as_f(self, fields: Floats) -> Floats:
        return self._sign * fields[..., 0, :]

    def as_fields(self, f: Floats) -> Floats:
        return self._sign * f[..., None, :]

    def soft_label(self, f: Floats) -> Floats:
        return ndtr(f)

    def probabilities(self, f: Floats, variances: Floats) -> Floats:
        # The smaller of the two keeps its digits.
        lesser, rising = ndtr(-np.abs(f) / np.sqrt(1 + variances)), f > 0
        result, rest = np.empty((*lesser.shape, 2), lesser.dtype), 1 - 2 * lesser
        result[..., 0], result[..., 1] = lesser + ~rising * rest, lesser + rising * rest
        return result

    def log_likelihood(self, f: Floats, codes: Ints) -> Floats:
        return log_ndtr(f * (2 * codes - 1))

    def draw_latent(self, fields: Floats, rng: np.random.Generator) -> Floats:
        return draw_binary(np.ascontiguousarray(fields[0]), self.codes, rng)[None]

    def margins(self, fields: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return fields[0] * (2 * self.codes - 1), np.zeros(fields.shape[1])

    def _log_probabilities_and_slopes(self, means: Floats) -> tuple[Floats, Floats]:
        signs = 2.0 * self.codes[:, None] - 1
        log_p = log_ndtr(signs * means)
        return log_p[:, 0], signs * hazard(signs * means, log_p)

    @property
    def _sign(self) -> float:
        """-1 if the positive class appears first, and so is the samplers' negative one."""
        return 1.0 if self.order[1] else -1.0


class ManyClasses(_Probit):
    """The label is the class that scores highest. f has each class's score, and they sum to 0."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.fields + 1,)

    def as_f(self, fields: Floats) -> Floats:
        return np.swapaxes(fields, -1, -2) @ self.vertices[self.order].T.astype(fields.dtype)

    def as_fields(self, f: Floats) -> Floats:
        return np.swapaxes(f @ self.vertices[self.order], -1, -2)

    def soft_label(self, f: Floats) -> Floats:
        return class_probabilities(f)

    def probabilities(self, f: Floats, variances: Floats) -> Floats:
        return class_probabilities(f / np.sqrt(1 + variances)[..., None])

    def log_likelihood(self, f: Floats, codes: Ints) -> Floats:
        return log_class_probability(f, codes)

    def draw_latent(self, fields: Floats, rng: np.random.Generator) -> Floats:
        return self.vertices.T @ draw_scores(fields.T @ self.vertices.T, self.codes, rng).T

    def margins(self, fields: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """This holds given the noise in each label's own score, which is drawn here."""
        means, own = fields.T @ self.vertices.T, np.eye(self.fields + 1, dtype=bool)[self.codes]
        noise = (draw_scores(means, self.codes, rng) - means)[own]
        return (means[own][:, None] - means)[~own], np.repeat(noise, self.fields)

    def _log_probabilities_and_slopes(self, means: Floats) -> tuple[Floats, Floats]:
        log_p, slopes = log_win_probability(means @ self.vertices.T, self.codes)
        return log_p, slopes @ self.vertices
