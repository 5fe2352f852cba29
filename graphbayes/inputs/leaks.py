"""Columns that repeat the labels. They make a fit look perfect, and teach it nothing."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, warn
from graphbayes.inputs.ids import spelling
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.values import Values
from graphbayes.support.arrays import Bools, Floats, Ints

#: So many nodes of each kind, labelled or not, are looked at.
_SAMPLE = 2000
#: Labels must change this often between random neighbours for their order to be no accident.
_CHANGES = 6


def without_labels(table: Any, names: Any, rows: Ints, labels: Labels | None, what: str) -> Any:
    """A DataFrame or CSR matrix without the labels' column. `rows` has each node's row, or -1."""
    if labels is None:
        return table
    rng = np.random.default_rng(0)
    seen = rng.permutation(np.flatnonzero(rows[labels.positions] >= 0))[:_SAMPLE]
    rest = np.delete(rows, labels.positions)
    known, others = rows[labels.positions[seen]], rng.permutation(rest[rest >= 0])[:_SAMPLE]
    if isinstance(labels, Values):
        return _kept(table, _without_values(table, names, known, labels.values[seen], what), what)
    codes = labels.codes[seen]
    if len(set(codes)) < 2:
        return table
    classes = [spelling(name) for name in labels.classes]
    kept = np.ones(table.shape[1], dtype=bool)
    for i, column in _suspects(table, np.r_[known, others], codes):
        name, cells, elsewhere = names[i], column[: len(known)], pd.unique(column[len(known) :])
        same = all(spelling(cell) == classes[c] for cell, c in zip(cells, codes, strict=True))
        if not (same or len(elsewhere) < 2 or name == labels.name):
            continue
        values, found = pd.factorize(cells, sort=cells.dtype != object)
        paired = len(found) == len(set(codes)) == len(set(zip(values, codes, strict=True)))
        # A few marks that are no classes, such as a blank or -1, may stand for unlabelled.
        marked = 0 < len(elsewhere) <= 3 and {*map(spelling, elsewhere)}.isdisjoint(classes)
        tells, idle = _separates(values, codes), len(elsewhere) < 2
        if (paired and name == labels.name) or (same and (marked or (tells and idle))):
            kept[i] = False
            warn(f"The column {name!r} of {what} holds the labels, and is left out.")
        elif tells and same:
            warn(f"The column {name!r} of {what} equals the labels. If it is a copy, drop it.")
        elif tells and len(elsewhere) == 1:
            warn(
                f"The column {name!r} of {what} gives the labels away, but is empty or constant at "
                "the other nodes. The fit will look better than it is: drop that column."
            )
    return _kept(table, kept, what)


def _without_values(table: Any, names: Any, known: Ints, values: Floats, what: str) -> Bools:
    """False for each column that equals the values at these rows."""
    kept = np.ones(table.shape[1], dtype=bool)
    if (values != np.median(values)).sum() < _CHANGES:
        return kept
    for i, column in _suspects(table, known, (values != 0).astype(int)):
        if column.dtype.kind in "biuf" and np.allclose(column, values, 0, 1e-5 * values.std()):
            kept[i] = False
            warn(f"The column {names[i]!r} of {what} holds the labels, and is left out.")
    return kept


def _kept(table: Any, kept: Bools, what: str) -> Any:
    if len(kept) and not kept.any():
        raise InputError(f"The {what} hold nothing but the labels.")
    if kept.all():
        return table
    return table[:, kept] if sparse.issparse(table) else table.loc[:, kept]


def _suspects(table: Any, sample: Ints, codes: Ints) -> Iterable[tuple[int, np.ndarray]]:
    """Each column that may tell the classes, at these rows, of which the first have the codes."""
    if not sparse.issparse(table):
        return enumerate(column.to_numpy()[sample] for _, column in table.items())
    # A column sets no class apart unless it is filled at most nodes of some class.
    members = sparse.csr_array(codes == np.unique(codes)[:, None], dtype=float)
    filled = sparse.coo_array(members @ (table[sample[: len(codes)]] != 0))
    suspects = np.unique(filled.col[2 * filled.data >= members.sum(axis=1)[filled.row]])
    columns = table[sample].tocsc()
    return ((i, columns[:, i : i + 1].toarray().ravel()) for i in suspects)


def _separates(values: Ints, codes: Ints) -> bool:
    """Whether sorting by the values, which come in random order, sets some class apart."""
    order = np.argsort(values, kind="stable")
    member = codes[order, None] == np.unique(codes)
    changes = member[1:] != member[:-1]
    # Categories have no order, so only their own members are compared.
    if (tied := np.diff(values[order]) == 0).mean() > 0.5:
        changes = changes[tied]
    by_chance = 2 * member.var(axis=0) * len(changes)
    return bool(((by_chance >= _CHANGES) & (changes.sum(axis=0) <= 0.15 * by_chance)).any())
