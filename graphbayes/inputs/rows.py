"""The one way from any table to the nodes: find its ids, and match its rows to them.

`what` is the argument's name, for messages. `source` is the graph as the user gave it.
"""

import re
from collections.abc import Hashable, Mapping
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import ID_NAMES, LABEL_NAMES, NODE_NAMES, find_column, plain_name
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.ids import all_whole, node_index, object_array, spelling
from graphbayes.inputs.objects import attribute_holder, familiar, is_a, node_attributes
from graphbayes.support.arrays import Ints

#: Digits that one program keeps as text and another turns into a number.
_CODE = re.compile(r"0[0-9]+|[0-9]{19,}")
_DIGITS = re.compile(r"[0-9]+(\.0)?")
#: Of a wide table, only so many columns at each end are searched for ids.
_SEARCHED = 10


def by_node(given: Any, graph: Graph, what: str, source: Any = None) -> tuple[Any, Ints]:
    """A DataFrame or a matrix, and each node's row in it, or -1."""
    return node_rows(*with_ids(given, graph, what, source), graph, what, source)


def with_ids(given: Any, graph: Graph, what: str, source: Any) -> tuple[Any, pd.Index | None]:
    """The values without their ids, and those ids, or None if they have only an order."""
    table, attributes = familiar(given), {}
    listed = isinstance(table, list | tuple) and len(table) != graph.n
    if isinstance(table, str) or (listed and all(isinstance(x, str) for x in table)):
        attributes = node_attributes(source := attribute_holder(source))
    if isinstance(table, str) or (attributes and not attributes.keys().isdisjoint(table)):
        # Labels may have added nodes to a networkx graph.
        ids = node_index(source) if is_a(source, "networkx", "Graph") else graph.nodes
        return _attributes(table, attributes, what), ids
    if is_a(table, "anndata", "AnnData"):
        return familiar(table.X), node_index(table.obs_names)
    if is_a(table, "networkx", "NodeDataView", "DiDegreeView"):
        table = dict(table)
    if is_a(table, "xarray", "DataArray") and 0 < table.ndim < 3 and table.dims[0] in table.coords:
        table = table.to_pandas()
    records = isinstance(table, list) and table and all(isinstance(x, Mapping) for x in table)
    if records or (isinstance(table, np.ndarray) and table.dtype.names):
        table = pd.DataFrame(table)
    if isinstance(table, Mapping) and _holds_columns(table, graph):
        table = pd.DataFrame({name: familiar(column) for name, column in table.items()})
    if isinstance(table, Mapping):
        table, ids = pd.Series(object_array(table.values())), node_index(table.keys())
    elif isinstance(table, pd.DataFrame | pd.Series):
        table, ids = _frame_ids(table, graph, what, isinstance(given, pd.DataFrame | pd.Series))
    else:
        return table, None
    if ids.inferred_type == "floating" and np.nanmax(np.abs(ids.to_numpy(float))) > 2**53:
        raise InputError(f"The ids in {what} are floats that have lost digits. Read them as text.")
    if len(ids) == graph.n > 2 and ids.dtype.kind == graph.nodes.dtype.kind == "i":
        shifts = np.unique(np.sort(ids) - np.sort(graph.nodes))
        if shifts.tolist() in ([-1], [1]):
            raise InputError(
                f"The ids in {what} count from {ids.min()}, and the graph's from "
                f"{graph.nodes.min()}. Number both alike."
            )
    return table, ids


def _attributes(names: str | list[str], attributes: Mapping[str, Any], what: str) -> Any:
    for name in [names] if isinstance(names, str) else names:
        if name not in attributes:
            present = examples(attributes, 15) or "this graph has none"
            reader = "read_labels" if what == "labels" else "pandas"
            raise InputError(
                f"No node has the attribute {name!r} ({present}). Unless it names one, {what} "
                f"must be a table, a mapping or an array, not str. Read a file with {reader}."
            )
    if isinstance(names, str):
        values = familiar(attributes[names])
        return pd.Series(object_array(values), name=names) if isinstance(values, list) else values
    parts = []
    for name in dict.fromkeys(names):
        if sparse.issparse(values := _matrix(_attributes(name, attributes, what))):
            raise InputError(f"The attribute {name!r} is sparse. Pass it alone: {what}={name!r}.")
        part = pd.DataFrame(values).reset_index(drop=True).add_prefix(f"{name}_")
        parts.append(part if part.shape[1] > 1 else part.set_axis([name], axis=1))
    return pd.concat(parts, axis=1)


