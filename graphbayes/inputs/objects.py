"""The graphs that people hold in memory. Other libraries' types are known by name, not imported."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain, compress
from os import PathLike
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import SOURCE_TARGET_NAMES, column_key
from graphbayes.inputs.doubts import check_unused
from graphbayes.inputs.edge_lists import array_network, edge_data, square_network
from graphbayes.inputs.frames import edge_network, frame_network
from graphbayes.inputs.ids import node_index
from graphbayes.inputs.network import Network
from graphbayes.support.limits import check_node_count

#: Key in a networkx graph's own attributes that carries `Network.edges_only`.
EDGES_ONLY = "read_from_edge_list"


def _is(value: Any, library: str, *names: str) -> bool:
    return any(
        kind.__module__.partition(".")[0] == library and kind.__name__ in names
        for kind in type(value).__mro__
    )


def familiar(value: Any) -> Any:
    """A table, column or tensor of polars, Arrow or PyTorch in pandas, NumPy or SciPy."""
    if _is(value, "polars", "LazyFrame"):
        value = value.collect()
    if _is(value, "polars", "DataFrame"):
        return pd.DataFrame({name: familiar(value[name]) for name in value.columns})
    if _is(value, "polars", "Series"):
        whole = value.dtype.is_numeric() and not value.null_count()
        return value.to_numpy() if whole else np.fromiter(value.to_list(), object, len(value))
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        return value.to_pandas(integer_object_nulls=True)
    if _is(value, "pyarrow", "Array", "ChunkedArray"):
        return value.to_pylist()
    if _is(value, "torch", "Tensor"):
        value = value.detach().cpu()
        if str(value.layout) == "torch.strided":
            return value.numpy()
        value = value.to_sparse_coo().coalesce()
        return sparse.coo_array((value.values().numpy(), value.indices().numpy()), value.shape)
    return value


def as_network(graph: Any) -> Network:
    graph = familiar(graph)
    if isinstance(graph, Network):
        return graph
    if isinstance(graph, nx.Graph):
        return _from_networkx(graph)
    if isinstance(graph, pd.DataFrame):
        return frame_network(graph)
    if _is(graph, "igraph", "Graph"):
        return _from_igraph(graph)
    if _is(graph, "torch_geometric", "BaseData"):
        return _from_geometric(graph)
    if _is(graph, "anndata", "AnnData"):
        return _from_anndata(graph)
    if sparse.issparse(graph):
        return square_network(graph)
    if isinstance(graph, nx.reportviews.OutEdgeView):
        graph = list(graph(data=True))
    if isinstance(graph, Mapping):
        return _from_mapping(graph)
    if isinstance(graph, Iterable) and not isinstance(graph, str | bytes | pd.Series):
        return array_network(graph if isinstance(graph, np.ndarray) else [*map(familiar, graph)])
    hint = " Read a file with read_graph(path)." if isinstance(graph, str | PathLike) else ""
    raise InputError(
        "The graph must be a graph of networkx or igraph, an adjacency matrix, a table or list of "
        f"edges, a Data or an AnnData, not {type(graph).__name__}.{hint}"
    )


def node_attributes(graph: Any) -> list[str] | None:
    """The names that `node_attribute` takes, or None for a kind of graph that has none."""
    if isinstance(graph, nx.Graph):
        return sorted({key for data in graph.nodes.values() for key in data}, key=str)
    if _is(graph, "igraph", "Graph"):
        return graph.vs.attributes()
    if _is(graph, "torch_geometric", "BaseData"):
        return sorted(graph.node_attrs())
    return list(graph.obs.columns) if _is(graph, "anndata", "AnnData") else None


def node_attribute(graph: Any, name: str) -> Any:
    """An attribute's values, in node order."""
    if isinstance(graph, nx.Graph):
        return [data.get(name) for data in graph.nodes.values()]
    if _is(graph, "igraph", "Graph"):
        return graph.vs[name]
    return graph.obs[name].array if _is(graph, "anndata", "AnnData") else familiar(graph[name])


def _from_networkx(graph: nx.Graph) -> Network:
    position = {node: i for i, node in enumerate(graph)}
    # From the adjacency dicts: a tuple for each edge takes several times as long.
    rows = dict(graph.adjacency())
    lists = [rows[node] for node in graph]
    sources = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.int64))
    targets = np.fromiter(map(position.__getitem__, chain.from_iterable(lists)), np.int64)
    once = (sources <= targets) | graph.is_directed()
    sources, targets = sources[once], targets[once]
    data = list(compress(chain.from_iterable(row.values() for row in lists), once))
    if graph.is_multigraph():
        repeats = np.fromiter(map(len, data), np.int64)
        sources, targets = sources.repeat(repeats), targets.repeat(repeats)
        data = [values for parallel in data for values in parallel.values()]
    names = set(chain.from_iterable(data))
    if "weight" not in names:
        check_unused(names)
    return Network(
        node_index(graph),
        sources,
        targets,
        [values.get("weight", 1.0) for values in data] if "weight" in names else None,
        graph.is_directed(),
        edges_only=bool(graph.graph.get(EDGES_ONLY)),
    )


