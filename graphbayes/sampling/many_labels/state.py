"""A chain's f and z with a row for each node, and the moves that work on rows."""

import numpy as np

from graphbayes.likelihood.latent_draws import log_likelihood
from graphbayes.model.problem import Problem
from graphbayes.sampling.many_labels import sweeps
from graphbayes.sampling.many_labels.shear import Shear
from graphbayes.sampling.many_labels.sweeps import Factors
from graphbayes.sampling.stretch import stretch_under
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.lanes import LANES, aligned_zeros

#: Of the slice in log s, where loose labels no longer hold it.
_SHEARED_WIDTH = 0.1


class State:
    """Every move keeps `energy`, which is f'Qf, and the image of f up to date."""

    def __init__(self, problem: Problem, factors: Factors | None) -> None:
        self._problem, self._factors = problem, factors
        self._labelled, binary = problem.data.labels.positions, problem.data.labels.binary
        self._label_of = np.full(problem.covariance.n, -1)
        self._label_of[self._labelled] = np.arange(len(self._labelled))
        width = 1 if binary else -(-len(problem.outcome.vertices) // LANES) * LANES
        self._to_columns = np.ones((1, 1)) if binary else problem.outcome.vertices.T
        self._to_row = self._to_columns @ np.eye(self._to_columns.shape[1], width)
        self._f = aligned_zeros((problem.covariance.n, width), float)
        self._image = aligned_zeros((len(factors.level_image) if factors else 0, width), float)

    def place(self, f: Floats, z: Floats, slopes: Floats) -> None:
        """f has shape (fields, n), and z is on the labelled nodes."""
        np.dot(f.T, self._to_row, out=self._f)
        self._z, self.slopes = z.T @ self._to_columns, slopes
        field = (f - self.linear).T if slopes.size else f.T
        self.energy = self._problem.covariance.energy(np.ascontiguousarray(field))
        if self._factors:
            self._image[:] = 0
            rows = (field @ self._to_row if slopes.size else self._f)[self._factors.order]
            sweeps.add_image(self._factors.right, np.arange(len(rows)), rows, self._image)

    def f(self, nodes: Ints | slice = slice(None)) -> Floats:
        return self._to_row @ self._f[nodes].T

    def z(self) -> Floats:
        return self._to_columns @ self._z.T

    @property
    def linear(self) -> Floats:
        return self.slopes @ self._problem.design[1:]

    def relax(self, c: float, kept: float, rng: np.random.Generator) -> None:
        if factors := self._factors:
            codes = self._problem.outcome.codes
            self.energy += sweeps.relax_sites(
                self._f, self._image, self._z, c, kept, factors, self._label_of, codes, rng
            )

    def shift_level(self, c: float, rng: np.random.Generator) -> None:
        """The level, given z and the rest of f."""
        design, prior = self._problem.design, self._problem.precisions[0]
        level, seen = design[0], design[0, self._labelled]
        at_labels = np.zeros(len(level))
        at_labels[self._labelled] = seen
        now = self._to_row @ (level @ self._f) - self.slopes @ (design[1:] @ level)
        gradient = self._to_columns @ (seen @ self._z) - self._to_row @ (at_labels @ self._f)
        precision = seen @ seen + c * prior
        change = (gradient - c * prior * now) / precision
        change += rng.standard_normal(len(now)) / np.sqrt(precision)
        self.energy += prior * change @ (2 * now + change)
        sweeps.add_outer(self._f, level, change @ self._to_row)
        if self._factors:
            sweeps.add_outer(self._image, self._factors.level_image, change @ self._to_row)

    def stretch(self, log_c: float, loose: Ints | None, rng: np.random.Generator) -> float:
        """Move c given sqrt(c) f, with z integrated out but for each label's own noise.

        At the `loose` ones of the factors' rows, which are labelled, sqrt(c) z is given instead.
        """
        held, shear = np.ones(len(self._labelled), bool), None
        if loose is not None and (factors := self._factors):
            nodes = factors.order[loose]
            held[self._label_of[nodes]] = False
            noise = -self._f[nodes]
            noise[:, : self._z.shape[1]] += self._z[self._label_of[nodes]]
            shear = Shear(factors, loose, self._image, noise, np.exp(log_c))
        codes, z = self._problem.outcome.codes[held], self._z[held]
        margins, offsets = sweeps.rival_margins(self._f, z, self._labelled[held], codes, rng)

        def likelihood(s: float) -> float:
            sheared = shear.log_density(s) if shear else 0.0
            return log_likelihood(margins.ravel(), offsets.ravel(), s) + sheared

        width = _SHEARED_WIDTH if shear else None
        s = stretch_under(likelihood, self._problem, log_c, self.slopes, rng, width)
        for scaled in (self._f, self._image, self._z):
            scaled *= s
        self.energy, self.slopes = s * s * self.energy, s * self.slopes
        sweeps.redraw_rivals(z, s * margins + offsets, codes, rng)
        self._z[held] = z
        if shear:
            self.energy += shear.apply(s, self._f, self._image)
        return log_c - 2 * np.log(s)
