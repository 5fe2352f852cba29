"""The prior as the labelled nodes see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.linalg.lapack import dgejsv

from graphbayes.model.problem import MOST_GRAM_LABELS, Problem
from graphbayes.priors.algebra import is_small
from graphbayes.sampling.collapsed.billiard import Walls, walls_of
from graphbayes.sampling.collapsed.signal import mode_given
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.lanes import LANES

#: Eigenvalues of F F' keep enough digits down to this fraction of the largest.
_GRAM_RANGE = 1e-7
#: Rough solves may move the prior's log-density by this much, as a standard deviation. A posterior
#: mean then moves by about that share of its deviation, which is less than 10,000 draws resolve.
MOST_ROUGH_ERROR = 0.01
#: With fewer nodes than this, checking rough solves would cost what they save.
_LEAST_ROUGH_NODES = 256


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
    #: What rough solves did to the log-density; 0 if none were used.
    rough_error: float = 0.0

    @cached_property
    def design(self) -> Floats:
        return np.ascontiguousarray(self.problem.design[:, self.problem.data.labels.positions])

    @cached_property
    def rotated_design(self) -> Floats:
        return self.design @ self.basis

    @property
    def can_bounce(self) -> bool:
        """Whether K, which Hamiltonian motion reads, is small enough to keep."""
        return len(self.basis) <= MOST_GRAM_LABELS

    @cached_property
    def walls(self) -> Walls:
        root = self.basis * np.sqrt(self.spectrum) if self.can_bounce else np.empty((0, 0))
        probit = self.problem.probit
        return walls_of(root, self.design, probit.codes, len(probit.vertices))

    @property
    def approximations(self) -> tuple[str, ...]:
        note = (
            "The covariance of the labelled nodes was solved in single precision, which moves a "
            f"posterior mean by about {self.rough_error:.1g} of its standard deviation at most."
        )
        return (note,) if self.rough_error else ()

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


def labelled_block(
    problem: Problem, nodes: Ints | None = None, rough: bool = False
) -> LabelledBlock:
    """Decompose K on the labelled nodes, and factor it on those and `nodes` together.

    `rough` allows rough solves, if a check against exact ones finds them harmless.
    """
    labelled = problem.data.labels.positions
    nodes = labelled if nodes is None else np.union1d(labelled, nodes)
    found = _rough_factor(problem, nodes) if rough else None
    factor, error = found or (problem.covariance.factor(nodes), 0.0)
    basis, singular, right = _decompose(factor[np.searchsorted(nodes, labelled)])
    if len(singular) < len(labelled):
        # The design must lie in the basis; K is zero along what that adds.
        design = problem.design[:, labelled].T
        design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        for _ in range(2):
            design = design - basis @ (basis.T @ design)
        if np.abs(design).max() > 1e-10:
            basis = np.hstack([basis, orth(design, rcond=1e-10 / np.abs(design).max())])
    spectrum = np.r_[singular**2, np.zeros(basis.shape[1] - len(singular))]
    return LabelledBlock(
        problem, nodes, factor, np.ascontiguousarray(basis), spectrum, right, error
    )


def _rough_factor(problem: Problem, nodes: Ints) -> tuple[Floats, float] | None:
    """A factor and its error, unless that is too large or nothing would be saved."""
    covariance = problem.covariance
    if is_small(problem.data.graph) or len(nodes) < _LEAST_ROUGH_NODES:
        return None
    if not covariance.saves_when_rough:
        return None
    values, vectors = np.linalg.eigh(covariance.block(nodes, rough=True))
    if values[0] <= 0:
        return None
    # Whitened by the rough block, the exact one is I + E. Probes find E's Frobenius norm.
    whitening = vectors / np.sqrt(values)
    probes = np.random.default_rng(0).standard_normal((len(nodes), LANES))
    misses = whitening.T @ covariance.spread(nodes, whitening @ probes)[nodes] - probes
    error = float(np.sqrt(problem.probit.fields * (misses**2).sum() / (2 * LANES)))
    return (vectors * np.sqrt(values), error) if error < MOST_ROUGH_ERROR else None


def _decompose(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin singular value decomposition, as cheaply as the range of scales allows."""
    scales = np.linalg.norm(rows, axis=0)
    if len(rows) <= rows.shape[1] and scales.min() ** 2 > _GRAM_RANGE * scales.max() ** 2:
        values, left = np.linalg.eigh(rows @ rows.T)
        if values[0] > _GRAM_RANGE * values[-1]:
            left, singular = left[:, ::-1], np.sqrt(values[::-1])
            return left, singular, rows.T @ left / singular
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
