"""The two public readers, which send each format to its parser."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from graphbayes.errors import InputError, examples
from graphbayes.inputs.columns import LABEL_NAMES, find_column
from graphbayes.inputs.files.delimited import split_text
from graphbayes.inputs.files.excel import read_sheet
from graphbayes.inputs.files.grid import Grid
from graphbayes.inputs.files.header import find_table
from graphbayes.inputs.files.markup import parse_gml, parse_graphml
from graphbayes.inputs.files.matrices import parse_mtx, parse_npz
from graphbayes.inputs.files.network import Network, attribute
from graphbayes.inputs.files.pajek import is_partition, parse_pajek, parse_partition
from graphbayes.inputs.files.source import Source, open_source
from graphbayes.inputs.files.tables import edge_table, label_table
from graphbayes.inputs.files.values import parse_classes
from graphbayes.inputs.graph import EDGES_ONLY, node_index

_TABLES = ("table", "excel")


def read_graph(
    path: str | PathLike[str],
    *,
    format: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | None = None,
    node_id: str | None = None,
    header: bool | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    comment: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> nx.Graph:
    """Read a graph from an edge table, GraphML, GML, Pajek, Matrix Market or SciPy npz file.

    Options left at None are found from the file, which may be gzipped.

    Parameters
    ----------
    path : str or path
        The file.
    format : {"table", "excel", "graphml", "gml", "pajek", "mtx", "npz"}, optional
        The file's format.
    source, target : str or int, optional
        A table's two columns of node ids, by name or by position from 0.
    weight : str, int or False, optional
        The column or edge attribute that holds the weights. False ignores weights.
    node_id : str, optional
        The node attribute to use as the id in GraphML, GML and Pajek; "id" is the file's own
        id or vertex number. By default GML and Pajek use the nodes' labels if all differ.
    header : bool or int, optional
        Whether a table has a header, or the number of its line, counted from 1.
    sep : str, optional
        The separator: one character, "tab", or "space" for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark of a table's weights.
    comment : str, optional
        The characters that start a comment line in a text table; "" for none.
    encoding : str, optional
        The encoding of text that is not UTF-8 and has no byte-order mark.
    sheet : str or int, optional
        The worksheet, by name or by position from 0.

    Returns
    -------
    networkx.Graph
        A simple undirected graph, with the file's node attributes, and with ``weight`` on the
        edges if the file has weights. An id written as a plain integer is an int; every other
        id is the text as typed.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous.

    Warns
    -----
    InputWarning
        If arcs are symmetrised, repeats merged, self loops dropped or rows skipped.
    """
    with _reading(path) as file:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal= must be '.' or ',', not {decimal!r}.")
        content = open_source(file, format, encoding)
        if content.format not in _TABLES:
            if source is not None or target is not None:
                raise InputError(f"source= and target= are for tables, not {content.format}.")
            return _network(content, node_id, weight).to_networkx()
        if node_id is not None:
            raise InputError("node_id= is not for tables: pass source= and target=.")
        grid = _grid(content, sep, comment, decimal, sheet)
        table = find_table(grid, header, [source, target], edges=True)
        network = edge_table(table, source, target, weight, decimal)
        # The cells take as much memory as the graph is about to.
        del content, grid, table
        graph = network.to_networkx()
        graph.graph[EDGES_ONLY] = True
        return graph


def read_labels(
    path: str | PathLike[str],
    *,
    format: str | None = None,
    node: str | int | None = None,
    label: str | int | None = None,
    missing: str | int | Iterable[str | int] | None = None,
    header: bool | int | None = None,
    sep: str | None = None,
    comment: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series | list[Hashable]:
    """Read labels from a table, a file of one label a line, or a graph file's node attribute.

    Parameters
    ----------
    path : str or path
        The file.
    node : str or int, optional
        The column of node ids, by name or by position from 0. For a graph file, the same as
        `read_graph`'s `node_id`.
    label : str or int, optional
        The column or node attribute that holds the classes.
    missing : str, int or list of them, optional
        What marks an unlabelled node, besides an empty cell. It replaces the default: NA, N/A,
        NaN, null, None, ? and their usual spellings. With "", every value is a class.
    format, header, sep, comment, encoding, sheet : optional
        As for `read_graph`.

    Returns
    -------
    pandas.Series or list
        A Series indexed by node id, or a list in node order if the file has no ids. Unlabelled
        nodes hold None. Classes are ints if all are whole numbers, and otherwise text.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous.
    """
    with _reading(path) as file:
        content = open_source(file, format, encoding)
        ids: Iterable[Hashable] | None
        texts: Iterable[str]
        if content.format in _TABLES:
            grid = _grid(content, sep, comment, None, sheet)
            table = find_table(grid, header, [node, label], edges=False)
            ids, texts = label_table(table, node, label)
        elif content.format == "pajek" and is_partition(content.text):
            ids, texts = None, parse_partition(content.text)
        else:
            network = _network(content, node, False)
            ids, texts = network.nodes, _class_attribute(network, label)
        classes = parse_classes(texts, missing, in_order=ids is None)
        if ids is None:
            return classes
        return pd.Series(classes, index=node_index(ids), dtype=object, name="label")


@contextmanager
def _reading(path: Any) -> Iterator[Path]:
    """Give every error the file's name, since two files are usually read together."""
    if not isinstance(path, str | PathLike) or "\0" in str(path):
        raise InputError(f"Pass the path of a file, not {repr(path)[:60]}.")
    try:
        yield Path(path).expanduser() if str(path).startswith("~/") else Path(path)
    except InputError as error:
        raise InputError(" ".join(f"{path}: {error}".splitlines())) from error.__cause__


def _grid(
    content: Source,
    sep: str | None,
    comment: str | None,
    decimal: str | None,
    sheet: str | int | None,
) -> Grid:
    if content.format == "excel":
        return read_sheet(content.data, sheet, decimal)
    return split_text(content.text, sep, comment, decimal)


def _network(content: Source, node_id: Any, weight: Any) -> Network:
    if content.format == "graphml":
        return parse_graphml(content.text, node_id, weight)
    if content.format == "gml":
        return parse_gml(content.text, node_id, weight)
    if weight is not None and weight is not False:
        raise InputError(f"Weights have no name in {content.format}: weight= can only be False.")
    if content.format == "pajek":
        network = parse_pajek(content.text, node_id)
    elif node_id is not None:
        raise InputError("A matrix has no node attributes to take ids from.")
    else:
        network = parse_mtx(content.text) if content.format == "mtx" else parse_npz(content.data)
    return replace(network, weights=None) if weight is False else network


def _class_attribute(network: Network, label: Any) -> list[str]:
    names = list(dict.fromkeys(key for data in network.attributes for key in data))
    if not names:
        raise InputError("The file holds a graph without node attributes, and so no labels.")
    if label is None:
        # In graph files, `label` is usually the node's caption and not its class.
        captions = attribute(network.attributes, "label", "label") if "label" in names else []
        distinct = len(set(captions)) == len(captions)
        usual = [name for name in LABEL_NAMES if name != "label" or not distinct]
        found = [i for name in usual if (i := find_column(names, [name])) is not None]
        if len(found) != 1:
            raise InputError(
                f"The nodes have the attributes {examples(names, 15)}. "
                "Choose the one with the classes with label=."
            )
        label = names[found[0]]
    return attribute(network.attributes, label, "label")
