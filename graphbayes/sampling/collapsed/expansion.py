"""The posterior under a quadratic stand-in for the log-likelihood. It only ever proposes."""

import numpy as np

from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import batches

#: The step of the finite differences, in f.
_NUDGE = 0.25
#: A label's curvature is at most 1, so with this floor `recentred` cannot overshoot.
_LEAST_CURVATURE = 0.25
_BATCH_VALUES = 2**22


class Expansion:
    """Taken at the labelled nodes' `f`, it sees the labels as f plus Gaussian noise.

    All labels get one curvature, so the modes stay independent and each c costs O(m).
    """

    def __init__(self, block: LabelledBlock, f: Floats) -> None:
        self._block, self._f = block, f
        nudges = _NUDGE * np.eye(len(f))[:, :, None]
        here = self._log_likelihoods(f)
        above, below = (
            np.array([self._log_likelihoods(f + side * nudge) for nudge in nudges])
            for side in (1, -1)
        )
        self._noise = 1 / max((2 * here - above - below).mean() / _NUDGE**2, _LEAST_CURVATURE)
        self._targets = f + self._noise * (above - below) / (2 * _NUDGE)
        self._rotated = self._targets @ block.basis
        outside = (self._targets**2).sum() - (self._rotated**2).sum()
        self._at_targets = here.sum() + self._distance(f)
        self._constant = self._at_targets - outside / (2 * self._noise)

    def log_density(self, log_c: Floats) -> Floats:
        """Of each log c, with f integrated out."""
        parts = batches(len(log_c), max(1, _BATCH_VALUES // self._block.rotated_design.size))
        return np.concatenate([self._given(log_c[part])[0] for part in parts])

    def misfit(self, f: Floats) -> float:
        """The log-likelihood less its stand-in."""
        return float(self._log_likelihoods(f).sum() - self._at_targets + self._distance(f))

    def draw(self, log_c: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """f and the coefficients."""
        block, (_, (cholesky,), (whitened,)) = self._block, self._given(np.array([log_c]))
        coefficients = np.linalg.solve(cholesky.T, whitened + rng.standard_normal(whitened.shape)).T
        rotated = self._rotated - coefficients @ block.rotated_design
        modes = block.draw_modes(rotated, log_c, rng, self._noise)
        return block.field(modes, coefficients), coefficients

    def recentred(self, log_c: float) -> "Expansion":
        """The expansion halfway to this one's most likely f."""
        block, (_, (cholesky,), (whitened,)) = self._block, self._given(np.array([log_c]))
        coefficients = np.linalg.solve(cholesky.T, whitened).T
        rotated = self._rotated - coefficients @ block.rotated_design
        modes = rotated * block.spectrum / (self._noise * np.exp(log_c) + block.spectrum)
        return Expansion(block, (self._f + block.field(modes, coefficients)) / 2)

    def _given(self, log_c: Floats) -> tuple[Floats, Floats, Floats]:
        """For each: its log density, R and R' mean, with R R' the coefficients' precision."""
        block, c = self._block, np.exp(log_c)
        weights = 1 / (self._noise + block.spectrum / c[:, None])
        weighted = weights[:, None] * block.rotated_design
        precision = weighted @ block.rotated_design.T
        precision[:, 0, 0] += c * block.precisions[0]
        precision[:, 1:, 1:] += np.diag(block.precisions[1:])
        cholesky = np.linalg.cholesky(precision)
        whitened = np.linalg.solve(cholesky, weighted @ self._rotated.T)
        log_det = 2 * np.log(cholesky.diagonal(axis1=1, axis2=2)).sum(axis=1) - log_c
        log_det -= np.log(self._noise * weights).sum(axis=1)
        form = weights @ (self._rotated**2).sum(axis=0) - (whitened**2).sum(axis=(1, 2))
        evidence = self._constant - (len(self._f) * log_det + form) / 2
        return block.problem.prior.density(log_c) + evidence, cholesky, whitened

    def _distance(self, f: Floats) -> float:
        return float(((f - self._targets) ** 2).sum() / (2 * self._noise))

    def _log_likelihoods(self, f: Floats) -> Floats:
        outcome = self._block.problem.outcome
        return outcome.log_likelihood(outcome.as_f(f), outcome.labels.codes)
