"""The cells of a worksheet, as the text that a CSV export would hold."""

import datetime
import io
import warnings
from typing import Any
from xml.etree import ElementTree

import numpy as np

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import plain_name
from graphbayes.inputs.files.grid import Grid, check_grid_size
from graphbayes.inputs.files.source import Options, Source, parsing
from graphbayes.inputs.files.values import UNCALCULATED

_EXCEL_ROWS = 2**20
_NOTES = ("readme", "notes", "about", "info", "legend", "instructions")


def read_sheet(source: Source, options: Options) -> Grid:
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
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        if not book.worksheets:
            raise InputError(
                "The workbook is Strict Open XML, or has no sheet. Save it as a plain Excel "
                "workbook or as CSV."
            )
        sheet = _choose(book.worksheets, options.sheet)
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
