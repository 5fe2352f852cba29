"""Which columns hold the edges or the labels, and the signs that a guess went wrong.

The rules are the same for files and DataFrames.
"""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import MISSING, TO_PRIORITIZE
from graphbayes.inputs.columns import (
    BIOGRID_NAMES,
    ID_NAMES,
    LABEL_NAMES,
    NODE_NAMES,
    ROW_NUMBERS,
    SOURCE_TARGET_NAMES,
    WEIGHT_NAMES,
    are_twins,
    column_key,
)
from graphbayes.inputs.ids import whole_float
from graphbayes.inputs.network import Network
from graphbayes.inputs.table import NUMBER, SAMPLE, Column, Table

#: Cytoscape names an edge "a (kind) b".
_JOINED = re.compile(r"(.+?)\s\([^()]*\)\s(?!\()(.+)")
_PLACEHOLDERS = frozenset(("-", "--", "---", ".", "\N{EN DASH}", "\N{EM DASH}", *MISSING))
_WEIGHTY = (*WEIGHT_NAMES, "value", "w", "wt", "count", "frequency", "confidence", "affinity")
#: What the other side of a two-mode graph tends to be called.
_THINGS = re.compile(
    "item|movie|film|product|book|song|track|artist|paper|article|event|club|board|company|"
    "business|course|project|tag|topic|disease|drug|site|venue"
)


def _choose_ends(table: Table) -> str:
    """How the user names other columns as the ends."""
    if table.in_memory:
        return "name the id columns source and target"
    return "pass source= and target="


def usual_ends(table: Table) -> list[int] | None:
    pairs = (table.named(pair) for pair in SOURCE_TARGET_NAMES)
    return next((ends for ends in pairs if len(ends) == 2), None)


def end_columns(table: Table, source: Column = None, target: Column = None) -> list[int]:
    """The two columns of node ids, or the one that holds both ends."""
    if (source is None) != (target is None):
        raise InputError("Pass source= and target= together.")
    chosen = [i for i in table.chosen(source=source, target=target) if i is not None]
    if ends := chosen or usual_ends(table):
        return ends
    for i in table.named(("name", "sharedname")):
        if 2 * sum(map(bool, map(_JOINED.fullmatch, cells := table.distinct(i)))) > len(cells):
            return [i]
    if table.named(["suid"]):
        raise InputError(
            f"{table.describe()}. Export Cytoscape's table of edges, with their names."
        )
    serial = [i for i in table.named(ROW_NUMBERS) if _is_serial(table.cells[:SAMPLE, i])]
    other = table.named(WEIGHT_NAMES) + serial
    free = [i for i in range(table.width) if i not in other]
    if table.in_memory and len(free) < 2 and not table.named(WEIGHT_NAMES):
        free = list(range(table.width))
    if len(free) < 2:
        split = "" if table.in_memory or table.width > 1 else " Pass sep= to split it."
        raise InputError(f"{table.describe()}, but edges need two columns of node ids.{split}")
    first = free[:2]
    while len(free) > 2 and (odd := _no_end(table, *free[:3])) is not None:
        free.remove(odd)
    names = table.names or []
    twins = ([i, j] for i in free[:2] for j in free if names and are_twins(names[i], names[j]))
    ends = next(twins, free[:2])
    doubtful = set(ends) & set(table.named(LABEL_NAMES + (NODE_NAMES if len(free) > 2 else ())))
    if doubtful and not table.in_memory:
        raise InputError(f"{table.describe()}. If it lists edges, pass source= and target=.")
    if doubtful or ends != first or (table.names and len(free) > 2):
        warn(
            f"The columns {examples(map(table.title, ends))} are taken as the edges' ends. "
            f"To choose others, {_choose_ends(table)}."
        )
    return ends


def _is_serial(texts: np.ndarray) -> bool:
    """Whether a column called index numbers the rows, perhaps of joined tables, and no nodes."""
    if len(set(texts)) == len(texts):
        return True
    numbers = [int(text) for text in texts if text.isdecimal() and len(text) < 18]
    return int((np.diff(numbers) == 1).sum()) >= 0.6 * len(texts)


def _no_end(table: Table, *columns: int) -> int | None:
    """Of three columns, the first or second if it holds the edges' kinds or ids, and no nodes."""
    a, b, c = map(table.distinct, columns)
    rows = min(len(table.cells), SAMPLE)
    # Numbers of payments or messages run through those of the nodes, but are far less like them.
    keyed = table.names and len(a) == rows and _linked(b, c)
    if keyed and _overlap(b, c) > max(2 * _overlap(a, b), 0.5):
        return columns[0]
    if rows < 3 or a & b or not all(whole_float(x) is not None for x in c if _is_decimal(x)):
        return None
    for column, own, other in (columns[1], b, a), (columns[0], a, b):
        # Kinds are few, and what stands in their place must be like the other ids.
        few = 2 * len(own) <= min(len(other), len(c)) and len(c) > 2
        if few and not own & c and _numeric(other) == _numeric(c):
            # Ratings 1 to 5 would pass for the users 1 to 5, so numbers need more.
            if (own is a and _linked(b, c)) if _numeric(own) else other & c:
                return column
            if (
                own is b
                and not _numeric(b)
                and not _numeric(c)
                and (len(b) == 1 or not table.names)
            ):
                return column
    return columns[0] if len(a) == rows and _linked(b, c) and not a & c else None


