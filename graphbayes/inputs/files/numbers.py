"""A column of numbers for the nodes: values, counts, exposures or trials."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples
from graphbayes.inputs.classes import MISSING
from graphbayes.inputs.files.attributed import class_attribute
from graphbayes.inputs.files.formats import FORMATS, open_source, parse, read_cells
from graphbayes.inputs.files.grid import find_table
from graphbayes.inputs.files.source import Options, reading
from graphbayes.inputs.files.tables import id_cells
from graphbayes.inputs.files.values import check_calculated
from graphbayes.inputs.guesses import label_columns
from graphbayes.inputs.ids import node_ids, node_index, object_array
from graphbayes.inputs.kinds import parse_numbers
from graphbayes.inputs.table import Column
from graphbayes.support.arrays import Floats


def read_numbers(
    path: str | Path,
    usual: Sequence[str],
    *,
    node: Column = None,
    column: Column = None,
    missing: Sequence[str] | None = None,
    format: str | None = None,
    encoding: str | None = None,
    **layout: Any,
) -> pd.Series | Floats:
    """By node id, or in node order if the file has no ids. `usual` are names for the column."""
    with reading(path) as file:
        content, options = open_source(file, format, encoding), Options(**layout)
        ids: Sequence[Hashable] | None = None
        if FORMATS[content.format].cells:
            table = find_table(
                read_cells(content, options), options.header, [node, column], edges=False
            )
            column = next(iter(table.named(usual)), None) if column is None else column
            if table.width > 1 or node is not None:
                key, place = label_columns(table, node, column)
                ids = node_ids(id_cells(table, key))
            else:
                place = 0 if column is None else table.column(column, "label")
            texts, name, european = table.cells[:, place], table.title(place), table.sep == ";"
        else:
            network = parse(content, Options(weight=False, node_id=node))
            texts, name = object_array(class_attribute(network, column)), column or usual[0]
            ids, european = list(network.nodes), False
        numbers = _parsed(texts, missing, options.decimal, european)
        return numbers if ids is None else pd.Series(numbers, node_index(ids), name=name)


def _parsed(
    texts: np.ndarray, missing: Sequence[str] | None, decimal: str | None, european: bool
) -> Floats:
    check_calculated(texts)
    numbers, known = np.full(len(texts), np.nan), ~np.isin(texts, ["", *MISSING, *(missing or ())])
    numbers[known], doubt = parse_numbers(texts[known], decimal, european=european)
    if len(words := texts[known & np.isnan(numbers)]):
        raise InputError(
            f"The column holds {examples(dict.fromkeys(words))} in place of a number. If that "
            f"marks a gap, pass missing={words[0]!r}."
        )
    if doubt:
        raise InputError(
            f"The number {doubt[:60]!r} is ambiguous: its mark may set off decimals or thousands. "
            "Pass decimal='.' or decimal=','."
        )
    # A marker such as -999 may be written -999.0.
    marks = parse_numbers(object_array(missing or ()), None, european=False)[0]
    return np.where(np.isin(numbers, marks), np.nan, numbers)
