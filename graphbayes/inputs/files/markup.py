"""GraphML and GEXF.

networkx's readers are not used: they refuse mixed directions, keys without a name and vector
types, pass over some defaults, and give an empty default as the text None.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from graphbayes.errors import InputError, warn
from graphbayes.inputs.files.attributed import link
from graphbayes.inputs.files.source import Options, Source, parsing
from graphbayes.inputs.network import Network

_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: _TRUTH[text.strip().lower()],
}


def _graph(text: str, tag: str, what: str) -> tuple[Element, Element]:
    """The root and its one graph, with the namespaces taken off all tags."""
    if "<!ENTITY" in text:
        raise InputError("The file declares XML entities, which can expand without limit.")
    with parsing(what):
        root = ElementTree.fromstring(text.lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != tag:
        raise InputError(f"The file is not {what}: it starts with <{root.tag[:60]}>.")
    if len(graphs := root.findall("graph")) != 1:
        raise InputError(f"The file must hold one graph, and it holds {len(graphs)}.")
    return root, graphs[0]


def _typed(text: str, kind: str) -> Any:
    """A value of its declared type. R writes NA among numbers, and that stays text."""
    if kind.startswith("list"):
        # GEXF 1.2 writes a|b, and 1.3 [a, b].
        items = [x.strip(" '\"") for x in re.split("[|,;]", text.strip("[]")) if x.strip()]
        return _one_or_all([_typed(item, kind.removeprefix("list")) for item in items])
    with suppress(KeyError, ValueError):
        # graph-tool writes its floats in hexadecimal.
        hexadecimal = kind in ("float", "double") and "0x" in text
        return float.fromhex(text) if hexadecimal else _TYPES[kind](text)
    return text


def _one_or_all(values: list[Any]) -> Any:
    distinct = [value for i, value in enumerate(values) if value not in values[:i]]
    return distinct if len(distinct) > 1 else next(iter(distinct), None)


class _Keys:
    """The declared attributes of the nodes, or of the edges."""

    def __init__(self, declared: list[Element], title: str, kind: str) -> None:
        self.keys: dict[str | None, tuple[str, str]] = {}
        self.defaults: dict[str, Any] = {}
        for key in declared:
            name = key.get(title) or key.get("yfiles.type") or key.get("id", "")
            self.keys[key.get("id")] = name, key.get(kind, "")
            if (default := key.findtext("default", "")).strip():
                self.defaults[name] = _typed(default, key.get(kind, ""))

    def values(self, given: list[tuple[str | None, str | None]]) -> dict[str, Any]:
        """An attribute that changes over time has the list of its values."""
        found: dict[str, list[Any]] = {}
        for key, text in given:
            name, kind = self.keys.get(key, (key or "", ""))
            found.setdefault(name, []).extend([_typed(text, kind)] if text and text.strip() else [])
        values = self.defaults | {name: _one_or_all(every) for name, every in found.items()}
        return {name: value for name, value in values.items() if value is not None}


def parse_graphml(source: Source, options: Options) -> Network:
    root, graph = _graph(source.text, "graphml", "GraphML")
    if graph.find(".//hyperedge") is not None:
        raise InputError("The graph has hyperedges. Export it with plain edges.")
    declared = list(root.iter("key"))
    keys = {}
    for tag in ("node", "edge"):
        keys[tag] = _Keys(declared, "attr.name", "attr.type")
        own = [key for key in declared if key.get("for", "all") in (tag, "all")]
        keys[tag].defaults = _Keys(own, "attr.name", "attr.type").defaults

    def values(element: Element) -> dict[str, Any]:
        data = element.findall("data")
        plain = [(item.get("key"), item.text) for item in data if not len(item)]
        return _drawn([item for item in data if len(item)]) | keys[element.tag].values(plain)

    arcs = "true" if graph.get("edgedefault") == "directed" else "false"
    nodes = [(node.get("id"), values(node)) for node in graph.iter("node")]
    edges = [
        (edge.get("source"), edge.get("target"), values(edge), edge.get("directed", arcs) == "true")
        for edge in graph.iter("edge")
    ]
    return link(nodes, edges, options, source.format)


def _drawn(data: list[Element]) -> dict[str, Any]:
    """What yEd keeps in a node's drawing."""
    found: dict[str, Any] = {}
    for item in data:
        if (place := item.find("*/Geometry")) is not None:
            found |= {"x": place.get("x"), "y": place.get("y")}
        if (shape := item.find("*/Shape")) is not None:
            found["shape_type"] = shape.get("type")
        if (caption := item.findtext("*/NodeLabel", "")).strip():
            found["label"] = caption
    return found


def parse_gexf(source: Source, options: Options) -> Network:
    _, graph = _graph(source.text, "gexf", "GEXF")
    keys = {
        tag: _Keys(graph.findall(f"attributes[@class='{tag}']/attribute"), "title", "type")
        for tag in ("node", "edge")
    }

    def values(element: Element) -> dict[str, Any]:
        given = element.findall("attvalues/attvalue")
        found = keys[element.tag].values(
            [(x.get("for", x.get("id")), x.get("value")) for x in given]
        )
        for name, kind in ("label", ""), ("weight", "double"):
            if name in element.attrib:
                found.setdefault(name, _typed(element.attrib[name], kind))
        return found

    if graph.get("mode") == "dynamic":
        warn("The graph changes over time, and is taken with every node and edge that it ever has.")
    kind = graph.get("defaultedgetype")
    nodes = [(node.get("id"), values(node)) for node in graph.iter("node")]
    edges = [
        (edge.get("source"), edge.get("target"), values(edge), edge.get("type", kind) == "directed")
        for edge in graph.iter("edge")
    ]
    return link(nodes, edges, options, source.format)