def _linked(first: set[str], second: set[str]) -> bool:
    """Whether two columns share enough values to hold the same nodes."""
    return 3 * len(first & second) > max(len(first), len(second)) > 4


def _overlap(first: set[str], second: set[str]) -> float:
    return len(first & second) / len(first | second)


def _numeric(values: Iterable[str]) -> bool:
    return all(map(NUMBER.fullmatch, values))


def _is_decimal(text: str) -> bool:
    return bool(NUMBER.fullmatch(text)) and not text.lstrip("-").isdecimal()


def split_ends(table: Table, cells: np.ndarray, column: int) -> np.ndarray:
    """Both ends of each of Cytoscape's edges in turn; its kind settles ids that hold brackets."""
    ends: list[str] = []
    kinds = (table.named(["interaction"]) or [column])[0]
    for name, kind in cells[:, [column, kinds]]:
        if len(parts := str(name).split(f" ({kind}) ")) == 2:
            ends += parts
        elif match := _JOINED.fullmatch(str(name)):
            ends += match.groups()
        else:
            raise InputError(f"The edge name {name!r:.60} is not like the others: 'a (kind) b'.")
    return np.array(ends, dtype=object)


def weight_column(table: Table, ends: list[int], weight: Column = None) -> int | None:
    if weight is False:
        return None
    if weight is not None:
        column = table.column(weight, "weight")
        if column in ends:
            raise InputError(f"weight={weight!r} is a column of node ids.")
        return column
    rest = [i for i in range(table.width) if i not in ends]
    if table.names is None:
        # What stands before an end is the edge's kind or number.
        rest = [i for i in rest if i > max(ends)]
        if not rest or (len(rest) == 1 and _like_weights(table.cells[:SAMPLE, [*ends, *rest]])):
            return rest[0] if rest else None
        doubt = f"{table.describe()}, and it is unclear which are weights."
        if not table.in_memory:
            raise InputError(
                f"{doubt} If each row is one edge, pass source= and target=, with weight= a "
                "position from 0 or weight=False. If it is a node and all its neighbours, pass "
                "format='adjlist'."
            )
        third = rest[0] if table.width == 3 and _numeric(table.distinct(rest[0])) else None
        warn(f"{doubt} {'The third is' if third else 'None is'} used. Name the columns.")
        return third
    # BioGRID's scores are mostly missing, and each experiment has a scale of its own.
    if any(table.named(pair) == ends for pair in BIOGRID_NAMES):
        return None
    if named := [i for i in table.named(WEIGHT_NAMES) if i in rest]:
        return named[0]
    rest = [i for i in rest if i not in table.named((*ROW_NUMBERS, "id"))]
    if unused := [table.names[i] for i in rest if any(map(NUMBER.fullmatch, table.cells[:20, i]))]:
        advice = "rename it to 'weight'" if table.in_memory else "pass weight=; else weight=False"
        warn(
            f"The numeric columns {examples(unused)} are not used. "
            f"If one holds the weights, {advice}."
        )
    return None


def _like_weights(cells: np.ndarray) -> bool:
    """Whether the last of three unnamed columns is neither text, a time stamp nor an id."""
    first, second, third = cells.T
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


def like_captions(values: Iterable[str], others: Iterable[Iterable[str]]) -> bool:
    """Whether `label` names the nodes, as in Gephi, while something else groups them."""
    filled = [value for value in values if value and value not in MISSING]
    distinct = len(set(filled))
    if filled and (len(filled) < 4 or 3 * distinct <= 2 * len(filled)):
        return False
    return any(not filled or 1 < len(set(other) - {""}) < distinct for other in others)


def label_columns(table: Table, node: Column = None, label: Column = None) -> tuple[int, int]:
    """A file's columns of node ids and of classes."""
    given, classes = table.chosen(node=node, label=label)
    named = [i for i in table.named((*ID_NAMES, table.key)) if i != classes]
    if given is not None or named:
        ids = named[0] if given is None else given
    elif table.width == 2 or (table.names is None and classes):
        ids = int(0 in (table.named(LABEL_NAMES) if classes is None else [classes]))
    else:
        raise InputError(f"{table.describe()}. Choose two with node= and label=.")
    return ids, class_column(table, ids) if classes is None else classes


