"""Loops over sparse matrices that SciPy does not offer."""

import numpy as np

from graphbayes.arrays import Floats, Ints
from graphbayes.kernels.jit import kernel

#: Columns solved together. A width that is known when compiling lets the loops unroll.
BLOCK = 16


@kernel
def conjugate_gradients(
    indptr: Ints,
    indices: Ints,
    data: Floats,
    diagonal: Floats,
    rhs: Floats,
    tolerance: float,
    most: int,
) -> tuple[Floats, bool]:
    """Solve for the BLOCK columns of `rhs` at once, with the diagonal as preconditioner.

    Each pass over the matrix serves every column, which is several times faster than
    `scipy.sparse.linalg.cg` column by column. Returns whether they all converged.
    """
    n, k = len(rhs), BLOCK
    x, residual = np.zeros((n, k)), rhs.copy()
    direction, image = np.empty((n, k)), np.empty((n, k))
    row = np.empty(k)
    norm, goal, step, fresh = np.zeros(k), np.empty(k), np.empty(k), np.empty(k)
    for i in range(n):
        for j in range(k):
            direction[i, j] = rhs[i, j] / diagonal[i]
            norm[j] += rhs[i, j] * direction[i, j]
    for j in range(k):
        goal[j] = norm[j] * tolerance * tolerance
    for _ in range(most):
        unsolved = 0
        for j in range(k):
            unsolved += norm[j] > goal[j]
            step[j] = fresh[j] = 0.0
        if unsolved == 0:
            return x, True
        for i in range(n):
            for j in range(k):
                row[j] = 0.0
            for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
                weight, other = data[entry], np.uint32(indices[entry])
                for j in range(k):
                    row[j] += weight * direction[other, j]
            for j in range(k):
                image[i, j] = row[j]
                step[j] += image[i, j] * direction[i, j]
        for j in range(k):
            step[j] = norm[j] / step[j] if norm[j] > goal[j] else 0.0
        for i in range(n):
            inverse = 1 / diagonal[i]
            for j in range(k):
                x[i, j] += step[j] * direction[i, j]
                residual[i, j] -= step[j] * image[i, j]
                fresh[j] += residual[i, j] * residual[i, j] * inverse
        for j in range(k):
            step[j] = fresh[j] / norm[j] if norm[j] > goal[j] else 0.0
            norm[j] = fresh[j]
        for i in range(n):
            inverse = 1 / diagonal[i]
            for j in range(k):
                direction[i, j] = residual[i, j] * inverse + step[j] * direction[i, j]
    return x, False


@kernel
def cholesky_entries(indptr: Ints, indices: Ints, most: float) -> int:
    """Entries in a symmetric matrix's Cholesky factor; counting stops once past `most`."""
    n = len(indptr) - 1
    parent, visited = np.full(n, -1), np.full(n, -1)
    count = n
    for row in range(n):
        visited[row] = row
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            # The row's entries lie on the elimination tree's paths from its columns up to it.
            while column < row and visited[column] != row:
                visited[column] = row
                count += 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]
        if count > most:
            break
    return count
