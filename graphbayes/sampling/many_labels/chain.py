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
from graphbayes.sampling.slices import slice_sampler
from graphbayes.sampling.stretch import draw_stretch
from graphbayes.sampling.tuning import SweepTuner
from graphbayes.support.arrays import Floats, Ints

#: Bounds a draw's sweeps, counted in edges times fields, but only within this range.
_WORK_PER_DRAW, _MOST_SWEEPS = 9e6, (7, 75)
_MONITORED_NODES = 64
#: A draw has so many sweeps at least. The level and the coefficients move once in as many.
_LEAST_SWEEPS = 3
#: A node is drawn afresh this many times in a draw, divided by its row's entries.
_FRESH = 3.2
#: Sweeps suffice if every node is this few steps from a label, and its neighbours hold the
#: average node no more than this many times as tightly as z does.
_NEAR, _STIFF = 8, 10.0
#: For so many draws, c says more about its start than about the need for solves.
_UNSETTLED = 12
#: The mean step in log c where one label holds it, and where none does; and its gamma's shape.
_STEP, _LONGEST_STEP, _STEP_SHAPE = 2.5, 1.5, 4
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
            body = self._nearby.power(x, -covariance.q) / np.exp(self._built_at)
            return body + null @ (null.T @ x / (1 + c / covariance.offset_variances[:, None]))

        def on_all_fields(apply: Callable[[Floats], Floats]) -> LinearOperator:
            # As one system, for the solvers take many columns in the time of one.
            return LinearOperator(
                (f.size,) * 2, lambda x: apply(x.reshape(n, -1)).ravel(), dtype=float
            )

        system = on_all_fields(lambda x: x + c * covariance.precision_apply(x))
        perturbed = z + rng.standard_normal(z.shape)
        # The error in f is at most the residual, so the tolerance is on z's scale.
        tolerance = 100 * TOLERANCE * np.linalg.norm(perturbed)
        rhs = (perturbed.T + np.sqrt(c) * covariance.precision_noise(rng, len(z))).ravel()
        solution, failed = cg(
            system,
            rhs,
            f.T.ravel(),
            rtol=0,
            atol=tolerance,
            maxiter=500,
            M=on_all_fields(precondition),
        )
        if failed:
            raise InputError(
                f"The sparse solve for f did not converge at q = {covariance.q:g}, c = {c:.3g}. "
                'Use a smaller q, or sampler="collapsed".'
            )
        return solution.reshape(n, -1).T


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


