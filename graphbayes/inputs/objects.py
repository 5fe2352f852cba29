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
from graphbayes.inputs.edge_lists import (
    array_network,
    edge_data,
    edge_network,
    frame_network,
    square_network,
)
from graphbayes.inputs.guesses import check_unused, usual_ends
from graphbayes.inputs.ids import all_whole, node_index, object_array
from graphbayes.inputs.network import Network
from graphbayes.inputs.table import frame_table
from graphbayes.support.limits import check_node_count

#: Key in a networkx graph's own attributes that carries `Network.edges_only`.
EDGES_ONLY = "read_from_edge_list"
#: A dict with more lists of pairs than this gives each node neighbours whose ids are pairs.
_MOST_LISTS = 20


def is_a(value: Any, library: str, *names: str) -> bool:
    return any(
        kind.__module__.partition(".")[0] == library and kind.__name__ in names
        for kind in type(value).__mro__
    )


def familiar(value: Any) -> Any:
    """A table, column or tensor of another library, perhaps a lazy one, in pandas or NumPy."""
    if is_a(value, "dask", "DaskMethodsMixin"):
        return value.compute()
    if is_a(value, "anndata", "Dataset2D", "BaseCompressedSparseDataset"):
        return value.to_memory()
    if is_a(value, "polars", "LazyFrame"):
        value = value.collect()
    if is_a(value, "polars", "DataFrame"):
        return pd.DataFrame({name: familiar(value[name]) for name in value.columns})
    if is_a(value, "polars", "Series"):
        # NumPy has no integers of 128 bits, and none with gaps.
        plain = (
            value.dtype.is_numeric() and not value.null_count() and "128" not in str(value.dtype)
        )
        return value.to_numpy() if plain else object_array(value.to_list())
    if is_a(value, "pyarrow", "Table", "RecordBatch"):
        return value.to_pandas(integer_object_nulls=True)
    if is_a(value, "pyarrow", "Array", "ChunkedArray"):
        return value.to_pylist()
    if is_a(value, "torch_sparse", "SparseTensor"):
        return value.to_scipy(layout="coo")
    if is_a(value, "torch", "Tensor"):
        value = value.detach().cpu()
        if str(getattr(value, "dtype", "")) == "torch.bfloat16":
            value = value.float()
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
    if is_a(graph, "geopandas", "GeoPandasBase"):
        lines = graph.geom_type.str.contains("Line").any()
        if not lines and not usual_ends(frame_table(pd.DataFrame(graph[:0]))):
            raise InputError(
                "A GeoDataFrame holds shapes, and no edges. Pass its neighbours: "
                "libpysal.graph.Graph.build_contiguity(frame), or build_knn(frame, k=5) for points."
            )
    if isinstance(graph, pd.DataFrame):
        return frame_network(graph)
    if is_a(graph, "igraph", "Graph"):
        return _from_igraph(graph)
    if is_a(graph, "torch_geometric", "BaseData"):
        return _from_geometric(graph)
    if is_a(graph, "anndata", "AnnData"):
        return _from_anndata(graph)
    if is_a(graph, "libpysal", "W", "WSP", "Graph"):
        ids = graph.unique_ids if is_a(graph, "libpysal", "Graph") else graph.id_order
        network = square_network(graph.sparse)
        return network if ids is None else replace(network, nodes=node_index(ids))
    if sparse.issparse(graph):
        return square_network(graph)
    if isinstance(graph, nx.reportviews.OutEdgeView):
        graph = list(graph(data=True))
    if isinstance(graph, Mapping):
        return _from_mapping(graph)
    if isinstance(graph, Iterable) and not isinstance(graph, str | bytes | pd.Series):
        rows = graph if isinstance(graph, np.ndarray) else [*map(familiar, graph)]
        if isinstance(rows, list) and rows and _is_graph_object(rows[0]):
            raise InputError('Give several networks names: {"first": one, "second": other}.')
        return array_network(rows)
    hint = " Read a file with read_graph(path)." if isinstance(graph, str | PathLike) else ""
    raise InputError(
        "The graph must be a graph of networkx, igraph or libpysal, an adjacency matrix, a table "
        f"or list of edges, a Data or an AnnData, not {type(graph).__name__}.{hint}"
    )


