"""Recognise a file's format by its contents, and read it into sheets of raw text.

To add a format, write a function from a `Source` to a list of `Sheet`, and list it in
`FILE_FORMATS` at the end of this file. It imports its library itself, so that start-up stays quick,
and calls `check_size`. For a format with typed columns, `Sheet.from_typed` does the rest.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from abm_core.encodings import check_encoding
from abm_core.errors import InputError, quote
from abm_core.inputs import Source
from abm_core.tables import archives, statistical
from abm_core.tables.delimited import read_delimited
from abm_core.tables.opendocument import read_ods
from abm_core.tables.r_data import read_r
from abm_core.tables.records import read_json
from abm_core.tables.sheet import IsTitle, Sheet, check_size
from abm_core.tables.workbooks import read_xls, read_xlsx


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
    """Return a file's tables: the visible sheets, members or data frames, or its only one.

    Args:
        source: The file, which may be compressed or an archive.
        is_title: Recognises the expected column titles, which help to find a text file's delimiter.
    """
    check_encoding(source.encoding, source.name)
    with _as_input_errors(source, "a zip archive"):
        files = archives.unpack(source)
    if files[0].name == source.name:
        return _read_file(files[0], is_title)
    sheets = []
    for file in files:
        try:
            found = _read_file(file, is_title)
        except InputError as error:
            advice = f" If another table is meant, name it: {source.name}#its name."
            raise InputError(f"{error}{advice * (len(files) > 1)}") from None
        inner = file.name + archives.WITHIN
        sheets += [replace(own, name=own.name.replace(f"{file.name}#", inner, 1)) for own in found]
    return sheets


def _read_file(source: Source, is_title: IsTitle) -> list[Sheet]:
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


def _read_parquet(source: Source) -> list[Sheet]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.data))
    check_size(source.name, file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    columns = (
        (title, values.combine_chunks())
        for title, values in zip(table.column_names, table.columns, strict=True)
        if not pa.types.is_nested(values.type)
    )
    return [Sheet.from_typed(source.name, columns)]


def _starts(pattern: bytes) -> Callable[[Source], bool]:
    return lambda source: bool(re.match(pattern, source.data, re.DOTALL))


def _is_ods(source: Source) -> bool:
    return archives.workbook_kind(source.data) == "ods"


_OLD_EXCEL = rb"\xd0\xcf\x11\xe0|\x09[\0\x02\x04\x08][\x04\x06\x08\x10]\0.[\0-\x06][\x05\x10]\0"
_STATA = rb"<stata_dta>|[\x66-\x73][\0-\x02]\x01[\0\x01]"
_SPSS = rb"\$FL[23]@\(#\)|.{8}ENCRYPTEDSAV"
_SPSS_PORTABLE = rb".{40}ASCII SPSS PORT FILE"
_SAS = rb"\0{12}\xc2\xea\x81\x60"
_SAS_TRANSPORT = rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*"
_R = (
    rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0"
    rb"|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)"
)
_JSON = rb'[\s\0\xef\xbb\xbf\xfe\xff]*(\[[\s\0]*\{|\{[\s\0]*")'

# The first that matches is used. A file that matches none is read as delimited text.
FILE_FORMATS = (
    FileFormat("an .ods workbook", _is_ods, read_ods, has_sheets=True),
    FileFormat("an .xlsx workbook", _starts(archives.ZIP), read_xlsx, has_sheets=True),
    FileFormat("an .xls workbook", _starts(_OLD_EXCEL), read_xls, has_sheets=True),
    FileFormat("Parquet", _starts(b"PAR1"), _read_parquet),
    FileFormat("a Stata file", _starts(_STATA), statistical.read_stata),
    FileFormat("an SPSS file", _starts(_SPSS), statistical.read_spss),
    FileFormat("an SPSS portable file", _starts(_SPSS_PORTABLE), statistical.read_spss_portable),
    FileFormat("a SAS file", _starts(_SAS), statistical.read_sas),
    FileFormat("a SAS transport file", _starts(_SAS_TRANSPORT), statistical.read_sas_transport),
    FileFormat("an R file", _starts(_R), read_r, has_sheets=True),
    FileFormat("JSON", _starts(_JSON), read_json, has_sheets=True),
)
