"""Node-link JSON, as networkx, D3, Cytoscape, graphology and vis.js write it."""

import json
from typing import Any

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.files.attributed import Edge, link
from graphbayes.inputs.files.source import Options, Source, parsing
from graphbayes.inputs.network import Network

_ENDS = (("source", "target"), ("from", "to"))


def parse_json(source: Source, options: Options) -> Network:
    with parsing("node-link JSON"):
        top = json.loads(source.text)
        for wrapper in ("elements", "graph"):
            if "nodes" not in top and isinstance(top.get(wrapper), dict):
                top = top | top[wrapper]
        if "nodes" not in top or not {"links", "edges", "adjacency"} & set(top):
            raise InputError(
                f"The file is JSON with the keys {examples(top, 6)}, and node-link JSON has nodes "
                "and links or edges. Export it as GraphML, or its edges as CSV."
            )
        listed = top["nodes"]
        if isinstance(listed, dict):
            listed = [{"id": key} | data for key, data in listed.items()]
        nodes = [_flat(node) if isinstance(node, dict) else {"id": node} for node in listed]
        # graphology's key stands beside the attributes, among which may be an id.
        keyed = all(
            isinstance(node, dict) and "key" in node and "id" not in node for node in listed
        )
        keys = ("key",) if keyed else ("id", "key", "name")
        key = next((k for k in keys if all(k in node for node in nodes)), None)
        ids = [node.pop(key) for node in nodes] if key else list(range(len(nodes)))
        edges = _edges(top, ids)
    return link(list(zip(ids, nodes, strict=True)), edges, options, source.format)


def _flat(item: dict[str, Any]) -> dict[str, Any]:
    """An item's attributes, which some writers put one level down."""
    flat = dict(item)
    for key in ("data", "attributes", "metadata"):
        if isinstance(flat.get(key), dict):
            flat = flat.pop(key) | flat
    return {key: value for key, value in flat.items() if value is not None}


def _edges(top: dict[str, Any], ids: list[Any]) -> list[Edge]:
    if "adjacency" in top:
        lists = zip(ids, top["adjacency"], strict=True)
        return [(node, data.pop("id"), data, True) for node, listed in lists for data in listed]
    ends: list[Any] = []
    attributes = []
    for item in top["links" if "links" in top else "edges"]:
        names = ("source", "target", "weight")
        data = _flat(item if isinstance(item, dict) else dict(zip(names, item, strict=False)))
        pair = next((pair for pair in _ENDS if pair[0] in data), _ENDS[0])
        # D3 replaces each end with the node itself.
        found = [data.pop(name, None) for name in pair]
        ends += [end.get("id", end.get("name")) if isinstance(end, dict) else end for end in found]
        attributes.append({k: v for k, v in data.items() if k not in ("key", "SUID", "index")})
    if _are_positions(ends, ids):
        ends = [ids[end] for end in ends]
    directed = top.get("directed") is True or (top.get("options") or {}).get("type") == "directed"
    return [(u, v, x, directed) for u, v, x in zip(ends[::2], ends[1::2], attributes, strict=True)]


def _are_positions(ends: list[Any], ids: list[Any]) -> bool:
    """Whether the ends count along the list of nodes, as in D3 and old networkx."""
    if not all(type(end) is int and 0 <= end < len(ids) for end in ends):
        return False
    place = {str(node): i for i, node in enumerate(ids)}
    if -1 in (as_ids := [place.get(str(end), -1) for end in ends]):
        return True
    # Programs write the edges node by node, which tells the two readings apart.
    in_order = [sources == sorted(sources) for sources in (ends[::2], as_ids[::2])]
    if in_order[0] == in_order[1] and as_ids != ends:
        warn(
            "The edges' ends are taken as ids. If they are positions in the list of nodes, give "
            "the nodes' ids another name, and pass it as node_id=."
        )
    return in_order == [True, False]
