"""Every kind of graph in memory, brought to one form."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import SOURCE_TARGET_NAMES, WEIGHT_NAMES, find_column
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.limits import check_node_count

#: Key in a networkx graph's own attributes. An edge file cannot list a node that has no edge,
#: so labels may add such nodes to a graph that carries this mark.
EDGES_ONLY = "read_from_edge_list"


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph with positive weights and no self loops."""

    nodes: pd.Index
    adjacency: sparse.csr_array
    edges_only: bool = False
    #: Decompositions, kept so that folds and candidate priors share them.
    cache: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def n(self) -> int:
        return len(self.nodes)

    def with_isolated(self, nodes: Sequence[Hashable]) -> "Graph":
        adjacency = self.adjacency.copy()
        adjacency.resize((self.n + len(nodes),) * 2)
        return Graph(node_index([*self.nodes, *nodes]), adjacency)

    def locate(self, nodes: Iterable[Hashable], what: str) -> Ints:
        """Positions of these node ids; `what` names them in the error if one is unknown."""
        if isinstance(nodes, str) or not isinstance(nodes, Iterable):
            raise InputError(f"{what} must be a list of node ids, not {nodes!r}.")
        wanted = node_index(nodes)
        positions = self.nodes.get_indexer(wanted)
        if (positions < 0).any():
            raise InputError(
                f"{what} names nodes that are not in the graph: {examples(wanted[positions < 0])}. "
                f"The graph's ids look like {examples(self.nodes)}."
            )
        return positions


def node_index(ids: Iterable[Hashable]) -> pd.Index:
    """An index that keeps each id as it is: tuples stay tuples, and 1 beside 2.5 stays 1."""
    if isinstance(ids, pd.Index | pd.Series | np.ndarray) and ids.dtype.kind in "iu":
        return pd.Index(np.asarray(ids), name="node")
    values = list(ids)
    kind = pd.api.types.infer_dtype(values, skipna=False)
    dtype = None if kind in ("integer", "string") else object
    if dtype is object:
        _check_hashable(values)
    try:
        return pd.Index(values, dtype=dtype, name="node", tupleize_cols=False)
    except UnicodeEncodeError:  # Arrow's strings hold no lone surrogate, as from a file's name.
        return pd.Index(values, dtype=object, name="node")


def _check_hashable(ids: Iterable[Any]) -> None:
    for node in ids:
        if not pd.api.types.is_hashable(node):
            raise InputError(
                f"A node id must be hashable, such as a number or a tuple, not {node!r:.60}."
            )


def is_blank(values: np.ndarray) -> Bools:
    """Where a flat array holds None, NaN, NA, or text that is empty but for spaces."""
    if values.dtype != object:
        return pd.isna(values)
    empty = (isinstance(value, str | bytes) and not value.strip() for value in values)
    return pd.isna(values) | np.fromiter(empty, dtype=bool, count=len(values))


def all_whole(values: Iterable[Any]) -> bool:
    """Whether every value is a whole number, of whatever numeric type but bool."""
    return all(
        isinstance(value, Real)
        and not isinstance(value, bool)
        and (isinstance(value, Integral) or float(value).is_integer())
        for value in values
    )


def as_graph(graph: Any) -> Graph:
    """Convert a networkx graph, an adjacency matrix or an edge table."""
    if isinstance(graph, Graph):
        return graph
    if isinstance(graph, nx.Graph):
        return _from_networkx(graph)
    if isinstance(graph, pd.DataFrame):
        return _from_frame(graph)
    if sparse.issparse(graph) or isinstance(graph, np.ndarray | list):
        return _from_matrix(graph)
    hint = " Read a file with read_graph(path)." if isinstance(graph, str | PathLike) else ""
    raise InputError(
        "The graph must be a networkx graph, an adjacency matrix or a DataFrame of edges, "
        f"not {type(graph).__name__}.{hint}"
    )


