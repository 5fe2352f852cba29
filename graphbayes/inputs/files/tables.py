"""Which columns of a table hold the edges or the labels."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import LABEL_NAMES, NODE_NAMES, SOURCE_TARGET_NAMES, WEIGHT_NAMES
from graphbayes.inputs.files.header import Column, Table
from graphbayes.inputs.files.network import Network
from graphbayes.inputs.files.values import (
    NUMBER,
    SHEET_ERRORS,
    node_ids,
    parse_weights,
    warn_of_lookalikes,
    warn_of_reformatting,
)
from graphbayes.support.arrays import Floats
from graphbayes.support.limits import check_node_count

_ROW_NUMBERS = ("", "index", "row", "edge", "edgeid", "unnamed0")


def edge_table(
    table: Table, source: Column, target: Column, weight: Column, decimal: str | None
) -> Network:
    ends = _end_columns(table, source, target)
    codes, texts = pd.factorize(np.column_stack([table.ids(end) for end in ends]).ravel())
    check_node_count(len(texts))
    if broken := [text for text in texts if text in SHEET_ERRORS]:
        raise InputError(f"A node id is the spreadsheet error {broken[0]}. Mend that cell.")
    nodes = node_ids(texts)
    if all(isinstance(node, int) for node in nodes):
        # Sorted, as for a DataFrame, so that labels in node order line up.
        unique, rank = np.unique(np.array(nodes), return_inverse=True)
        nodes, codes = unique.tolist(), rank[codes]
    else:
        warn_of_lookalikes(nodes, "node ids")
        warn_of_reformatting(nodes)
    column = _weight_column(table, ends, weight)
    weights = None if column is None else _weights(table, column, decimal)
    return Network(nodes, codes[::2], codes[1::2], weights)


def _end_columns(table: Table, source: Column, target: Column) -> list[int]:
    if table.width < 2:
        raise InputError(f"{table.describe()}, but edges need two. Pass sep= to split it.")
    if source is not None and target is not None:
        ends = [table.column(source, "source"), table.column(target, "target")]
        if ends[0] == ends[1]:
            raise InputError("source= and target= name the same column.")
        return ends
    if source is not None or target is not None:
        raise InputError("Pass source= and target= together.")
    _refuse_matrix(table)
    if table.names is None:
        return [0, 1]
    for pair in SOURCE_TARGET_NAMES:
        if len(ends := table.named(pair)) == 2:
            return ends
    other = table.named(WEIGHT_NAMES + _ROW_NUMBERS)
    free = [i for i in range(table.width) if i not in other]
    doubtful = table.named(LABEL_NAMES + (NODE_NAMES if len(free) > 2 else ()))
    if len(free) < 2 or set(doubtful) & set(free[:2]):
        raise InputError(f"{table.describe()}. If it lists edges, pass source= and target=.")
    if len(free) > 2:
        warn(
            f"The columns {examples(table.names[i] for i in free[:2])} are taken as the edges' "
            "ends. To choose others, pass source= and target=."
        )
    return free[:2]


def _refuse_matrix(table: Table) -> None:
    rows = len(table.cells)
    if table.names is None:
        square = rows == table.width > 2 and all(x in ("0", "0.0") for x in table.cells.diagonal())
    else:
        square = rows > 1 and table.names[1:] == list(table.cells[: table.width, 0])
    if square:
        raise InputError(
            "The table looks like an adjacency matrix. Load it with pandas and pass it to fit "
            "as it is; if it does list edges, pass source= and target=."
        )


def _weight_column(table: Table, ends: list[int], weight: Column) -> int | None:
    if weight is False:
        return None
    if weight is not None:
        column = table.column(weight, "weight")
        if column in ends:
            raise InputError(f"weight={weight!r} is a column of node ids.")
        return column
    rest = [i for i in range(table.width) if i not in ends]
    if table.names is None:
        if rest and (rest != [2] or not _like_weights(table.cells)):
            raise InputError(
                f"{table.describe()}, and it is unclear which are weights. Pass weight= a "
                "position from 0 or weight=False, and source= and target= unless they come first."
            )
        return 2 if rest else None
    if named := [i for i in table.named(WEIGHT_NAMES) if i in rest]:
        return named[0]
    rest = [i for i in rest if i not in table.named((*_ROW_NUMBERS, "id"))]
    if unused := [table.names[i] for i in rest if any(map(NUMBER.fullmatch, table.cells[:20, i]))]:
        warn(
            f"The numeric columns {examples(unused)} are not used. "
            "Pass weight= if one holds the weights, or weight=False."
        )
    return None


def _like_weights(cells: np.ndarray) -> bool:
    """Whether the last of three unnamed columns is neither text, a time stamp nor an id."""
    first, second, third = cells[:1000].T
    if not any(map(NUMBER.fullmatch, third)):
        return False
    if not all(map(str.isdecimal, third)):
        return True
    if all(len(text) >= 8 for text in third) or any(x[0] == "0" and x != "0" for x in third):
        return False
    # Row numbers in front push the targets into the third column.
    numbered = _counts_up(first) and not _counts_up(second) and len(set(third)) > 2
    return not numbered and not _counts_up(third)


def _counts_up(texts: np.ndarray) -> bool:
    if len(texts) < 6 or not all(text.isdecimal() and len(text) < 18 for text in texts):
        return False
    return bool((np.diff(texts.astype(np.int64)) == 1).all())


def _weights(table: Table, column: int, decimal: str | None) -> Floats:
    cells = table.cells[:, column]
    weights = parse_weights(cells, decimal, european=table.sep == ";")
    if len(bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise InputError(
            f"Line {table.lines[bad[0]]} has the weight {cells[bad[0]][:60]!r}, and weights must "
            "be finite numbers, not negative. Mend it, or pass decimal= or weight=False."
        )
    return weights


def label_table(
    table: Table, node: Column, label: Column
) -> tuple[list[Hashable] | None, np.ndarray]:
    """The node ids, if the table has any, and the text of each one's label."""
    ids = None if node is None else table.column(node, "node")
    classes = None if label is None else table.column(label, "label")
    if table.width == 1 and ids is None:
        if table.named(NODE_NAMES) and label is None:
            raise InputError(f"{table.describe()}, and no labels. If these are, pass label=.")
        return None, table.cells[:, 0]
    if classes is None:
        named = [i for i in table.named(LABEL_NAMES) if i != ids]
        if len(named) > 1:
            raise InputError(f"{table.describe()}, and several may hold the classes. Pass label=.")
        classes = named[0] if named else None
    if ids is None:
        ids = next((i for i in table.named((*NODE_NAMES, "")) if i != classes), None)
    if ids is None and (table.width == 2 or (table.names is None and classes)):
        ids = 1 if classes == 0 else 0
    if ids is None:
        raise InputError(f"{table.describe()}. Choose two with node= and label=.")
    if classes is None:
        rest = [i for i in range(table.width) if i != ids and i not in table.named(_ROW_NUMBERS)]
        lists_edges = any(len(table.named(pair)) == 2 for pair in SOURCE_TARGET_NAMES)
        if len(rest) != 1 or lists_edges:
            raise InputError(f"{table.describe()}. Choose the one with the classes with label=.")
        classes = rest[0]
    if ids == classes:
        raise InputError("node= and label= name the same column.")
    nodes = node_ids(table.ids(ids))
    if node is None and not table.named(NODE_NAMES) and len(nodes) > 2 * len(set(nodes)):
        raise InputError(
            f"Most ids repeat ({examples(dict.fromkeys(nodes))}). Choose the column of ids with "
            "node=, or pass sep='tab' if each whole line is one label."
        )
    warn_of_reformatting(nodes)
    return nodes, table.cells[:, classes]