def class_column(table: Table, ids: int | None) -> int:
    """The column with a usual name, or the only one beside the ids."""
    rest = [i for i in range(table.width) if i != ids and i not in table.named(ROW_NUMBERS)]
    named = [i for i in table.named(LABEL_NAMES) if i != ids]
    choose = "call it label" if table.in_memory else "pass label="
    for i in set(table.named(["label"])) & set(named):
        others = (table.distinct(j) for j in rest if j != i and j not in table.named(NODE_NAMES))
        if like_captions(table.cells[:, i], others):
            named = [j for j in named if j != i] or table.named(["modularityclass"])
            cause = f"The column {table.title(i)!r} holds captions rather than classes"
            if len(named) != 1:
                raise InputError(f"{table.describe()}. {cause}. For another, {choose}.")
            warn(f"{cause}, so {table.title(named[0])!r} is taken.")
    if len(named) > 1 and table.in_memory:
        warn(f"{table.describe()}, and {table.title(named[0])!r} is taken as the classes.")
    elif len(named or rest) != 1 or (not named and usual_ends(table)):
        repeats = ids is not None and len(table.distinct(ids)) < min(len(table.cells), SAMPLE)
        sets = f" {TO_PRIORITIZE}" if repeats else ""
        raise InputError(f"{table.describe()}. To choose the one with the classes, {choose}.{sets}")
    return (named or rest)[0]


def says_directed(table: Table) -> bool | None:
    """True for a table of Gephi's, whose column Type calls every edge directed."""
    names = [column_key(name) for name in table.names or ()]
    kinds = table.distinct(names.index("type")) if "type" in names else set()
    return {kind.lower() for kind in kinds} == {"directed"} or None


def check_edges(network: Network, table: Table, ends: list[int], *, chosen: bool) -> None:
    """Warn of what the wrong columns leave behind. `chosen` says that the user named them."""
    nodes, edges = pd.Index(network.nodes), len(network.sources)
    first = np.bincount(network.sources, minlength=len(nodes))
    second = np.bincount(network.targets, minlength=len(nodes))
    guessed = not chosen and len(ends) == 2 and ends != usual_ends(table)
    for i in np.flatnonzero(nodes.isin(_PLACEHOLDERS)) if nodes.dtype.kind == "O" else ():
        # NA can be a name, but then it is rarely on several rows.
        if len(node := nodes[i]) == 1 or guessed or first[i] + second[i] > 1:
            warn(
                f"The id {node!r} is taken as one node, on {first[i] + second[i]} edges. "
                "If it marks a missing id, drop those rows."
            )
    if len(ends) < 2:
        return
    titles = examples(map(table.title, ends))
    overlap = bool(((first > 0) & (second > 0)).any())
    if overlap and _two_kinds(table, ends):
        warn(
            f"The columns {titles} share ids, which are taken as the same nodes. If they are two "
            "kinds of node, give each kind a prefix of its own."
        )
    if _lists_neighbours(*map(table.distinct, ends)):
        warn(
            f"The column {table.title(ends[1])!r} seems to list several nodes a cell, and each "
            "list is taken as one node. Give each edge a row of its own."
        )
    if not guessed or edges < 6:
        return
    hub = int((first + second).argmax())
    if first[hub] + second[hub] >= 0.9 * edges:
        cause = f"the node {examples([nodes[hub]])} is on nearly every edge"
    elif not overlap and 1 in (first.max(), second.max()):
        cause = "every row brings a new node, and no id is in both"
    elif any(all(re.fullmatch(r"-?\d*\.\d*[1-9]\d*", x) for x in table.distinct(i)) for i in ends):
        cause = "one holds measurements"
    else:
        return
    warn(
        f"With the columns {titles} as the edges' ends, {cause}. If that is wrong, "
        f"{_choose_ends(table)}."
    )


def _lists_neighbours(first: set[str], second: set[str]) -> bool:
    parts = (re.findall(r"[^\s,;|'\"\[\]]+", cell) for cell in second)
    return 2 * sum(len(first.intersection(ids)) > 1 for ids in parts) > len(second)


def _two_kinds(table: Table, ends: list[int]) -> bool:
    a, b = (re.sub("s?(id)?$", "", column_key(table.title(i))) for i in ends)
    return any(_THINGS.fullmatch(one) and one not in other for one, other in ((a, b), (b, a)))


def check_unused(names: Iterable[Hashable], advice: str = "copy it to 'weight'") -> None:
    """Warn of edge attributes that look like weights, in a graph that is taken as unweighted."""
    keys = {name: column_key(name) for name in names}
    if unused := [name for name, key in keys.items() if key in _WEIGHTY or "weight" in key]:
        warn(
            f"The edge attribute {examples(sorted(unused, key=str))} is not used, so every edge "
            f"has weight 1. If it holds the weights, {advice}."
        )
