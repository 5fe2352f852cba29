"""Nearest neighbours among rows of features, and the graph that joins them."""

from collections import Counter
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from graphbayes.errors import InputError, examples
from graphbayes.inputs.graph import node_index
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.limits import check_node_count

# With more columns, a KD-tree visits most rows and matrix products are faster.
_TREE_COLUMNS = 10
# Entries in one working array.
_BLOCK = 2**21
# Squared distances overflow not far above this.
_LARGEST = 1e150


def knn_graph(X: Any, k: int = 10) -> sparse.csr_array | nx.Graph:
    """Join each row of a feature table to its `k` nearest rows.

    Two rows share an edge if either is among the other's `k` nearest in Euclidean distance.
    Of equally distant rows, the earlier is nearer. Columns are not rescaled.

    Parameters
    ----------
    X : array, SciPy sparse matrix or DataFrame
        One row a node and one column a numeric feature, with no missing values.
    k : int
        Neighbours a row, from 1 to the number of rows less one.

    Returns
    -------
    scipy.sparse.csr_array or networkx.Graph
        A symmetric adjacency matrix of ones with an empty diagonal. A DataFrame gives the same
        graph in networkx, with the index as node ids.

    Raises
    ------
    InputError
        If `X` is not a table of finite numbers, its index repeats, or `k` is out of range.
    """
    rows = _features(X)
    n = rows.shape[0]
    check_node_count(n)
    if n < 2:
        raise InputError("X has one sample, and a graph of neighbours needs at least two rows.")
    _check_k(k, n - 1, n)
    k = int(k)
    nodes = _row_ids(X) if isinstance(X, pd.DataFrame) else None
    nearest = _search(rows, rows, k + 1)
    others = nearest != np.arange(n)[:, None]
    # A row with many earlier copies is not among its own k + 1 nearest.
    others[others.all(axis=1), -1] = False
    ends = np.arange(n, dtype=np.int32).repeat(k), nearest[others].astype(np.int32)
    arcs = sparse.csr_array((np.ones(n * k), ends), shape=(n, n))
    adjacency = sparse.csr_array(arcs.maximum(arcs.T))
    if nodes is None:
        return adjacency
    edges = sparse.triu(adjacency, format="coo")
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(zip(nodes[edges.row], nodes[edges.col], strict=True))
    return graph


def nearest_rows(train: Any, new: Any, k: int) -> Ints:
    """For each row of `new`, the positions of its `k` nearest rows of `train`, nearest first."""
    train, new = _features(train), _features(new)
    if new.shape[1] != train.shape[1]:
        raise InputError(
            f"The new rows have {new.shape[1]} features, and the training rows {train.shape[1]}."
        )
    _check_k(k, train.shape[0], train.shape[0])
    if sparse.issparse(train) != sparse.issparse(new):
        train, new = sparse.csr_array(train), sparse.csr_array(new)
    return _search(train, new, int(k))


def _check_k(k: Any, most: int, n: int) -> None:
    if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= int(k) <= most:
        raise InputError(f"k must be an integer from 1 to {most} for {n} rows, not {k!r}.")


def _row_ids(frame: pd.DataFrame) -> pd.Index:
    nodes = node_index(frame.index)
    bad = nodes.duplicated() | nodes.isna()
    if bad.any():
        raise InputError(
            f"X's index gives the node ids, but some are repeated or missing: "
            f"{examples(nodes[bad].unique())}. To number the rows, pass X.reset_index(drop=True)."
        )
    return nodes


def _features(X: Any) -> Any:
    """Finite floats: a dense array if given as one or narrow enough for a tree, else CSR."""
    rows = _as_floats(X)
    if rows.ndim != 2 or 0 in rows.shape:
        raise InputError(
            f"X must have a row for each node and a column for each feature, not shape "
            f"{rows.shape}. For a single feature, pass numpy.reshape(X, (-1, 1))."
        )
    if sparse.issparse(rows) and rows.shape[1] <= _TREE_COLUMNS:
        rows = rows.toarray()
    if sparse.issparse(rows):
        rows = sparse.csr_array(rows)
        rows.sum_duplicates()
        bad = np.unique(rows.tocoo().row[~(np.abs(rows.data) < _LARGEST)])
    else:
        bad = np.flatnonzero(~((rows < _LARGEST) & (rows > -_LARGEST)).all(axis=1))
    if len(bad):
        raise InputError(
            f"X has NaN, infinite or huge (over {_LARGEST:g}) values in {len(bad)} rows: "
            f"{examples(X.index[bad] if isinstance(X, pd.DataFrame) else bad)}. "
            "Impute them or drop those rows."
        )
    return rows


