"""Solving with L + shift I: by factorisation where fill-in allows, else by iteration."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from graphbayes.errors import InputError
from graphbayes.priors.algebra import sparse_loops
from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.algebra.sparse_loops import elimination_tree, postorder, rows_of
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.lanes import LANES, aligned_zeros
from graphbayes.support.memory import require_memory
from graphbayes.support.parallel import batches
from graphbayes.support.progress import progress

TOLERANCE = 1e-9
#: A solve in single precision is three or four times as fast.
LOW_TOLERANCE = 2e-5
#: If this many iterations solve with L itself, the graph has no small separators: its factors
#: would fill in, and even ordering it takes longer than all the solves.
QUICK_ITERATIONS = 64
MOST_ITERATIONS = 50_000
MOST_FACTOR_ENTRIES = 2e8
#: SuperLU sets aside 30 times a matrix's entries, and counts them in 32 bits.
MOST_SUPERLU_ENTRIES = 2**31 // 30
#: Projecting is repeated where it leaves less than this share of a squared length.
_MOSTLY_NULL = 0.01
_BYTES_PER_FACTOR_ENTRY = 50  # L and U, values and indices, in SuperLU's form and in SciPy's
SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Solver(ABC):
    """(L + shift I)^-1 outside L's null space. It works on the nodes in an order of its own."""

    def __init__(self, laplacian: Laplacian, order: Ints) -> None:
        self.laplacian, self._order, self._back = laplacian, order, np.argsort(order)
        self._null = (laplacian.component[order], laplacian.null.data[order], laplacian.components)

    def __call__(self, rhs: Floats, times: int = 1, low_precision: bool = False) -> Floats:
        solution = np.empty(rhs.shape)
        for part in batches(rhs.shape[1], LANES):
            block, size = self._block(rhs[:, part], self._precision(low_precision)), 1.0
            for _ in range(times):
                if block.dtype == np.float32:  # Its squares would soon overflow.
                    largest = float(max(block.max(), -block.min())) or 1.0
                    block, size = np.divide(block, largest, out=block), size * largest
                self._project(block)
                self._solve(block)
            sparse_loops.project(block, *self._null)
            sparse_loops.copy_rows(block, self._back, size, solution[:, part])
        return solution

    def _project(self, block: Floats) -> None:
        before, after = sparse_loops.project(block, *self._null)
        if (after < _MOSTLY_NULL * before).any():
            # Of a null vector only rounding is left, which no iteration can solve.
            after = sparse_loops.project(block, *self._null)[1]
            block[:, after < (10 * np.finfo(block.dtype).eps) ** 2 * before] = 0

    def _block(self, columns: Floats, dtype: Any) -> Floats:
        block = aligned_zeros((len(columns), LANES), dtype)
        sparse_loops.copy_rows(np.asarray(columns, float), self._order, 1.0, block)
        return block

    def _shifted(self, shift: float | Floats) -> sparse.csr_array:
        # A shift that is lost in rounding would leave an exactly zero pivot.
        shifts = np.maximum(shift, 1e-14 * self.laplacian.matrix.diagonal())
        return (self.laplacian.matrix + sparse.diags_array(shifts))[self._order][:, self._order]

    def _precision(self, low_precision: bool) -> Any:
        return np.float64

    @abstractmethod
    def _solve(self, block: Floats) -> None: ...


class IterativeSolver(Solver):
    """By conjugate gradients."""

    def __init__(self, laplacian: Laplacian, shift: float) -> None:
        # Hubs are read most, and stay in the cache if they lie together.
        super().__init__(laplacian, np.argsort(-np.diff(laplacian.matrix.indptr), kind="stable"))
        matrix = self._shifted(shift)
        self._scaling = matrix.diagonal() ** -0.5
        lower = sparse.tril(matrix, -1, format="coo")
        lower.data *= -self._scaling[lower.row] * self._scaling[lower.col]
        double = [rows_of(part.tocsr()) for part in (lower, lower.T)]
        single = [(*rows[:2], rows[2].astype(np.float32)) for rows in double]
        self._triangles = {"d": double, "f": single}
        self.quick = self.converges_within(QUICK_ITERATIONS)

    def converges_within(self, iterations: int) -> bool:
        probe = np.random.default_rng(0).standard_normal((self.laplacian.n, 1))
        return self._iterate(self._block(self.laplacian.project(probe), float), iterations)

    def _precision(self, low_precision: bool) -> Any:
        # Single precision cannot solve an ill-conditioned system at all.
        return (
            np.float32
            if low_precision and self.quick and 1e-9 < self.laplacian.unit < 1e9
            else float
        )

    def _solve(self, block: Floats) -> None:
        if block.dtype == np.float32:
            given = block.copy()
            if not self._iterate(block, 2 * QUICK_ITERATIONS):
                # Single precision has stalled, as it can along a nearly null vector.
                double = aligned_zeros(block.shape, float)
                double[:] = given
                sparse_loops.project(double, *self._null)
                self._solve(double)
                block[:] = double
        elif not self._iterate(block, MOST_ITERATIONS):
            raise InputError(
                "The Laplacian is too ill-conditioned to solve: do the edge weights span many "
                "orders of magnitude? Try LaplacianPrior(normalized=True, shift=0.01)."
            )

    def _iterate(self, block: Floats, most: int) -> bool:
        tolerance = LOW_TOLERANCE if block.dtype == np.float32 else TOLERANCE
        work = aligned_zeros((4, *block.shape), block.dtype)
        return sparse_loops.conjugate_gradients(
            *self._triangles[block.dtype.char], self._scaling, block, work, tolerance, most
        )


