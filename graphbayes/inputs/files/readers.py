"""The public readers of graphs and labels."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from graphbayes.errors import InputError
from graphbayes.inputs.classes import SETTLED, TO_PRIORITIZE
from graphbayes.inputs.files.attributed import class_attribute
from graphbayes.inputs.files.dialects import like_gmt
from graphbayes.inputs.files.formats import FORMATS, open_source, parse, read_cells
from graphbayes.inputs.files.pajek import is_partition, parse_partition
from graphbayes.inputs.files.source import Options, reading
from graphbayes.inputs.files.tables import label_table
from graphbayes.inputs.files.values import parse_classes
from graphbayes.inputs.graph import Graph, as_graph, to_networkx
from graphbayes.inputs.ids import node_index
from graphbayes.inputs.network import Network
from graphbayes.support.checks import flag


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
    directed: bool = False,
) -> nx.Graph:
    """Read a graph from a table of edges, a matrix, or a graph file such as GraphML or GEXF.

    Options left at None are found from the file, which may be gzipped or zipped.

    Parameters
    ----------
    path : str or path
        The file.
    format : str, optional
        One of table, excel, parquet, biogrid, matrix, graphml, gexf, gml, json, pajek, mtx, npz,
        mat, konect, gal, gwt, sif and adjlist.
    source, target : str or int, optional
        A table's two columns of node ids, by name or by position from 0.
    weight : str, int or False, optional
        The column, edge attribute or MATLAB variable that holds the weights. False ignores them.
    node_id : str, optional
        The node attribute to use as the id in a graph file; "id" is the file's own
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
        The encoding of text that has no byte-order mark, if it is not detected rightly.
    sheet : str or int, optional
        The worksheet, by name or by position from 0.
    directed : bool
        Keep each edge's direction, which in a table is from source to target.

    Returns
    -------
    networkx.Graph
        A simple graph, which is a DiGraph only if `directed`. It has the file's node attributes,
        and ``weight`` on the edges if the file has weights. An id written as a plain integer is
        an int; every other id is the text as typed.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous.

    Warns
    -----
    InputWarning
        If arcs are symmetrised, repeats merged, self loops dropped or rows skipped.
    """
    options = Options(source, target, weight, node_id, header, sep, decimal, comment, sheet)
    with reading(path) as file:
        network = _network(file, format, encoding, options)
        if flag("directed", directed):
            return to_networkx(network, as_graph(network, True), directed=True)
        return to_networkx(network, as_graph(network, drop="directed=True keeps the direction."))


def read_for_fit(
    path: str,
    *,
    format: str | None = None,
    encoding: str | None = None,
    directed: bool | None = None,
    **options: Any,
) -> Graph | nx.Graph:
    """With any direction that the file states, and in networkx only if nodes have attributes."""
    with reading(path) as file:
        network = _network(file, format, encoding, Options(**options))
        graph = as_graph(network, directed)
        return to_networkx(network, graph) if any(network.attributes) else graph


def _network(file: Path, format: str | None, encoding: str | None, options: Options) -> Network:
    if options.decimal not in (None, ".", ","):
        raise InputError(f"decimal= must be '.' or ',', not {options.decimal!r}.")
    # Naming a column or a header says that the file is a table.
    table = options.source is not None or options.header or type(options.weight) in (int, str)
    content = open_source(file, format, encoding, by_shape=not table)
    if table and content.format == "gaf":
        content = replace(content, format="table")
    return parse(content, options)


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
        The column or node attribute that holds the classes; -1 is the last column.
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
    with reading(path) as file:
        content = open_source(file, format, encoding)
        ids: Iterable[Hashable] | None
        texts: Iterable[str]
        if content.format == "table" and format is label is None and like_gmt(content.text):
            raise InputError(f"The file lists sets of nodes, as GMT does. {TO_PRIORITIZE}")
        if FORMATS[content.format].cells:
            grid = read_cells(content, Options(sep=sep, comment=comment, sheet=sheet))
            ids, texts = label_table(grid, header, node, label)
        elif content.format == "pajek" and is_partition(content.text):
            ids, texts = None, parse_partition(content.text)
        else:
            network = parse(content, Options(weight=False, node_id=node))
            ids, texts = network.nodes, class_attribute(network, label)
        classes = parse_classes(texts, missing, in_order=ids is None)
        if ids is None:
            return classes
        labels = pd.Series(classes, index=node_index(ids), dtype=object, name="label")
        labels.attrs[SETTLED] = True
        return labels
