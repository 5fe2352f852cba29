"""A chain's f and z with a row for each node, and the moves that work on rows."""

import numpy as np
from scipy import sparse

from graphbayes.model.problem import Problem
from graphbayes.priors.algebra.sparse_loops import rows_of
from graphbayes.sampling.many_labels import sweeps
from graphbayes.sampling.many_labels.sweeps import Factors, Sites
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.lanes import aligned_zeros, as_lanes


class State:
    """The rows hold f and z times `_unit`, so that scaling them all costs nothing."""

    def __init__(self, problem: Problem, factors: Factors | None) -> None:
        """Without factors it can only hold f and z."""
        n = problem.covariance.n
        none = rows_of(sparse.csr_array((n, 0)))
        factors = factors or Factors(none, none, np.zeros(n), np.arange(n), np.empty(0))
        self._problem, self._factors, vertices = problem, factors, problem.outcome.vertices
        self._row_of, classes = np.argsort(factors.order), len(vertices)
        rows = self._row_of[problem.data.labels.positions]
        self._by_row, rows = np.argsort(rows), np.sort(rows)
        padding = np.eye(classes, 2 ** (classes - 1).bit_length())
        self._to_row = vertices.T @ padding
        ends = np.cumsum([n, len(factors.level_image), len(rows)])
        self._all = aligned_zeros((ends[-1], padding.shape[1]), float)
        self._saved = np.empty_like(self._all)
        self._f, self._image, self._z = np.split(self._all, ends[:-1])
        rivals = (1 - np.eye(classes + 1, classes)) @ padding
        f, image, z, rivals = map(as_lanes, (self._f, self._image, self._z, rivals))
        codes = problem.outcome.codes[self._by_row]
        self._sites = Sites(f, image, z, rivals, factors.diagonal[factors.order], rows, codes)
        self._level = problem.design[0, factors.order]

    def place(self, f: Floats, z: Floats, slopes: Floats) -> None:
        """f has shape (fields, n), and z is on the labelled nodes."""
        self._unit, self.slopes, order = 1.0, slopes, self._factors.order
        np.take(f.T @ self._to_row, order, axis=0, out=self._f, mode="clip")
        np.dot(z.T[self._by_row], self._to_row, out=self._z)
        rows = self._f - self.linear.T[order] @ self._to_row if slopes.size else self._f
        self._image[:] = 0
        if len(self._image):
            self._energy = sweeps.add_image(self._factors, as_lanes(rows), self._sites.image)
        else:
            self._energy = self._problem.covariance.energy(rows @ self._to_row.T)

    def f(self, nodes: Ints | slice = slice(None)) -> Floats:
        return self._to_row / self._unit @ self._f.take(self._row_of[nodes], axis=0).T

    def z(self) -> Floats:
        z = np.empty_like(self._z)
        z[self._by_row] = self._z
        return self._to_row / self._unit @ z.T

    @property
    def linear(self) -> Floats:
        return self.slopes @ self._problem.design[1:]

    @property
    def energy(self) -> float:
        """f'Qf, which every move keeps up to date."""
        return self._energy / self._unit**2

    def relax(self, c: float, fresh: float, rng: np.random.Generator) -> None:
        noise = self._unit**2
        self._energy += sweeps.relax_sites(self._sites, self._factors, c / noise, noise, fresh, rng)

    def shift_level(self, c: float, rng: np.random.Generator) -> None:
        """The level, given z and the rest of f."""
        design, prior, unit = self._problem.design, self._problem.precisions[0], self._unit
        seen = self._level[self._sites.rows]
        at_labels = np.zeros(len(self._level))
        at_labels[self._sites.rows] = seen
        now = self._to_row @ (self._level @ self._f) - unit * self.slopes @ (design[1:] @ design[0])
        precision = seen @ seen + c * prior
        gradient = self._to_row @ (seen @ self._z - at_labels @ self._f) - c * prior * now
        change = gradient / precision + unit * rng.standard_normal(len(now)) / np.sqrt(precision)
        self._energy += prior * change @ (2 * now + change)
        row = as_lanes(change[None] @ self._to_row)
        sweeps.add_outer(self._sites.f, self._level, row)
        sweeps.add_outer(self._sites.image, self._factors.level_image, row)

    def stretch(self, c: float, s: float, needed: float) -> bool:
        """Go to s f and c / s^2, with the labels carried along, if the log density gains enough."""
        np.copyto(self._saved, self._all)
        noise = self._unit**2
        energy, gain = sweeps.carry_labels(
            self._sites, self._factors, c / noise, noise, noise / s**2
        )
        # The field's own prior cancels against the Jacobian; the slopes' does not.
        slope_energy = (self.slopes**2 * self._problem.precisions[1:]).sum()
        gain += self.slopes.size * np.log(s) - slope_energy * (s * s - 1) / 2
        if not needed < gain < np.inf:
            np.copyto(self._all, self._saved)
            return False
        self._unit, self.slopes = self._unit / s, s * self.slopes
        self._energy += energy
        return True
