"""Matrices in Matrix Market, NumPy and SciPy files."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from graphbayes.errors import InputError, warn
from graphbayes.inputs.files.source import Options, Source, check_declared_nodes, parsing
from graphbayes.inputs.network import Network, matrix_network, warn_of_two_modes

_AS_TABLE = "To read its lines as edges, pass format='table'."


def parse_mtx(source: Source, options: Options) -> Network:
    matrix = sparse.coo_array(mtx_matrix(source.text))
    rows, columns = matrix.shape
    # The SuiteSparse collection says so where rows and columns are different nodes.
    two_modes = re.search(r"(?m)^% kind: .*bipartite", source.text) is not None
    check_shape((rows + columns,) * 2 if two_modes else (rows, columns), len(source.text))
    if two_modes:
        warn_of_two_modes(rows, columns)
    network = matrix_network(matrix, range(1, rows + two_modes * columns + 1))
    # Without a word on symmetry in the first line, an entry is an edge.
    stated = re.match(r"\s*\S+[ \t]+\S", source.text)
    return network if stated else replace(network, directed=False)


def mtx_matrix(text: str) -> Any:
    banner = re.match(r"(?i)\s*%+MatrixMarket(.*)", text)
    if banner is None:
        raise InputError(f"The file lacks the %%MatrixMarket line. {_AS_TABLE}")
    if re.search("complex|hermitian", kind := banner[1].lower()):
        raise InputError("The entries must be real numbers, and the matrix is complex.")
    body = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", text[banner.end() :] + "\n")
    # SciPy stops at the first odd character of a number, so that 0,5 would be read as 0.
    if odd := re.search(r"[^0-9 \t\n.eE+-]", body):
        line = body[body.rfind("\n", 0, odd.start()) + 1 : body.find("\n", odd.start())]
        raise InputError(f"The line {line[:60]!r} holds something other than plain numbers.")
    if not kind.strip():
        weighted = len(body.strip().rpartition("\n")[2].split()) > 2
        kind = f" matrix coordinate {'real' if weighted else 'pattern'} general"
    listed = "coordinate" in kind
    size = re.match(r"\s*\d+[ \t]+\d+[ \t]+(\d{1,12})[ \t]*\n", body)
    if listed and (not size or int(size[1]) < body.count("\n") - 1):
        raise InputError(f"The file lacks the size line: rows, columns and entries. {_AS_TABLE}")
    kind = re.sub(r"(unsigned[- _]?)?integer|unsigned|double", "real", kind)
    data = f"%%MatrixMarket{kind}\n{body}".encode()
    with parsing("Matrix Market"):
        if (entries := scipy.io.mminfo(io.BytesIO(data))[2]) > 2 * len(data):
            raise InputError(f"The file declares {entries:,} entries but is cut short.")
        matrix = scipy.io.mmread(io.BytesIO(data), spmatrix=False)
    if listed and "pattern" not in kind:
        # A symmetric file that lists both triangles names each entry twice, and means it once.
        sides = set(np.sign(matrix.row - matrix.col)[:entries])
        if "general" in kind or not sides >= {-1, 1}:
            count = matrix.nnz
            matrix.sum_duplicates()
            if matrix.nnz < count:
                warn("Some entries are repeated, and are added up, as in SciPy and MATLAB.")
    return matrix


def parse_npz(source: Source, options: Options) -> Network:
    if (matrix := npz_arrays(source).get("")) is None:
        raise InputError("The npz file was not written by scipy.sparse.save_npz.")
    check_shape(matrix.shape, len(source.data))
    with parsing("a matrix from scipy.sparse.save_npz"):
        matrix = sparse.coo_array(matrix)
        matrix.sum_duplicates()
    return matrix_network(matrix, range(matrix.shape[0]))


def npz_arrays(source: Source) -> dict[str, Any]:
    """The arrays by name, or the one sparse matrix that they make up, which has no name."""
    with parsing("an npz file, as from scipy.sparse.save_npz"):
        with np.load(io.BytesIO(source.data), allow_pickle=False) as arrays:
            if not {"format", "shape", "data"} <= set(arrays):
                return {name: np.atleast_1d(array) for name, array in arrays.items()}
        matrix = sparse.load_npz(io.BytesIO(source.data))
        if hasattr(matrix, "check_format"):
            # SciPy trusts the indices otherwise, and can write out of bounds.
            matrix.check_format(full_check=True)
    return {"": matrix}


def check_shape(shape: tuple[int, ...], size: int) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, not of shape {shape}. If its rows and "
            "columns are two kinds of node, save it as CSV with a name for each."
        )
    check_declared_nodes(shape[0], size)
