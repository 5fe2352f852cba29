"""A matrix of features, whose rows are numbered as the nodes are."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import mmread

from graphbayes.errors import InputError, examples
from graphbayes.inputs.features import Features, as_features
from graphbayes.inputs.files.source import check_size, parsing, reading, unpack
from graphbayes.inputs.graph import Graph, node_index

_SUFFIXES = (".npz", ".npy", ".mtx", ".mtx.gz")


def is_matrix_file(path: str) -> bool:
    return path.lower().endswith(_SUFFIXES)


def read_rows(path: str, graph: Graph) -> Features | None:
    """A file has no node order but its numbering, so node i gets row i, counted from 0 or 1."""
    with reading(path) as file, parsing("matrix"):
        matrix = _matrix(file)
    count, ids = matrix.shape[0], graph.nodes.to_numpy()
    first = int(ids.dtype.kind in "iu" and ids.max() == count)
    if ids.dtype.kind not in "iu" or ids.min() < first or ids.max() > count:
        raise InputError(
            f"The matrix has {count:,} numbered rows, and the graph's ids look like "
            f"{examples(graph.nodes)}. Give the features as a table with a column of ids."
        )
    return as_features(matrix[ids - first], Graph(node_index(range(graph.n)), graph.adjacency))


def _matrix(path: Path) -> Any:
    data, suffix = io.BytesIO(unpack(path).data), path.suffix.lower()
    if suffix == ".npy":
        return np.atleast_1d(np.load(data, allow_pickle=False))
    matrix = sparse.load_npz(data) if suffix == ".npz" else mmread(data)
    if not sparse.issparse(matrix):
        return matrix
    check_size(8 * matrix.shape[0])
    matrix = sparse.csr_array(matrix)
    matrix.check_format(full_check=True)
    return matrix
