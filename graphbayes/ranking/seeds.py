"""Seeds and known nodes, matched to the graph."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.graph import Graph, is_blank, node_index
from graphbayes.inputs.label_forms import objects
from graphbayes.inputs.labels import attribute_with, spelling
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
        listed = {name: _ids(ids, f"The set {name!r}") for name, ids in seeds.items()}
    else:
        listed = {UNNAMED: _ids(seeds, "seeds")}
    every = node_index(node for ids in listed.values() for node in ids).unique()
    if not len(every):
        raise InputError("There are no seeds. Give at least one node that is a member.")
    _check_found(every, "seeds", graph, source)
    sets = []
    for name, ids in listed.items():
        positions = graph.nodes.get_indexer(ids)
        sets.append(SeedSet(name, np.sort(positions[positions >= 0]), int((positions < 0).sum())))
    if empty := [one.name for one in sets if not len(one.seeds)]:
        warn(f"The sets {examples(empty)} have no seed in the graph, so their scores are NaN.")
    return sets


def as_known(known: Any, sets: Sequence[SeedSet], graph: Graph, source: Any) -> Bools:
    """Where not being a seed counts as a no: at every node, unless `known` names some."""
    mask = np.full(graph.n, known is None)
    if known is not None:
        if not len(ids := _ids(known, "known")):
            raise InputError("known names no node. Leave it out if no non-member is known.")
        _check_found(ids, "known nodes", graph, source)
        mask = graph.nodes.isin(ids)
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


def _ids(given: Any, what: str) -> pd.Index:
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
    if getattr(given, "ndim", 1) != 1:
        raise InputError(
            f"{what} must be a collection of node ids, not a table. For a table of node and term, "
            "pass table.groupby('term')['node'].agg(list)."
        )
    ids = node_index(given)
    ids = ids[~is_blank(objects(ids))]
    distinct = ids.unique()
    flags = len(distinct) <= 2 and set(distinct) <= {0, 1}
    if flags and (len(ids) > 4 or pd.api.types.infer_dtype(ids) == "boolean"):
        raise InputError(f"{what} holds a yes or no for each node. List the nodes' ids instead.")
    return distinct


def _check_found(ids: pd.Index, what: str, graph: Graph, source: Any) -> None:
    unknown = ids[graph.nodes.get_indexer(ids) < 0]
    found = (
        f"{len(unknown):,} of the {len(ids):,} {what} are not in the graph: {examples(unknown)}."
    )
    if 2 * len(unknown) <= len(ids):
        if len(unknown):
            warn(f"{found} They are left out.")
        return
    spelled = {spelling(node): node for node in graph.nodes}
    if alike := [node for node in unknown if spelling(node) in spelled]:
        cause = (
            f"The graph has {examples([spelled[spelling(alike[0])]])} for {examples(alike[:1])}: "
            "give both one type and spelling."
        )
    elif (name := attribute_with(source, unknown)) is not None:
        cause = f"They match the nodes' attribute {name!r}: read the graph with node_id={name!r}."
    else:
        cause = (
            f"The graph's ids look like {examples(graph.nodes)}. Are these another kind of id, "
            "such as gene symbols for Entrez, Ensembl or UniProt ids? Convert one to the other."
        )
    raise InputError(f"{found} {cause}")