def _from_igraph(graph: Any) -> Network:
    named = "name" in graph.vs.attributes()
    nodes = node_index(graph.vs["name"] if named else range(graph.vcount()))
    if nodes.has_duplicates or nodes.hasnans:
        warn("Some vertices lack or share their name, so the nodes are numbered from 0.")
        nodes = node_index(range(graph.vcount()))
    weights = None
    if graph.is_weighted():
        weights = [1.0 if weight is None else weight for weight in graph.es["weight"]]
    else:
        check_unused(graph.es.attributes())
    sources, targets = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2).T
    return Network(nodes, sources, targets, weights, graph.is_directed())


def _from_geometric(data: Any) -> Network:
    if _is(data, "torch_geometric", "HeteroData"):
        raise InputError("The graph has several kinds of node. Pass data.to_homogeneous().")
    if "edge_index" not in data:
        raise InputError("The Data has no edge_index.")
    ends, n = familiar(data.edge_index), data.num_nodes
    check_node_count(n)
    if ends.ndim != 2 or len(ends) != 2 or ends.dtype.kind not in "iu":
        raise InputError(f"edge_index must be two rows of integers, not {ends.dtype} {ends.shape}.")
    if len(outside := ends[(ends < 0) | (ends >= n)]):
        raise InputError(f"edge_index names the node {outside[0]}, and there are {n} nodes.")
    weights = np.ravel(familiar(data.edge_weight)) if "edge_weight" in data else None
    if weights is not None and len(weights) != ends.shape[1]:
        raise InputError(f"edge_weight has {len(weights)} entries for {ends.shape[1]} edges.")
    if weights is None:
        # One number an edge is how many data sets store their weights.
        if "edge_attr" in data and data.num_edge_features == 1:
            warn("edge_attr is not used. If it holds the weights, copy it to edge_weight.")
        check_unused(data.keys(), "copy it to edge_weight")
    return Network(pd.RangeIndex(n, name="node"), ends[0], ends[1], weights, directed=True)


def _from_anndata(data: Any) -> Network:
    keys = [key for key in data.obsp if key.endswith("connectivities")]
    if "connectivities" in keys:
        keys = ["connectivities"]
    if len(keys) != 1:
        raise InputError(
            f"The AnnData needs obsp['connectivities'], and its obsp has {list(data.obsp)}. "
            "Copy one there, or compute the neighbours with scanpy.pp.neighbors."
        )
    if data.obs_names.has_duplicates:
        raise InputError("The AnnData repeats names of cells. Call obs_names_make_unique().")
    return replace(square_network(data.obsp[keys[0]]), nodes=node_index(data.obs_names))


def _from_mapping(mapping: Mapping[Any, Any]) -> Network:
    """Columns by their names, or each node's neighbours."""
    lists = {key: familiar(value) for key, value in mapping.items()}
    if odd := [key for key, value in lists.items() if not pd.api.types.is_list_like(value)]:
        raise InputError(
            f"A dict must give each node a list of neighbours, and {examples(odd)} has none. "
            "Are the graph and the labels swapped?"
        )
    keys = {column_key(key) for key in lists}
    listed = (node for nodes in lists.values() for node in nodes)
    # Nodes can be called u and v too, but then they turn up among the neighbours.
    if any(map(keys.issuperset, SOURCE_TARGET_NAMES)) and not any(
        isinstance(node, str) and node in lists for node in listed
    ):
        if len({len(column) for column in lists.values()}) > 1:
            raise InputError(f"The columns {examples(lists, 5)} differ in length.")
        return edge_network(pd.DataFrame({key: list(column) for key, column in lists.items()}))
    graph: nx.DiGraph = nx.DiGraph()
    try:
        graph.add_nodes_from(lists)
        for node, others in lists.items():
            for other in others:
                data = others[other] if isinstance(others, Mapping) else {}
                graph.add_edges_from([(node, other, edge_data(data))])
    except (TypeError, ValueError) as error:
        raise InputError(f"The dict must give each node a list of node ids: {error}.") from None
    if len(lists) in (2, 3) and not any(graph.in_degree(node) for node in lists):
        warn(
            f"The keys {examples(lists)} are taken as nodes. If they are the columns of an edge "
            "table, name two of them source and target."
        )
    return _from_networkx(graph)
