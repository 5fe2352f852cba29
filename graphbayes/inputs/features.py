"""Node features of any kind, as one matrix of numbers in the graph's order."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.ids import all_whole, node_index
from graphbayes.inputs.kinds import read_kinds
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.leaks import without_labels
from graphbayes.inputs.rows import node_rows, with_ids
from graphbayes.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Features:
    """(n, p), dense or CSR, unscaled. NaN marks a gap."""

    values: Floats | sparse.csr_array
    #: The rows that set the embedding, if not all.
    learned_on: Ints | None = None
    #: What the covariance's parts derive from them, kept so that folds share it.
    cache: dict[str, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        # The embedding is a function, which plain pickling refuses. It is found again if needed.
        kept = {name: value for name, value in self.cache.items() if name != "embedding"}
        return {**vars(self), "cache": kept}


def as_features(
    table: Any, graph: Graph, source: Any = None, labels: Labels | None = None
) -> Features | None:
    """Convert any table that `by_node` takes. A column that holds the `labels` is left out."""
    if table is None or isinstance(table, Features):
        return table
    table, ids = with_ids(table, graph, "features", source)
    names = None
    if isinstance(table, pd.Series) and ids is not None and _lists_names(table):
        table, ids, names = _widened(table.set_axis(ids).explode().to_frame("item"))
    elif isinstance(table, pd.DataFrame) and ids is not None and _is_long(table, ids):
        warn(f"The ids repeat, so the column {table.columns[0]!r} is taken to name the features.")
        table, ids, names = _widened(table.set_axis(ids))
    table, rows = node_rows(table, ids, graph, "features", source)
    if (absent := rows < 0).any():
        warn(
            f"The features have no row for {absent.sum():,} nodes, which count as typical: "
            f"{examples(graph.nodes[absent])}."
        )
    values = _numbers(table, names, rows, labels)[np.maximum(rows, 0)]
    if not sparse.issparse(values):
        values[absent] = np.nan
    elif absent.any():
        values = _with_gaps(values, absent)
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


def _is_long(frame: pd.DataFrame, ids: pd.Index) -> bool:
    """Whether each row names a node and one feature, and perhaps gives its value."""
    if frame.shape[1] not in (1, 2) or 2 * len(ids) < 3 * ids.nunique():
        return False
    names = frame.iloc[:, 0]
    valued = frame.shape[1] == 1 or frame.dtypes.iloc[1].kind in "biuf"
    named = not names.hasnans and (names.dtype.kind != "f" or all_whole(names.unique()))
    return valued and named and not pd.MultiIndex.from_arrays([ids, names]).has_duplicates


def _lists_names(column: pd.Series) -> bool:
    """Whether each node lists the features that it has, and not one value for every feature."""
    rows = column.dropna() if column.dtype == object else ()
    if not len(rows) or not all(isinstance(row, list | tuple | set | np.ndarray) for row in rows):
        return False
    items = pd.api.types.infer_dtype([item for row in rows for item in row])
    if items not in ("integer", "string", "mixed-integer"):
        return False
    if items != "integer" or len(set(map(len, rows))) > 1:
        return True
    return all(isinstance(x, set) or (len(x) > 3 and (np.diff(x) > 0).all()) for x in rows)


def _widened(frame: pd.DataFrame) -> tuple[sparse.coo_array, pd.Index, pd.Index]:
    """A row for each node and a column for each feature, with their ids and names."""
    (rows, nodes), (columns, names) = pd.factorize(frame.index), pd.factorize(frame.iloc[:, 0])
    values = frame.iloc[:, 1].to_numpy(float) if frame.shape[1] == 2 else np.ones(len(frame))
    entries = values[columns >= 0], (rows[columns >= 0], columns[columns >= 0])
    return sparse.coo_array(entries, (len(nodes), len(names))), node_index(nodes), names


def _with_gaps(values: sparse.csr_array, absent: Bools) -> sparse.csr_array:
    """The absent rows are 0 in the columns where that is typical, and NaN in the others."""
    values.data[np.repeat(absent, np.diff(values.indptr))] = 0
    values.eliminate_zeros()
    filled = np.bincount(values.indices, minlength=values.shape[1]) > (~absent).sum() / 2
    gaps = sparse.csr_array(absent[:, None], dtype=float) @ sparse.csr_array(filled[None])
    gaps.data[:] = np.nan
    return values + gaps


def _numbers(table: Any, names: pd.Index | None, rows: Ints, labels: Labels | None) -> Any:
    """A matrix of floats, in which each category has an indicator column."""
    if sparse.issparse(table):
        if table.dtype.kind not in "biuf":
            raise InputError(f"The features hold {table.dtype}; make them real numbers.")
        matrix = sparse.csr_array(table, dtype=_precision(table.dtype), copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        columns = range(matrix.shape[1]) if names is None else names.tolist()
        return without_labels(matrix, columns, rows, labels, "features")
    frame = read_kinds(pd.DataFrame(table), "features")
    frame = without_labels(frame, frame.columns.tolist(), rows, labels, "features")
    if all(isinstance(kind, np.dtype) for kind in frame.dtypes):
        return frame.to_numpy(_precision(table.dtype) if isinstance(table, np.ndarray) else float)
    return sparse.csr_array(sparse.hstack([_columns(x) for _, x in frame.items()], format="csr"))


def _precision(kind: np.dtype) -> type:
    return np.float32 if kind.itemsize <= 4 and kind.kind in "bf" else float


def _columns(column: pd.Series) -> sparse.csc_array:
    if column.dtype.kind in "biuf":
        return sparse.csc_array(column.astype(float).to_numpy()[:, None])
    codes, found = pd.factorize(column)
    rows = np.flatnonzero(codes >= 0)
    return sparse.csc_array((np.ones(len(rows)), (rows, codes[rows])), (len(column), len(found)))
