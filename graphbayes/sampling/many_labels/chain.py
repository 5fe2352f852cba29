"""One chain for large graphs with many labels, in memory that grows with the edges alone."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from graphbayes.errors import InputError
from graphbayes.model.problem import Problem
from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.algebra.solvers import TOLERANCE, is_well_connected
from graphbayes.priors.algebra.sparse import SparseCovariance
from graphbayes.priors.algebra.spectral import SpectralCovariance
from graphbayes.sampling.gibbs.conditionals import SlopeUpdate, draw_spectral_field, draw_z
from graphbayes.sampling.many_labels.factors import factors_of
from graphbayes.sampling.many_labels.state import State
from graphbayes.sampling.many_labels.sweeps import Factors
from graphbayes.sampling.slices import slice_sampler
from graphbayes.sampling.tuning import SweepTuner
from graphbayes.support.arrays import Floats, Ints

#: Bounds a draw's sweeps, counted in edges visited.
_WORK_PER_DRAW = 6e6
_MONITORED_NODES = 64
#: A sweep's passes over the nodes, by how much of each deviation they reflect. Pure reflections
#: need no noise, which with many classes is much of the cost.
_TWO_CLASSES, _MORE_CLASSES = (0.93,), (1.0, 1.0, 1.0, 0.95)
#: Passes suffice if every node is this few steps from a label, and its neighbours hold the
#: average node no more than this many times as tightly as z does.
_NEAR, _STIFF = 8, 10.0
#: Labels count as separated where sqrt(c) z would hold less information than this about log c.
#: There, a label is loose if c Q_ii stays below the second figure.
_MOST_INFORMATION, _LOOSE = 3e4, 0.15
#: Then log c is the slowest of all. It gains from fresh noise, and from this many times the sweeps.
_SEPARATED_PASSES, _SEPARATED_SWEEPS = (1.0, 0.0), 4
#: The preconditioner is rebuilt once c is this far, in log, from the c it was built for.
_STALE = 1.0


class PerturbedSolve:
    """f | z, c as the solution of (I + c Q) f = z + N(0, I + c Q)."""

    def __init__(self, covariance: SparseCovariance) -> None:
        self._covariance = covariance
        self._built_at = np.inf

    def __call__(self, f: Floats, z: Floats, c: float, rng: np.random.Generator) -> Floats:
        covariance, n = self._covariance, self._covariance.n
        if abs(np.log(c) - self._built_at) > _STALE:
            # (1 + c^(1/q) x)^q is within a factor 2^|q - 1| of 1 + c x^q.
            self._built_at = float(np.log(c))
            shift = covariance.shift + c ** (-1 / covariance.q)
            self._nearby = SparseCovariance(covariance.laplacian, covariance.q, shift)
        null = covariance.laplacian.null

        def precondition(x: Floats) -> Floats:
            body = self._nearby.power(x[:, None], -covariance.q)[:, 0] / np.exp(self._built_at)
            return body + null @ (null.T @ x / (1 + c / covariance.offset_variances))

        system = LinearOperator(
            (n, n), lambda x: x + c * covariance.precision_apply(x[:, None])[:, 0], dtype=float
        )
        inverse = LinearOperator((n, n), precondition, dtype=float)
        perturbed = z + rng.standard_normal(z.shape)
        # The error in f is at most the residual, so the tolerance is on z's scale.
        tolerance = 100 * TOLERANCE * np.linalg.norm(perturbed)
        perturbed += np.sqrt(c) * covariance.precision_noise(rng, len(z)).T
        solved = [
            cg(system, rhs, start, rtol=0, atol=tolerance, maxiter=500, M=inverse)
            for rhs, start in zip(perturbed, f, strict=True)
        ]
        if any(failed for _, failed in solved):
            raise InputError(
                f"The sparse solve for f did not converge at q = {covariance.q:g}, c = {c:.3g}. "
                'Use a smaller q, or sampler="collapsed".'
            )
        return np.array([solution for solution, _ in solved])


def _by_eigenvectors(
    covariance: SpectralCovariance, f: Floats, z: Floats, c: float, rng: np.random.Generator
) -> Floats:
    return draw_spectral_field(covariance, z, c, rng)[0]


def _has_remote_nodes(laplacian: Laplacian, labelled: Ints) -> bool:
    """Whether a node lies many steps from every label, and not just in a tiny component."""
    reached = laplacian.sizes[laplacian.component] <= _NEAR
    reached[labelled] = True
    for _ in range(_NEAR):
        reached |= laplacian.adjacency @ reached > 0
    return not reached.all()


def _loose_labels(problem: Problem, factors: Factors | None) -> tuple[float, Ints]:
    """The c below which the labels are separated, and the factors' rows that are loose there."""
    if factors is None or problem.data.labels.binary:
        return 0.0, np.empty(0, np.intp)
    rows = np.flatnonzero(np.isin(factors.order, problem.data.labels.positions))
    stiffness = factors.diagonal[factors.order[rows]]
    c = np.sqrt(2 * _MOST_INFORMATION / problem.outcome.fields) / np.linalg.norm(stiffness)
    return float(c), rows[c * stiffness < _LOOSE]


