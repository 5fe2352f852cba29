"""Adjacency matrices in Matrix Market and SciPy files."""

import io
import re

import numpy as np
import scipy.io
from scipy import sparse

from graphbayes.errors import InputError
from graphbayes.inputs.files.source import Options, Source, check_declared_nodes, parsing
from graphbayes.inputs.network import Network, matrix_network, warn_of_two_modes


def parse_mtx(source: Source, options: Options) -> Network:
    text = source.text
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
    kind = re.sub(r"(unsigned[- _]?)?integer|unsigned|double", "real", banner[1].lower())
    # The SuiteSparse collection says so where rows and columns are different nodes.
    two_modes = re.search(r"(?m)^% kind: .*bipartite", text) is not None
    data = f"%%MatrixMarket{kind}\n{body}".encode()
    with parsing("Matrix Market"):
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(data))
        check_shape((rows + columns,) * 2 if two_modes else (rows, columns), len(data))
        if entries > 2 * len(data):
            raise InputError(f"The file declares {entries:,} entries but is cut short.")
        matrix = sparse.coo_array(scipy.io.mmread(io.BytesIO(data), spmatrix=False))
    if two_modes:
        warn_of_two_modes(rows, columns)
    return matrix_network(matrix, range(1, rows + two_modes * columns + 1))


def parse_npz(source: Source, options: Options) -> Network:
    data = source.data
    with parsing("a matrix from scipy.sparse.save_npz"):
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            if not {"format", "shape", "data"} <= set(arrays):
                raise InputError("The npz file was not written by scipy.sparse.save_npz.")
            check_shape(tuple(arrays["shape"].tolist()), len(data))
        matrix = sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            # SciPy trusts the indices otherwise, and can write out of bounds.
            matrix.check_format(full_check=True)
        matrix = sparse.coo_array(matrix)
        matrix.sum_duplicates()
    return matrix_network(matrix, range(matrix.shape[0]))


def check_shape(shape: tuple[int, ...], size: int) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, not of shape {shape}. If its rows and "
            "columns are two kinds of node, save it as CSV with a name for each."
        )
    check_declared_nodes(shape[0], size)
