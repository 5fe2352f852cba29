"""The cells of a worksheet or a Parquet file, as the text that a CSV export would hold."""

import datetime
import io
import warnings
from importlib import import_module
from typing import Any
from xml.etree import ElementTree

import numpy as np

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import column_key, plain_name
from graphbayes.inputs.files.grid import Grid, check_grid_size
from graphbayes.inputs.files.source import Options, Source, check_size, parsing
from graphbayes.inputs.files.values import UNCALCULATED

_EXCEL_ROWS = 2**20
_NOTES = ("readme", "notes", "about", "info", "legend", "instructions")


def _imported(module: str, format: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'Reading {format} needs {module.partition(".")[0]}: run pip install ".[{extra}]" in '
            "the graphbayes clone, or save the table as CSV."
        ) from None


def read_sheet(source: Source, options: Options) -> Grid:
    # pandas.read_excel would pad a sheet to its farthest cell, and turn error cells into blanks.
    openpyxl = _imported("openpyxl", "xlsx", "excel")
    with parsing("an xlsx workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which do not matter here.
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        if not book.worksheets:
            raise InputError(
                "The workbook is Strict Open XML, or has no sheet. Save it as a plain Excel "
                "workbook or as CSV."
            )
        sheet = _choose_sheet(book.worksheets, options.sheet)
        rows, dates = _rows(sheet, options.decimal or ".", len(source.data))
        cells = np.full((len(rows), max([1, *map(len, rows)])), "", dtype=object)
        for i, row in enumerate(rows):
            cells[i, : len(row)] = row
        formulas, merged = _hidden(sheet, book.calculation and book.calculation.fullCalcOnLoad)
        for name in formulas:
            cells[_area(name)] = UNCALCULATED
        spread = [name for name in merged if _spread(cells, name)]
    if spread:
        warn(f"The merged cells {examples(spread)} give their value to each of their rows.")
    if dates:
        warn(f"Some cells are dates: {examples(dates)}. Excel turns ids such as SEPT2 into dates.")
    remarks = np.array([bool(row) and row[0].startswith("# ") for row in rows], dtype=bool)
    return Grid(cells, np.arange(1, len(rows) + 1)).rows(~remarks)


def _hidden(sheet: Any, stale: bool) -> tuple[list[str], list[str]]:
    """The formulas without a value, and the merged areas: openpyxl shows both as empty cells."""
    stored: dict[str, str | None] = {}
    merged = []
    with sheet._get_source() as xml:
        for _, element in ElementTree.iterparse(xml):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                merged.append(element.attrib["ref"])
            elif tag == "c" and element.find("{*}f") is not None and "r" in element.attrib:
                # A formula may well come to empty text.
                value = element.findtext("{*}v")
                stored[element.attrib["r"]] = value if element.get("t") == "str" else value or None
            elif tag == "row":
                element.clear()
    # Some libraries store 0 for every formula, and ask the spreadsheet to calculate them.
    zeros = stale and set(stored.values()) == {"0"}
    return [name for name, value in stored.items() if value is None or zeros], merged


def _area(name: str) -> tuple[slice, slice]:
    from openpyxl.utils import range_boundaries

    left, top, _, bottom = range_boundaries(name)
    return slice(top - 1, bottom), slice(left - 1, left)


def _spread(cells: np.ndarray, name: str) -> bool:
    """Copy a merged cell's value down into the rows that hold anything else."""
    rows, column = _area(name)
    area = cells[rows, column]
    below = (cells[rows][1:] != "").any(axis=1)
    if not area.size or not below.any():
        return False
    area[1:][below] = area[0]
    return True


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    for sheet in sheets:
        # The declared extent is often wrong, and would cut rows off.
        sheet.reset_dimensions()
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _filled(sheet)]
        filled = [sheet for sheet in filled if plain_name(sheet.title) not in _NOTES] or filled
        if len(filled) > 1:
            raise InputError(f"The workbook has the sheets {examples(titles, 10)}. Pass sheet=.")
        return (filled or sheets)[0]
    if isinstance(wanted, str) and wanted in titles:
        return sheets[titles.index(wanted)]
    if str(wanted).isdecimal() and int(wanted) < len(sheets):
        return sheets[int(wanted)]
    raise InputError(f"sheet={wanted!r} is not in the workbook: {examples(titles, 10)}.")


def _filled(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=1000, values_only=True)
    return any(value is not None for row in rows for value in row)


def _rows(sheet: Any, decimal: str, size: int) -> tuple[list[list[str]], list[str]]:
    rows: list[list[str]] = []
    dates: list[str] = []
    width = 1
    for number, row in enumerate(sheet.iter_rows(max_row=None), 1):
        if number > _EXCEL_ROWS:
            raise InputError(f"The sheet declares more than Excel's {_EXCEL_ROWS:,} rows.")
        width = max(width, len(row))
        check_grid_size(number, width, size)
        rows.append([_cell_text(cell, decimal) for cell in row])
        # Dates further right are ordinary data, and unlikely to be ids.
        dates += [str(cell.value) for cell in row[:2] if isinstance(cell.value, datetime.date)]
    return rows, dates


def _cell_text(cell: Any, decimal: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if value != int(value):
            return str(value).replace(".", decimal)
        # The format 000 shows the number 7 as 007.
        padded = set(cell.number_format) == {"0"}
        return str(int(value)).zfill(len(cell.number_format) if padded else 0)
    return str(value).strip()


def read_parquet(source: Source, options: Options) -> Grid:
    parquet = _imported("pyarrow.parquet", "Parquet", "parquet")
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
        cells = [
            _column_texts(name, column) for name, column in columns if not column.type.num_fields
        ]
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        key = index[0] if len(index) == 1 else ""
        # pandas stores evenly spaced ids as a range, and in no column.
        if isinstance(key, dict):
            ids, key = range(key["start"], key["stop"], key["step"]), key["name"]
            if len(ids) == len(table) and (key or ids != range(len(table))):
                cells.append(np.array([key := str(key or "index"), *map(str, ids)], dtype=object))
        grid = np.column_stack(cells)
    if nested := [name for name, column in columns if column.type.num_fields]:
        warn(f"The columns {examples(nested)} hold lists or records, and are left out.")
    return Grid(grid, np.arange(1, len(grid) + 1), named=True, key=column_key(key or ""))


def _column_texts(name: str, column: Any) -> np.ndarray:
    parts = [np.array(["" if name == "__index_level_0__" else name.strip()], dtype=object)]
    for chunk in column.chunks:
        coded = chunk.dictionary_encode()
        texts = np.array([*map(_value_text, coded.dictionary.to_pylist()), ""], dtype=object)
        parts.append(texts[coded.indices.cast("int64").fill_null(-1).to_numpy()])
    return np.concatenate(parts)


def _value_text(value: Any) -> str:
    if value is None or value != value:
        return ""
    return (value.decode() if isinstance(value, bytes) else str(value)).strip()
