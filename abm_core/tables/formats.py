"""Recognise a file's format by its contents, and read it into sheets of raw text.

To add a format, write a function from a `Source` to a list of `Sheet`, and list it in
`FILE_FORMATS` at the end of this file. It imports its library itself, so that start-up stays quick,
and calls `check_size`. For a format with typed columns, `_from_arrow` does the rest.
"""

import gzip
import io
import json
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.limits import MAX_FILE_BYTES, check_memory
from abm_core.tables.cells import mark_as_decimal, write_decimal
from abm_core.tables.delimited import read_delimited
from abm_core.tables.sheet import IsTitle, MergedRange, Sheet, check_size, to_columns


class FileFormat(NamedTuple):
    """A file format that tables can be read from.

    Attributes:
        name: Completes the message "... cannot be read as".
        matches: Tells whether a file is in this format.
        read: Returns the file's sheets. Whatever it raises is reported as an `InputError`.
        has_sheets: Whether the user can choose a sheet, as in `book.xlsx#Sheet`.
    """

    name: str
    matches: Callable[[Source], bool]
    read: Callable[[Source], list[Sheet]]
    has_sheets: bool = False


def read_sheets(source: Source, is_title: IsTitle) -> list[Sheet]:
    """Return each visible sheet of a workbook, or the single sheet of any other file.

    Args:
        source: The file, which may be compressed with gzip.
        is_title: Recognises the expected column titles, which help to find a text file's delimiter.
    """
    if source.data.startswith(b"\x1f\x8b"):
        source = _decompress_gzip(source)
    file_format = next((found for found in FILE_FORMATS if found.matches(source)), None)
    if source.sheet is not None and not (file_format and file_format.has_sheets):
        raise InputError(f"{source.name} is no workbook, so it has no sheet {quote(source.sheet)}.")
    if file_format is None:
        return [read_delimited(source, is_title)]
    with _as_input_errors(source, file_format.name):
        return file_format.read(source)