class ManyLabelsMoves:
    """What the chains share."""

    def __init__(self, problem: Problem) -> None:
        covariance = problem.laplacian_power("The many-labels sampler")
        if covariance.dimension < covariance.n:
            raise InputError('A truncated prior is sampled by sampler="collapsed".')
        self.problem, self.covariance, laplacian = problem, covariance, covariance.laplacian
        self.factors = factors_of(covariance) if covariance.q == int(covariance.q) else None
        self.slopes = SlopeUpdate(problem) if problem.data.covariates.names else None
        work = problem.outcome.fields * laplacian.adjacency.nnz
        self.most_sweeps = int(np.clip(_WORK_PER_DRAW / work, *_MOST_SWEEPS))
        if self.factors is None:  # Then each sweep has a solve.
            self.most_sweeps = -(-self.most_sweeps // 3)
        # Above this c, smooth modes are left that only a solve moves.
        if self.factors is None:
            self.solves_above = 0.0
        elif is_well_connected(laplacian):
            self.solves_above = np.inf
        elif _has_remote_nodes(laplacian, problem.data.labels.positions):
            self.solves_above = 0.0
        else:
            self.solves_above = _STIFF / self.factors.diagonal.mean()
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
        self._solves, self._direction, self._tuned = moves.solves_above == 0, 1, 0
        # After an even number of reflections, a node would be near where it began.
        self._tuner = SweepTuner(moves.most_sweeps, odd=True)
        self.log_c, self.state = 0.0, State(moves.problem, moves.factors)

    def advance(self, rng: np.random.Generator, tune: bool) -> int:
        """Make one draw; return its sweeps."""
        moves, state = self._moves, self.state
        count = max(self._tuner.sweeps(tune), _LEAST_SWEEPS)
        monitors = np.empty((count, 1 + _MONITORED_NODES))
        for sweep, row in enumerate(monitors):
            if self._solves and (sweep == 0 or moves.factors is None):
                self._renew(rng)
            if moves.factors:
                state.relax(np.exp(self.log_c), _FRESH / count, rng)
            if sweep % _LEAST_SWEEPS == 1:
                self._move_coefficients(rng)
            if self._problem.prior.fixed_c is None:
                self._draw_c(rng)
                # With two classes c is slower than f; with more, a walk every other sweep will do.
                if moves.factors and (sweep % 2 == 0 or self._problem.outcome.fields == 1):
                    self._walk_c(moves.factors.diagonal[self._labelled], rng)
            row[0], row[1:] = self.log_c, state.f(moves.monitored)[0]
        if tune:
            self._tuner.observe(monitors)
            self._tuned += 1
            # After warm-up, a choice of moves by the state would change the target.
            if self._tuned > _UNSETTLED:
                self._solves = np.exp(self.log_c) > moves.solves_above
        return count

    def _renew(self, rng: np.random.Generator) -> None:
        """c given sqrt(c) f, z given f, and f given z."""
        problem, state, f = self._problem, self.state, self.state.f()
        s = draw_stretch(problem, self.log_c, f[:, self._labelled], state.slopes, rng)
        f, linear, self.log_c = s * f, s * state.linear, self.log_c - 2 * np.log(s)
        z = draw_z(problem, f, rng)
        f = linear + self._solve(f - linear, z - linear, np.exp(self.log_c), rng)
        state.place(f, z[:, self._labelled], s * state.slopes)

    def _move_coefficients(self, rng: np.random.Generator) -> None:
        state, c = self.state, np.exp(self.log_c)
        state.shift_level(c, rng)
        if self._moves.slopes is not None:
            f = state.f()
            z = draw_z(self._problem, f, rng)
            f, slopes = self._moves.slopes(f, z, state.slopes, c, rng)
            state.place(f, z[:, self._labelled], slopes)

    def _draw_c(self, rng: np.random.Generator) -> None:
        """c given f."""
        problem, log_c = self._problem, self.log_c
        prior, energy = problem.prior.density, self.state.energy * np.exp(log_c)
        size = problem.outcome.fields * problem.covariance.n
        update = slice_sampler(lambda d: prior(log_c + d) + (size * d - energy * np.exp(d)) / 2)
        self.log_c += update(0.0, 4 / np.sqrt(size), rng)

    def _walk_c(self, stiffness: Floats, rng: np.random.Generator) -> None:
        """A Metropolis step that carries f and z along. It keeps its direction until refused."""

        def rate(log_c: float) -> float:
            # A label holds c only as far as z's variance, given the other nodes, is its own noise.
            shares = stiffness / (stiffness + np.exp(-log_c))
            return _STEP_SHAPE * np.sqrt(shares @ shares / _STEP**2 + _LONGEST_STEP**-2)

        prior, log_c = self._problem.prior.density, self.log_c
        forth = rate(log_c)
        length = rng.standard_gamma(_STEP_SHAPE) / forth
        proposal = log_c + self._direction * length
        back = rate(proposal)
        gain = prior(proposal) - prior(log_c)
        gain += _STEP_SHAPE * np.log(back / forth) - (back - forth) * length
        s = np.exp((log_c - proposal) / 2)
        if self.state.stretch(np.exp(log_c), s, -rng.standard_exponential() - gain):
            self.log_c = proposal
        else:
            self._direction = -self._direction
