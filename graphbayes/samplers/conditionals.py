"""The paper's full conditionals. Fields have shape (fields, n), and z is on every node."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from graphbayes.algebra.spectral import SpectralCovariance
from graphbayes.arrays import Floats
from graphbayes.prior import ScaleDensity
from graphbayes.problem import Problem


def draw_z(problem: Problem, f: Floats, rng: np.random.Generator) -> Floats:
    """z ~ N(f, I), truncated at the labelled nodes to agree with their labels."""
    labelled = problem.data.labels.positions
    z = f + rng.standard_normal(f.shape)
    z[:, labelled] = problem.probit.draw_latent(f[:, labelled], rng)
    return z


def draw_spectral_field(
    covariance: SpectralCovariance, z: Floats, c: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Mode j, of prior precision p, is N(z.u / (1 + c p), 1 / (1 + c p)). Returns f and f'Qf."""
    vectors, variances = covariance.modes
    precisions = np.append(1 / variances, covariance.level_precision)
    shrink = 1 / (1 + c * precisions)
    modes = shrink * np.column_stack([z @ vectors, z @ covariance.level])
    modes += np.sqrt(shrink) * rng.standard_normal(modes.shape)
    f = modes[:, :-1] @ vectors.T + modes[:, -1:] * covariance.level
    return f, float((precisions * modes**2).sum())


def draw_gamma_log_c(
    prior: ScaleDensity, dimension: int, energy: float, rng: np.random.Generator
) -> float:
    """c ~ Gamma(a + dimension / 2, b + f'Qf / 2)."""
    draw = rng.standard_gamma(prior.shape + dimension / 2)
    return float(np.log(draw) - np.log(prior.rate + energy / 2))


def metropolis_log_c(
    prior: ScaleDensity,
    dimension: int,
    energy: float,
    log_c: float,
    step_size: float,
    rng: np.random.Generator,
) -> tuple[float, bool]:
    """A random walk on log c. `prior` is the density of log c, so it holds the Jacobian."""
    proposal = log_c + step_size * rng.standard_normal()
    gain = prior(proposal) - prior(log_c) + dimension / 2 * (proposal - log_c)
    gain -= energy / 2 * (np.exp(proposal) - np.exp(log_c))
    accepted = bool(gain > -rng.standard_exponential())
    return (proposal if accepted else log_c), accepted


class SlopeUpdate:
    """The covariates' coefficients given f, and again given z and the rest of f.

    The first mixes where the graph's part of f is loose, the second where it is tight.
    """

    def __init__(self, problem: Problem) -> None:
        self._x = problem.design[1:]
        self._prior = np.diag(problem.precisions[1:])
        self._gram = self._x @ self._x.T
        covariance = problem.covariance
        # A truncated f pins the coefficients exactly, so only the second update applies.
        self._pulled = (
            covariance.precision_apply(self._x.T) if covariance.dimension == covariance.n else None
        )

    def __call__(
        self, f: Floats, z: Floats, slopes: Floats, c: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        if self._pulled is not None:
            slopes = self._gaussian(c * self._x @ self._pulled, c * f @ self._pulled, rng)
        rest = f - slopes @ self._x
        slopes = self._gaussian(self._gram, (z - rest) @ self._x.T, rng)
        return rest + slopes @ self._x, slopes

    def _gaussian(self, precision: Floats, pull: Floats, rng: np.random.Generator) -> Floats:
        root = np.linalg.cholesky(precision + self._prior)
        noise = solve_triangular(root.T, rng.standard_normal(pull.T.shape))
        return (cho_solve((root, True), pull.T) + noise).T
