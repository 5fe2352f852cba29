"""From a table's cells to a graph, by its edges or as a matrix, or to labels."""

import re
import warnings
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, InputWarning, examples, warn
from graphbayes.inputs.classes import MISSING, TO_PRIORITIZE, warn_of_lookalikes
from graphbayes.inputs.columns import NODE_NAMES
from graphbayes.inputs.edge_lists import refuse_faulty_matrix, table_matrix
from graphbayes.inputs.files.bulk import Bulk, sample_of, split_bulk
from graphbayes.inputs.files.delimited import split_table
from graphbayes.inputs.files.grid import Grid, find_table
from graphbayes.inputs.files.source import Options, Source
from graphbayes.inputs.files.values import (
    SHEET_ERRORS,
    UNCALCULATED,
    check_calculated,
    parse_weights,
    warn_of_reformatting,
)
from graphbayes.inputs.guesses import (
    check_edges,
    end_columns,
    label_columns,
    says_directed,
    split_ends,
    weight_column,
)
from graphbayes.inputs.ids import node_ids, node_index, number_nodes
from graphbayes.inputs.network import Network
from graphbayes.inputs.table import NUMBER, SAMPLE, Column, Table
from graphbayes.support.arrays import Floats
from graphbayes.support.limits import check_node_count

#: What else a matrix may hold, and the number that it stands for.
_ENTRIES = {"": "0", "-": "0", ".": "0", "FALSE": "0", "False": "0", "TRUE": "1", "True": "1"}
_ENTRIES |= dict.fromkeys(MISSING, "nan")


def parse_table(source: Source, options: Options) -> Network:
    network = None
    if sample := sample_of(source.text):
        # After an error, the general way finds the line that caused it.
        with suppress(InputError):
            network = _long_table(source.text, replace(source, text=sample), options)
    network = network or table_network(split_table(source, options), options)
    # The tables of the SNAP collection open with this comment.
    return replace(network, directed=True) if source.text[:16] == "# Directed graph" else network


def _long_table(text: str, sample: Source, options: Options) -> Network | None:
    try:
        # What needs a warning, such as a title or a total, needs the whole table.
        with warnings.catch_warnings(action="error", category=InputWarning):
            grid = split_table(sample, options)
            if _find_matrix(grid, options, sure=False):
                return None
            table = find_table(grid, options.header, [options.source, options.target], edges=True)
    except InputWarning:
        return None
    if len(table.cells) <= SAMPLE or not grid.filled[0][: table.width].all():
        return None
    bulk = split_bulk(text, table, "#%" if options.comment is None else options.comment)
    return table_edges(table, options, bulk=bulk) if bulk else None


def table_network(grid: Grid, options: Options) -> Network:
    by_columns = options.source is not None or type(options.weight) in (int, str)
    if not by_columns and (matrix := _find_matrix(grid, options, sure=False)):
        return matrix
    table = find_table(grid, options.header, [options.source, options.target], edges=True)
    return table_edges(table, options)


def table_edges(table: Table, options: Options, bulk: Bulk | None = None) -> Network:
    ends = end_columns(table, options.source, options.target)
    if bulk:
        codes, texts = bulk.factorize(ends)
        if len(ends) == 1 or (table.names and table.names[ends[0]] in texts):
            raise InputError("The first rows do not tell what the table means.")
    elif len(ends) == 1:
        codes, texts = pd.factorize(split_ends(table, table.cells, ends[0]))
    else:
        codes, texts = pd.factorize(_filled_down(table.cells[:, ends]).ravel())
    check_node_count(len(texts))
    _check_ids(table, texts, ends)
    ids = node_ids(texts)
    positions, nodes = number_nodes(node_index(ids).to_numpy())
    if nodes.dtype.kind != "i":
        warn_of_lookalikes(ids, "node ids")
        warn_of_reformatting(ids)
    column = weight_column(table, ends, options.weight)
    weights = None
    if column is not None:
        cells = bulk.texts(column) if bulk else table.cells[:, column]
        weights = _weights(table, cells, options.decimal)
    codes = positions[codes]
    directed = says_directed(table)
    network = Network(nodes, codes[::2], codes[1::2], weights, directed, edges_only=True)
    check_edges(network, table, ends, chosen=options.source is not None)
    return network


def _filled_down(ends: np.ndarray) -> np.ndarray:
    """Reports name a node only on the first of its rows."""
    named = ends[:, 0].astype(bool)
    if named[0] and named.mean() <= 0.75 and len(set(ends[named, 0])) == named.sum():
        warn("Each row without its first node is taken to continue the row above.")
        ends[:, 0] = ends[named, 0][named.cumsum() - 1]
    return ends


def id_cells(table: Table, column: int) -> np.ndarray:
    """A column in which every row must have a node id."""
    _check_ids(table, table.cells[:, column], [column])
    return table.cells[:, column]


def _check_ids(table: Table, texts: np.ndarray, columns: list[int]) -> None:
    odd = {"", UNCALCULATED, *SHEET_ERRORS}.intersection(texts)
    check_calculated(odd)
    if "" in odd:
        row = np.argmax((table.cells[:, columns] == "").any(axis=1))
        raise InputError(
            f"Line {table.lines[row]} lacks a node id: {examples(table.cells[row], 4)}."
            " Mend it, or pass sep= if the cells are split wrongly."
        )
    if broken := next((text for text in texts if "\n" in text), None):
        raise InputError(f"The id {broken[:60]!r} spans lines. Is a quote left open?")
    if odd:
        raise InputError(f"A node id is the spreadsheet error {min(odd)}. Mend that cell.")


