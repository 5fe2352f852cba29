"""The prior as the labelled nodes see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.linalg.lapack import dgejsv

from graphbayes.model.problem import Problem
from graphbayes.sampling.collapsed.billiard import Walls, walls_of
from graphbayes.sampling.collapsed.signal import mode_given
from graphbayes.support.arrays import Floats, Ints

#: In typical variances: what the labelled nodes may have in common before it slows the chains.
_MOST_COMMON = 10.0


@dataclass(frozen=True, eq=False)
class LabelledBlock:
    """K on the labelled nodes = basis diag(spectrum) basis', the spectrum descending.

    `factor` has a row for each of `nodes`, and F F' is K on them; the labelled rows are
    basis diag(sqrt(spectrum)) right', as far as `right` has columns.
    """

    problem: Problem
    nodes: Ints
    factor: Floats
    basis: Floats
    spectrum: Floats
    right: Floats
    #: The level and the covariates at the labelled nodes, and their coefficients' precisions.
    design: Floats
    precisions: Floats

    @cached_property
    def rotated_design(self) -> Floats:
        return self.design @ self.basis

    @cached_property
    def walls(self) -> Walls:
        bounces = self.problem.route.bounces
        root = self.basis * np.sqrt(self.spectrum) if bounces else np.empty((0, 0))
        outcome = self.problem.outcome
        return walls_of(root, self.design, outcome.codes, len(outcome.vertices))

    def draw_modes(
        self, rotated: Floats, log_c: float, rng: np.random.Generator, noise: float = 1.0
    ) -> Floats:
        """f's modes, given `rotated`, which is those modes plus noise of this variance."""
        white = rng.standard_normal(rotated.shape)
        return mode_given(rotated, self.spectrum, np.exp(log_c), noise, white)

    def rotated_residual(self, z: Floats, coefficients: Floats) -> Floats:
        """z less its linear part, in the basis."""
        return (z - coefficients @ self.design) @ self.basis

    def field(self, modes: Floats, coefficients: Floats) -> Floats:
        """f at the labelled nodes."""
        return modes @ self.basis.T + coefficients @ self.design

    def on_all_nodes(self) -> "LabelledBlock":
        """For an explicit covariance, whose factor has the same columns on any nodes."""
        nodes = np.arange(self.problem.covariance.n)
        return replace(self, nodes=nodes, factor=self.problem.covariance.factor(nodes))

    @cached_property
    def for_chains(self) -> "LabelledBlock":
        """The same prior on the labelled nodes, with all that they have in common in the level.

        Beside a long tail of nodes, K moves all the labels together and very far. The chains would
        bounce along that direction without end, unless it is the level's, which they tie down.
        So the level becomes the labelled nodes' mean, and K their covariance given that mean.
        """
        root, level = self.basis * np.sqrt(self.spectrum), self.design[0]
        of_mean = level @ root / (level @ level)
        common, flat = of_mean @ of_mean, 1 / self.precisions[0]
        if common * np.mean(level**2) < _MOST_COMMON * self.problem.covariance.typical_variance:
            return self
        tilt = (root @ of_mean - common * level) / (common + flat)
        root = np.column_stack([root - np.outer(level + tilt, of_mean), np.sqrt(flat) * tilt])
        design = np.vstack([level + tilt, self.design[1:]])
        basis, spectrum, _ = _eigenbasis(root, design)
        precisions = np.r_[1 / (common + flat), self.precisions[1:]]
        return replace(self, basis=basis, spectrum=spectrum, design=design, precisions=precisions)

    def level_of(self, field: Floats) -> Floats:
        """The coefficient that `for_chains` gives the level of these fields, (fields, n)."""
        if self.for_chains is self:
            return field @ self.problem.design[0]
        level = self.design[0]
        return field[:, self.problem.data.labels.positions] @ level / (level @ level)


def labelled_block(problem: Problem, nodes: Ints | None = None) -> LabelledBlock:
    """Decompose K on the labelled nodes, and factor it on those and `nodes` together."""
    labelled = problem.data.labels.positions
    nodes = labelled if nodes is None else np.union1d(labelled, nodes)
    factor, design = problem.covariance.factor(nodes), problem.design[:, labelled].copy(order="C")
    basis, spectrum, right = _eigenbasis(factor[np.searchsorted(nodes, labelled)], design)
    return LabelledBlock(problem, nodes, factor, basis, spectrum, right, design, problem.precisions)


def _eigenbasis(root: Floats, design: Floats) -> tuple[Floats, Floats, Floats]:
    """The basis, spectrum and right singular vectors. The basis spans the design too."""
    basis, singular, right = _decompose(root)
    if len(singular) < len(root):
        outside = design.T / np.maximum(np.linalg.norm(design, axis=1), 1e-300)
        for _ in range(2):
            outside = outside - basis @ (basis.T @ outside)
        if np.abs(outside).max() > 1e-10:
            basis = np.hstack([basis, orth(outside, rcond=1e-10 / np.abs(outside).max())])
    spectrum = np.r_[singular**2, np.zeros(basis.shape[1] - len(singular))]
    return np.ascontiguousarray(basis), spectrum, right


def _decompose(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin singular value decomposition."""
    scales = np.linalg.norm(rows, axis=0)
    if np.median(scales) >= 1e-11 * scales.max():
        left, singular, right = np.linalg.svd(rows, full_matrices=False)
        return left, singular, right.T
    # A large q spreads the modes over more digits than a float has. Jacobi rotations keep the
    # relative accuracy of each.
    tall = len(rows) >= rows.shape[1]
    singular, left, right, work, _, info = dgejsv(rows if tall else rows.T, joba=2, jobr=0)
    if info:
        raise np.linalg.LinAlgError("The singular value decomposition did not converge.")
    singular = singular * (work[0] / work[1])
    return (left, singular, right) if tall else (right, singular, left)
