"""Pajek networks and partitions.

networkx's parser is not used: it takes a second section's heading for an edge, merges vertices
that share a name, and needs a line for every vertex.
"""

import re
from collections.abc import Iterator
from typing import Any

from graphbayes.errors import InputError
from graphbayes.inputs.files.attributed import Edge, link, unescape
from graphbayes.inputs.files.source import Options, Source, check_declared_nodes
from graphbayes.inputs.network import Network
from graphbayes.inputs.table import NUMBER

_EDGE_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
# Pajek's own marks for a vertex without a class.
_UNDEFINED = ("9999998", "999999998")


def is_partition(text: str) -> bool:
    """Whether there is nothing but one value a line below the headings."""
    edges = re.search(r"(?im)^ *\*(edges|arcs|matrix)", text)
    return not edges and all(len(words) == 1 or words[0][:1] == "*" for _, words in _lines(text))


def parse_partition(text: str) -> list[str]:
    rows = [words for _, words in _lines(text)]
    values = [words[0] for words in rows if not words[0].startswith("*")]
    for words in rows:
        if words[0].lower() == "*vertices" and words[1:2] != [str(len(values))]:
            raise InputError(f"The file says {' '.join(words)[:60]} but has {len(values)} values.")
    return ["" if value in _UNDEFINED else value for value in values]


def parse_pajek(source: Source, options: Options) -> Network:
    text = source.text
    if is_partition(text):
        raise InputError("The file lists no edges. A Pajek partition is read with read_labels.")
    vertices: list[dict[str, Any]] | None = None
    edges: list[Edge] = []
    # In a two-mode network, `first` vertices are of the first kind.
    section, row, first = "*network", 0, 0
    for line, words in _lines(text):
        try:
            if words[0].startswith("*"):
                _check_matrix(section, row, first or len(vertices or []))
                section, row = words[0].lower(), 0
                if section == "*vertices" and vertices is None:
                    check_declared_nodes(int(words[1]), len(text))
                    vertices = [{} for _ in range(int(words[1]))]
                    first = int(words[2]) if words[2:3] and words[2].isdecimal() else 0
                elif section not in ("*network", *_EDGE_SECTIONS):
                    raise InputError(f"Line {line}: save each network or partition on its own.")
            elif vertices is None or section == "*network":
                raise InputError(f"Line {line} comes before *Vertices: this is not a Pajek file.")
            elif section == "*vertices":
                vertices[_vertex(words[0], len(vertices)) - 1].update(_attributes(words[1:]))
            else:
                edges += _edges(section, words, row, first, len(vertices))
                row += 1
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(
                f"Line {line} is not valid under {section}, or names a vertex that is not "
                f"declared: {' '.join(words)[:60]!r}."
            ) from None
    _check_matrix(section, row, first or len(vertices or []))
    if section not in _EDGE_SECTIONS or vertices is None:
        raise InputError("The file has no *Edges, *Arcs or *Matrix section: is it cut short?")
    return link(list(enumerate(vertices, 1)), edges, options, source.format)


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith(("%", "#")):
            yield number, [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]


def _vertex(word: str, count: int) -> int:
    if not 1 <= int(word) <= count:
        raise IndexError(word)
    return int(word)


def _attributes(words: list[str]) -> dict[str, str]:
    """A vertex's name, and the key-value pairs that follow its coordinates and shape."""
    words = [unescape(word) for word in words]
    rest = words[1:]
    while rest and NUMBER.fullmatch(rest[0]):
        rest = rest[1:]
    rest = rest[len(rest) % 2 :]
    named = {"label": words[0]} if words else {}
    return dict(zip(rest[::2], rest[1::2], strict=True)) | named


def _edges(section: str, words: list[str], row: int, first: int, count: int) -> list[Edge]:
    arc = not section.startswith("*edges")
    if section == "*matrix":
        if len(words) != count - first or row >= (first or count):
            raise IndexError(row)
        values = enumerate(map(float, words), first + 1)
        return [(row + 1, i, {"weight": value}, not first) for i, value in values if value]
    # With several relations, a line may start with the number of its own, as in "2: 1 3".
    if relation := re.fullmatch(r"\d+:(.*)", words[0]):
        words = [*filter(None, [relation[1]]), *words[1:]]
    source = _vertex(words[0], count)
    if section.endswith("list"):
        return [(source, _vertex(word, count), {}, arc) for word in words[1:]]
    # Drawing options, such as "c Blue", may stand where the weight would.
    weighted = len(words) > 2 and not (words[2].isalpha() and len(words) > 3)
    data = {"weight": float(words[2])} if weighted else {}
    return [(source, _vertex(words[1], count), data, arc)]


def _check_matrix(section: str, rows: int, expected: int) -> None:
    if section == "*matrix" and rows != expected:
        raise InputError(f"The matrix is cut short after {rows} rows.")
