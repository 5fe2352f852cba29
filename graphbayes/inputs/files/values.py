"""What a cell's text means: a weight or a class, or a mishap in a spreadsheet."""

import re
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import (
    MISSING,
    Meant,
    like_marker,
    warn_of_lookalikes,
    warn_of_markers,
)
from graphbayes.inputs.ids import whole_float
from graphbayes.inputs.kinds import parse_numbers
from graphbayes.support.arrays import Floats

#: Stands in a worksheet's cell for a formula that was never calculated.
UNCALCULATED = "#FORMULA!"
SHEET_ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")

_REFORMATTED = re.compile(r"\d([.,]\d+)?[Ee]\+\d\d|[1-9]\d{0,2}([,\xa0\u202f]\d{3})+")
_WHOLE = re.compile(r"([-+]?(?:0|[1-9][0-9]{0,17}))(?:[.,]0{1,2})?")


def check_calculated(texts: Collection[str]) -> None:
    if UNCALCULATED in texts:
        raise InputError(
            "Some cells are formulas with no stored value. Open the workbook in a spreadsheet "
            "and save it, which calculates them."
        )


def warn_of_reformatting(ids: Iterable[Hashable]) -> None:
    """Warn of ids such as 1.2E+15, in which a spreadsheet may have merged several nodes."""
    texts = (node for node in ids if isinstance(node, str) and node[:1].isdigit())
    if odd := list(filter(_REFORMATTED.fullmatch, texts)):
        warn(
            f"The node ids {examples(odd)} are kept as typed, but look like numbers that a "
            "spreadsheet reformatted. If so, export the column as text."
        )


def parse_weights(cells: np.ndarray, decimal: str | None, *, european: bool) -> Floats:
    weights, doubt = parse_numbers(cells, decimal, european=european)
    check_calculated(cells[np.isnan(weights)])
    if doubt:
        raise InputError(
            f"The weight {doubt[:60]!r} is ambiguous: its mark may set off decimals or "
            "thousands. Pass decimal='.' or decimal=','."
        )
    return weights


def parse_classes(cells: Iterable[str], missing: Any, *, in_order: bool) -> list[Hashable]:
    """The classes, as ints if all are whole numbers, with None for unlabelled."""
    cells = list(cells)
    texts = dict.fromkeys(filter(None, cells))
    check_calculated(texts)
    many = isinstance(missing, Iterable) and not isinstance(missing, str)
    marks = MISSING if missing is None else [str(x) for x in (missing if many else [missing])]
    marked = {_whole(mark) for mark in marks} - {None}
    absent = [text for text in texts if text in marks or _whole(text) in marked]
    present = [text for text in texts if text not in absent]
    if broken := [text for text in present if text in SHEET_ERRORS]:
        raise InputError(
            f"A label is the spreadsheet error {broken[0]}. Mend it, or pass missing={broken[0]!r}."
        )
    whole = {text: number for text in present if (number := _whole(text)) is not None}
    numbers = set(whole.values()) if len(whole) == len(present) else set()
    if missing is None:
        _check_defaults(absent, numbers, in_order)
    # A list that holds the numbers -1 and 0 would be refused as ambiguous all over again.
    if numbers and not (in_order and {-1, 0} <= numbers):
        return [whole.get(text) for text in cells]
    if missing is None:
        warn_of_markers(present, "pass missing={}")
    alike = warn_of_lookalikes(present, "classes")
    names = {text: Meant(text) if like_marker(text) or text in alike else text for text in present}
    return [names.get(text) for text in cells]


def _whole(text: str) -> int | None:
    match = _WHOLE.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    return int(match[1]) if match else whole_float(text)


def _check_defaults(absent: list[str], numbers: set[int], in_order: bool) -> None:
    if {-1, 0} <= numbers:
        raise InputError(
            "The labels hold -1 beside 0, which is ambiguous. Pass missing='-1' if -1 means "
            "unlabelled, or missing='' if it is a class."
        )
    # Labels in node order get this warning when they meet the graph.
    if -1 in numbers and len(numbers) > 2 and not in_order:
        warn("The label -1 is taken as a class. If it means unlabelled, pass missing='-1'.")
    if absent and not numbers:
        warn(f"{examples(absent)} is taken as unlabelled. If it is a class, pass missing=''.")
