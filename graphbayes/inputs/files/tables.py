"""From a table's cells to a graph or to labels."""

import warnings
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, InputWarning, examples, warn
from graphbayes.inputs.classes import MISSING, TO_PRIORITIZE, warn_of_lookalikes
from graphbayes.inputs.columns import NODE_NAMES, SAMPLE, Column, Table
from graphbayes.inputs.files.bulk import Bulk, sample_of, split_bulk
from graphbayes.inputs.files.delimited import split_table, split_text
from graphbayes.inputs.files.grid import Grid
from graphbayes.inputs.files.header import find_table
from graphbayes.inputs.files.matrix_cells import find_matrix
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
    split_ends,
    weight_column,
)
from graphbayes.inputs.ids import node_ids, node_index, number_nodes
from graphbayes.inputs.network import Network
from graphbayes.support.arrays import Floats
from graphbayes.support.limits import check_node_count


def parse_table(source: Source, options: Options) -> Network:
    if sample := sample_of(source.text):
        # After an error, the general way finds the line that caused it.
        with suppress(InputError):
            if network := _long_table(source.text, sample, options):
                return network
    return table_network(split_table(source, options), options)


def _long_table(text: str, sample: str, options: Options) -> Network | None:
    try:
        # What needs a warning, such as a title or a total, needs the whole table.
        with warnings.catch_warnings(action="error", category=InputWarning):
            grid = split_text(sample, options.sep, options.comment, options.decimal)
            if find_matrix(grid, options, sure=False):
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
    if not by_columns and (matrix := find_matrix(grid, options, sure=False)):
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
    network = Network(
        nodes, positions[codes[::2]], positions[codes[1::2]], weights, edges_only=True
    )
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
