"""What can be known of a large Laplacian's spectrum without decomposing it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from graphbayes.errors import InputError
from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.algebra.solvers import Solver
from graphbayes.priors.algebra.sparse_loops import Multiplier
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.progress import progress

STEPS = 300
#: Rounding brings the null vectors back, but slowly.
_STEPS_TO_A_PROJECTION = 4


def spectral_density(
    laplacian: Laplacian, nodes: Ints, steps: int = STEPS
) -> tuple[Floats, Floats]:
    """Stochastic Lanczos quadrature for the non-null eigenvalues on these whole components.

    Returns ascending values and the share of the eigenvalues that each stands for.
    """
    matrix = Multiplier(laplacian.matrix[nodes][:, nodes] / laplacian.upper_bound)
    values, shares = operator_spectrum(matrix.__matmul__, laplacian.null[nodes], steps)
    return values * laplacian.upper_bound, shares


def operator_spectrum(
    times: Callable[[Floats], Floats], null: Any, most: int = STEPS
) -> tuple[Floats, Floats]:
    """The same for any symmetric operator, outside the orthonormal columns of `null`."""
    probes = int(np.clip(400_000 // null.shape[0], 1, 16))
    vector = np.random.default_rng(0).standard_normal((null.shape[0], probes))
    vector -= null @ (null.T @ vector)
    vector /= np.linalg.norm(vector, axis=0)
    previous, length = np.zeros_like(vector), np.zeros(probes)
    diagonal, beside = [], []
    with progress("Estimating the spectrum", most) as advance:
        for step in range(most):
            image = times(vector)
            image -= length * previous
            diagonal.append(np.einsum("ij,ij->j", image, vector))
            image -= diagonal[-1] * vector
            if step % _STEPS_TO_A_PROJECTION == 0:
                image -= null @ (null.T @ image)
            length = np.sqrt(np.einsum("ij,ij->j", image, image))
            if length.min() < 1e-8 * np.max(diagonal):
                break
            beside.append(length)
            previous, vector = vector, image / length
            advance()
    steps = len(diagonal)
    beside_array = np.reshape(beside[: steps - 1], (steps - 1, probes))
    pairs = [
        np.linalg.eigh(np.diag(main) + np.diag(off, -1))
        for main, off in zip(np.transpose(diagonal), beside_array.T, strict=True)
    ]
    values = np.concatenate([ritz for ritz, _ in pairs])
    shares = np.concatenate([vectors[0] ** 2 for _, vectors in pairs]) / probes
    order = np.argsort(values)
    return np.maximum(values[order], 0), shares[order]


def smallest_eigenpairs(
    solver: Solver, count: int, tolerance: float = 1e-8
) -> tuple[Floats, Floats]:
    """The smallest non-null eigenvalues of L, ascending, with their eigenvectors."""
    laplacian, rng = solver.laplacian, np.random.default_rng(0)
    values, vectors = np.empty(0), np.empty((laplacian.n, 0))

    def outside(x: Floats) -> Floats:
        return x - vectors @ (vectors.T @ x)

    inverse = LinearOperator(
        laplacian.matrix.shape, lambda x: outside(solver(outside(x.reshape(-1, 1)))), dtype=float
    )
    wanted, least = count, 0.0
    with progress("Finding the smoothest eigenvectors"):
        # Lanczos can miss copies of a repeated eigenvalue, so look again outside what it found.
        while wanted:
            start = outside(laplacian.project(rng.standard_normal(laplacian.n)))
            try:
                more, found = eigsh(inverse, k=wanted, v0=start, tol=tolerance)
            except ArpackError as error:
                raise InputError(
                    "The search for the Laplacian's smoothest eigenvectors did not converge. Are "
                    "many eigenvalues nearly equal? Use an integer q and no rank."
                ) from error
            missed = int((more > least).sum())
            wanted = min(2 * missed, count) if len(values) else int(count > 1)
            values, vectors = np.r_[values, more], np.hstack([vectors, found])
            best = np.argsort(-values, kind="stable")[:count]
            values, vectors = values[best], vectors[:, best]
            least = values[-1] * (1 + 100 * tolerance)
    return np.einsum("ij,ij->j", vectors, laplacian.matrix @ vectors), vectors