@contextmanager
def _as_input_errors(source: Source, kind: str) -> Iterator[None]:
    """Report whatever a library raises while parsing the file as an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{source.name} cannot be read as {kind} ({error}). Save it again, or as CSV."
        ) from None


def _check_unpacked_size(source: Source, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{source.name} unpacks to more than the limit, {MAX_FILE_BYTES:,} bytes.")


def _decompress_gzip(source: Source) -> Source:
    size = 0
    try:
        with gzip.open(io.BytesIO(source.data)) as file:
            while block := file.read(1 << 24):  # only counted, so that too much is never held
                _check_unpacked_size(source, size := size + len(block))
            check_memory(size, source.name)
            file.rewind()
            return replace(source, data=file.read(size))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source.name} is a damaged gzip file ({error}).") from None


def _read_xlsx(source: Source) -> list[Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        _check_unpacked_size(source, sum(part.file_size for part in archive.infolist()))
        # Programs that write formulas but cannot compute them ask for a recalculation on opening.
        is_uncomputed = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(part))
            for part in archive.namelist()
            if part.endswith("/workbook.xml")
        )
    with_results, with_formulas = (
        openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    names = [sheet.title for sheet in with_results.worksheets if sheet.sheet_state == "visible"]
    if source.sheet is not None:
        if source.sheet not in with_results.sheetnames:
            hint = suggest(source.sheet, with_results.sheetnames)
            raise InputError(f"{source.name} has no sheet {quote(source.sheet)}. {hint}")
        names = [source.sheet]
    return [
        _read_worksheet(
            f"{source.name}#{name}", with_results[name], with_formulas[name], is_uncomputed
        )
        for name in names
    ]


def _refuse_xls(source: Source) -> list[Sheet]:
    raise InputError(
        f"{source.name} is an old or password-protected workbook. Save it as .xlsx or CSV."
    )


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
                    raise _uncomputed_formula_error(name, formula)
                first_formula = first_formula or formula
                are_all_zero &= result.value == 0
        row = [_cell_text(cell) for cell in results]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width = max(width, len(row))
        check_size(name, len(rows), width)
    if is_uncomputed and first_formula and are_all_zero:  # XlsxWriter stores 0 for every result
        raise _uncomputed_formula_error(name, first_formula)
    sheet = Sheet.from_columns(name, to_columns(rows), np.arange(1, len(rows) + 1))
    return replace(sheet, merges=_merged_ranges(with_results, rows))


def _uncomputed_formula_error(sheet: str, formula: Any) -> InputError:
    return InputError(
        f"{sheet}, cell {formula.coordinate}: the formula {quote(formula.value)} has no stored "
        "result. Open the workbook in a spreadsheet program, recalculate it and save it."
    )


def _merged_ranges(sheet: Any, rows: list[list[str]]) -> tuple[MergedRange, ...]:
    """Return the merged cells that hold something, except captions with a row of their own."""
    from openpyxl.utils import range_boundaries

    with sheet.parent._archive.open(sheet._worksheet_path) as part:  # read-only sheets omit them
        references = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", part.read())
    merges = []
    for reference in references:
        left, top, right, bottom = range_boundaries(reference.decode())
        if top <= len(rows) and (text := "".join(rows[top - 1][left - 1 : left]).strip()):
            merges.append(
                MergedRange(range(top, min(bottom, len(rows)) + 1), range(left - 1, right), text)
            )
    in_row = Counter(row for merge in merges for row in merge.rows)

    def is_caption(merge: MergedRange) -> bool:
        top = merge.rows.start
        return len(merge.columns) > 1 and in_row[top] == sum(map(bool, rows[top - 1])) == 1

    return tuple(merge for merge in merges if not is_caption(merge))


def _cell_text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and re.search(r"[0#] ?%", cell.number_format or ""):
        return write_decimal(float(f"{100 * value:.15g}")) + "%"
    if isinstance(value, float):
        return write_decimal(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else unicodedata.normalize("NFC", str(value))


def _read_json(source: Source) -> list[Sheet]:
    """Read a JSON list of objects, each a row, under a heading that counts as row 0."""
    records = json.loads(source.text(), parse_float=lambda text: write_decimal(float(text)))
    titles = list(dict.fromkeys(title for record in records for title in record))
    check_size(source.name, len(records), len(titles))
    rows = [["" if (v := row.get(t)) is None else str(v) for t in titles] for row in records]
    return [Sheet.from_columns(source.name, to_columns([titles, *rows]), np.arange(len(rows) + 1))]


def _read_parquet(source: Source) -> list[Sheet]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.data))
    check_size(source.name, file.metadata.num_rows, file.metadata.num_columns)
    return [_from_arrow(source.name, file.read())]


def _read_stata(source: Source) -> list[Sheet]:
    import pandas as pd

    frame = pd.read_stata(io.BytesIO(source.data), convert_categoricals=False)
    check_size(source.name, *frame.shape)
    return [_from_arrow(source.name, pa.Table.from_pandas(frame, preserve_index=False))]


def _from_arrow(name: str, table: pa.Table) -> Sheet:
    """Write typed columns as text, under a heading that counts as row 0."""
    columns = []
    for title, values in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_nested(values.type):
            continue
        text = pc.cast(values, pa.string()).combine_chunks()
        if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
            text = mark_as_decimal(text)
        columns.append(pa.concat_arrays([pa.array([title]), text]))
    return Sheet.from_columns(name, columns, np.arange(len(table) + 1))


def _starts_with(signature: bytes) -> Callable[[Source], bool]:
    return lambda source: source.data.startswith(signature)


def _is_stata(source: Source) -> bool:
    return source.data.startswith(b"<stata_dta>") or source.name.lower().endswith(".dta")


def _is_json(source: Source) -> bool:
    return bool(re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*\[[\s\0]*\{", source.data))


# The first that matches is used. A file that matches none is read as delimited text.
FILE_FORMATS = (
    FileFormat("an .xlsx workbook", _starts_with(b"PK\x03\x04"), _read_xlsx, has_sheets=True),
    FileFormat("an .xls workbook", _starts_with(b"\xd0\xcf\x11\xe0"), _refuse_xls, has_sheets=True),
    FileFormat("Parquet", _starts_with(b"PAR1"), _read_parquet),
    FileFormat("a Stata file", _is_stata, _read_stata),
    FileFormat("a JSON list of records", _is_json, _read_json),
)