def simple_adjacency(
    nodes: pd.Index, sources: Ints, targets: Ints, weights: Any, *, directed: bool
) -> sparse.csr_array:
    """The one cleaning rule: a pair gets the largest weight of its arcs, and loops go.

    With `directed`, the two arcs of a pair count as one edge and not as a repeat.
    """
    n = len(nodes)
    if n == 0:
        raise InputError("The graph has no nodes.")
    check_node_count(n)
    weights = _checked_weights(weights, nodes, sources, targets)
    loops = (sources == targets) & (weights > 0)
    kept = (sources != targets) & (weights > 0)
    sources, targets = sources[kept].astype(np.int64), targets[kept].astype(np.int64)
    if not directed:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    pairs, pair_of = np.unique(sources * n + targets, return_inverse=True)
    largest = np.zeros(len(pairs))
    np.maximum.at(largest, pair_of, weights[kept])
    arcs = sparse.csr_array((largest, np.divmod(pairs, n)), shape=(n, n))
    changes = {
        "arcs without an equal reverse symmetrised": (arcs != arcs.T).nnz // 2 if directed else 0,
        "repeated edges merged": len(sources) - len(pairs),
        "self loops dropped": int(loops.sum()),
    }
    if any(changes.values()):
        counts = ", ".join(f"{count} {what}" for what, count in changes.items() if count)
        warn(f"The graph was made simple: {counts}. A pair of nodes keeps its largest weight.")
    adjacency = sparse.csr_array(arcs.maximum(arcs.T))
    adjacency.sort_indices()
    # SuperLU takes 32-bit indices only.
    adjacency.indices = adjacency.indices.astype(np.int32)
    adjacency.indptr = adjacency.indptr.astype(np.int32)
    return adjacency


def _checked_weights(weights: Any, nodes: pd.Index, sources: Ints, targets: Ints) -> Floats:
    given = pd.Series(weights)
    numbers = given if given.dtype.kind in "mM" else pd.to_numeric(given, errors="coerce")
    if numbers.dtype.kind in "cmM":
        raise InputError(f"Edge weights must be real numbers, not {numbers.dtype}.")
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if len(bad):
        first = bad[0]
        raise InputError(
            f"Edge weights must be finite numbers and not negative, but {len(bad)} are not: the "
            f"edge between {examples(nodes[[sources[first]]])} and "
            f"{examples(nodes[[targets[first]]])} has weight {examples(given.iloc[[first]])}."
        )
    return values


def _from_networkx(graph: nx.Graph) -> Graph:
    nodes = node_index(graph)
    position = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data="weight", default=1.0))
    sources = np.array([position[edge[0]] for edge in edges], dtype=np.int64)
    targets = np.array([position[edge[1]] for edge in edges], dtype=np.int64)
    weights = [edge[2] for edge in edges]
    adjacency = simple_adjacency(nodes, sources, targets, weights, directed=graph.is_directed())
    return Graph(nodes, adjacency, edges_only=bool(graph.graph.get(EDGES_ONLY)))


def _from_matrix(matrix: Any, nodes: pd.Index | None = None) -> Graph:
    if not sparse.issparse(matrix):
        try:
            matrix = np.asanyarray(matrix)
            matrix = matrix if matrix.dtype.kind == "c" else matrix.astype(float)
            matrix = np.asarray(np.ma.filled(matrix, np.nan))
        except (TypeError, ValueError):
            raise InputError(
                "An adjacency matrix must hold numbers, in rows of one length. For a list of "
                "edges, pass pandas.DataFrame(edges, columns=['source', 'target'])."
            ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, not of shape {matrix.shape}. Pass edges as a "
            "DataFrame with columns source and target, and features through knn_graph."
        )
    check_node_count(matrix.shape[0])
    arcs = sparse.coo_array(matrix, copy=True)
    arcs.sum_duplicates()
    nodes = pd.RangeIndex(matrix.shape[0], name="node") if nodes is None else nodes
    return Graph(nodes, simple_adjacency(nodes, arcs.row, arcs.col, arcs.data, directed=True))


