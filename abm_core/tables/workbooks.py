"""Read Excel's workbooks, .xlsx and .xls, and give all kinds of workbook the same treatment."""

import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, time
from typing import Any

import numpy as np

from abm_core.errors import InputError, quote
from abm_core.inputs import Source
from abm_core.limits import check_memory
from abm_core.tables.archives import password_error, read_member
from abm_core.tables.cells import write_decimal
from abm_core.tables.sheet import (
    MergedRange,
    Sheet,
    check_size,
    check_unpacked_size,
    sheets_to_read,
    to_columns,
)

Area = tuple[range, range]  # row numbers from 1, and column positions from 0

_DAYS_TO_YEAR_10000 = 2_957_000


def read_xlsx(source: Source) -> list[Sheet]:
    """Read the visible sheets of an Excel workbook, or the one that is named."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        check_unpacked_size(source.name, sum(part.file_size for part in archive.infolist()))
        # Programs that write formulas but cannot compute them ask for a recalculation on opening.
        is_uncomputed = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', read_member(source.name, archive, part))
            for part in archive.namelist()
            if part.endswith("/workbook.xml")
        )
    with_results, with_formulas = (
        openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    visible = [sheet.title for sheet in with_results.worksheets if sheet.sheet_state == "visible"]
    return [
        _read_worksheet(
            f"{source.name}#{name}", with_results[name], with_formulas[name], is_uncomputed
        )
        for name in sheets_to_read(source, with_results.sheetnames, visible)
    ]


def _read_worksheet(name: str, with_results: Any, with_formulas: Any, is_uncomputed: bool) -> Sheet:
    """Read a sheet from its two views: with the results of formulas, and with the formulas."""
    with_results.reset_dimensions()  # some programs write wrong ones
    with_formulas.reset_dimensions()
    rows: list[list[str]] = []
    width, first_formula, are_all_zero = 0, None, True
    for results, formulas in zip(with_results.iter_rows(), with_formulas.iter_rows(), strict=True):
        for result, formula in zip(results, formulas, strict=True):
            if formula.data_type == "f":
                if result.value is None and result.data_type == "n":
                    raise uncomputed_formula_error(
                        name, f"cell {formula.coordinate}", formula.value
                    )
                first_formula = first_formula or formula
                are_all_zero &= result.value == 0
        row = [cell_text(cell.value, cell.number_format) for cell in results]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width = max(width, len(row))
        check_size(name, len(rows), width)
    if is_uncomputed and first_formula and are_all_zero:  # XlsxWriter stores 0 for every result
        cell = f"cell {first_formula.coordinate}"
        raise uncomputed_formula_error(name, cell, first_formula.value)
    return sheet_of_rows(name, rows, _merged_areas(with_results))


def _merged_areas(sheet: Any) -> Iterator[Area]:
    from openpyxl.utils import range_boundaries

    with sheet.parent._archive.open(sheet._worksheet_path) as part:  # read-only sheets omit them
        references = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", part.read())
    for reference in references:
        left, top, right, bottom = range_boundaries(reference.decode())
        yield range(top, bottom + 1), range(left - 1, right)


def read_xls(source: Source) -> list[Sheet]:
    """Read the visible sheets of a workbook of Excel 2003 or earlier, or the one that is named."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in source.data:  # how an .xlsx is locked
        raise password_error(source.name)
    try:
        book = xlrd.open_workbook(
            file_contents=source.data,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
    except xlrd.XLRDError as error:
        if "encrypted" in str(error):
            raise password_error(source.name) from None
        raise
    with book:
        names = book.sheet_names()
        visible = [name for name in names if not book.sheet_by_name(name).visibility]
        return [
            _read_old_worksheet(f"{source.name}#{name}", book.sheet_by_name(name))
            for name in sheets_to_read(source, names, visible)
        ]


def _read_old_worksheet(name: str, sheet: Any) -> Sheet:
    import xlrd

    book = sheet.book

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return cell_text(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < _DAYS_TO_YEAR_10000:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return cell_text(moment if cell.value >= 1 else moment.time())
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return cell_text(cell.value, style and style.format_str)
        return cell_text(cell.value)

    check_size(name, sheet.nrows, sheet.ncols)
    rows = [[text(cell) for cell in row] for row in sheet.get_rows()]
    areas = (
        (range(top + 1, bottom + 1), range(left, right))
        for top, bottom, left, right in sheet.merged_cells
    )
    return sheet_of_rows(name, rows, areas)


def sheet_of_rows(name: str, rows: list[list[str]], merged: Iterable[Area]) -> Sheet:
    """Build a sheet from all rows of a worksheet, which may differ in length."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    check_memory(12 * len(filled) * max(map(len, rows), default=0), name)
    columns = to_columns([rows[index] for index in filled])
    sheet = Sheet.from_columns(name, columns, np.array(filled, np.int64) + 1)
    return replace(sheet, merges=_merged_ranges(merged, rows))


def _merged_ranges(areas: Iterable[Area], rows: list[list[str]]) -> tuple[MergedRange, ...]:
    """Return the merged cells that hold something, except captions with a row of their own."""
    merges = []
    for numbers, columns in areas:
        top, left = numbers.start, columns.start
        if top <= len(rows) and (text := "".join(rows[top - 1][left : left + 1]).strip()):
            merges.append(MergedRange(range(top, min(numbers.stop, len(rows) + 1)), columns, text))
    in_row = Counter(row for merge in merges for row in merge.rows)

    def is_caption(merge: MergedRange) -> bool:
        top = merge.rows.start
        return len(merge.columns) > 1 and in_row[top] == sum(map(bool, rows[top - 1])) == 1

    return tuple(merge for merge in merges if not is_caption(merge))


def cell_text(value: Any, number_format: str | None = None) -> str:
    """Write a cell's value in full, and as a percentage if it is shown as one."""
    if type(value) in (int, float) and re.search(r"[0#] ?%", number_format or ""):
        return write_decimal(float(f"{100 * value:.15g}")) + "%"
    if isinstance(value, float):
        return write_decimal(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else unicodedata.normalize("NFC", str(value))


def uncomputed_formula_error(sheet: str, cell: str, formula: str) -> InputError:
    """Return the error for a formula that no program has computed."""
    return InputError(
        f"{sheet}, {cell}: the formula {quote(formula)} has no stored result. Open the workbook "
        "in a spreadsheet program, recalculate it and save it."
    )
