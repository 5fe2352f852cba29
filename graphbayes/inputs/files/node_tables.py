"""A table of covariates or features, read by the rules of the other files so that the ids agree."""

from pathlib import Path

import numpy as np
import pandas as pd

from graphbayes.errors import InputError
from graphbayes.inputs.classes import MISSING
from graphbayes.inputs.columns import NODE_NAMES
from graphbayes.inputs.files.formats import open_source, read_cells
from graphbayes.inputs.files.header import find_table
from graphbayes.inputs.files.source import Options
from graphbayes.inputs.files.tables import id_cells
from graphbayes.inputs.files.values import check_calculated, parse_weights
from graphbayes.inputs.ids import node_ids, node_index
from graphbayes.inputs.table import NUMBER


def read_features(
    path: str,
    *,
    format: str | None,
    sep: str | None,
    header: bool | int | None,
    encoding: str | None,
    decimal: str | None,
    comment: str | None,
    sheet: str | None,
) -> pd.DataFrame:
    content = open_source(Path(path), format, encoding)
    grid = read_cells(content, Options(sep=sep, decimal=decimal, comment=comment, sheet=sheet))
    table = find_table(grid, True if header is None else header, [None, None], edges=False)
    if table.width < 2:
        raise InputError(
            f"{table.describe()}, but needs node ids and a column of values. Pass sep=."
        )
    ids = next(iter(table.named(NODE_NAMES)), 0)
    others = [i for i in range(table.width) if i != ids]
    names = [table.names[i] if table.names else f"x{i}" for i in others]
    columns = [
        _column(name, table.cells[:, i], decimal, european=table.sep == ";")
        for name, i in zip(names, others, strict=True)
    ]
    return pd.concat(columns, axis=1).set_axis(node_index(node_ids(id_cells(table, ids))))


def _column(name: str, cells: np.ndarray, decimal: str | None, *, european: bool) -> pd.Series:
    """Numbers or categories. A mixture is refused, lest one typo make numbers into categories."""
    check_calculated(cells)
    absent = np.isin(cells, ["", *MISSING])
    numeric = np.array([bool(NUMBER.fullmatch(cell)) for cell in cells])
    if not numeric.any():
        return pd.Series(cells, name=name).mask(absent)
    numbers = parse_weights(np.where(numeric, cells, ""), decimal, european=european)
    if len(odd := cells[np.isnan(numbers) & ~absent]):
        raise InputError(f"The column {name!r} holds {odd[0]!r:.60} among numbers.")
    return pd.Series(numbers, name=name)
