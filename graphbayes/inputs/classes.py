"""What is a class and what means unlabelled: one rule for files, memory and scikit-learn."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.ids import plain_text
from graphbayes.support.arrays import Bools

#: How R, pandas, spreadsheets, databases and graph editors write a missing value as text.
MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "?")
#: Key in the `attrs` of a Series whose -1 a reader has settled with the user.
SETTLED = "minus_one_is_settled"
TO_PRIORITIZE = (
    "To rank nodes from known members of one or more sets, use gb.prioritize(graph, seeds) with "
    "gb.read_sets(path), or the command graphbayes prioritize GRAPH SEEDS."
)

_MARKER = re.compile(
    r"-(1|9{2,}|10{2,})(\.0+)?|[-?._\N{EN DASH}\N{EM DASH}]+|#?n[./]?a\.?|<na>|nan|null|none|nil"
    r"|missing|tbd|unk|un(known|labell?ed|assigned|classified|defined|annotated|specified)"
    r"|not[ _](known|available|assigned|labell?ed)|no[ _](label|data)|\(blank\)"
)


class Meant(str):
    """A class that a reader has settled with the user, so that `fit` takes it as it is."""

    __slots__ = ()


def is_blank(values: np.ndarray) -> Bools:
    """Where a flat array holds None, NaN, NA, or text that is empty but for spaces."""
    if values.dtype != object:
        return pd.isna(values)
    empty = (isinstance(value, str | bytes) and not value.strip() for value in values)
    return pd.isna(values) | np.fromiter(empty, dtype=bool, count=len(values))


def unlabelled(values: np.ndarray, otherwise: str) -> Bools:
    """Blanks, and text such as NA. `otherwise` tells how to keep such text as a class."""
    blank = is_blank(values)
    codes, found = factorize(np.where(blank, np.array(None), values))
    texts = {i: x for i, x in enumerate(found) if isinstance(x, str) and not isinstance(x, Meant)}
    marks = [i for i, text in texts.items() if text.strip() in MISSING]
    # North America, or no symptoms: as a marker it would leave a single class.
    if not marks or (len(found) == 2 and len(marks) == 1 and found[marks[0]] in ("NA", "None")):
        return blank
    warn(f"{examples(found[marks])} is taken as unlabelled. If it is a class, {otherwise}.")
    return blank | np.isin(codes, marks)


def factorize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    try:
        return pd.factorize(values)
    except TypeError:
        raise InputError(
            f"Each node takes one label, such as a string, and not a list. {TO_PRIORITIZE}"
        ) from None


def like_marker(value: Hashable) -> bool:
    return bool(_MARKER.fullmatch(str(value).strip().casefold()))


def warn_of_markers(classes: Collection[Hashable], way_out: str) -> None:
    """Warn of classes such as unknown. In `way_out`, {} stands for the first."""
    # -1 and +1 are the paper's own two classes, and + and - as good a pair.
    if {str(name).strip() for name in classes} in ({"-1", "1"}, {"-1", "+1"}, {"-", "+"}):
        return
    worded = any(isinstance(name, str) for name in classes)
    markers = [
        name
        for name in classes
        if like_marker(name) and not isinstance(name, Meant) and (worded or name != -1)
    ]
    if markers:
        warn(
            f"The label {examples(markers)} is taken as a class, but looks like a marker. If it "
            f"means unlabelled, {way_out.format(repr(str(markers[0])))}."
        )


def warn_of_lookalikes(values: Collection[Hashable], what: str) -> tuple[Hashable, ...]:
    """Warn of two distinct values that may be one value typed in two ways, and return them."""
    # As one text, since there can be millions of them.
    typed = "\0".join(map(str, values)) + "\0"
    plain = plain_text(typed)
    for odd in (" \0", "\0 ", ".0\0", ".\0"):
        plain = plain.replace(odd, "\0")
    keys = [] if plain == typed else plain.split("\0")
    seen: dict[str, Hashable] = {}
    for key, value in zip(keys if len(set(keys)) < len(keys) else [], values, strict=False):
        if (first := seen.setdefault(key, value)) is not value and not isinstance(value, Meant):
            warn(f"The {what} {first!a} and {value!a} look alike, but are kept apart.")
            return first, value
    return ()
