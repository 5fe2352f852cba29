"""GML.

networkx's parser is not used: it refuses bare words, repeated edges and keys that start with an
underscore, and reads 1e-05 as 1.
"""

import re
from contextlib import suppress
from typing import Any

from graphbayes.errors import InputError
from graphbayes.inputs.files.attributed import link, unescape
from graphbayes.inputs.files.source import Options, Source
from graphbayes.inputs.network import Network

_TOKEN = re.compile(r'"[^"]*"|(?<!\S)#.*|[\[\]"]|[^\s\[\]"]+')
_DEEPEST = 50


def parse_gml(source: Source, options: Options) -> Network:
    graphs = _blocks(_tree(source.text), "graph")
    if len(graphs) != 1:
        raise InputError(f"The file must hold one graph, and it holds {len(graphs)}.")
    arcs = graphs[0].get("directed", 0)
    nodes = [(data.pop("id", None), data) for data in _blocks(graphs[0], "node")]
    edges = [
        (data.pop("source", None), data.pop("target", None), data, data.pop("directed", arcs) == 1)
        for data in _blocks(graphs[0], "edge")
    ]
    return link(nodes, edges, options, source.format)


def _blocks(parent: dict[str, Any], key: str) -> list[dict[str, Any]]:
    found = parent.get(key, [])
    blocks = found if isinstance(found, list) else [found]
    if not all(isinstance(block, dict) for block in blocks):
        raise InputError(f"The file is damaged: a {key} is not followed by [.")
    return blocks


def _tree(text: str) -> dict[str, Any]:
    """Nested dicts, in which a key that repeats has a list of values."""
    stack: list[dict[str, Any]] = [{}]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#" and (key is None or not re.fullmatch(r"#[0-9a-fA-F]{6}\s*", token)):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token in ("]", '"') or len(stack) > _DEEPEST:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"The file is damaged or not GML: line {line} has {token[:60]!r}.")
        else:
            value = {} if token == "[" else _value(token)
            if isinstance(earlier := stack[-1].get(key), list):
                earlier.append(value)
            else:
                stack[-1][key] = value if earlier is None else [earlier, value]
            if token == "[":
                stack.append(value)
            key = None
    if len(stack) > 1 or key is not None:
        raise InputError("The file is cut short: a bracket is never closed.")
    return stack[0]


def _value(token: str) -> Any:
    if token[0] == '"':
        return unescape(token[1:-1])
    for kind in (int, float) if "_" not in token else ():
        with suppress(ValueError):
            return kind(token)
    return token