def is_several(graph: Any) -> bool:
    """Whether a dict names networks, and not columns or each node's neighbours."""
    if not isinstance(graph, Mapping) or sparse.issparse(graph) or not graph:
        return False

    def lists_edges(value: Any) -> bool:
        rows = value if isinstance(value, list | set | nx.reportviews.OutEdgeView) else ()
        return len(rows) > 1 and all(isinstance(x, tuple | list) and len(x) in (2, 3) for x in rows)

    few_names = len(graph) <= _MOST_LISTS and all(isinstance(name, str) for name in graph)
    return any(map(_is_graph_object, graph.values())) or (
        few_names and all(map(lists_edges, graph.values()))
    )


def _is_graph_object(value: Any) -> bool:
    library = type(value).__module__.partition(".")[0]
    return (
        isinstance(value, nx.Graph | Network)
        or library in ("igraph", "libpysal", "torch_geometric", "graphbayes")
        or len(getattr(value, "shape", ())) == 2
    )


def attribute_holder(graph: Any) -> Any:
    """The graph; or for several networks, all the nodes of those that networkx holds."""
    if not is_several(graph):
        return graph
    holder: nx.Graph = nx.Graph()
    for network in graph.values():
        holder.add_nodes_from(network.nodes.items() if isinstance(network, nx.Graph) else ())
    return holder


def node_attributes(graph: Any) -> dict[str, Any]:
    """Each attribute's values in node order, which may need `familiar`."""
    graph = attribute_holder(graph)
    if isinstance(graph, nx.Graph):
        names = sorted({key for data in graph.nodes.values() for key in data}, key=str)
        return {name: [data.get(name) for data in graph.nodes.values()] for name in names}
    if is_a(graph, "igraph", "Graph"):
        return {name: graph.vs[name] for name in graph.vs.attributes()}
    if is_a(graph, "torch_geometric", "BaseData"):
        return {name: graph[name] for name in sorted(graph.node_attrs())}
    if is_a(graph, "anndata", "AnnData"):
        matrices = {**graph.layers, **graph.obsm} | ({} if graph.X is None else {"X": graph.X})
        return matrices | dict(familiar(graph.obs).items())
    return {}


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
    nodes = node_index(range(graph.vcount()))
    # from_networkx keeps the ids in _nx_name, and the readers of GML and GraphML in id.
    name = next((key for key in ("name", "_nx_name", "id") if key in graph.vs.attributes()), None)
    # n0, n1 and so on are only igraph's way to write the vertices' numbers.
    if name and (name != "id" or graph.vs[name] != [f"n{i}" for i in nodes]):
        ids = node_index(map(int, graph.vs[name]) if all_whole(graph.vs[name]) else graph.vs[name])
        if ids.has_duplicates or ids.hasnans:
            warn(f"Some vertices lack or share their {name}, so the nodes are numbered from 0.")
        else:
            nodes = ids
    weights = None
    if graph.is_weighted():
        weights = [1.0 if weight is None else weight for weight in graph.es["weight"]]
    else:
        check_unused(graph.es.attributes())
    sources, targets = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2).T
    return Network(nodes, sources, targets, weights, graph.is_directed())


def _from_geometric(data: Any) -> Network:
    if is_a(data, "torch_geometric", "HeteroData"):
        raise InputError("The graph has several kinds of node. Pass data.to_homogeneous().")
    if "edge_index" not in data:
        if "adj_t" not in data:
            raise InputError("The Data has neither edge_index nor adj_t.")
        return square_network(familiar(data.adj_t).T)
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
    return Network(pd.RangeIndex(n, name="node"), ends[0], ends[1], weights, from_matrix=True)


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
    embeddings = {
        name: np.array(familiar(values[:, :2]))
        for name, values in data.obsm.items()
        if (isinstance(values, np.ndarray) or is_a(values, "dask", "Array")) and values.ndim == 2
    }
    network = square_network(familiar(data.obsp[keys[0]]))
    return replace(network, nodes=node_index(data.obs_names), embeddings=embeddings)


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
    # A node may list only those neighbours that have not listed it, so no direction is stated.
    return replace(_from_networkx(graph), directed=None, lists_twice=True)