class DirectSolver(Solver):
    """By SuperLU's factors. Its own solve takes one column at a time."""

    def __init__(self, laplacian: Laplacian, shift: float | Floats, order: Ints) -> None:
        super().__init__(laplacian, order)
        factors = splu(self._shifted(shift).tocsc(), permc_spec="NATURAL", **SYMMETRIC)
        # SuperLU may still reorder, along the elimination tree.
        super().__init__(laplacian, order[np.argsort(factors.perm_c)])
        lower, self._pivots = factors.L, factors.U.diagonal()
        del factors
        lower.setdiag(0)
        lower.eliminate_zeros()
        lower.data *= -1
        self._columns = rows_of(lower)

    def with_shifts(self, shifts: Floats) -> "DirectSolver":
        """For L plus a diagonal, in the same order."""
        return DirectSolver(self.laplacian, shifts, self._order)

    def unprojected(self, rhs: Floats) -> Floats:
        """The solution with its part in L's null space."""
        solution = np.empty(rhs.shape)
        for part in batches(rhs.shape[1], LANES):
            block = self._block(rhs[:, part], float)
            self._solve(block)
            sparse_loops.copy_rows(block, self._back, 1.0, solution[:, part])
        return solution

    def _solve(self, block: Floats) -> None:
        sparse_loops.substitute(self._columns, self._pivots, block)


def is_well_connected(laplacian: Laplacian) -> bool:
    """Whether local information spreads over the whole graph in a few steps."""
    if "well connected" not in laplacian.cache:
        solver = IterativeSolver(laplacian, laplacian.unit / laplacian.n**2)
        laplacian.cache["well connected"] = solver.converges_within(QUICK_ITERATIONS)
    return laplacian.cache["well connected"]


def _ordering(laplacian: Laplacian) -> tuple[Ints, int]:
    """An order that keeps the factors sparse, and their entries."""
    if "ordering" not in laplacian.cache:
        matrix = (laplacian.matrix + laplacian.unit * sparse.eye_array(laplacian.n)).tocsc()
        # SciPy exposes its ordering only through a factorisation; this one drops every entry.
        dropped = spilu(matrix, 1e30, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **SYMMETRIC)
        order = np.argsort(dropped.perm_c)
        ordered = matrix[order][:, order]
        parent, entries = elimination_tree(ordered.indptr, ordered.indices, MOST_FACTOR_ENTRIES)
        laplacian.cache["ordering"] = order[postorder(parent)], entries
    return laplacian.cache["ordering"]


def make_solver(laplacian: Laplacian, shift: float) -> Solver:
    """The cheaper kind of solver for this graph and shift."""
    with progress("Preparing a sparse solver"):
        iterative, size = IterativeSolver(laplacian, shift), laplacian.matrix.nnz
        if size + laplacian.n > MOST_SUPERLU_ENTRIES or (
            iterative.quick and size > sizes.QUICK_ENTRIES
        ):
            return iterative
        # SuperLU reports its overflows in both these ways.
        with suppress(MemoryError, RuntimeError):
            order, entries = _ordering(laplacian)
            # A solve with the factors costs about as much as this many iterations.
            if entries <= MOST_FACTOR_ENTRIES and not iterative.converges_within(entries // size):
                require_memory(
                    entries * _BYTES_PER_FACTOR_ENTRY,
                    "Factorising the Laplacian",
                    "An integer q needs one factorisation and a large shift none; or use a "
                    "smaller graph.",
                )
                return DirectSolver(laplacian, shift, order)
        return iterative


def solver_for(laplacian: Laplacian, shift: float) -> Solver:
    """`make_solver`, keeping the latest one only, since factors can take gigabytes."""
    kept_shift, solver = laplacian.cache.pop("solver", (None, None))
    if kept_shift != shift:
        solver = None  # freed before the next is made
        solver = make_solver(laplacian, shift)
    laplacian.cache["solver"] = shift, solver
    return solver
