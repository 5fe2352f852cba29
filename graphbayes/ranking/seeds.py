"""Seeds and known nodes, matched to the graph."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import MEMBER_NAMES, TERM_NAMES, find_column
from graphbayes.inputs.graph import Graph, is_blank, node_index
from graphbayes.inputs.ids import all_whole, object_array
from graphbayes.inputs.objects import familiar, node_attributes
from graphbayes.inputs.rows import (
    by_node,
    count_nodes,
    has_default_index,
    id_column,
    may_number_rows,
    positions_of,
    why_unknown,
)
from graphbayes.support.arrays import Bools, Ints

#: The name of a set that was given none.
UNNAMED = "seeds"


@dataclass(frozen=True, eq=False)
class SeedSet:
    """`seeds` are positions in the graph, and `missing` counts the ids that have none."""

    name: Hashable
    seeds: Ints
    missing: int


def indicators(sets: Sequence[SeedSet], known: Bools) -> tuple[Bools, Bools]:
    """Which nodes are seeds, and which have a label at all: two arrays of nodes by sets."""
    members = np.zeros((len(known), len(sets)), bool)
    for column, one in enumerate(sets):
        members[one.seeds, column] = True
    return members, members | known[:, None]


def as_sets(seeds: Any, graph: Graph, source: Any) -> list[SeedSet]:
    """`source` is the graph as it was given, whose attributes may explain unknown ids."""
    if isinstance(seeds, pd.Series) and len(seeds) and all(map(_is_listing, seeds)):
        if not seeds.index.is_unique:
            raise InputError("Some sets have the same name. Give each a name of its own.")
        seeds = seeds.to_dict()
    if isinstance(seeds, Mapping):
        listed = {
            name: _ids(ids, f"The set {name!r}", graph, source) for name, ids in seeds.items()
        }
    else:
        listed = {UNNAMED: _ids(seeds, "seeds", graph, source)}
    every = node_index(node for ids in listed.values() for node in ids).unique()
    if not len(every):
        raise InputError("There are no seeds. Give at least one node that is a member.")
    found = _positions(every, "seeds", graph, source)
    sets = []
    for name, ids in listed.items():
        positions = found[every.get_indexer(ids)]
        sets.append(SeedSet(name, np.unique(positions[positions >= 0]), int((positions < 0).sum())))
    if empty := [one.name for one in sets if not len(one.seeds)]:
        warn(f"The sets {examples(empty)} have no seed in the graph, so their scores are NaN.")
    return sets


def as_known(known: Any, sets: Sequence[SeedSet], graph: Graph, source: Any) -> Bools:
    """Where not being a seed counts as a no: at every node, unless `known` names some."""
    mask = np.full(graph.n, known is None)
    if known is not None:
        if not len(ids := _ids(known, "known", graph, source)):
            raise InputError("known names no node. Leave it out if no non-member is known.")
        mask = np.isin(np.arange(graph.n), _positions(ids, "known nodes", graph, source))
    if full := [one.name for one in sets if mask[one.seeds].sum() == mask.sum()]:
        remedy = "" if known is None else " Add known non-members to known=, or leave it out."
        raise InputError(
            f"Every {'' if known is None else 'known '}node is a seed of {examples(full)}, so "
            f"there is nothing to tell the seeds from.{remedy}"
        )
    outside = np.unique(np.concatenate([one.seeds[~mask[one.seeds]] for one in sets]))
    if len(outside):
        warn(
            f"{len(outside):,} seeds are not among the known nodes: "
            f"{examples(graph.nodes[outside])}. Each counts as known for its own sets, which "
            "makes the probabilities too high if it was listed only for being a member."
        )
    return mask


def _is_listing(value: Any) -> bool:
    """A tuple is left out, since it can be one node's id."""
    return isinstance(value, list | set | frozenset | np.ndarray | pd.Index)


