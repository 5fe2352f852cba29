"""Node features of any kind, as one matrix of numbers in the graph's order."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.covariates import rows_by_node
from graphbayes.inputs.graph import Graph
from graphbayes.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Features:
    """(n, p), dense or CSR, unscaled. NaN marks a gap."""

    values: Floats | sparse.csr_array
    #: What the covariance's parts derive from them, kept so that folds share it.
    cache: dict[str, Any] = field(default_factory=dict, repr=False)


def as_features(table: Any, graph: Graph) -> Features | None:
    """Convert a DataFrame or Series indexed by node, or a matrix in node order."""
    if table is None or isinstance(table, Features):
        return table
    if hasattr(table, "to_pandas"):  # polars and Arrow
        table = table.to_pandas()
    values = (_from_frame if isinstance(table, pd.DataFrame | pd.Series) else _from_matrix)(
        table, graph
    )
    if np.isinf(values.data if sparse.issparse(values) else values).any():
        raise InputError("Some features are infinite. Write NaN for a value that is missing.")
    if not _varies(values):
        raise InputError("The features are the same at every node, so they say nothing of any.")
    return Features(values)


def _varies(values: Any) -> bool:
    if not values.shape[1]:
        return False
    if sparse.issparse(values):
        # No entry is infinite by now, so that can stand for a gap, and compares equal to itself.
        values = values.copy()
        values.data[np.isnan(values.data)] = np.inf
        return bool((values.max(axis=0) != values.min(axis=0)).count_nonzero())
    first = values[:1]
    return bool(((values != first) & ~(np.isnan(values) & np.isnan(first))).any())


def _from_matrix(table: Any, graph: Graph) -> Floats | sparse.csr_array:
    try:
        if np.ma.isMaskedArray(table):
            table = np.ma.filled(table.astype(float), np.nan)
        matrix = table if sparse.issparse(table) else np.asarray(table)
    except (TypeError, ValueError):
        matrix = np.empty(())
    if matrix.ndim not in (1, 2) or matrix.shape[0] != graph.n:
        turned = " Transpose it." if matrix.shape[1:] == (graph.n,) else ""
        raise InputError(
            "features must be a DataFrame indexed by node, or a matrix with a row for each of "
            f"the {graph.n} nodes, not {type(table).__name__} of shape {matrix.shape}.{turned}"
        )
    ids = graph.nodes
    if (
        ids.dtype.kind in "iu"
        and (ids.min(), ids.max()) == (0, graph.n - 1)
        and not ids.is_monotonic_increasing
    ):
        warn(
            f"The features' rows are taken in the graph's node order, which starts {examples(ids)} "
            f"and is not 0 to {graph.n - 1}. If row i is for node i, pass pandas.DataFrame(X), or "
            "for a sparse matrix pandas.DataFrame.sparse.from_spmatrix(X)."
        )
    matrix = matrix.reshape(graph.n, -1)
    if matrix.dtype.kind not in "biuf":
        if sparse.issparse(matrix):
            raise InputError(f"The features hold {matrix.dtype}; make them real numbers.")
        return _numbers(pd.DataFrame(matrix))
    dtype = np.float32 if matrix.dtype.itemsize <= 4 and matrix.dtype.kind in "bf" else float
    if not sparse.issparse(matrix):
        return np.array(matrix, dtype=dtype)
    matrix = sparse.csr_array(matrix, dtype=dtype, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _from_frame(table: pd.DataFrame | pd.Series, graph: Graph) -> Floats | sparse.csr_array:
    frame, rows = rows_by_node(table, graph, "features")
    absent = rows < 0
    if absent.mean() > 0.5:
        raise InputError(
            f"The features have no row for most nodes, such as {examples(graph.nodes[absent])}. "
            f"Index them by node id; their index looks like {examples(frame.index)}."
        )
    if absent.any():
        warn(
            f"The features have no row for {absent.sum():,} nodes, which count as typical: "
            f"{examples(graph.nodes[absent])}."
        )
    values: Any = _numbers(frame)[np.maximum(rows, 0)]
    if not sparse.issparse(values):
        values[absent] = np.nan
    elif absent.any():
        values = _with_gaps(values, absent)
    return values


def _with_gaps(values: sparse.csr_array, absent: Bools) -> sparse.csr_array:
    """The absent rows are 0 in the columns where that is typical, and NaN in the others."""
    values.data[np.repeat(absent, np.diff(values.indptr))] = 0
    values.eliminate_zeros()
    filled = np.bincount(values.indices, minlength=values.shape[1]) > (~absent).sum() / 2
    gaps = sparse.csr_array(absent[:, None], dtype=float) @ sparse.csr_array(filled[None])
    gaps.data[:] = np.nan
    return values + gaps


def _numbers(frame: pd.DataFrame) -> Floats | sparse.csr_array:
    """Each category becomes an indicator column, and each date a number."""
    frame = frame.infer_objects()
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in frame.dtypes):
        return frame.to_numpy(dtype=float, copy=True)
    blocks = [_columns(name, column) for name, column in frame.items()]
    return sparse.csr_array(sparse.hstack(blocks, format="csr"))


def _columns(name: Any, column: pd.Series) -> sparse.csc_array:
    if column.dtype.kind == "c":
        raise InputError(f"The feature {name!r} holds {column.dtype}; make it real numbers.")
    if column.dtype.kind in "mM":
        column = (column - column.min()).dt.total_seconds()
    elif column.dtype.kind not in "biuf" and not isinstance(column.dtype, pd.CategoricalDtype):
        column = _as_numbers_if_all_are(name, column)
    if column.dtype.kind in "biuf":
        return sparse.csc_array(column.astype(float).to_numpy()[:, None])
    codes, found = pd.factorize(column)
    if len(found) > max(len(column) // 2, 2):
        raise InputError(
            f"The feature {name!r} is text with {len(found)} different values, such as "
            f"{examples(found)}. Drop it if it holds names, convert it if it holds numbers, and "
            "count its words if it holds prose."
        )
    rows = np.flatnonzero(codes >= 0)
    return sparse.csc_array((np.ones(len(rows)), (rows, codes[rows])), (len(column), len(found)))


def _as_numbers_if_all_are(name: Any, column: pd.Series) -> pd.Series:
    if not column.map(pd.api.types.is_hashable).all():
        raise InputError(
            f"The feature {name!r} holds lists or arrays. Give each number a column, as "
            "numpy.vstack does."
        )
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    return numbers if (numbers.isna() == column.isna()).all() else column