class ManyLabelsMoves:
    """What the chains share."""

    def __init__(self, problem: Problem) -> None:
        covariance = problem.laplacian_power("The many-labels sampler")
        if covariance.dimension < covariance.n:
            raise InputError('A truncated prior is sampled by sampler="collapsed".')
        self.problem, self.covariance, laplacian = problem, covariance, covariance.laplacian
        self.factors = factors_of(covariance) if covariance.q == int(covariance.q) else None
        self.slopes = SlopeUpdate(problem) if problem.data.covariates.names else None
        self.passes = _TWO_CLASSES if problem.data.labels.binary else _MORE_CLASSES
        work = problem.outcome.fields * laplacian.adjacency.nnz
        self.most_sweeps = int(np.clip(_WORK_PER_DRAW / work, 12 / len(self.passes), 24))
        # Above this c, smooth modes are left that only a solve moves.
        if self.factors is None:
            self.solves_above = 0.0
        elif is_well_connected(laplacian):
            self.solves_above = np.inf
        elif _has_remote_nodes(laplacian, problem.data.labels.positions):
            self.solves_above = 0.0
        else:
            self.solves_above = _STIFF / self.factors.diagonal.mean()
        self.separated_below, self.loose = _loose_labels(problem, self.factors)
        # Nodes of low degree are the loosest, and the slowest to mix.
        loosest = np.argsort(laplacian.adjacency.sum(axis=1), kind="stable")
        self.monitored = loosest[np.geomspace(1, covariance.n, _MONITORED_NODES).astype(int) - 1]


class ManyLabelsChain:
    """log c, and a `State` of f, the slopes and the labelled nodes' z."""

    def __init__(self, moves: ManyLabelsMoves) -> None:
        self._moves, self._problem = moves, moves.problem
        self._labelled = moves.problem.data.labels.positions
        self._solve: Callable[[Floats, Floats, float, np.random.Generator], Floats]
        if isinstance(moves.covariance, SpectralCovariance):
            self._solve = partial(_by_eigenvectors, moves.covariance)
        else:
            self._solve = PerturbedSolve(cast(SparseCovariance, moves.covariance))
        self._solves, self._separated = moves.solves_above == 0, False
        self._tuner = SweepTuner(moves.most_sweeps)
        self.log_c, self.state = 0.0, State(moves.problem, moves.factors)

    def advance(self, rng: np.random.Generator, tune: bool) -> int:
        """Make one draw; return its sweeps."""
        moves, state = self._moves, self.state
        monitors = np.empty((self._tuner.sweeps(tune), 1 + _MONITORED_NODES))
        for sweep, row in enumerate(monitors):
            if self._solves and (sweep == 0 or moves.factors is None):
                f, linear = state.f(), state.linear
                z = draw_z(self._problem, f, rng)
                f = linear + self._solve(f - linear, z - linear, np.exp(self.log_c), rng)
                state.place(f, z[:, self._labelled], state.slopes)
            self._sweep(rng)
            row[0], row[1:] = self.log_c, state.f(moves.monitored)[0]
        if tune:
            self._tuner.observe(monitors)
            # After warm-up, a choice of moves by the state would change the target.
            self._solves = np.exp(self.log_c) > moves.solves_above
            self._separated = np.exp(self.log_c) < moves.separated_below
            self._tuner.most = moves.most_sweeps * (_SEPARATED_SWEEPS if self._separated else 1)
        return len(monitors)

    def _sweep(self, rng: np.random.Generator) -> None:
        moves, state, c = self._moves, self.state, float(np.exp(self.log_c))
        for kept in _SEPARATED_PASSES if self._separated else moves.passes:
            state.relax(c, kept, rng)
        state.shift_level(c, rng)
        if moves.slopes is not None:
            f = state.f()
            z = draw_z(self._problem, f, rng)
            f, slopes = moves.slopes(f, z, state.slopes, c, rng)
            state.place(f, z[:, self._labelled], slopes)
        if self._problem.prior.fixed_c is None:
            self._move_c(rng)

    def _move_c(self, rng: np.random.Generator) -> None:
        """c given f, and then given sqrt(c) f: each frees it where the other holds it."""
        problem, log_c = self._problem, self.log_c
        prior, energy = problem.prior.density, self.state.energy * np.exp(log_c)
        size = problem.outcome.fields * problem.covariance.n
        update = slice_sampler(lambda d: prior(log_c + d) + (size * d - energy * np.exp(d)) / 2)
        change = update(0.0, 4 / np.sqrt(size), rng)
        loose = self._moves.loose if self._separated else None
        self.log_c = self.state.stretch(log_c + change, loose, rng)
