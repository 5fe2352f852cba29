"""Loops over sparse matrices that SciPy does not offer."""

import numpy as np

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inner, kernel

#: Columns solved together: a cache line's worth, and known when compiling so that loops unroll.
BLOCK = 8


@inner
def _substitute(indptr: Ints, indices: Ints, data: Floats, x: Floats, backward: bool) -> None:
    """x = (I + T)^-1 x, for T strictly lower triangular or, `backward`, strictly upper."""
    row = np.zeros(BLOCK)
    for step in range(len(x)):
        i = np.uint64(len(x) - 1 - step if backward else step)
        for j in range(BLOCK):
            row[j] = x[i, j]
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + np.uint64(1)])):
            weight, other = data[entry], np.uint32(indices[entry])
            for j in range(BLOCK):
                row[j] -= weight * x[other, j]
        for j in range(BLOCK):
            x[i, j] = row[j]


@kernel
def conjugate_gradients(
    lower: tuple[Ints, Ints, Floats],
    upper: tuple[Ints, Ints, Floats],
    residual: Floats,
    tolerance: float,
    most: int,
) -> tuple[Floats, bool]:
    """Solve (lower + I + upper) x = residual, for BLOCK columns; say whether all converged.

    The preconditioner is symmetric Gauss-Seidel, in Eisenstat's (1981) form, where it adds no
    pass over the matrix. Each pass serves every column. Together these make it several times
    faster than `scipy.sparse.linalg.cg`. `residual` is overwritten.
    """
    n, k = len(residual), BLOCK
    x, direction = np.zeros((n, k)), np.zeros((n, k))
    back, image = np.zeros((n, k)), np.zeros((n, k))
    norm, goal, step, fresh = np.zeros(k), np.zeros(k), np.zeros(k), np.zeros(k)
    _substitute(*lower, residual, False)
    for i in range(n):
        for j in range(k):
            norm[j] += residual[i, j] * residual[i, j]
    for j in range(k):
        goal[j] = norm[j] * tolerance * tolerance
    for _ in range(most):
        unsolved = 0
        for j in range(k):
            unsolved += norm[j] > goal[j]
        if unsolved == 0:
            return x, True
        for i in range(n):
            for j in range(k):
                direction[i, j] = back[i, j] = residual[i, j] + step[j] * direction[i, j]
        _substitute(*upper, back, True)
        for i in range(n):
            for j in range(k):
                image[i, j] = direction[i, j] - back[i, j]
        _substitute(*lower, image, False)
        for j in range(k):
            step[j] = fresh[j] = 0.0
        for i in range(n):
            for j in range(k):
                image[i, j] += back[i, j]
                step[j] += image[i, j] * direction[i, j]
        for j in range(k):
            step[j] = norm[j] / step[j] if norm[j] > goal[j] else 0.0
        for i in range(n):
            for j in range(k):
                x[i, j] += step[j] * back[i, j]
                residual[i, j] -= step[j] * image[i, j]
                fresh[j] += residual[i, j] * residual[i, j]
        for j in range(k):
            step[j] = fresh[j] / norm[j] if norm[j] > goal[j] else 0.0
            norm[j] = fresh[j]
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
