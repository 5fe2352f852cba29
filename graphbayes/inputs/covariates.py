"""A table of node features as a linear term in f."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import find_column
from graphbayes.inputs.graph import Graph, node_index
from graphbayes.support.arrays import Floats, Ints

#: Prior standard deviation of the whole linear term, on the probit scale.
_TERM_SD = 2.0
_MANY_COLUMNS = 100
_USE_FEATURES = (
    "Each covariate gets a coefficient of its own; to predict from many columns, such as words "
    "or embeddings, pass them as features= instead."
)


@dataclass(frozen=True, eq=False)
class Covariates:
    """Centred columns in their own units, (n, p), and each coefficient's prior deviation."""

    names: tuple[str, ...]
    values: Floats

    @property
    def prior_sd(self) -> Floats:
        return _TERM_SD / (self.values.std(axis=0) * np.sqrt(len(self.names)))


def as_covariates(table: Any, graph: Graph) -> Covariates:
    """Convert a DataFrame or Series indexed by node, or an array in node order."""
    if isinstance(table, Covariates):
        return table
    if table is None:
        return Covariates((), np.empty((graph.n, 0)))
    if sparse.issparse(table):
        raise InputError(f"covariates cannot be a sparse matrix. {_USE_FEATURES}")
    frame = _aligned(table, graph)
    missing = frame.isna() | frame.isin([np.inf, -np.inf])
    if missing.any(axis=None):
        raise InputError(
            f"The covariates {examples(frame.columns[missing.any()])} are missing or infinite at "
            f"the nodes {examples(graph.nodes[missing.any(axis=1)])}. Fill in or drop them."
        )
    constant = frame.nunique() < 2
    if constant.any():
        warn(f"Constant covariates are left out: {examples(frame.columns[constant])}.")
    if constant.all():
        return as_covariates(None, graph)
    frame = _numeric(frame.loc[:, ~constant])
    names = tuple(str(name) for name in frame.columns)
    if len(set(names)) < len(names):
        raise InputError(f"Each covariate needs a name of its own; they are {examples(names, 10)}.")
    if len(names) >= _MANY_COLUMNS:
        warn(f"{len(names):,} covariates make sampling very slow. {_USE_FEATURES}")
    values = frame.to_numpy(dtype=float)
    return Covariates(names, values - values.mean(axis=0))


def _aligned(table: Any, graph: Graph) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame | pd.Series):
        array = np.asarray(table)
        if array.ndim not in (1, 2) or len(array) != graph.n:
            raise InputError(
                "covariates must be a DataFrame indexed by node, or an array with a row for each "
                f"of the {graph.n} nodes, not {type(table).__name__} of shape {array.shape}."
            )
        return pd.DataFrame(array).add_prefix("x")
    frame, rows = rows_by_node(table, graph, "covariates")
    if (rows < 0).any():
        raise InputError(
            f"The covariates have no row for the nodes {examples(graph.nodes[rows < 0])}. "
            f"Index them by node id; their index looks like {examples(frame.index)}."
        )
    return frame.iloc[rows].reset_index(drop=True)


def rows_by_node(table: Any, graph: Graph, what: str) -> tuple[pd.DataFrame, Ints]:
    """The table indexed by its ids, and each node's row in it, or -1."""
    frame = pd.DataFrame(table)
    id_column = find_column(list(frame.columns), ["node", "nodeid"])
    if id_column is not None:
        frame = frame.set_index(frame.columns[id_column])
    ids = node_index(frame.index)
    if ids.has_duplicates:
        raise InputError(f"The {what} repeat the nodes {examples(ids[ids.duplicated()])}.")
    return frame, ids.get_indexer(graph.nodes)


def _numeric(frame: pd.DataFrame) -> pd.DataFrame:
    """Categories become indicator columns, with the first as the baseline."""
    frame = frame.infer_objects()
    for name, column in frame.items():
        if column.dtype.kind in "cmM":
            raise InputError(f"The covariate {name!r} holds {column.dtype}; make it real numbers.")
        if column.dtype.kind not in "biuf" and column.nunique() > max(len(frame) // 2, 2):
            raise InputError(
                f"The covariate {name!r} is text with {column.nunique()} different values. "
                "Drop it if it holds names; convert it if it holds numbers."
            )
    frame = pd.get_dummies(frame, drop_first=True, dtype=float)
    return frame.loc[:, frame.nunique() > 1]
