"""The cells of a worksheet, as the text that a CSV export would hold."""

import datetime
import io
import warnings
from typing import Any

import numpy as np

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import plain_name
from graphbayes.inputs.files.grid import Grid, check_grid_size
from graphbayes.inputs.files.source import parsing

_EXCEL_ROWS = 2**20
_NOTES = ("readme", "notes", "about", "info", "legend", "instructions")


def read_sheet(data: bytes, sheet: str | int | None, decimal: str | None) -> Grid:
    # pandas.read_excel would pad a sheet to its farthest cell, and turn error cells into blanks.
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            'Reading xlsx needs openpyxl: run pip install ".[excel]" in the graphbayes clone, '
            "or save the sheet as CSV."
        ) from None
    with parsing("an xlsx workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which do not matter here.
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        rows, dates = _rows(_choose(book.worksheets, sheet), decimal or ".", len(data))
    if dates:
        warn(f"Some cells are dates: {examples(dates)}. Excel turns ids such as SEPT2 into dates.")
    cells = np.full((len(rows), max(map(len, rows), default=1)), "", dtype=object)
    for i, row in enumerate(rows):
        cells[i, : len(row)] = row
    remarks = np.array([bool(row) and row[0].startswith("# ") for row in rows], dtype=bool)
    return Grid(cells, np.arange(1, len(rows) + 1)).rows(~remarks)


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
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
        rows.append([_text(cell, decimal) for cell in row])
        # Dates further right are ordinary data, and unlikely to be ids.
        dates += [str(cell.value) for cell in row[:2] if isinstance(cell.value, datetime.date)]
    return rows, dates


def _text(cell: Any, decimal: str) -> str:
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