def _holds_columns(mapping: Mapping[Any, Any], graph: Graph) -> bool:
    """Whether a dict maps names to columns of one length, and not nodes to values."""
    if not mapping or any(key in graph.nodes or not isinstance(key, str) for key in mapping):
        return False
    lengths = {len(x) if pd.api.types.is_list_like(x) else None for x in mapping.values()}
    named = find_column(list(mapping), NODE_NAMES) is not None
    return lengths == {graph.n} or (named and len(lengths) == 1 and None not in lengths)


def _frame_ids(table: Any, graph: Graph, what: str, indexed: bool) -> tuple[Any, pd.Index]:
    """`indexed` says that the table came with an index, as only those of pandas do."""
    if isinstance(table, pd.DataFrame) and (found := id_column(table, graph, what)) is not None:
        table = indexed_by(table, found, what)
    ids, count = node_index(table.index), len(table)
    if not has_default_index(table):
        return table, ids
    first = first_number(graph, count)
    if first is None and count == graph.n and not indexed:
        warn(f"The rows of {what} have no ids, and are taken in the graph's node order.")
        return table, graph.nodes
    if first is None and (count == graph.n or (count and 0 not in graph.nodes)):
        raise InputError(
            f"The rows of {what} are only numbered from 0, and the graph's ids look like "
            f"{examples(graph.nodes)}. Index them by node, or name a column of ids node. If they "
            "are in the graph's order, pass table.set_axis(list(graph))."
        )
    sure = 0 in graph.nodes and (indexed or graph.nodes.is_monotonic_increasing)
    if first is not None and not sure:
        warn(
            f"The rows of {what} have no ids, and are taken in order as the nodes {first} to "
            f"{first + count - 1}. If that is wrong, name a column of ids node."
        )
    return table, ids + (first or 0)


def indexed_by(frame: pd.DataFrame, column: int, what: str) -> pd.DataFrame:
    if plain_name(name := frame.columns[column]) not in ID_NAMES:
        warn(f"The column {name!r} is taken as the nodes of {what}. To be sure, call it node.")
    rest = frame.iloc[:, np.arange(frame.shape[1]) != column]
    return rest.set_axis(node_index(frame.iloc[:, column]))


def may_number_rows(index: pd.Index) -> bool:
    """Whether this may be what is left of row numbers, which match numbered nodes by chance."""
    return index.name is None and index.dtype.kind in "iu"


def has_default_index(table: pd.DataFrame | pd.Series) -> bool:
    return table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))


def first_number(graph: Graph, count: int) -> int | None:
    """Whether so many numbered rows start at node 0 or 1; None if some node would have no row."""
    nodes = graph.nodes
    if nodes.dtype.kind not in "iu":
        return None
    first = int(nodes.max() == count)
    return first if first <= nodes.min() and nodes.max() <= count else None


def id_column(frame: pd.DataFrame, graph: Graph, what: str) -> int | None:
    """The position of the column of node ids, unless the index has the better claim."""
    names = [plain_name(name) for name in frame.columns]
    if (found := find_column(names, NODE_NAMES[:2])) is not None:
        return found
    usual = [names.index(name) for name in ID_NAMES if name in names]
    if (
        usual
        and names[usual[0]] not in NODE_NAMES
        and _counts_up(numbers := frame.iloc[:, usual[0]])
    ):
        # Row numbers that were saved with the table have no better claim than they had before.
        rest = np.delete(np.arange(len(names)), usual[0])
        found = id_column(frame.iloc[:, rest].set_axis(numbers.to_numpy()), graph, what)
        return usual[0] if found is None else int(rest[found])
    places = range(len(names) if len(names) > 1 else 0)
    ends = sorted({*places[:_SEARCHED], *places[-_SEARCHED:]} - set(usual))
    others = [i for i in ends if names[i] not in LABEL_NAMES and _like_ids(frame.iloc[:, i])]
    hits = {i: count_nodes(frame.iloc[:, i], graph) for i in [*usual, *others]}
    own, chance = count_nodes(frame.index, graph), may_number_rows(frame.index)
    for i in sorted(hits, key=lambda i: -hits[i]):
        if 2 * hits[i] <= min(len(frame), graph.n):
            break
        if hits[i] > own or (chance and i in usual):
            return i
        if chance and not node_index(frame.iloc[:, i]).equals(frame.index):
            leads = set(names[:i]) <= set(LABEL_NAMES) or names[i].endswith("id")
            if leads and hits[i] >= 0.8 * own:
                return i
            warn(
                f"The rows of {what} are matched by their index. If the column "
                f"{frame.columns[i]!r} holds the nodes' ids, call it node."
            )
    # Row numbers can stand in for unknown ids only if every node has its row.
    if usual and chance and own < graph.n:
        return usual[0] if hits[usual[0]] > own or _like_ids(frame.iloc[:, usual[0]]) else None
    return None


