"""A table of node features as a linear term in f."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.kinds import read_kinds
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.leaks import without_labels
from graphbayes.inputs.rows import by_node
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

    def varying_at(self, rows: Ints) -> "Covariates":
        """On these nodes, without the columns that are constant there and so have no prior."""
        names, values = np.array(self.names, object), self.values[rows]
        varies = np.ptp(values, axis=0) > 0
        return Covariates(tuple(names[varies]), values[:, varies])

    def at(self, rows: Ints) -> "Covariates":
        """For a fit of these nodes alone: centred anew, with a warning of what is left out."""
        kept = self.varying_at(rows)
        if constant := [name for name in self.names if name not in kept.names]:
            warn(f"Constant covariates are left out: {examples(constant)}.")
        return Covariates(kept.names, kept.values - kept.values.mean(axis=0))


def as_covariates(
    table: Any, graph: Graph, source: Any = None, labels: Labels | None = None
) -> Covariates:
    """Convert any table that `by_node` takes. A column that holds the `labels` is left out."""
    if isinstance(table, Covariates):
        return table
    if table is None:
        return Covariates((), np.empty((graph.n, 0)))
    frame, rows = by_node(table, graph, "covariates", source)
    if sparse.issparse(frame):
        raise InputError(f"covariates cannot be a sparse matrix. {_USE_FEATURES}")
    if (rows < 0).any():
        raise InputError(
            f"The covariates have no row for the nodes {examples(graph.nodes[rows < 0])}. Add them."
        )
    frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(frame).add_prefix("x")
    frame = read_kinds(frame.iloc[rows].reset_index(drop=True), "covariates")
    frame = without_labels(frame, frame.columns.tolist(), np.arange(graph.n), labels, "covariates")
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
    # Categories become indicator columns, with the first as the baseline.
    frame = pd.get_dummies(frame.loc[:, ~constant], drop_first=True, dtype=float)
    frame = frame.loc[:, frame.nunique() > 1]
    names = tuple(str(name) for name in frame.columns)
    if len(set(names)) < len(names):
        raise InputError(f"Each covariate needs a name of its own; they are {examples(names, 10)}.")
    if len(names) >= _MANY_COLUMNS:
        warn(f"{len(names):,} covariates make sampling very slow. {_USE_FEATURES}")
    values = frame.to_numpy(dtype=float)
    return Covariates(names, values - values.mean(axis=0))
