"""Given sigma, rho and the labelled nodes' z, all the rest is Gaussian, in one eigenbasis."""

from typing import NamedTuple

import numpy as np

from graphbayes.model.problem import Regression
from graphbayes.sampling.values.left_out import LeftOut, left_out_of
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats


class Latent(NamedTuple):
    """A row for each draw, on the standard scale."""

    sigma: Floats
    rho: Floats
    z: Floats

    def take(self, rows: Floats | slice) -> "Latent":
        return Latent(*(each[rows] for each in self))


def eigenpairs(matrix: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values, 0), vectors


class GivenZ:
    """S = sigma^2 (rho K + (1 - rho) I) on the labelled nodes, with K of typical variance 1."""

    def __init__(self, problem: Regression, block: Floats) -> None:
        self.problem, self.labelled = problem, problem.data.labels.positions
        self._unit = problem.covariance.typical_variance
        self.spectrum, self.basis = eigenpairs(block / self._unit)
        #: The linear term, (n, terms), for coefficients that are standard normal.
        self.linear = problem.design.T / np.sqrt(problem.precisions)
        self._rotated = self.basis.T @ self.linear[self.labelled]

    def draw(self, latent: Latent, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """The coefficients, and f and z at all the nodes. A prior draw is corrected to meet z."""
        covariance, count = self.problem.covariance, len(latent.sigma)
        scale = (latent.sigma * np.sqrt(latent.rho / self._unit))[:, None]
        coefficients = rng.standard_normal((count, self.linear.shape[1]))
        f = scale * covariance.draw(rng, count).T + coefficients @ self.linear.T
        noise = (latent.sigma * np.sqrt(1 - latent.rho))[:, None] * rng.standard_normal(f.shape)
        missed = latent.z - (f + noise)[:, self.labelled]
        weights, change = self._solve(latent, missed)[:2]
        f += scale**2 * covariance.spread(self.labelled, weights.T).T + change @ self.linear.T
        z = f + noise
        z[:, self.labelled] = latent.z
        return (coefficients + change) / np.sqrt(self.problem.precisions), f, z

    def estimates(self, latent: Latent, chains: int) -> tuple[LeftOut, MeanWeights]:
        """Each label's prediction from the other labels, and its weight in the mean of f."""
        weights, coefficients, inverse, roots = self._solve(latent, latent.z)
        precisions = inverse @ self.basis.T**2
        for root in np.moveaxis(roots, 1, 0):
            precisions -= (inverse * (root @ self._rotated.T) @ self.basis.T) ** 2
        # A label that alone bears on a coefficient is left with rounding errors.
        precisions = np.maximum(precisions, 1e-12 * inverse.min(axis=1, keepdims=True))
        means, problem = latent.z - weights / precisions, self.problem
        scales = problem.family.unit * latent.sigma**2 * latent.rho / self._unit
        return left_out_of(problem.family, means, 1 / precisions, chains), MeanWeights(
            scales @ weights / len(weights),
            problem.in_units(coefficients.mean(axis=0) / np.sqrt(problem.precisions)),
        )

    def _solve(self, latent: Latent, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The weights and the coefficients' means; the eigenvalues of S^-1; and R for each draw,
        where R'R is the coefficients' covariance."""
        sigma, rho, linear = latent.sigma[:, None], latent.rho[:, None], self._rotated
        inverse, rotated = 1 / (sigma**2 * (rho * self.spectrum + (1 - rho))), z @ self.basis
        precision = np.stack([inverse * column @ linear for column in linear.T], axis=1)
        roots = np.linalg.inv(np.linalg.cholesky(precision + np.eye(linear.shape[1])))
        pulls = inverse * rotated @ linear
        means = np.einsum("dji,dj->di", roots, np.einsum("dij,dj->di", roots, pulls))
        return inverse * (rotated - means @ linear.T) @ self.basis.T, means, inverse, roots
