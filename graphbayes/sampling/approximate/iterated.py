"""The prior on too many labelled nodes for a matrix, by its products."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from graphbayes.model.problem import Problem
from graphbayes.sampling.approximate.scaled import ScaledGram
from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import column_batches, in_threads

_EARLY_PROBES = 32
_MOST_ITERATIONS = 300


class ManyLabels(ScaledGram):
    """Conjugate gradients, preconditioned by a matrix of low rank plus a diagonal (Nystroem)."""

    def __init__(self, problem: Problem, probes: int) -> None:
        super().__init__(problem, probes)
        self._count, self._weights = _EARLY_PROBES, np.zeros((len(self.labelled), probes))
        self._sketch()

    def _sketch(self) -> None:
        # Draws from the prior already lean towards its leading eigenvectors.
        drawn = self._deviation * self._white[0][self.labelled]
        sketch = np.linalg.qr(drawn)[0]
        image = self.spread(sketch, self.labelled)
        values, turn = np.linalg.eigh((sketch.T @ image + image.T @ sketch) / 2)
        kept = values > 1e-4 * values[-1] * (1 if self.covariance.tolerance > 1e-10 else 1e-6)
        self._leading = image @ (turn[:, kept] / np.sqrt(values[kept]))
        whole = (drawn**2).mean(axis=1)
        rest = whole - (self._leading**2).sum(axis=1)
        # Each node's estimate is noisy, and so is trusted only as far as their mean bears it out.
        self._rest = np.maximum(rest, whole * max(rest.sum() / whole.sum(), 0) / 2)

    def apply(self, x: Floats) -> Floats:
        return self.spread(x, self.labelled) / self.c + self.seen_linear @ (self.seen_linear.T @ x)

    def precondition(self, x: Floats) -> Floats:
        scaled = x / self._diagonal
        return scaled - self._scaled @ cho_solve(self._inner, self._low.T @ scaled)

    def solve(self, x: Floats) -> Floats:
        # The tolerance suits columns that are as large as the noise.
        scales = np.sqrt(self.precisions @ x**2 / len(x)).clip(1e-300, 1)
        return self._solve(x / scales, np.zeros_like(x))[0] * scales

    def use_all_probes(self) -> None:
        self._count = self.probes

    def _prepare_solves(self) -> None:
        self._diagonal = (1 / self.precisions + self._rest / self.c)[:, None]
        self._low = np.hstack([self._leading / np.sqrt(self.c), self.seen_linear])
        self._scaled = self._low / self._diagonal
        self._inner = cho_factor(np.eye(self._low.shape[1]) + self._low.T @ self._scaled)

    def _condition(self) -> Floats:
        precisions, count = self.precisions, self._count
        self._prepare_solves()
        f, noise = self._simulated(count)
        errors, parts = np.empty_like(f), column_batches(count)

        def fill(part: slice) -> None:
            weights, fitted = self._solve(f[:, part] + noise[:, part], self._weights[:, part])
            self._weights[:, part], errors[:, part] = weights, f[:, part] - fitted

        list(in_threads(fill, parts, "Measuring the uncertainty"))
        # With rho a label's leverage, these are rho / precision and (1 - rho) precision.
        missed = (errors**2).mean(axis=1)
        squared_weights = (self._weights[:, :count] ** 2).mean(axis=1)
        self.leverage, self.inverse_trace = float(precisions @ missed), squared_weights.sum()
        by_spread = precisions * missed / squared_weights * (count - 2) / count
        own = self._amplitude * self._white[0][self.labelled, :count]
        by_noise, squared_error = _variances_from_noise(
            own - errors, self._weights[:, :count], own, noise
        )
        trust = 1 / (1 + squared_error * count / (4 * by_spread**2))
        return np.maximum(by_spread + trust * (by_noise - by_spread), by_spread / 4)

    def _simulated_weights(self) -> Floats:
        return self._weights

    def _solve(self, targets: Floats, start: Floats) -> tuple[Floats, Floats]:
        """S^-1 targets, and K times that."""
        weights, noise = start.copy(), 1 / self.precisions[:, None]
        fitted = self.apply(weights) if weights.any() else np.zeros_like(weights)
        residual, direction, last = targets - fitted - noise * weights, 0.0, 1.0
        for _ in range(_MOST_ITERATIONS):
            if (residual**2 / noise).mean() < self.tolerance**2:
                break
            step = self.precondition(residual)
            size = np.einsum("ij,ij->j", step, residual)
            direction, last = step + size / last * direction, size
            image = self.apply(direction)
            length = size / np.einsum("ij,ij->j", direction, image + noise * direction)
            weights += length * direction
            fitted += length * image
            residual -= length * (image + noise * direction)
        else:
            self.solved = False
        return weights, fitted


def _variances_from_noise(
    fitted: Floats, weights: Floats, own: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """The cavities' variances v, and their squared errors, from simulations in the columns.

    A cavity's mean, fitted - v weights, is uncorrelated with its own label's noise. That finds v
    far more closely than the spreads do where the other labels say little of a node.
    """

    def dot(left: Floats, right: Floats) -> Floats:
        return np.einsum("ij,ij->i", left, right)[:, None]

    def beside_own(values: Floats) -> Floats:
        return values - dot(values, own) / (dot(own, own) + 1e-300) * own

    noise = beside_own(noise)
    overlap = dot(weights, noise)
    variances = dot(fitted, noise) / overlap
    rest = beside_own(fitted - variances * weights)
    squared_errors = dot(rest, rest) * dot(noise, noise) / overlap**2 / noise.shape[1]
    return variances[:, 0], squared_errors[:, 0]
