"""The cells of a Parquet file, as the text that a CSV export would hold."""

import io
from typing import Any

import numpy as np

from graphbayes.errors import InputError
from graphbayes.inputs.columns import column_key
from graphbayes.inputs.files.grid import Grid
from graphbayes.inputs.files.source import Options, Source, check_size, parsing


def read_parquet(source: Source, options: Options) -> Grid:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            'Reading Parquet needs pyarrow: run pip install ".[parquet]" in the graphbayes clone, '
            "or save the table as CSV."
        ) from None
    with parsing("Parquet"):
        about = parquet.read_metadata(io.BytesIO(source.data))
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        # A run of equal values takes a few bytes, however long it is.
        values = max(about.num_rows * about.num_columns, sum(x.num_values for x in chunks))
        check_size(8 * values + sum(x.total_uncompressed_size for x in chunks), source.size)
        # As dictionaries, so that a long text is held once however often it recurs.
        every = [about.schema.column(i).path for i in range(about.num_columns)]
        table = parquet.ParquetFile(io.BytesIO(source.data), read_dictionary=every).read()
        columns = [(name, table[i]) for i, name in enumerate(table.column_names)]
        # pandas stores an index last, and a CSV export has it first.
        columns.sort(key=lambda column: column[0] != "__index_level_0__")
        cells = [_texts(name, column) for name, column in columns if not column.type.num_fields]
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        key = index[0] if len(index) == 1 else ""
        # pandas stores evenly spaced ids as a range, and in no column.
        if isinstance(key, dict):
            ids, key = range(key["start"], key["stop"], key["step"]), key["name"]
            if len(ids) == len(table) and (key or ids != range(len(table))):
                cells.append(np.array([key := str(key or "index"), *map(str, ids)], dtype=object))
        grid = np.column_stack(cells)
    return Grid(grid, np.arange(1, len(grid) + 1), named=True, key=column_key(key or ""))


def _texts(name: str, column: Any) -> np.ndarray:
    parts = [np.array(["" if name == "__index_level_0__" else name.strip()], dtype=object)]
    for chunk in column.chunks:
        coded = chunk.dictionary_encode()
        texts = np.array([*map(_text, coded.dictionary.to_pylist()), ""], dtype=object)
        parts.append(texts[coded.indices.cast("int64").fill_null(-1).to_numpy()])
    return np.concatenate(parts)


def _text(value: Any) -> str:
    if value is None or value != value:
        return ""
    return (value.decode() if isinstance(value, bytes) else str(value)).strip()
