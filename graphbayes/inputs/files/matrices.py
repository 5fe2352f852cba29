"""Adjacency matrices in Matrix Market and SciPy files."""

import io
import re
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from graphbayes.errors import InputError
from graphbayes.inputs.files.network import Network
from graphbayes.inputs.files.source import check_declared_nodes, parsing


def parse_mtx(text: str) -> Network:
    banner = re.match(r"(?i)\s*%+MatrixMarket(.*)", text)
    if banner is None:
        raise InputError("The file lacks the %%MatrixMarket line. For edges, pass format='table'.")
    if re.search("complex|hermitian", banner[1].lower()):
        raise InputError("Edge weights must be real numbers, and the matrix is complex.")
    body = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", text[banner.end() :] + "\n")
    # SciPy stops at the first odd character of a number, so that 0,5 would be read as 0.
    if odd := re.search(r"[^0-9 \t\n.eE+-]", body):
        line = body[body.rfind("\n", 0, odd.start()) + 1 : body.find("\n", odd.start())]
        raise InputError(f"The line {line[:60]!r} holds something other than plain numbers.")
    kind = banner[1].lower().replace("integer", "real")
    data = f"%%MatrixMarket{kind}\n{body}".encode()
    with parsing("Matrix Market"):
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(data))
        _check_shape((rows, columns), len(data))
        if entries > 2 * len(data):
            raise InputError(f"The file declares {entries:,} entries but is cut short.")
        matrix = sparse.coo_array(scipy.io.mmread(io.BytesIO(data), spmatrix=False))
    return _network(matrix, first=1)


def parse_npz(data: bytes) -> Network:
    with parsing("a matrix from scipy.sparse.save_npz"):
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            if not {"format", "shape", "data"} <= set(arrays):
                raise InputError("The npz file was not written by scipy.sparse.save_npz.")
            _check_shape(tuple(arrays["shape"].tolist()), len(data))
        matrix = sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            # SciPy trusts the indices otherwise, and can write out of bounds.
            matrix.check_format(full_check=True)
        matrix = sparse.coo_array(matrix)
        matrix.sum_duplicates()
    return _network(matrix, first=0)


def _check_shape(shape: tuple[int, ...], size: int) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"An adjacency matrix must be square, not of shape {shape}.")
    check_declared_nodes(shape[0], size)


def _network(matrix: Any, first: int) -> Network:
    weights = None if (matrix.data == 1).all() else matrix.data
    nodes = range(first, first + matrix.shape[0])
    return Network(nodes, matrix.row, matrix.col, weights, directed=True)