def _from_frame(frame: pd.DataFrame) -> Graph:
    columns = _adjacency_columns(frame)
    if columns is not None:
        return _from_matrix(frame.iloc[:, columns].to_numpy(), node_index(frame.index))
    source, target, weight = _edge_columns(frame)
    ends = frame.iloc[:, [source, target]]
    signed = all(dtype.kind == "i" for dtype in ends.dtypes) and not ends.isna().any(axis=None)
    ids = (ends.to_numpy(dtype=np.int64) if signed else ends.astype(object).to_numpy()).ravel()
    blank = is_blank(ids).reshape(-1, 2).any(axis=1)
    if blank.any():
        raise InputError(f"The edge table lacks a node id in rows {examples(frame.index[blank])}.")
    codes, nodes = _number_nodes(ids)
    if nodes.dtype == object and nodes.map(str).has_duplicates:
        twins = nodes[nodes.map(str).duplicated(keep=False)]
        raise InputError(
            f"The edge table has ids that differ only in type: {examples(sorted(twins, key=str))}."
            " Give both of its id columns one type."
        )
    weights = np.ones(len(frame)) if weight is None else frame.iloc[:, weight]
    return Graph(nodes, simple_adjacency(nodes, codes[::2], codes[1::2], weights, directed=False))


def _number_nodes(ids: np.ndarray) -> tuple[Ints, pd.Index]:
    try:
        codes, unique = pd.factorize(ids)
    except TypeError:
        _check_hashable(ids)
        raise
    if unique.dtype == object and not all_whole(unique):
        return codes, node_index(unique)
    # Whole numbers are sorted, so that an array of labels lines up as it does with a matrix.
    nodes = node_index(map(int, unique) if unique.dtype == object else unique)
    order = nodes.argsort()
    return np.argsort(order)[codes], nodes[order]


def _adjacency_columns(frame: pd.DataFrame) -> Ints | None:
    """Each row's column, if both name the same nodes as in `networkx.to_pandas_adjacency`."""
    n = len(frame)
    if frame.empty or n != frame.shape[1]:
        return None
    names = list(frame.columns)
    if n in (2, 3) and [str(name) for name in names] == ["0", "1", "2"][:n]:
        # Two or three edges without column names make a square too.
        hollow = all(str(frame.iat[i, i]) in ("0", "0.0", "False") for i in range(n))
        signs = hollow, _is_symmetric(frame)
        if not (all(signs) if n == 2 else any(signs)):
            return None
    # A CSV file gives back its column names as text.
    for spell in (lambda name: name, str):
        position = {spell(name): i for i, name in enumerate(names)}
        columns = [position.get(spell(node), -1) for node in frame.index]
        if sorted(columns) == list(range(n)):
            return np.array(columns)
    if n > 2 and _is_symmetric(frame) and find_column(names, ["source"]) is None:
        raise InputError(
            "The table looks like an adjacency matrix, but its rows and columns name different "
            "nodes. Pass table.set_axis(table.columns), or, if it lists edges, name its id "
            "columns source and target."
        )
    return None


def _is_symmetric(frame: pd.DataFrame) -> bool:
    try:
        values = frame.to_numpy(dtype=complex)
    except (TypeError, ValueError):
        return False
    return np.array_equal(values, values.T)


def _edge_columns(frame: pd.DataFrame) -> tuple[int, int, int | None]:
    names = list(frame.columns)
    if len(names) < 2:
        raise InputError(f"An edge table needs two columns of node ids; this one has {names}.")
    source, target = 0, 1
    for source_name, target_name in SOURCE_TARGET_NAMES:
        first, second = find_column(names, [source_name]), find_column(names, [target_name])
        if first is not None and second is not None:
            source, target = first, second
            break
    weight = 2 if names == [0, 1, 2] else find_column(names, WEIGHT_NAMES)
    if weight in (source, target):
        raise InputError(f"Name the edge table's id columns source and target; it has {names}.")
    unused = [
        name
        for i, name in enumerate(names)
        if i not in (source, target) and frame.dtypes.iloc[i].kind in "iuf"
    ]
    if weight is None and unused:
        warn(
            f"The edge table's numeric columns {examples(unused)} are not used. "
            "If one of them holds the weights, rename it to 'weight'."
        )
    return source, target, weight
