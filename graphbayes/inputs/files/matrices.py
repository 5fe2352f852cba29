"""Arrays in Matrix Market, NumPy, SciPy and MATLAB files, and the graph among them."""

import io
import re
import struct
import warnings
import zlib
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import find_column
from graphbayes.inputs.edge_lists import square_network
from graphbayes.inputs.files.source import (
    Options,
    Source,
    check_declared_nodes,
    check_size,
    parsing,
)
from graphbayes.inputs.network import Network, matrix_network, warn_of_two_modes
from graphbayes.support.limits import MAX_CLASSES

_AS_TABLE = "To read its lines as edges, pass format='table'."
_GRAPH_NAMES = ("network", "a", "adj", "adjacency", "w", "graph", "problema")
#: MATLAB's codes for the types of a file's elements.
_MATRIX, _COMPRESSED, _SPARSE = 14, 15, 5
_PLAIN = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)


def read_arrays(source: Source) -> dict[str, Any]:
    """The arrays by name. A file that is one matrix gives it no name."""
    if source.format == "mtx":
        return {"": _mtx_matrix(source.text)}
    if source.format == "mat":
        return _mat_variables(source)
    with parsing("a NumPy array, or an npz file as from scipy.sparse.save_npz"):
        stored = np.load(io.BytesIO(source.data), allow_pickle=False)
        arrays = {"": stored} if source.format == "npy" else stored
        if not {"format", "shape", "data"} <= set(arrays):
            return {name: np.atleast_1d(array) for name, array in arrays.items()}
        matrix = sparse.load_npz(io.BytesIO(source.data))
        if hasattr(matrix, "check_format"):
            # SciPy trusts the indices otherwise, and can write out of bounds.
            matrix.check_format(full_check=True)
    return {"": matrix}


def parse_mtx(source: Source, options: Options) -> Network:
    matrix = sparse.coo_array(_mtx_matrix(source.text))
    rows, columns = matrix.shape
    # The SuiteSparse collection says so where rows and columns are different nodes.
    two_modes = re.search(r"(?m)^% kind: .*bipartite", source.text) is not None
    _check_shape((rows + columns,) * 2 if two_modes else (rows, columns), len(source.text))
    if two_modes:
        warn_of_two_modes(rows, columns)
    network = matrix_network(matrix, range(1, rows + two_modes * columns + 1))
    # Without a word on symmetry in the first line, an entry is an edge.
    stated = re.match(r"\s*\S+[ \t]+\S", source.text)
    return network if stated else replace(network, from_matrix=False)


def _mtx_matrix(text: str) -> Any:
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
    if (matrix := read_arrays(source).get("")) is None:
        raise InputError("The npz file was not written by scipy.sparse.save_npz.")
    _check_shape(matrix.shape, len(source.data))
    with parsing("a matrix from scipy.sparse.save_npz"):
        return square_network(matrix)


def _check_shape(shape: tuple[int, ...], size: int) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, not of shape {shape}. If its rows and "
            "columns are two kinds of node, save it as CSV with a name for each."
        )
    check_declared_nodes(shape[0], size)


