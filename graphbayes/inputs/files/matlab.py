"""A MATLAB file: one square matrix, and variables with an entry for each node."""

import io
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
from graphbayes.inputs.files.matrices import check_shape
from graphbayes.inputs.files.source import Options, Source, check_size, parsing
from graphbayes.inputs.network import Network, matrix_network
from graphbayes.support.limits import MAX_CLASSES

_USUAL = ("network", "a", "adj", "adjacency", "w", "graph", "problema")
_MATRIX, _COMPRESSED, _SPARSE = 14, 15, 5
_PLAIN = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)


def mat_variables(source: Source) -> dict[str, Any]:
    with parsing("a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        order = "<" if source.data[126:128] == b"IM" else ">"
        body = _inflated(source, order)
        _check_elements(memoryview(body), order)
        stored = scipy.io.loadmat(io.BytesIO(source.data[:128] + body), spmatrix=False)
        return _variables(stored)


def parse_mat(source: Source, options: Options) -> Network:
    variables = mat_variables(source)
    name = _adjacency(variables, options.weight)
    matrix = variables.pop(name)
    check_shape(matrix.shape, source.size)
    n = matrix.shape[0]
    attributes: list[dict[str, Any]] = [{} for _ in range(n)]
    for key, value in variables.items():
        for data, entry in zip(attributes, _node_values(value, n), strict=False):
            data.update({} if entry is None else {key: entry})
    with parsing("a MATLAB file"):
        network = matrix_network(
            matrix.astype(np.result_type(matrix.dtype, float)), range(1, n + 1)
        )
    return replace(network, attributes=attributes)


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
        if (usual := find_column(square, _USUAL)) is not None:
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