def _counts_up(column: pd.Series) -> bool:
    return column.dtype.kind == "i" and bool((np.diff(column) == 1).all())


def _like_ids(column: pd.Series) -> bool:
    """Whether nearly all values differ, and are text or whole numbers."""
    kind = pd.api.types.infer_dtype(column)
    whole = kind == "floating" and all_whole(column.dropna())
    named = kind in ("integer", "string", "mixed-integer", "categorical")
    return (whole or named) and column.nunique() >= 0.9 * len(column)


def count_nodes(ids: Any, graph: Graph) -> int:
    """How many of the graph's nodes are among these ids, if 7 and "7" count as one."""
    ids = node_index(ids)
    if (ids.dtype.kind in "iu") == (graph.nodes.dtype.kind in "iu"):
        positions = positions_of(ids, graph)
        return len(np.unique(positions[positions >= 0]))
    # The first ids tell whether it is worth spelling out the rest.
    other = graph.nodes if ids.dtype.kind in "iu" else ids
    if not any(_DIGITS.fullmatch(str(node)) for node in other[:1000]):
        return 0
    return len({*map(spelling, ids)} & {*map(spelling, graph.nodes)})


def positions_of(ids: pd.Index, graph: Graph, what: str | None = None) -> Ints:
    """Each id's position in the graph, or -1. Codes such as 007 match by value, if they must."""
    positions = graph.nodes.get_indexer(ids)
    lost = np.flatnonzero(positions < 0)
    if not len(lost) or not (_has_codes(ids[lost]) or _has_codes(graph.nodes)):
        return positions
    numbers = pd.Series(range(graph.n), [str(node).lstrip("0") for node in graph.nodes])
    # A node that has a row under its own spelling, or a twin such as 07 beside 7, takes no other.
    numbers = numbers[~numbers.index.duplicated(keep=False) & ~numbers.isin(positions)]
    lost = lost[[bool(_DIGITS.fullmatch(str(node))) for node in ids[lost]]]
    positions[lost] = numbers.reindex(map(spelling, ids[lost]), fill_value=-1)
    if what and len(found := lost[positions[lost] >= 0]):
        warn(
            f"{len(found):,} ids in {what} match the graph's only as numbers, without any leading "
            f"zeros: {examples(ids[found[:1]])} is {examples(graph.nodes[positions[found[:1]]])}."
        )
    return positions


def _has_codes(ids: pd.Index) -> bool:
    return ids.dtype.kind == "O" and any(isinstance(x, str) and _CODE.fullmatch(x) for x in ids)


