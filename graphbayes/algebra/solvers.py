"""Solving with L + shift I: by factorisation where fill-in allows, else by iteration."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from graphbayes.algebra.laplacian import Laplacian
from graphbayes.arrays import Floats
from graphbayes.errors import InputError
from graphbayes.kernels.sparse_solve import cholesky_entries, conjugate_gradients
from graphbayes.memory import require_memory
from graphbayes.progress import progress

TOLERANCE = 1e-9
#: Below this many iterations nothing is factorised. Such graphs have no small separators:
#: their factors fill in, and even ordering them takes longer than all the solves.
QUICK_ITERATIONS = 80
MOST_ITERATIONS = 50_000
MOST_FACTOR_ENTRIES = 2e8
_BYTES_PER_FACTOR_ENTRY = 30  # L and U, values and indices, and SuperLU's work space
_SYMMETRIC: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


class ShiftedSolver:
    """(L + shift I)^-1 outside L's null space."""

    def __init__(self, laplacian: Laplacian, shift: float) -> None:
        self.laplacian = laplacian
        # A shift that is lost in rounding would leave an exactly zero pivot.
        shifts = np.maximum(shift, 1e-14 * laplacian.matrix.diagonal())
        self.matrix = sparse.csr_array(laplacian.matrix + sparse.diags_array(shifts))
        self.diagonal = self.matrix.diagonal()
        with progress("Preparing a sparse solver"):
            probe = laplacian.project(np.random.default_rng(0).normal(size=(laplacian.n, 1)))
            self.quick = self._iterate(probe, QUICK_ITERATIONS)[1] >= 0
            self.direct = not self.quick and self._factorisation_pays(probe)
            if self.direct:
                _ = self._factors

    def __call__(self, rhs: Floats) -> Floats:
        rhs = self.laplacian.project(rhs)
        if self.direct:
            return self.laplacian.project(self._factors.solve(rhs))
        solution, iterations = self._iterate(rhs, MOST_ITERATIONS)
        if iterations < 0:
            raise InputError(
                "The Laplacian is too ill-conditioned to solve: do the edge weights span many "
                "orders of magnitude? Try LaplacianPrior(normalized=True, shift=0.01)."
            )
        return self.laplacian.project(solution)

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU's factors cannot be pickled; a worker that needs them makes its own.
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        return splu(self.matrix.tocsc(), **_SYMMETRIC)

    def _iterate(self, rhs: Floats, most: int) -> tuple[Floats, int]:
        matrix, rhs = self.matrix, np.ascontiguousarray(rhs)
        return conjugate_gradients(
            matrix.indptr, matrix.indices, matrix.data, self.diagonal, rhs, TOLERANCE, most
        )

    def _factorisation_pays(self, probe: Floats) -> bool:
        # SciPy exposes its ordering only through a factorisation; this one drops every entry.
        order = np.argsort(
            spilu(self.matrix.tocsc(), drop_tol=1e30, fill_factor=1, **_SYMMETRIC).perm_c
        )
        ordered = self.matrix[order][:, order]
        entries = cholesky_entries(ordered.indptr, ordered.indices, MOST_FACTOR_ENTRIES)
        if entries > MOST_FACTOR_ENTRIES:
            return False
        # A solve with the factors costs as much as this many iterations.
        break_even = 3 * entries // self.matrix.nnz
        if break_even > QUICK_ITERATIONS and self._iterate(probe, break_even)[1] >= 0:
            return False
        require_memory(
            entries * _BYTES_PER_FACTOR_ENTRY,
            "Factorising the Laplacian",
            "An integer q needs one factorisation and a large shift none; or use a smaller graph.",
        )
        return True


def solver_for(laplacian: Laplacian, shift: float) -> ShiftedSolver:
    """The solver for this shift. Only the latest is kept, since factors can take gigabytes."""
    solver = laplacian.solvers.get(shift)
    if solver is None:
        laplacian.solvers.clear()
        solver = laplacian.solvers[shift] = ShiftedSolver(laplacian, shift)
    return solver
