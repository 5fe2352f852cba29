"""What the formats with attributes share: choosing the ids, the weights and the classes."""

import html
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import TO_PRIORITIZE
from graphbayes.inputs.columns import LABEL_NAMES, WEIGHT_NAMES, find_column
from graphbayes.inputs.files.source import Options
from graphbayes.inputs.guesses import check_unused, like_captions
from graphbayes.inputs.ids import node_ids
from graphbayes.inputs.network import Network

#: A node's id in the file, and its attributes.
Node = tuple[Any, dict[str, Any]]
#: An edge's two ends, its attributes, and whether it is an arc.
Edge = tuple[Any, Any, dict[str, Any], bool]

_LABELS_AS_IDS = ("gml", "pajek")
_WEIGHTS_AS_VALUE = ("gml", "json")


def link(nodes: list[Node], edges: list[Edge], options: Options, format: str) -> Network:
    position = {_text(node): i for i, (node, _) in enumerate(nodes)}
    if len(position) < len(nodes) or "" in position:
        raise InputError("A node lacks its id, or two nodes share one.")
    if directed := any(edge[3] for edge in edges):
        edges = edges + [(v, u, data, True) for u, v, data, arc in edges if not arc and u != v]
    ends = [position.setdefault(_text(end), len(position)) for edge in edges for end in edge[:2]]
    if "" in position:
        raise InputError("An edge lacks its source or target.")
    if undeclared := list(position)[len(nodes) :]:
        warn(f"The edges name nodes that are not declared, and are added: {examples(undeclared)}.")
    attributes = [data for _, data in nodes] + [{} for _ in undeclared]
    usual = (*WEIGHT_NAMES, "value") if format in _WEIGHTS_AS_VALUE else WEIGHT_NAMES
    name = _weight_name([edge[2] for edge in edges], options.weight, usual)
    if any(isinstance(edge[2].get(name or ""), list) for edge in edges):
        raise InputError(
            f"Some edges have several values of {name!r}, as it changes over time. Export the "
            "graph at one time, or pass weight=False."
        )
    return Network(
        _choose_ids(list(position), attributes, options.node_id, format in _LABELS_AS_IDS),
        np.array(ends[::2], dtype=np.int64),
        np.array(ends[1::2], dtype=np.int64),
        None if name is None else [edge[2].get(name, 1.0) for edge in edges],
        directed,
        attributes,
    )


def unescape(text: str) -> str:
    """Resolve &amp; and &#228;, but not the &copy in R&copy."""
    return re.sub(r"&#?\w{1,12};", lambda match: html.unescape(match[0]), text)


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _attribute(attributes: Sequence[dict[str, Any]], name: Any, option: str) -> list[str]:
    """Every node's value of an attribute that the user named, as text."""
    present = list(dict.fromkeys(key for data in attributes for key in data))
    if name not in present:
        listed = examples(present, 15) or "none"
        raise InputError(f"Pass {option}= one of the nodes' attributes ({listed}), not {name!r}.")
    return [_text(data.get(name)) for data in attributes]


def _choose_ids(
    ids: list[str], attributes: Sequence[dict[str, Any]], chosen: str | None, labels: bool
) -> list[Hashable]:
    """The chosen attribute, or else distinct `labels`, or else the file's own ids."""
    if chosen not in ("id", None):
        ids = _attribute(attributes, chosen, "node_id")
    elif chosen is None and labels:
        names = [_text(data.get("label")) for data in attributes]
        ids = names if len(set(names) - {""}) == len(ids) else ids
    nodes = node_ids(ids)
    if len(set(nodes) - {""}) < len(ids):
        raise InputError(
            f"Some nodes lack or share their {chosen or 'id'!r}. Pass node_id= an attribute "
            "that differs for every node."
        )
    return nodes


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
    else:
        check_unused(names, "pass weight=")
    return None


def class_attribute(network: Network, label: Any) -> list[str]:
    """Every node's class as text, from the attribute that is named or has a usual name."""
    nodes = network.attributes
    names = list(dict.fromkeys(key for data in nodes for key in data))
    if not names:
        raise InputError(f"The file gives the nodes no attributes to be labels. {TO_PRIORITIZE}")
    if label is None:
        usual = [*LABEL_NAMES, "modularityclass"]
        if "label" in names:
            # In graph files, `label` is usually the node's caption and not its class.
            captions = _attribute(nodes, "label", "label")
            others = (_attribute(nodes, name, "label") for name in names if name != "label")
            if len(set(captions)) == len(captions) or like_captions(captions, others):
                usual.remove("label")
        found = [i for name in usual if (i := find_column(names, [name])) is not None]
        if len(found) > 1 and found[-1] == find_column(names, usual[-1:]):
            found.pop()
        if len(found) != 1:
            raise InputError(
                f"The nodes have the attributes {examples(names, 15)}. "
                "Choose the one with the classes with label=."
            )
        label = names[found[0]]
    texts = _attribute(nodes, label, "label")
    if any(isinstance(value := data.get(label), list) and len(value) > 1 for data in nodes):
        raise InputError(
            f"Some nodes have several values of {label!r}. If it changes over time, export the "
            f"graph at one time. {TO_PRIORITIZE}"
        )
    return texts
