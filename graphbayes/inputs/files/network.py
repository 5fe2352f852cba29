"""What every graph format is parsed into, and its way from there to networkx."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from graphbayes.errors import InputError, examples
from graphbayes.inputs.files.values import node_ids
from graphbayes.inputs.graph import node_index, simple_adjacency
from graphbayes.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, and edges between their positions, before any cleaning."""

    nodes: Sequence[Hashable]
    sources: Ints
    targets: Ints
    weights: Any = None
    directed: bool = False
    attributes: Sequence[dict[str, Any]] = ()

    def to_networkx(self) -> nx.Graph:
        nodes = node_index(self.nodes)
        weights = np.ones(len(self.sources)) if self.weights is None else self.weights
        adjacency = simple_adjacency(
            nodes, self.sources, self.targets, weights, directed=self.directed
        )
        upper = sparse.triu(adjacency, format="coo")
        ids = np.array(nodes.tolist(), dtype=object)
        graph: nx.Graph = nx.Graph()
        graph.add_nodes_from(zip(ids, self.attributes, strict=True) if self.attributes else ids)
        ends = ids[upper.row], ids[upper.col]
        if self.weights is None:
            graph.add_edges_from(zip(*ends, strict=True))
        else:
            graph.add_weighted_edges_from(zip(*ends, upper.data.tolist(), strict=True))
        return graph


def as_text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def attribute(attributes: Sequence[dict[str, Any]], name: Any, option: str) -> list[str]:
    """Every node's value of an attribute that the user named, as text."""
    present = list(dict.fromkeys(key for data in attributes for key in data))
    if name not in present:
        listed = examples(present, 15) or "none"
        raise InputError(f"Pass {option}= one of the nodes' attributes ({listed}), not {name!r}.")
    return [as_text(data.get(name)) for data in attributes]


def choose_ids(
    own: Sequence[Any], attributes: Sequence[dict[str, Any]], chosen: str | None, *, labels: bool
) -> list[Hashable]:
    """Node ids: the chosen attribute, or else distinct `labels`, or else the file's own ids."""
    ids = [as_text(node) for node in own]
    if chosen == "id" or chosen is None:
        names = [as_text(data.get("label")) for data in attributes]
        if chosen is None and labels and len(set(names) - {""}) == len(ids):
            ids = names
    else:
        ids = attribute(attributes, chosen, "node_id")
    if len(set(ids) - {""}) < len(ids):
        raise InputError(
            f"Some nodes lack or share their {chosen or 'id'!r}. Pass node_id= an attribute "
            "that differs for every node."
        )
    return node_ids(ids)
