"""Warnings for a graph that was read without an error, yet is unlikely to be the one meant."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from graphbayes.errors import examples, warn
from graphbayes.inputs.classes import MISSING
from graphbayes.inputs.columns import WEIGHT_NAMES, column_key
from graphbayes.inputs.guesses import choose_ends, usual_ends
from graphbayes.inputs.network import Network
from graphbayes.inputs.table import Table

_PLACEHOLDERS = frozenset(("-", "--", "---", ".", "\N{EN DASH}", "\N{EM DASH}", *MISSING))
_WEIGHTY = (*WEIGHT_NAMES, "value", "w", "wt", "count", "frequency", "confidence", "affinity")
#: What the other side of a two-mode graph tends to be called.
_THINGS = re.compile(
    "item|movie|film|product|book|song|track|artist|paper|article|event|club|board|company|"
    "business|course|project|tag|topic|disease|drug|site|venue"
)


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
        f"{choose_ends(table)}."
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