def _weights(table: Table, cells: np.ndarray, decimal: str | None) -> Floats:
    weights = parse_weights(cells, decimal, european=table.sep == ";")
    if len(bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        # In bulk, the rows past the sample are one a line.
        line = table.lines[bad[0]] if len(cells) == len(table.lines) else table.lines[0] + bad[0]
        raise InputError(
            f"Line {line} has the weight {cells[bad[0]][:60]!r}, and weights must "
            "be finite numbers, not negative. Mend it, or pass decimal= or weight=False."
        )
    return weights


def label_table(
    grid: Grid, header: bool | int | None, node: Column, label: Column
) -> tuple[list[Hashable] | None, np.ndarray]:
    """The node ids, if the table has any, and the text of each one's label."""
    cells = grid.filled[1].cells
    if cells.shape[1] == 1 and node is None and _like_seeds(cells[:, 0], grid.filled[1].lines):
        raise InputError(
            f"Every line differs ({examples(cells[:, 0])}): these are ids, and no labels. "
            f"{TO_PRIORITIZE}"
        )
    table = find_table(grid, header, [node, label], edges=False)
    if table.width == 1 and node is None:
        if label is not None:
            table.column(label, "label")
        elif table.named(NODE_NAMES):
            raise InputError(f"{table.describe()}, and no labels. If these are, pass label=.")
        return None, table.cells[:, 0]
    ids, classes = label_columns(table, node, label)
    nodes = node_ids(id_cells(table, ids))
    if node is None and not table.named(NODE_NAMES) and len(nodes) > 2 * len(set(nodes)):
        raise InputError(
            f"Most ids repeat ({examples(dict.fromkeys(nodes))}). Choose the column of ids with "
            f"node=, or pass sep='tab' if each whole line is one label. {TO_PRIORITIZE}"
        )
    warn_of_reformatting(nodes)
    return nodes, table.cells[:, classes]


def _like_seeds(texts: np.ndarray, lines: np.ndarray) -> bool:
    """Whether a column has no repeats and no gaps, as a list of labels would."""
    if (
        len(set(texts)) < len(texts)
        or lines[-1] - lines[0] >= len(lines)
        or set(texts) & {*MISSING}
    ):
        return False
    # Up to three short values could be a header and the labels of a tiny graph.
    return len(texts) > 3 or (len(texts) > 1 and all(len(x) > 2 and x.isalnum() for x in texts))


def parse_matrix(source: Source, options: Options) -> Network:
    if matrix := _find_matrix(split_table(source, options), options, sure=True):
        return matrix
    raise InputError("The table is no matrix: a square of numbers, or one with names on two sides.")


def _find_matrix(grid: Grid, options: Options, *, sure: bool) -> Network | None:
    cells = grid.filled[1].cells
    # A title has one cell, and so has the first row of a triangle.
    while len(cells) > 1 and not any(cells[0, 1:]) and not NUMBER.fullmatch(cells[0, 0]):
        cells = cells[1:]
    if len(cells) < 2 or (cells.shape[1] < 4 and len(cells) > 4 and not sure):
        return None
    if (
        re.fullmatch(r"(?i)(grand )?total|sum|all", cells[0, -1])
        and cells[0, -1] not in cells[:, 0]
    ):
        cells = cells[:, :-1]
    for top, left in _margins(cells, options.header):
        body = cells[top:, left:]
        if not body.size or not all(x in _ENTRIES or NUMBER.fullmatch(x) for x in body[:20].flat):
            continue
        # Only a two-mode matrix is oblong, and its first columns have zeros.
        if len(body) != body.shape[1] and not (top and left and (sure or _has_zeros(body))):
            continue
        codes, texts = pd.factorize(body.ravel())
        if not all(text in _ENTRIES or NUMBER.fullmatch(text) for text in texts):
            continue
        texts = np.array([_ENTRIES.get(text, text) for text in texts], dtype=object)
        numbers = parse_weights(texts, options.decimal, european=grid.sep == ";")[codes]
        rows = node_ids(cells[top:, 0]) if left else None
        columns = node_ids(cells[0, left:]) if top else None
        if "" not in (*(rows or ()), *(columns or ())) and (
            found := table_matrix(rows, columns, numbers.reshape(body.shape), sure=sure)
        ):
            return found
    if cells.shape[1] > 4 and set(cells[:20].flat) == {"0", "1"}:
        raise InputError(
            "The table looks like a matrix, but is not square. If its rows and columns are two "
            "kinds of node, give each a name."
        )
    if not NUMBER.fullmatch(cells[0, 0]) and len(cells) < 2 * cells.shape[1]:
        odd = (x for x in cells[1:, 1:].flat if x not in _ENTRIES and not NUMBER.fullmatch(x))
        refuse_faulty_matrix(list(cells[1:, 0]), list(cells[0, 1:]), odd)
    return None


def _has_zeros(body: np.ndarray) -> bool:
    return any(re.fullmatch(r"[0.]+(e\+00)?", _ENTRIES.get(x, x)) for x in body[:20, :2].flat)


def _margins(cells: np.ndarray, header: bool | int | None) -> Iterator[tuple[int, int]]:
    """Each way in which the first row and the first column may hold names."""
    worded = not cells[0, 0] or not NUMBER.fullmatch(cells[0, 0])
    for top, left in (1, 1), (0, 0), (1, 0), (0, 1):
        # With a number in the corner, three edges can look like a matrix with names.
        small = (top or left) and not worded and min(cells.shape) <= 3 + top * left
        if (header is None or bool(header) == top) and not small and (worded or not top * left):
            yield top, left
