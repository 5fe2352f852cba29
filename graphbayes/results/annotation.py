"""Predictions written back into the user's own objects."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.objects import as_network, is_a
from graphbayes.inputs.rows import positions_of, why_unknown, with_ids
from graphbayes.results.predictions import joined


def annotate(table: pd.DataFrame, target: Any, key: str) -> None:
    """Add `table`, which has a row a node, to `target`.

    Its first column is called `key`, and the others get `key` as a prefix.
    """
    if not isinstance(key, str) or not key:
        raise InputError(f"key must be a name, such as 'predicted', not {key!r}.")
    names = [key, *(f"{key}_{name}" for name in table.columns[1:])]
    positions = _positions(target, table.index)
    for name, (_, column) in zip(names, table.items(), strict=True):
        values = _plain(column, gaps=-1 in positions).take(positions, allow_fill=True)
        if is_a(target, "anndata", "AnnData"):
            target.obs[name] = values
        elif isinstance(target, pd.DataFrame):
            target[name] = values
        else:
            _set_attribute(target, name, pd.Series(values).astype(object).tolist())


def _positions(target: Any, nodes: pd.Index) -> np.ndarray:
    """The node of each of the target's rows, or -1."""
    graph = Graph(nodes, sparse.csr_array((len(nodes), len(nodes))))
    if is_a(target, "anndata", "AnnData") and isinstance(target.obs, pd.DataFrame):
        # A graph that was given as obsp's matrix has numbered nodes.
        numbered = nodes.equals(pd.RangeIndex(target.n_obs))
        ids: Any = nodes if numbered else target.obs_names
    elif isinstance(target, pd.DataFrame):
        ids = with_ids(target, graph, "target", None)[1]
    elif isinstance(target, nx.Graph):
        ids = pd.Index(list(target), tupleize_cols=False)
    elif is_a(target, "igraph", "Graph"):
        ids = as_network(target).nodes
    else:
        raise InputError(
            "target must be an AnnData in memory, a pandas DataFrame, or a graph of networkx or "
            f"igraph, not {type(target).__name__}. Join other tables with predict()."
        )
    positions = positions_of(ids, graph, "target")
    if len(unknown := ids[positions < 0]):
        found = f"{len(unknown):,} ids in target are not in the graph: {examples(unknown)}."
        if len(unknown) == len(ids):
            raise InputError(f"{found} {why_unknown(unknown, graph, None)}")
        warn(f"{found} They get no values.")
    return positions


def _plain(column: pd.Series, *, gaps: bool) -> Any:
    """The values in a type that h5ad, Parquet and GraphML can hold."""
    if column.dtype.kind == "f":
        return column.array
    if column.dtype.kind == "b":
        return pd.array(column, dtype="boolean") if gaps else column.array
    if column.dtype.kind == "O":
        column = column.map(lambda x: joined(x) if isinstance(x, tuple) else str(x))
    return pd.Categorical(column.tolist())


def _set_attribute(graph: Any, name: str, values: list[Any]) -> None:
    values = [None if pd.isna(value) else value for value in values]
    if not isinstance(graph, nx.Graph):
        graph.vs[name] = values
        return
    for data, value in zip(graph.nodes.values(), values, strict=True):
        data.pop(name, None)
        if value is not None:
            data[name] = value
