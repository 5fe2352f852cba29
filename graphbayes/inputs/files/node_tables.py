"""A file of covariates or features, read by the rules of the other files so that the ids agree."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import MISSING
from graphbayes.inputs.columns import ID_NAMES, NODE_NAMES, find_column, plain_name
from graphbayes.inputs.files.formats import open_source, read_cells
from graphbayes.inputs.files.grid import Grid, find_table
from graphbayes.inputs.files.matrices import read_arrays
from graphbayes.inputs.files.source import Options, Source, check_size, parsing
from graphbayes.inputs.files.tables import id_cells
from graphbayes.inputs.files.values import check_calculated
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.ids import node_ids, node_index, object_array
from graphbayes.inputs.kinds import read_kinds
from graphbayes.inputs.rows import count_nodes, first_number, id_column
from graphbayes.inputs.table import NUMBER, Column, Table


def read_node_table(
    path: Path,
    graph: Graph,
    what: str,
    *,
    ids: Column = None,
    columns: Sequence[str] = (),
    dropped: Sequence[str] = (),
    format: str | None = None,
    encoding: str | None = None,
    **layout: Any,
) -> Any:
    """A table indexed by node, or a matrix in the graph's order."""
    if re.search(r"(?i)\.(np[yz]|mtx(\.gz)?)$", path.name):
        format = None  # One that was stated for every file is not meant for a matrix.
    source, options = open_source(path, format, encoding), Options(**layout)
    if source.format in ("npy", "npz", "mat", "mtx", "json"):
        if ids is not None or dropped or (columns and source.format == "json"):
            raise InputError("The file is no table, so it has no columns to choose or drop.")
        return _lists(source) if source.format == "json" else _matrix(source, graph, columns)
    table = _with_header(read_cells(source, options), options.header, graph)
    if re.fullmatch(r"\d+:[-+.\de]+", table.cells[0, -1]) and table.names is None:
        raise InputError("The file is in SVMlight's form. Write rows of node, feature and value.")
    key = _key(table, graph, what) if ids is None else table.column(ids, "id_column")
    used = [table.column(name, "columns") for name in columns] or range(table.width)
    left_out = {key, *(table.column(name, "drop_columns") for name in dropped)}
    if not (used := [i for i in used if i not in left_out]):
        raise InputError(f"{table.describe()}, but needs a column of values too. Pass sep=.")
    cells = table.cells[:, used]
    check_calculated(cells)
    frame = pd.DataFrame(cells, columns=[table.names[i] if table.names else f"x{i}" for i in used])
    frame = frame.mask(frame.isin(["", *MISSING]))
    if key is None:
        first = _first_row(graph, len(frame))
        warn(
            f"No column holds node ids, so the rows are taken as the nodes {first} to "
            f"{first + len(frame) - 1}. If {table.title(0)!r} or another does, pass id_column=."
        )
    nodes = range(first, first + len(frame)) if key is None else node_ids(id_cells(table, key))
    frame = frame.set_axis(node_index(nodes))
    return read_kinds(frame, what, options.decimal, european=table.sep == ";")


def _with_header(grid: Grid, header: bool | int | None, graph: Graph) -> Table:
    """The first row names the columns, unless it is like the rows below."""
    full = grid.filled[1]
    (count, width), top = full.cells.shape, list(filter(None, full.cells[0]))
    if header is not None or grid.named:
        return find_table(grid, header, [], edges=False)
    # Embeddings in word2vec's form start with their counts of rows and columns.
    if width > 2 and top == [str(count - 1), str(width - 1)]:
        return find_table(full.rows(slice(1, None)), False, [], edges=False)
    cells = full.cells[:20, :100]
    numeric = np.vectorize(lambda cell: bool(NUMBER.fullmatch(cell)))(cells)
    values = numeric[1:].any(axis=0)
    gaps = np.isin(cells[0], ["", *MISSING])
    alike = numeric[0, values].any() and (numeric[0] | gaps)[values].all()
    # pandas calls its columns 0, 1, 2 and so on, and years or doses can be names too.
    counted = top == list(map(str, range(len(top)))) and not all(map(str.isdecimal, cells[:, 0]))
    named = counted or find_column(top[:1], ID_NAMES) is not None or not cells[0, 0]
    if named or not (alike or top[0] in graph.nodes):
        return find_table(grid, True, [], edges=False)
    table = find_table(grid, False, [], edges=False)
    if len(grid.commented) == table.width and find_column(grid.commented, NODE_NAMES) is not None:
        return replace(table, names=list(grid.commented))
    warn("The first line is taken as data. If it names the columns, pass header=True.")
    return table