def _ids(given: Any, what: str, graph: Graph, source: Any) -> pd.Index:
    given = familiar(given)
    if isinstance(given, str) and given in node_attributes(source):
        given = _marked(given, what, graph, source)
    if isinstance(given, pd.DataFrame | pd.Series):
        given = _listed(pd.DataFrame(given), what, graph)
    if isinstance(given, str | bytes | PathLike):
        raise InputError(
            f"{what} must be a collection of node ids, not {given!r:.60}. Put a single id in a "
            "list, read a file with gb.read_sets(path), and give labels to gb.fit."
        )
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise InputError(
            f"{what} must be a collection of node ids, not {given!r:.60}. For a label at each "
            "node, use gb.fit."
        )
    if isinstance(given, np.ndarray) and given.shape[1:] == (1,):
        given = given.ravel()
    if getattr(given, "ndim", 1) != 1:
        raise InputError(
            f"{what} must be a collection of node ids, not a table. For a pandas table of node "
            "and term, pass table.groupby('term')['node'].agg(list)."
        )
    ids = node_index(given)
    ids = ids[~is_blank(object_array(ids))]
    distinct = ids.unique()
    flags = len(distinct) <= 2 and set(distinct) <= {0, 1}
    if flags and (len(ids) > 4 or pd.api.types.infer_dtype(ids) == "boolean"):
        raise InputError(f"{what} holds a yes or no for each node. List the nodes' ids instead.")
    return distinct


def _marked(name: str, what: str, graph: Graph, source: Any) -> pd.Index:
    """The nodes whose attribute is true."""
    flags = pd.DataFrame(by_node(name, graph, what, source)[0])
    if flags.shape[1] > 1 or not (flags.isin([0, 1]) | flags.isna()).all(axis=None):
        raise InputError(f"{what} names the attribute {name!r}, which must be true or false.")
    return graph.nodes[flags.isin([1]).to_numpy().ravel()]


def _listed(frame: pd.DataFrame, what: str, graph: Graph) -> Any:
    """The ids in a list that may have scores beside it; any other table as it is."""
    if frame.shape[1] != 1:
        found = find_column(list(frame.columns), MEMBER_NAMES)
        found = id_column(frame, graph, what) if found is None else found
        scores = (kind.kind in "iuf" for i, kind in enumerate(frame.dtypes) if i != found)
        terms = find_column(list(frame.columns), TERM_NAMES) is not None
        if terms or not all(scores) or (found is None and has_default_index(frame)):
            return frame
        return frame.index if found is None else frame.iloc[:, found]
    name, column = frame.columns[0], frame.iloc[:, 0]
    usual = find_column([name], MEMBER_NAMES) is not None
    if usual or has_default_index(frame) or column.dtype.kind == "b":
        return column
    indexed, listed = count_nodes(frame.index, graph), count_nodes(column, graph)
    if not indexed or (len(column) > 4 and set(column) == {0, 1}):
        return column
    # A column that was filtered keeps its row numbers, and scores can be whole numbers too.
    scored = name == "count" or (column.dtype.kind == "f" and not all_whole(column.dropna()))
    if listed > indexed or (may_number_rows(frame.index) and not scored):
        if indexed >= listed and column.dtype.kind in "iuf":
            warn(f"The values of {what} are taken as the ids. If its index holds them, pass that.")
        return column
    warn(f"The index of {what} is taken as the ids, and its values are not used.")
    return frame.index


def _positions(ids: pd.Index, what: str, graph: Graph, source: Any) -> Ints:
    positions = positions_of(ids, graph, what)
    if len(unknown := ids[positions < 0]):
        found = f"{len(unknown):,} of the {len(ids):,} {what} are not in the graph"
        if 2 * len(unknown) > len(ids):
            raise InputError(f"{found}: {examples(unknown)}. {why_unknown(unknown, graph, source)}")
        warn(f"{found}: {examples(unknown)}. They are left out.")
    return positions
