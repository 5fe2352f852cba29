"""Solving with L + shift I: by factorisation where fill-in allows, else by iteration."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, spilu, splu

from graphbayes.errors import InputError
from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.algebra.sparse_loops import BLOCK, cholesky_entries, conjugate_gradients
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.memory import require_memory
from graphbayes.support.parallel import batches
from graphbayes.support.progress import progress

TOLERANCE = 1e-9
#: If this many iterations solve with L itself, the graph has no small separators: its factors
#: would fill in, and even ordering it takes longer than all the solves.
QUICK_ITERATIONS = 80
MOST_ITERATIONS = 50_000
MOST_FACTOR_ENTRIES = 2e8
_SINGLE_COLUMNS = 1
_BYTES_PER_FACTOR_ENTRY = 30  # L and U, values and indices, and SuperLU's work space
_SYMMETRIC: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


class IterativeSolver:
    """(L + shift I)^-1 outside L's null space, by conjugate gradients."""

    def __init__(self, laplacian: Laplacian, shift: float) -> None:
        self.laplacian = laplacian
        # A shift that is lost in rounding would leave an exactly zero pivot.
        shifts = np.maximum(shift, 1e-14 * laplacian.matrix.diagonal())
        self.matrix = sparse.csr_array(laplacian.matrix + sparse.diags_array(shifts))

    def __call__(self, rhs: Floats) -> Floats:
        rhs = self.laplacian.project(rhs)
        solution = np.empty_like(rhs)
        for part in batches(rhs.shape[1], BLOCK):
            solution[:, part], converged = self._iterate(rhs[:, part], MOST_ITERATIONS)
            if not converged:
                raise InputError(
                    "The Laplacian is too ill-conditioned to solve: do the edge weights span many "
                    "orders of magnitude? Try LaplacianPrior(normalized=True, shift=0.01)."
                )
        return self.laplacian.project(solution)

    def converges_within(self, iterations: int) -> bool:
        probe = np.random.default_rng(0).standard_normal((self.laplacian.n, 1))
        return self._iterate(self.laplacian.project(probe), iterations)[1]

    def _iterate(self, rhs: Floats, most: int) -> tuple[Floats, bool]:
        matrix, count = self.matrix, rhs.shape[1]
        if count <= _SINGLE_COLUMNS:
            jacobi = sparse.diags_array(1 / matrix.diagonal())
            solved = [cg(matrix, b, rtol=TOLERANCE, maxiter=most, M=jacobi) for b in rhs.T]
            return np.column_stack([x for x, _ in solved]), not any(info for _, info in solved)
        scaling = matrix.diagonal()[:, None] ** -0.5
        padded = np.zeros((len(rhs), BLOCK))
        padded[:, :count] = scaling * rhs
        solution, converged = conjugate_gradients(*self._triangles, padded, TOLERANCE, most)
        return scaling * solution[:, :count], converged

    @cached_property
    def _triangles(self) -> list[tuple[Ints, Ints, Floats]]:
        """Below and above the diagonal, once that is scaled to 1."""
        scaling = sparse.diags_array(self.matrix.diagonal() ** -0.5)
        lower = sparse.tril(scaling @ self.matrix @ scaling, -1)
        parts = (sparse.csr_array(lower), sparse.csr_array(lower.T))
        return [(p.indptr.astype(np.int64), p.indices.astype(np.int32), p.data) for p in parts]


class DirectSolver(IterativeSolver):
    """The same, by SuperLU."""

    def __call__(self, rhs: Floats) -> Floats:
        return self.laplacian.project(self.factors.solve(self.laplacian.project(rhs)))

    @cached_property
    def factors(self) -> Any:
        return splu(self.matrix.tocsc(), **_SYMMETRIC)

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU's factors cannot be pickled; a worker that needs them makes its own.
        return {name: value for name, value in vars(self).items() if name != "factors"}


def is_well_connected(laplacian: Laplacian) -> bool:
    """Whether local information spreads over the whole graph in a few steps."""
    if "well connected" not in laplacian.cache:
        solver = IterativeSolver(laplacian, laplacian.unit / laplacian.n**2)
        laplacian.cache["well connected"] = solver.converges_within(QUICK_ITERATIONS)
    return laplacian.cache["well connected"]


def _factor_entries(laplacian: Laplacian) -> int:
    if "factor entries" not in laplacian.cache:
        matrix = laplacian.matrix + laplacian.unit * sparse.eye_array(laplacian.n)
        # SciPy exposes its ordering only through a factorisation; this one drops every entry.
        order = np.argsort(spilu(matrix.tocsc(), drop_tol=1e30, fill_factor=1, **_SYMMETRIC).perm_c)
        ordered = matrix[order][:, order]
        entries = cholesky_entries(ordered.indptr, ordered.indices, MOST_FACTOR_ENTRIES)
        laplacian.cache["factor entries"] = entries
    return laplacian.cache["factor entries"]


def make_solver(laplacian: Laplacian, shift: float) -> IterativeSolver:
    """The cheaper kind of solver for this graph and shift."""
    with progress("Preparing a sparse solver"):
        iterative = IterativeSolver(laplacian, shift)
        if is_well_connected(laplacian):
            return iterative
        entries = _factor_entries(laplacian)
        # A solve with the factors costs about as much as this many iterations.
        break_even = 2 * entries // iterative.matrix.nnz + 1
        if entries > MOST_FACTOR_ENTRIES or iterative.converges_within(break_even):
            return iterative
        require_memory(
            entries * _BYTES_PER_FACTOR_ENTRY,
            "Factorising the Laplacian",
            "An integer q needs one factorisation and a large shift none; or use a smaller graph.",
        )
        direct = DirectSolver(laplacian, shift)
        _ = direct.factors
        return direct


def solver_for(laplacian: Laplacian, shift: float) -> IterativeSolver:
    """`make_solver`, keeping the latest one only, since factors can take gigabytes."""
    kept_shift, solver = laplacian.cache.pop("solver", (None, None))
    if kept_shift != shift:
        solver = None  # freed before the next is made
        solver = make_solver(laplacian, shift)
    laplacian.cache["solver"] = shift, solver
    return solver
