"""Node ids: from text, into an index, and numbered."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from graphbayes.errors import InputError
from graphbayes.support.arrays import Ints

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_FLOAT = re.compile(r"-?(?:(?:0|[1-9]\d{0,14})\.0+|\d(?:\.(\d+))?([eE])\+(0\d|1[0-4]))", re.ASCII)


def whole_float(text: str) -> int | None:
    """The whole number that 3.0, 3.000e+00 or R's 1e+05 stands for, unless digits were lost."""
    if not (match := _FLOAT.fullmatch(text)):
        return None
    decimals = len(match[1] or "")
    if match[2] and decimals < int(match[3]) and (match[2] == "E" or decimals > 2):
        return None
    number = Decimal(text)
    return int(number) if number == int(number) else None


def node_ids(texts: Iterable[str]) -> list[Hashable]:
    """Each id as an int if it prints back the same and fits 64 bits, and otherwise as it is.

    Floats become ints only if all ids are whole numbers: beside 1.1, the id 1.0 is a name.
    """
    ids: list[Any] = [
        number if _INTEGER.fullmatch(text) and abs(number := int(text)) < 2**63 else text
        for text in texts
    ]
    if any(isinstance(node, str) and whole_float(node) is None for node in ids):
        return ids
    return [whole_float(node) if isinstance(node, str) else node for node in ids]


def plain_text(text: str) -> str:
    """Without case, Unicode form and spare blanks."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def spelling(value: Hashable) -> str:
    """What is left of an id or a category without its type and the way it was typed."""
    return plain_text(str(value)).removesuffix(".0").removesuffix(".").lstrip("0")


def object_array(values: Any) -> np.ndarray:
    """A flat array, also of tuples or lists."""
    return np.fromiter(values, dtype=object, count=len(values))


def node_index(ids: Iterable[Hashable]) -> pd.Index:
    """An index that keeps each id as it is: tuples stay tuples, and 1 beside 2.5 stays 1."""
    arrays = isinstance(ids, pd.Index | pd.Series | np.ndarray) and ids.dtype.kind in "iu"
    if arrays and (numbers := np.asarray(ids)).dtype.kind in "iu":
        return pd.Index(numbers, name="node")
    values = list(ids)
    kind = pd.api.types.infer_dtype(values, skipna=False)
    dtype = None if kind in ("integer", "string") else object
    if dtype is object and (odd := [x for x in values if not pd.api.types.is_hashable(x)]):
        raise InputError(
            f"A node id must be hashable, such as a number or a tuple, not {odd[0]!r:.60}."
        )
    try:
        return pd.Index(values, dtype=dtype, name="node", tupleize_cols=False)
    except UnicodeEncodeError:  # Arrow's strings hold no lone surrogate, as from a file's name.
        return pd.Index(values, dtype=object, name="node")


def all_whole(values: Iterable[Any]) -> bool:
    """Whether every value is a whole number, of whatever numeric type but bool."""
    return all(
        isinstance(value, Real)
        and not isinstance(value, bool)
        and (isinstance(value, Integral) or float(value).is_integer())
        for value in values
    )


def number_nodes(ids: np.ndarray) -> tuple[Ints, pd.Index]:
    """Each id's position among the distinct ones, and those."""
    try:
        codes, unique = pd.factorize(ids)
    except TypeError:
        node_index(ids)  # Its error names the id.
        raise
    if unique.dtype == object and not all_whole(unique):
        return codes, node_index(unique)
    # Whole numbers are sorted, so that an array of labels lines up as it does with a matrix.
    nodes = node_index(map(int, unique) if unique.dtype == object else unique)
    order = nodes.argsort()
    return np.argsort(order)[codes], nodes[order]