def node_rows(
    table: Any, ids: pd.Index | None, graph: Graph, what: str, source: Any
) -> tuple[Any, Ints]:
    """As `by_node`, of what `with_ids` gave. Rows for other nodes are passed over."""
    values = _matrix(table)
    if values.ndim not in (1, 2) or values.shape[0] != (graph.n if ids is None else len(ids)):
        turned = " Transpose it." if values.shape[1:] == (graph.n,) else ""
        raise InputError(
            f"{what} must be a table with node ids, or an array with a row for each of the "
            f"{graph.n} nodes, not {type(table).__name__} of shape {values.shape}.{turned}"
        )
    values = values.reshape(-1, 1) if values.ndim == 1 else values
    if ids is None:
        warn_of_order(graph, f"The rows of {what}")
        if isinstance(values, np.ndarray) and _starts_with_ids(values, graph):
            warn(
                f"The rows of {what} are taken in the graph's node order. If their first column "
                "holds the nodes' ids, pass a DataFrame in which it is called node."
            )
        return values, np.arange(graph.n)
    positions, rows = positions_of(ids, graph, what), np.full(graph.n, -1)
    if (again := pd.Index(positions).duplicated() & (positions >= 0)).any():
        raise InputError(f"The rows of {what} repeat the nodes {examples(ids[again].unique())}.")
    rows[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
    absent, unknown = graph.nodes[rows < 0], ids[positions < 0]
    if 2 * len(absent) > graph.n:
        cause = why_unknown(unknown, graph, source) if len(unknown) else "Add their rows."
        raise InputError(
            f"There is no row for most nodes in {what}, such as {examples(absent)}. "
            f"Its ids are {examples(ids) or 'none'}. {cause}"
        )
    if len(absent) and (cause := misspelling(unknown, graph)):
        warn(cause)
    return values, rows


def _starts_with_ids(array: np.ndarray, graph: Graph) -> bool:
    """Whether the first column is the graph's ids in another order, too many to be so by chance."""
    if array.shape[1] < 2 or len(array) < 8 or not _like_ids(first := pd.Series(array[:, 0])):
        return False
    return first.tolist() != graph.nodes.tolist() and set(first) == set(graph.nodes)


def _matrix(table: Any) -> Any:
    """A DataFrame or an array. A list or a dict at each node is spread over columns."""
    if isinstance(table, pd.Series):
        filled = table.dropna() if table.dtype == object else ()
        rows = [familiar(row) for row in filled]
        if not rows or not all(map(pd.api.types.is_list_like, rows)):
            return table.to_frame()
        if len({len(row) for row in rows if not isinstance(row, Mapping)}) > 1:
            raise InputError("The nodes' lists of values differ in length. Write NaN for a gap.")
        return pd.DataFrame(rows, np.flatnonzero(table.notna())).reindex(range(len(table)))
    if isinstance(table, pd.DataFrame) or sparse.issparse(table):
        return table
    try:
        masked = np.ma.isMaskedArray(table)
        return np.ma.filled(table.astype(float), np.nan) if masked else np.asarray(table)
    except (TypeError, ValueError):
        return np.empty(())


def warn_of_order(graph: Graph, entries: str, advice: str = "give them with their ids") -> None:
    """Warn where the node order is unlikely to be that of the user's rows."""
    nodes = graph.nodes
    if (graph.edges_only or nodes.dtype.kind in "iu") and not nodes.is_monotonic_increasing:
        warn(
            f"{entries} are taken in the graph's node order, which starts {examples(nodes)} and "
            f"is not sorted. If that is not the order meant, {advice}."
        )


def misspelling(unknown: pd.Index, graph: Graph) -> str:
    """A sentence on an id that looks like a node's, or nothing."""
    spelled = {spelling(node): node for node in graph.nodes} if len(unknown) else {}
    for node in unknown:
        if spelling(node) in spelled:
            twin, advice = spelled[spelling(node)], "give both one type and spelling"
        elif twin := next((text for text in _misread(node) if text in graph.nodes), None):
            advice = "read both files with one encoding="
        else:
            continue
        return f"There is {examples([node])} where the graph has {examples([twin])}: {advice}."
    return ""


def _misread(node: Hashable) -> list[str]:
    """The same bytes in other code pages of Latin letters."""
    if not isinstance(node, str) or node.isascii():
        return []
    pages = permutations(("cp1252", "cp1250", "cp1254", "cp1257"), 2)
    return [node.encode(one, "replace").decode(other, "replace") for one, other in pages]


def why_unknown(unknown: pd.Index, graph: Graph, source: Any) -> str:
    """The likeliest reason why these ids are not in the graph, and what to do."""
    if cause := misspelling(unknown, graph):
        return cause
    for name, values in node_attributes(source).items():
        held = set(map(str, values)) if isinstance(values, list | pd.Series) else set()
        if 2 * min(sum(str(node) in held for node in unknown), len(held)) > len(unknown):
            return (
                f"They are values of the nodes' attribute {name!r}: read the graph with "
                f"node_id={name!r}, or relabel its nodes."
            )
    return (
        f"The graph's ids look like {examples(graph.nodes)}. Are these another kind of id, such "
        "as gene symbols for Entrez ids? Convert one to the other."
    )
