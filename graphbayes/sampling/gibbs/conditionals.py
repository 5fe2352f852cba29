"""The paper's full conditionals. Fields have shape (fields, n), and z is on every node."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from graphbayes.model.problem import Problem
from graphbayes.priors.covariance import Covariance
from graphbayes.priors.prior import ScaleDensity
from graphbayes.support.arrays import Floats


def draw_z(problem: Problem, f: Floats, rng: np.random.Generator) -> Floats:
    """z ~ N(f, I), truncated at the labelled nodes to agree with their labels."""
    labelled = problem.data.labels.positions
    z = f + rng.standard_normal(f.shape)
    z[:, labelled] = problem.outcome.draw_latent(f[:, labelled], rng)
    return z


def draw_spectral_field(
    covariance: Covariance, z: Floats, c: float, rng: np.random.Generator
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
        covariance, x = problem.covariance, problem.design[1:]
        self._x, self._sd = x, problem.precisions[1:] ** -0.5
        self._root = np.linalg.cholesky(x @ x.T + np.diag(problem.precisions[1:]))
        # Given f, the standardised coefficients are independent along these axes.
        standard = x.T * self._sd
        image = covariance.precision_apply(standard)
        stiffness, axes = np.linalg.eigh(standard.T @ image)
        # The second update alone serves an axis of collinear covariates, whose stiffness is
        # rounding error, and a truncated f, which pins the coefficients exactly.
        used = (stiffness > 1e-10 * stiffness[-1]) & (covariance.dimension == covariance.n)
        self._stiffness, self._axes = stiffness[used], axes[:, used]
        self._image = image @ self._axes

    def __call__(
        self, f: Floats, z: Floats, slopes: Floats, c: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        precision = 1 + c * self._stiffness
        gradient = c * (f - slopes @ self._x) @ self._image - slopes / self._sd @ self._axes
        change = gradient / precision + rng.standard_normal(gradient.shape) / np.sqrt(precision)
        rest = f - (slopes + change @ self._axes.T * self._sd) @ self._x

        noise = solve_triangular(self._root.T, rng.standard_normal(slopes.T.shape))
        slopes = (cho_solve((self._root, True), self._x @ (z - rest).T) + noise).T
        return rest + slopes @ self._x, slopes
