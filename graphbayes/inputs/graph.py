"""Every kind of graph, brought to one form."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples
from graphbayes.inputs.classes import is_blank
from graphbayes.inputs.ids import node_index
from graphbayes.inputs.network import Network, simple_adjacency
from graphbayes.inputs.objects import EDGES_ONLY, as_network
from graphbayes.support.arrays import Floats, Ints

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


def as_graph(graph: Any) -> Graph:
    """Convert and clean any kind of graph that docs/input.md lists."""
    if isinstance(graph, Graph):
        return graph
    network = as_network(graph)
    nodes = network.nodes if isinstance(network.nodes, pd.Index) else node_index(network.nodes)
    return Graph(
        nodes, simple_adjacency(network), network.edges_only, embeddings=network.embeddings
    )


def to_networkx(network: Network) -> nx.Graph:
    """The cleaned graph, with its node attributes, and with weights if it came with any."""
    cleaned = as_graph(network)
    upper = sparse.triu(cleaned.adjacency, format="coo")
    ids = np.array(cleaned.nodes.tolist(), dtype=object)
    graph: nx.Graph = nx.Graph()
    graph.add_nodes_from(zip(ids, network.attributes, strict=True) if network.attributes else ids)
    ends = ids[upper.row], ids[upper.col]
    if network.weights is None:
        graph.add_edges_from(zip(*ends, strict=True))
    else:
        graph.add_weighted_edges_from(zip(*ends, upper.data.tolist(), strict=True))
    if network.edges_only:
        graph.graph[EDGES_ONLY] = True
    return graph