def _mat_variables(source: Source) -> dict[str, Any]:
    with parsing("a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        order = "<" if source.data[126:128] == b"IM" else ">"
        body = _inflated(source, order)
        _check_elements(memoryview(body), order)
        stored = scipy.io.loadmat(io.BytesIO(source.data[:128] + body), spmatrix=False)
        return _variables(stored)


def parse_mat(source: Source, options: Options) -> Network:
    variables = _mat_variables(source)
    name = _adjacency(variables, options.weight)
    matrix = variables.pop(name)
    _check_shape(matrix.shape, source.size)
    n = matrix.shape[0]
    attributes: list[dict[str, Any]] = [{} for _ in range(n)]
    for key, value in variables.items():
        for data, entry in zip(attributes, _node_values(value, n), strict=False):
            data.update({} if entry is None else {key: entry})
    with parsing("a MATLAB file"):
        matrix = matrix.astype(np.result_type(matrix.dtype, float))
        return replace(matrix_network(matrix, range(1, n + 1)), attributes=attributes)


def _inflated(source: Source, order: str) -> bytes:
    """The variables without their compression, within the limit on expansion."""
    body, at = io.BytesIO(), 128
    while at < len(source.data):
        kind, size = struct.unpack_from(f"{order}II", source.data, at)
        element = source.data[at : at + 8 + size]
        if kind != _COMPRESSED:
            body.write(element)
        else:
            stream, rest = zlib.decompressobj(), element[8:]
            while chunk := stream.decompress(rest, 2**20):
                body.write(chunk)
                check_size(body.tell(), source.size)
                rest = stream.unconsumed_tail
        at += 8 + size
    return body.getvalue()


def _check_elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """SciPy trusts each element's type and size: it can crash, or allocate any amount."""
    elements, at = [], 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        # A small element has its size and its content inside the tag.
        start, step = (at + 4, 8) if kind >> 16 else (at + 8, 8 + -(-size // 8) * 8)
        kind, size = (kind & 0xFFFF, kind >> 16) if kind >> 16 else (kind, size)
        content = data[start : start + size]
        if kind not in (_MATRIX, *_PLAIN) or len(content) < size:
            raise ValueError("an element has no known type, or runs past the end")
        if kind == _MATRIX and size:
            _check_matrix(_check_elements(content, order), order, size)
        elements.append((kind, content))
        at += step
    return elements


def _check_matrix(parts: list[tuple[int, memoryview]], order: str, size: int) -> None:
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    kind, imaginary = flags & 0xFF, bool(flags & 0x800)
    if kind > 15:  # A function handle or an object such as a table, which has no shape.
        return
    shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
    if min(shape) < 0 or len(shape) < 2 or (kind != _SPARSE and prod(shape) > size):
        raise ValueError("a variable is larger than its data")
    # After the flags, the shape and the name: text and numbers have one part, and sparse three.
    expected = 3 + (3 if kind == _SPARSE else 1) + imaginary
    if not kind or (kind > 3 and (len(parts) != expected or _MATRIX in dict(parts))):
        raise ValueError("a variable lacks some of its parts")


def _variables(stored: dict[str, Any]) -> dict[str, Any]:
    """The arrays, with the fields of a struct under names such as Problem.A."""
    found: dict[str, Any] = {}
    for name, value in stored.items():
        if getattr(value, "size", 0) == 1 and value.dtype.names:
            fields = {f"{name}.{field}": value[field].item() for field in value.dtype.names}
            found |= _variables(fields)
        elif sparse.issparse(value):
            value.check_format(full_check=True)
            found[name] = value
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            found[name] = value
    return found


def _adjacency(variables: dict[str, Any], wanted: Any) -> str:
    square = [
        name
        for name, value in variables.items()
        if value.dtype.kind in "biufc" and value.ndim == 2 and 1 < value.shape[0] == value.shape[1]
    ]
    if wanted in square:
        return wanted
    if wanted is None or wanted is False:
        if len(square) == 1:
            return square[0]
        if (usual := find_column(square, _GRAPH_NAMES)) is not None:
            warn(f"Of {examples(square, 6)}, {square[usual]!r} is the graph. Or pass weight=.")
            return square[usual]
    if square:
        raise InputError(f"The square matrices are {examples(square, 10)}. Pass weight= one.")
    raise InputError(
        f"None of the variables ({examples(variables, 10)}) is a square matrix. "
        "For a graph object G, save adjacency(G)."
    )


def _node_values(value: Any, n: int) -> list[Any]:
    """A vector's entries, or the columns from 1 that each row of indicators marks."""
    if value.ndim == 1 and value.dtype.kind == "U":  # Rows of text, padded to one length.
        return [text.strip() for text in value.tolist()] if len(value) == n else []
    if value.ndim != 2 or n not in value.shape or not 0 < min(value.shape) <= MAX_CLASSES:
        return []
    rows = value.toarray() if sparse.issparse(value) else value
    rows = rows if len(rows) == n else rows.T
    if rows.shape[1] == 1:
        entries = [np.asarray(entry) for entry in rows[:, 0]]
        return [entry.item() if entry.size == 1 else None for entry in entries]
    if rows.dtype.kind not in "biuf" or not np.isin(rows, (0, 1)).all():
        return []
    marked = [(np.flatnonzero(row) + 1).tolist() for row in rows]
    return [columns[0] if len(columns) == 1 else columns or None for columns in marked]
