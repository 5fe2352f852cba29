"""Columns that repeat the labels. They make a fit look perfect, and teach it nothing."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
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
    known = frame.iloc[rows[labels.positions[seen]]]
    others = frame.iloc[rng.permutation(rest[rest >= 0])[:_SAMPLE]]
    codes, names = labels.codes[seen], np.array([spelling(name) for name in labels.classes])
    kept = np.ones(frame.shape[1], dtype=bool)
    telling: list[Hashable] = []
    for i, name in enumerate(frame.columns if len(set(codes)) > 1 else ()):
        column, elsewhere = known.iloc[:, i], others.iloc[:, i].unique()
        # A few different marks may stand for unlabelled.
        if name != labels.name and len(elsewhere) > 3:
            continue
        values, found = pd.factorize(column, sort=True)
        paired = len(found) == len(set(codes)) == len(set(zip(values, codes, strict=True)))
        same = paired and (np.array([*map(spelling, found), "?"])[values] == names[codes]).all()
        marked = len(elsewhere) and not set(map(spelling, elsewhere)) & set(names)
        tells = len(elsewhere) < 2 and _separates(values, codes)
        if (paired and name == labels.name) or (same and (marked or tells)):
            kept[i] = False
        elif tells and len(elsewhere):
            telling.append(name)
    if not kept.all():
        found = f"The column {examples(frame.columns[~kept])} of {what} holds the labels"
        if not kept.any():
            raise InputError(f"{found}, and there is no other.")
        warn(f"{found}, and is left out.")
    if telling:
        warn(
            f"The column {examples(telling)} of {what} gives the labels away, but is empty or "
            "constant at the other nodes. The fit will look better than it is: drop that column."
        )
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
