"""Loops over sparse matrices that SciPy does not offer.

A *block* is a C-contiguous array of `LANES` columns, and `Rows` are a CSR matrix's arrays.
"""

from typing import Any

import numpy as np
from scipy import sparse

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inlined, kernel
from graphbayes.support.lanes import LANES, aligned_zeros, load, store
from graphbayes.support.parallel import batches

Rows = tuple[Ints, Ints, Floats]


def rows_of(matrix: Any, dtype: Any = float) -> Rows:
    indices = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return matrix.indptr.astype(np.uint64), indices, matrix.data.astype(dtype, copy=False)


class Multiplier:
    """A sparse matrix that multiplies many columns at once."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix, self._rows = matrix, rows_of(matrix, matrix.dtype)

    def __matmul__(self, x: Floats) -> Floats:
        if x.shape[1] < LANES // 4:
            return self._matrix @ x
        dtype = np.result_type(self._matrix.dtype, x.dtype)
        result = np.empty((self._matrix.shape[0], x.shape[1]), dtype)
        block, image = (aligned_zeros((len(like), LANES), dtype) for like in (x, result))
        for part in batches(x.shape[1], LANES):
            block[:, : part.stop - part.start] = x[:, part]
            _multiply(self._rows, block, image)
            result[:, part] = image[:, : part.stop - part.start]
        return result


@inlined
def row_times(rows: Rows, i: int, x: Floats, start: Any) -> Any:
    """start + the matrix's row i times the block x."""
    indptr, indices, data = rows
    for entry in range(indptr[i], indptr[i + 1]):
        start = start + data[entry] * load(x, indices[entry])
    return start


@kernel
def _multiply(rows: Rows, x: Floats, image: Floats) -> None:
    zero = load(np.zeros(LANES, x.dtype), 0)
    for i in range(len(image)):
        store(image, i, row_times(rows, i, x, zero))


@kernel
def copy_rows(source: Floats, rows: Ints, scale: float, target: Floats) -> None:
    """target = scale * source[rows], in the columns that both have."""
    for i in range(len(rows)):
        for j in range(min(source.shape[1], target.shape[1])):
            target[i, j] = scale * source[rows[i], j]


@kernel
def project(x: Floats, component: Ints, null: Floats, components: int) -> Floats:
    """Take each component's null vector out of the block, in place.

    Returns the columns' squared lengths, before and after.
    """
    along, squares = np.zeros((components, LANES), x.dtype), np.zeros((2, LANES), x.dtype)
    before = after = load(squares, 0)
    for i in range(len(x)):
        store(along, component[i], load(along, component[i]) + null[i] * load(x, i))
        before = before + load(x, i) * load(x, i)
    for i in range(len(x)):
        row = load(x, i) - null[i] * load(along, component[i])
        store(x, i, row)
        after = after + row * row
    store(squares, 0, before)
    store(squares, 1, after)
    return squares


@kernel
def substitute(columns: Rows, pivots: Floats, x: Floats) -> None:
    """x = ((I - C) diag(pivots) (I - C)')^-1 x, for C strictly lower and given by columns."""
    indptr, indices, data = columns
    for i in range(len(x)):
        row = load(x, i)
        for entry in range(indptr[i], indptr[i + 1]):
            store(x, indices[entry], load(x, indices[entry]) + data[entry] * row)
    for i in range(len(x) - 1, -1, -1):
        store(x, i, row_times(columns, i, x, (1 / pivots[i]) * load(x, i)))


@kernel
def conjugate_gradients(
    lower: Rows, upper: Rows, scaling: Floats, x: Floats, work: Floats, tolerance: float, most: int
) -> bool:
    """x = S (I - lower - upper)^-1 S x, with S = diag(scaling); say whether all converged.

    The preconditioner is symmetric Gauss-Seidel, in Eisenstat's (1981) form, where it adds no
    pass over the matrix. `work` holds four blocks.
    """
    residual, direction, back, image = work[0], work[1], work[2], work[3]
    n, sums, step = len(x), np.zeros(LANES, x.dtype), np.zeros(LANES, x.dtype)
    norm, goal, zero = np.zeros(LANES), np.zeros(LANES), load(step, 0)
    square = zero
    for i in range(n):
        row = row_times(lower, i, residual, scaling[i] * load(x, i))
        store(residual, i, row)
        store(direction, i, zero)
        store(x, i, zero)
        square = square + row * row
    for iteration in range(most + 1):
        store(sums, 0, square)
        unsolved = 0
        for j in range(LANES):
            if iteration == 0:
                goal[j] = sums[j] * tolerance * tolerance
            step[j] = sums[j] / norm[j] if norm[j] > goal[j] else 0.0
            norm[j] = sums[j]
            unsolved += not norm[j] <= goal[j]
        if unsolved == 0 or iteration == most:
            break
        kept, square = load(step, 0), zero
        for i in range(n - 1, -1, -1):
            row = load(residual, i) + kept * load(direction, i)
            store(direction, i, row)
            store(back, i, row_times(upper, i, back, row))
        for i in range(n):
            row = row_times(lower, i, image, load(direction, i) - load(back, i))
            store(image, i, row)
            square = square + (row + load(back, i)) * load(direction, i)
        store(sums, 0, square)
        for j in range(LANES):
            step[j] = norm[j] / sums[j] if norm[j] > goal[j] else 0.0
        length, square = load(step, 0), zero
        for i in range(n):
            store(x, i, load(x, i) + length * (scaling[i] * load(back, i)))
            row = load(residual, i) - length * (load(image, i) + load(back, i))
            store(residual, i, row)
            square = square + row * row
    return unsolved == 0


@kernel
def elimination_tree(indptr: Ints, indices: Ints, most: float) -> tuple[Ints, int]:
    """Each column's parent, n for a root, and the entries in a symmetric matrix's Cholesky factor.

    It stops once they are more than `most`.
    """
    n = len(indptr) - 1
    parent, visited = np.full(n, n), np.full(n, -1)
    count = n
    for row in range(n):
        visited[row] = row
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            # The row's entries lie on the elimination tree's paths from its columns up to it.
            while column < row and visited[column] != row:
                visited[column] = row
                count += 1
                parent[column] = min(parent[column], row)
                column = parent[column]
        if count > most:
            break
    return parent, count


@kernel
def postorder(parent: Ints) -> Ints:
    """The columns with each subtree's together, which keeps its work in the cache."""
    n = len(parent)
    size, free, order = np.ones(n + 1, np.intp), np.full(n + 1, n), np.empty(n, np.intp)
    for i in range(n):
        size[parent[i]] += size[i]
    for i in range(n - 1, -1, -1):
        free[i] = free[parent[i]] - 1
        order[free[i]] = i
        free[parent[i]] -= size[i]
    return order
