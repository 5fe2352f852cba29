"""GraphML and GML, through networkx."""

import re
import warnings
from typing import Any

import networkx as nx
import numpy as np
from networkx.readwrite.graphml import GraphMLReader

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import WEIGHT_NAMES, find_column
from graphbayes.inputs.files.network import Network, choose_ids
from graphbayes.inputs.files.source import parsing

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"


def parse_graphml(text: str, node_id: str | None, weight: Any) -> Network:
    if "<!ENTITY" in text:
        raise InputError("The file declares XML entities, which can expand without limit.")
    if "<graphml" not in text:
        raise InputError("The file is not GraphML: it has no <graphml> element.")
    if not re.search(r"<graphml[^>]*\sxmlns\s*=", text):
        text = text.replace("<graphml", f'<graphml xmlns="{_NAMESPACE}"', 1)
    reader = GraphMLReader(force_multigraph=True)
    with parsing("GraphML"), warnings.catch_warnings():
        # networkx warns of ports and untyped keys, neither of which changes the graph.
        warnings.simplefilter("ignore")
        graphs = list(reader(string=text.lstrip()))
    if len(graphs) != 1:
        raise InputError(f"The file must hold one graph, and it holds {len(graphs)}.")
    graph = graphs[0]
    declared = [node.get("id") for node in reader.xml.iter(f"{{{_NAMESPACE}}}node")]
    edges = list(reader.xml.iter(f"{{{_NAMESPACE}}}edge"))
    if None in declared or any(None in (e.get("source"), e.get("target")) for e in edges):
        raise InputError("A node lacks its id, or an edge its source or target.")
    if len(declared) > len(graph) or len(edges) > graph.number_of_edges():
        raise InputError("The file nests graphs inside nodes, or repeats ids. Export it flat.")
    for key, value in graph.graph.get("node_default", {}).items():
        for _, data in graph.nodes(data=True):
            data.setdefault(key, value)
    for key, value in graph.graph.get("edge_default", {}).items():
        for *_, data in graph.edges(data=True):
            data.setdefault(key, value)
    return _network(graph, node_id, weight, gml=False)


def parse_gml(text: str, node_id: str | None, weight: Any) -> Network:
    # networkx refuses repeated edges unless the file calls itself a multigraph.
    text = re.sub(r'"[^"]*"|#.*|(\bgraph\s*\[)|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d+\s)', _mend, text)
    with parsing("GML"):
        graph = nx.parse_gml(text.split("\n"), label=None)
    return _network(graph, node_id, weight, gml=True)


def _mend(match: re.Match[str]) -> str:
    if match[1]:
        return match[1] + " multigraph 1 "
    # Without a point, networkx reads 1e-05 as 1 followed by the key e.
    return match[2] + ".0" if match[2] else match[0]


def _network(graph: nx.Graph, node_id: str | None, weight: Any, *, gml: bool) -> Network:
    attributes = [data for _, data in graph.nodes(data=True)]
    position = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    data = [edge[2] for edge in edges]
    name = _weight_name(data, weight, (*WEIGHT_NAMES, "value") if gml else WEIGHT_NAMES)
    return Network(
        choose_ids(list(graph), attributes, node_id, labels=gml),
        np.array([position[edge[0]] for edge in edges], dtype=np.int64),
        np.array([position[edge[1]] for edge in edges], dtype=np.int64),
        None if name is None else [values.get(name, 1.0) for values in data],
        graph.is_directed(),
        attributes,
    )


def _weight_name(data: list[dict[str, Any]], weight: Any, usual: tuple[str, ...]) -> str | None:
    if weight is False:
        return None
    example = {key: value for values in data for key, value in values.items()}
    names = list(example)
    if weight is not None:
        if weight not in names:
            listed = examples(names, 15) or "none"
            raise InputError(f"weight={weight!r} is not among the edges' attributes ({listed}).")
        return weight
    if (found := find_column(names, usual)) is not None:
        return names[found]
    if unused := [key for key in names if key != "id" and type(example[key]) in (int, float)]:
        warn(
            f"The numeric edge attributes {examples(unused)} are not used. "
            "Pass weight= if one holds the weights, or weight=False."
        )
    return None
