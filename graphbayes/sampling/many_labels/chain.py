"""One chain for large graphs with many labels, in memory that grows with the edges alone."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from graphbayes.errors import InputError
from graphbayes.model.problem import Problem
from graphbayes.priors.algebra.solvers import TOLERANCE, is_well_connected
from graphbayes.priors.algebra.sparse import SparseCovariance
from graphbayes.priors.algebra.spectral import SpectralCovariance
from graphbayes.sampling.gibbs.conditionals import SlopeUpdate, draw_spectral_field, draw_z
from graphbayes.sampling.gibbs.single_site import SingleSite
from graphbayes.sampling.gibbs.site_loops import relax_sites
from graphbayes.sampling.stretch import draw_stretch, slice_sample
from graphbayes.sampling.tuning import SweepTuner
from graphbayes.support.arrays import Floats

#: Bounds a draw's sweeps, counted in edges visited.
_WORK_PER_DRAW = 6e6
_MONITORED_NODES = 64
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


class ManyLabelsMoves:
    """What the chains share.

    Node-by-node updates need an integer q, and suffice where conjugate gradients converge at
    once. Other graphs have smooth modes that only a solve moves.
    """

    def __init__(self, problem: Problem) -> None:
        covariance = problem.laplacian_power("The many-labels sampler")
        if covariance.dimension < covariance.n:
            raise InputError('A truncated prior is sampled by sampler="collapsed".')
        self.problem, self.covariance = problem, covariance
        self.sites = SingleSite(covariance) if covariance.q == int(covariance.q) else None
        self.solves = self.sites is None or not is_well_connected(covariance.laplacian)
        self.slopes = SlopeUpdate(problem) if problem.data.covariates.names else None
        work = problem.probit.fields * covariance.laplacian.adjacency.nnz
        self.most_sweeps = int(np.clip(_WORK_PER_DRAW / work, 10, 24))
        self.label_of = np.full(covariance.n, -1)
        self.label_of[problem.data.labels.positions] = np.arange(len(problem.probit.codes))
        # Nodes of low degree are the loosest, and the slowest to mix.
        loosest = np.argsort(covariance.laplacian.adjacency.sum(axis=1), kind="stable")
        self.monitored = loosest[np.geomspace(1, covariance.n, _MONITORED_NODES).astype(int) - 1]


class ManyLabelsChain:
    """The state (log c, f, slopes). `z` is on the labelled nodes, and redrawn in every sweep."""

    def __init__(self, moves: ManyLabelsMoves) -> None:
        self._moves, self._problem = moves, moves.problem
        self._labelled = moves.problem.data.labels.positions
        self._solve: Callable[[Floats, Floats, float, np.random.Generator], Floats]
        if isinstance(moves.covariance, SpectralCovariance):
            self._solve = partial(_by_eigenvectors, moves.covariance)
        else:
            self._solve = PerturbedSolve(cast(SparseCovariance, moves.covariance))
        self._tuner = SweepTuner(moves.most_sweeps)

    def place(self, log_c: float, f: Floats, slopes: Floats) -> None:
        self.log_c, self.f, self.slopes = log_c, np.array(f, order="C"), np.array(slopes)

    def advance(self, rng: np.random.Generator, tune: bool) -> int:
        """Make one draw; return its sweeps."""
        monitors = np.empty((self._tuner.sweeps(tune), 1 + _MONITORED_NODES))
        for sweep, row in enumerate(monitors):
            if self._moves.solves and (sweep == 0 or self._moves.sites is None):
                z, linear = draw_z(self._problem, self.f, rng), self._linear()
                self.f = linear + self._solve(self.f - linear, z - linear, np.exp(self.log_c), rng)
            self._sweep(rng)
            row[0], row[1:] = self.log_c, self.f[0, self._moves.monitored]
        if tune:
            self._tuner.observe(monitors)
        return len(monitors)

    def _linear(self) -> Floats:
        return self.slopes @ self._problem.design[1:]

    def _sweep(self, rng: np.random.Generator) -> None:
        problem, moves, c = self._problem, self._moves, float(np.exp(self.log_c))
        z = problem.probit.draw_latent(self.f[:, self._labelled], rng)
        if moves.sites is not None:
            relax_sites(
                self.f, moves.sites.image(self.f - self._linear()), z, c, *moves.sites.arrays,
                moves.label_of, problem.probit.codes, problem.probit.vertices, rng,
            )  # fmt: skip
        self._shift_level(z, c, rng)
        if moves.slopes is not None:
            everywhere = draw_z(problem, self.f, rng)
            self.f, self.slopes = moves.slopes(self.f, everywhere, self.slopes, c, rng)
        if problem.prior.fixed_c is None:
            self._move_c(rng)

    def _shift_level(self, z: Floats, c: float, rng: np.random.Generator) -> None:
        level, prior = self._problem.design[0], c * self._problem.precisions[0]
        seen = level[self._labelled]
        precision = seen @ seen + prior
        pull = (z - self.f[:, self._labelled]) @ seen - prior * (self.f - self._linear()) @ level
        change = pull / precision + rng.standard_normal(len(z)) / np.sqrt(precision)
        self.f += np.outer(change, level)

    def _move_c(self, rng: np.random.Generator) -> None:
        """c given f, and then given sqrt(c) f: each frees it where the other holds it."""
        prior, log_c = self._problem.prior.density, self.log_c
        energy = self._moves.covariance.energy((self.f - self._linear()).T) * np.exp(log_c)
        self.log_c += slice_sample(
            lambda d: prior(log_c + d) + (self.f.size * d - energy * np.exp(d)) / 2,
            4 / np.sqrt(self.f.size),
            rng,
        )
        s = draw_stretch(self._problem, self.log_c, self.f[:, self._labelled], self.slopes, rng)
        self.place(self.log_c - 2 * np.log(s), s * self.f, s * self.slopes)
