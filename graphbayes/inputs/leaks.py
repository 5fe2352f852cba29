"""Columns that repeat the labels. They make a fit look perfect, and teach it nothing."""

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, warn
from graphbayes.inputs.ids import spelling
from graphbayes.inputs.labels import Labels
from graphbayes.support.arrays import Ints

#: So many nodes of each kind, labelled or not, are looked at.
_SAMPLE = 2000
#: Labels must change this often between random neighbours for their order to be no accident.
_CHANGES = 6


def without_labels(
    frame: pd.DataFrame, rows: Ints, labels: Labels | None, what: str
) -> pd.DataFrame:
    """The table without the labels' own column. `rows` has each node's row, or -1."""
    if labels is None:
        return frame
    rng = np.random.default_rng(0)
    seen = rng.permutation(np.flatnonzero(rows[labels.positions] >= 0))[:_SAMPLE]
    rest = np.delete(rows, labels.positions)
    known, others = rows[labels.positions[seen]], rng.permutation(rest[rest >= 0])[:_SAMPLE]
    codes = labels.codes[seen]
    if len(set(codes)) < 2:
        return frame
    names = [spelling(name) for name in labels.classes]
    kept = np.ones(frame.shape[1], dtype=bool)
    for i, (name, column) in enumerate(frame.items()):
        cells = column.to_numpy()
        elsewhere = pd.unique(cells[others])
        same = all(spelling(cells[row]) == names[c] for row, c in zip(known, codes, strict=True))
        if not (same or len(elsewhere) < 2 or name == labels.name):
            continue
        values, found = pd.factorize(cells[known], sort=cells.dtype != object)
        paired = len(found) == len(set(codes)) == len(set(zip(values, codes, strict=True)))
        # A few marks that are no classes, such as a blank or -1, may stand for unlabelled.
        marked = 0 < len(elsewhere) <= 3 and {*map(spelling, elsewhere)}.isdisjoint(names)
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
    if len(kept) and not kept.any():
        raise InputError(f"The {what} hold nothing but the labels.")
    return frame if kept.all() else frame.loc[:, kept]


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
