"""Every kind of graph, brought to one form."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, prefixed, warn
from graphbayes.inputs.classes import is_blank
from graphbayes.inputs.ids import node_index, spelling
from graphbayes.inputs.network import Network, cleaned, compact
from graphbayes.inputs.objects import EDGES_ONLY, as_network, is_several
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.checks import flag

__all__ = ["EDGES_ONLY", "Graph", "as_graph", "is_blank", "node_index", "to_networkx"]


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph with positive weights and no self loops."""

    nodes: pd.Index
    adjacency: sparse.csr_array
    edges_only: bool = False
    #: Decompositions, kept so that folds and candidate priors share them.
    cache: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    #: The first two columns of each of an AnnData's `obsm`, by name, for plots.
    embeddings: dict[str, Floats] = field(default_factory=dict, repr=False)
    #: From row to column, where the input states a direction. `adjacency` ignores it.
    arcs: sparse.csr_array | None = None
    #: Several graphs on the same nodes, of which this one is a weighted sum.
    networks: dict[str, "Graph"] = field(default_factory=dict, repr=False)

    @property
    def n(self) -> int:
        return len(self.nodes)

    def on(self, nodes: pd.Index) -> "Graph":
        """The graph among these nodes, in their order. Those that it lacks are isolated."""
        place = self.nodes.get_indexer(nodes)
        rows = np.flatnonzero(place >= 0)
        pick = sparse.csr_array((np.ones(len(rows)), (rows, place[rows])), (len(nodes), self.n))
        return Graph(
            nodes,
            compact(pick @ self.adjacency @ pick.T),
            arcs=None if self.arcs is None else compact(pick @ self.arcs @ pick.T),
            networks={name: network.on(nodes) for name, network in self.networks.items()},
        )

    def with_isolated(self, nodes: Sequence[Hashable]) -> "Graph":
        return self.on(node_index([*self.nodes, *nodes]))

    def weighted(self, weights: Mapping[str, float]) -> "Graph":
        """The sum of these of the networks. The arcs stay those of all the directed ones."""
        if unknown := [name for name in weights if name not in self.networks]:
            given = f"are {examples(self.networks, 10)}" if self.networks else "need a dict of them"
            raise InputError(f"The prior weighs the network {examples(unknown)}; networks {given}.")
        top = max(weights.values())
        links = [(self.networks[name].adjacency, weight / top) for name, weight in weights.items()]
        adjacency = _summed(links, self.n)
        if adjacency.nnz == self.adjacency.nnz and not (adjacency != self.adjacency).nnz:
            return self  # with its decompositions
        return replace(self, adjacency=adjacency, cache={})

    @property
    def arcs_or_edges(self) -> sparse.csr_array:
        return self.adjacency if self.arcs is None else self.arcs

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


def _summed(links: list[tuple[sparse.csr_array, float]], n: int) -> sparse.csr_array:
    """With each matrix scaled so that its mean entry is the number beside it."""
    terms = (weight / matrix.data.mean() * matrix for matrix, weight in links if matrix.nnz)
    return compact(sum(terms, sparse.csr_array((n, n))))


def as_graph(graph: Any, directed: bool | None = None, drop: str = "") -> Graph:
    """Convert and clean any kind of graph that docs/input.md lists; see `network.cleaned`."""
    directed = None if directed is None else flag("directed", directed)
    if isinstance(graph, Graph):
        return graph
    if is_several(graph):
        return _several(graph, directed, drop)
    network = as_network(graph)
    nodes = network.nodes if isinstance(network.nodes, pd.Index) else node_index(network.nodes)
    adjacency, arcs = cleaned(network, directed, drop)
    return Graph(nodes, adjacency, network.edges_only, embeddings=network.embeddings, arcs=arcs)


def undirected_graph(graph: Any) -> Graph:
    return as_graph(graph, drop="The Laplacian has no use for a direction.")


def _several(given: Mapping[Any, Any], directed: bool | None, drop: str) -> Graph:
    """Networks that count alike, on all their nodes."""
    parts: dict[str, Graph] = {}
    for name, graph in given.items():
        with prefixed(f"The network {name!r}: "):
            # The flag is meant for the tables among them.
            is_plain = isinstance(graph, nx.Graph) and not graph.is_directed()
            parts[str(name)] = part = as_graph(graph, None if is_plain else directed, drop)
            if part.networks or not part.adjacency.nnz:
                raise InputError("It must be one graph, with at least one edge.")
    if len(parts) < len(given):
        raise InputError(f"The networks' names must differ as text: {examples(given, 10)}.")
    first, *others = (part.nodes for part in parts.values())
    nodes = first
    if not all(map(first.equals, others)):
        nodes = node_index(dict.fromkeys(node for part in parts.values() for node in part.nodes))
        # As in a table of edges, whole numbers are sorted so that an array of labels lines up.
        nodes = nodes.sort_values() if nodes.dtype.kind in "iu" else nodes
        _check_overlap(parts, nodes)
    networks, n = {name: part.on(nodes) for name, part in parts.items()}, len(nodes)
    arcs = [(network.arcs, 1.0) for network in networks.values() if network.arcs is not None]
    return Graph(
        nodes,
        _summed([(network.adjacency, 1.0) for network in networks.values()], n),
        any(part.edges_only for part in parts.values()),
        arcs=_summed(arcs, n) if arcs else None,
        networks=networks,
    )


def _check_overlap(parts: dict[str, Graph], nodes: pd.Index) -> None:
    counts = sum(nodes.isin(part.nodes).astype(int) for part in parts.values())
    shared = nodes[np.greater(counts, 1)]
    for name, part in parts.items():
        if part.nodes.isin(shared).any():
            continue
        others = nodes[~nodes.isin(part.nodes)]
        found = (
            f"The network {name!r} shares no node with the others. Its ids look like "
            f"{examples(part.nodes)}, and theirs like {examples(others)}."
        )
        if not set(map(spelling, others)).isdisjoint(map(spelling, part.nodes)):
            raise InputError(f"{found} Give all one type and spelling.")
        warn(f"{found} Are they another kind of id?")
        return
    if all(isinstance(part.nodes, pd.RangeIndex) for part in parts.values()):
        warn("The matrices differ in size. Rows with one number are taken as the same node.")


def to_networkx(network: Network, simple: Graph, directed: bool = False) -> nx.Graph:
    """The `simple` graph, with its network's node attributes, and with weights if that has any."""
    directed = directed or simple.arcs is not None
    edges = (simple.arcs_or_edges if directed else sparse.triu(simple.adjacency)).tocoo()
    ids = np.array(simple.nodes.tolist(), dtype=object)
    graph: nx.Graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(zip(ids, network.attributes, strict=True) if network.attributes else ids)
    ends = ids[edges.row], ids[edges.col]
    if network.weights is None:
        graph.add_edges_from(zip(*ends, strict=True))
    else:
        graph.add_weighted_edges_from(zip(*ends, edges.data.tolist(), strict=True))
    if network.edges_only:
        graph.graph[EDGES_ONLY] = True
    return graph