def _as_floats(X: Any) -> Any:
    if isinstance(X, pd.DataFrame):
        X = X.infer_objects()
        other = [name for name, dtype in X.dtypes.items() if dtype.kind not in "biuf"]
        if other:
            raise InputError(
                f"X's columns {examples(other)} are not numeric. Drop or encode them; "
                "a column of node ids belongs in the index."
            )
        return np.ascontiguousarray(X.to_numpy(dtype=float, na_value=np.nan))
    try:
        rows = X if sparse.issparse(X) or np.ma.isMaskedArray(X) else np.asarray(X)
        if rows.dtype.kind in "biufO":
            rows = rows.astype(float, copy=sparse.issparse(rows))
            return rows if sparse.issparse(rows) else np.asarray(np.ma.filled(rows, np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError("X must hold real numbers, in rows of one length.")


def _search(train: Any, new: Any, k: int) -> Ints:
    """Shortlist by a fast search, then rank by plain differences, so rounding breaks no tie."""
    kept = _first_copies(train, k)
    if len(kept) < train.shape[0]:
        train = train[kept]
    narrow = train.shape[1] <= _TREE_COLUMNS
    shortlists = _tree_shortlists if narrow else _product_shortlists
    nearest = np.empty((new.shape[0], k), dtype=np.int64)
    for rows, candidates in shortlists(train, new, k):
        distances = _squared_distances(train, new, rows, candidates)
        order = np.lexsort((candidates, distances, rows))
        found, starts = np.unique(rows[order], return_index=True)
        nearest[found] = candidates[order[starts[:, None] + np.arange(k)]]
    return kept[nearest]


def _first_copies(rows: Any, k: int) -> Ints:
    """Rows with under k earlier copies. No other can be chosen, and their ties cost n^2."""
    if sparse.issparse(rows):
        spans = map(slice, rows.indptr[:-1], rows.indptr[1:])
        keys = (rows.indices[span].tobytes() + rows.data[span].tobytes() for span in spans)
    else:
        keys = (row.tobytes() for row in rows)
    copies: Counter[bytes] = Counter()
    kept = []
    for position, key in enumerate(keys):
        copies[key] += 1
        if copies[key] <= k:
            kept.append(position)
    return np.array(kept)


def _blocks(count: int, width: int) -> Iterator[slice]:
    step = max(1, _BLOCK // max(1, width))
    return (slice(start, start + step) for start in range(0, count, step))


def _tree_shortlists(train: Floats, new: Floats, k: int) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of a new and a training row that hold the k nearest and all tied with the last."""
    tree = KDTree(train)
    pending, width = np.arange(len(new)), k + 1
    while len(pending):
        width = min(width, len(train))
        unfinished = []
        for block in _blocks(len(pending), width):
            rows = pending[block]
            distances, candidates = tree.query(new[rows], k=np.arange(1, width + 1))
            close = distances <= distances[:, [k - 1]] * (1 + 1e-12)
            tied = close[:, -1] & (width < len(train))
            close[tied] = False
            unfinished.append(rows[tied])
            yield rows[close.nonzero()[0]], candidates[close]
        pending, width = np.concatenate(unfinished), 2 * width


def _product_shortlists(train: Any, new: Any, k: int) -> Iterator[tuple[Ints, Ints]]:
    """The same pairs from |x|^2 - 2 x.y + |y|^2, with room for its rounding error."""
    is_sparse = sparse.issparse(train)
    # Far from the origin the error would swamp the distances, and shortlist every row.
    centre = None if is_sparse else np.median(train, axis=0)
    train = train if is_sparse else train - centre
    columns = train.T.tocsr() if is_sparse else train.T
    norms = (train * train).sum(axis=1)
    error = 4 * (train.shape[1] + 4) * np.finfo(float).eps
    for block in _blocks(new.shape[0], train.shape[0]):
        rows = new[block] if is_sparse else new[block] - centre
        scores = (rows @ columns).toarray() if is_sparse else rows @ columns
        scores *= -2
        scores += (1 + error) * norms
        limits = np.partition(scores, k - 1, axis=1)[:, k - 1]
        limits = limits + 2 * error * (rows * rows).sum(axis=1)
        scores -= 2 * error * norms
        found, candidates = np.nonzero(scores <= limits[:, None])
        yield found + block.start, candidates


def _squared_distances(train: Any, new: Any, rows: Ints, candidates: Ints) -> Floats:
    width = train.shape[1]
    if sparse.issparse(train):
        width = int(np.diff(train.indptr).max() + np.diff(new.indptr).max())
    distances = np.empty(len(rows))
    for block in _blocks(len(rows), width):
        differences = new[rows[block]] - train[candidates[block]]
        distances[block] = (differences * differences).sum(axis=1)
    return distances