def _key(table: Table, graph: Graph, what: str) -> int | None:
    """The column of ids: the one that matches the nodes, else a usual one or the first."""
    named = table.named((*ID_NAMES, table.key))
    places = list(dict.fromkeys([*named, *range(min(table.width, 10)), table.width - 1]))
    columns = {i: node_index(node_ids(table.cells[:, i])) for i in places}
    first, names = columns[places[0]], [table.title(i) for i in places]
    matches = 2 * count_nodes(first, graph) > min(len(first), graph.n)
    if matches and first.is_unique and plain_name(names[0]) not in ("", "unnamed0"):
        return places[0]
    # A file has no index that could claim the nodes.
    frame = pd.DataFrame(columns).set_axis(names, axis=1).set_axis([None] * len(first))
    if (found := id_column(frame, graph, what)) is not None:
        if places[found] not in named:
            warn(f"The column {names[found]!r} is taken as the ids. For another, pass id_column=.")
        return places[found]
    measured = not first.is_unique or any(NUMBER.fullmatch(x) for x in first if isinstance(x, str))
    fits = first_number(graph, len(first)) is not None and len(first) == graph.n
    if measured and fits and not named:
        return None
    if 2 * count_nodes(first, graph) <= graph.n:
        warn(f"The column {names[0]!r} is taken as the ids. For another, pass id_column=.")
    return places[0]


def _lists(source: Source) -> pd.Series:
    with parsing("a JSON object with an entry for each node"):
        nodes = json.loads(source.text)
        return pd.Series(object_array(nodes.values()), node_index(node_ids(nodes)))


def _first_row(graph: Graph, count: int) -> int:
    if (first := first_number(graph, count)) is None:
        raise InputError(
            f"The file has {count:,} numbered rows, and the graph's ids look like "
            f"{examples(graph.nodes)}. Give the values as a table with a column of ids."
        )
    return first


def _matrix(source: Source, graph: Graph, wanted: Sequence[str]) -> Any:
    """Without an array of ids, node i gets row i, counted from 0 or 1."""
    arrays = read_arrays(source)
    # Beside the features there may be the graph, which is square, and a vector of labels.
    wide = [name for name, x in arrays.items() if x.ndim == 2 and 1 < x.shape[1] != x.shape[0]]
    fitting = [name for name in wide if first_number(graph, arrays[name].shape[0]) is not None]
    names = list(wanted or (arrays if len(arrays) == 1 else fitting))
    if len(names) != 1 or names[0] not in arrays:
        raise InputError(f"The file holds the arrays {examples(arrays, 10)}. Pass columns= one.")
    if len(arrays) > 1 and not wanted:
        warn(f"Of {examples(arrays, 6)}, {names[0]!r} is taken. For another, pass columns=.")
    matrix = arrays.pop(names[0])
    check_size(8 * matrix.shape[0])
    key = find_column(list(arrays), (*NODE_NAMES, "ids", "nodes"))
    if key is not None and len(listed := np.ravel([*arrays.values()][key])) == matrix.shape[0]:
        frame = pd.DataFrame.sparse.from_spmatrix if sparse.issparse(matrix) else pd.DataFrame
        return frame(matrix, node_index(node_ids(str(np.squeeze(node)) for node in listed)))
    rows = graph.nodes.to_numpy() - _first_row(graph, matrix.shape[0])
    return (sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix)[rows]
