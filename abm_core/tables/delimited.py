"""Read CSV, TSV and other delimited text, detecting the delimiter."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from abm_core.encodings import as_utf8, count_in
from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.tables.sheet import ROWS_SEARCHED, IsTitle, Sheet, check_size, to_columns

_DELIMITERS = "\t;,|"  # a tie goes to the earlier one: cells often hold commas, seldom tabs
_NUMBER = r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?"


def read_delimited(source: Source, is_title: IsTitle) -> Sheet:
    """Read delimited text. The expected column titles help to detect the delimiter."""
    data, delimiters = as_utf8(source.data, source.name, source.encoding), _DELIMITERS
    if declared := re.match(rb'"?sep=(.)"?\n', data, re.IGNORECASE):  # a hint meant for Excel
        data, delimiters = data[declared.end() - 1 :], declared[1].decode()
    elif _is_spaced(_first_lines(data, 20)):
        lines = data.decode().split("\n")
        data, delimiters = "\n".join("\t".join(line.split()) for line in lines).encode(), "\t"
    if not data or data.isspace():
        return Sheet(source.name, [], np.arange(0))
    try:
        delimiter, width = _find_delimiter(_first_lines(data, 200), delimiters, is_title)
        line_ends = count_in(data, b"\n")
        check_size(source.name, line_ends, width)
        columns = _split_quoted(source.name, data, delimiter, width, line_ends)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(f"{source.name} cannot be read as a table: {error}.") from None
    return Sheet.from_columns(source.name, columns, np.arange(1, len(columns[0]) + 1), delimiter)


def _first_lines(data: bytes, count: int) -> list[str]:
    return [line.decode(errors="ignore") for line in islice(io.BytesIO(data[:2_000_000]), count)]


def _is_spaced(lines: list[str]) -> bool:
    """Return whether most lines are numbers with spaces between them, as programs write them."""
    lines = [line for line in lines if line.strip()]
    spaced = sum(bool(re.fullmatch(rf" *{_NUMBER}( +{_NUMBER})++ *\n?", x)) for x in lines)
    return 2 * spaced > len(lines)


def _find_delimiter(lines: list[str], delimiters: str, is_title: IsTitle) -> tuple[str, int]:
    """Return the delimiter and the usual width of a row.

    Of the delimiters that split many rows alike, it is the one that shows the most titles.
    """
    sample = [line for line in lines if line[:2] != "# "]
    options = []
    for delimiter in delimiters:
        rows = csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
        split = [row for row in islice(rows, ROWS_SEARCHED) if len(row) > 1]
        for width, same_width in Counter(map(len, split)).most_common(1):
            titles = max(sum(is_title(cell.strip()) for cell in row) for row in split)
            options.append((titles, same_width, delimiter, width))
    if not options:
        return delimiters if len(delimiters) == 1 else ",", 1
    most = max(same_width for _, same_width, _, _ in options)
    return max((o for o in options if 3 * o[1] >= most), key=lambda option: option[:2])[2:]


def _split_quoted(
    name: str, data: bytes, delimiter: str, width: int, line_ends: int
) -> list[pa.Array]:
    """Return the columns. The slow searches for misplaced quotes run only where there is a sign."""
    if b'"' not in data:
        return _split(name, data, delimiter, width)
    if count_in(data, b' "'):  # `a, "b"`: pyarrow sees a quote only after the delimiter
        data = re.sub(re.escape(delimiter.encode()) + b' +"', lambda m: m[0][:1] + b'"', data)
    try:
        columns = _split(name, data, delimiter, width)
    except (csv.Error, pa.ArrowInvalid):
        _check_quotes(name, data, delimiter)
        raise
    # If every line is a row, no cell runs on, and only the last line can leave a quote open.
    is_by_line = len(columns[0]) == line_ends + (not data.endswith(b"\n"))
    _check_quotes(name, data, delimiter, data.rfind(b"\n", 0, -1) + 1 if is_by_line else 0)
    return columns


def _check_quotes(name: str, data: bytes, delimiter: str, start: int = 0) -> None:
    """Refuse a quote that is never closed, which would swallow the rows after it."""
    ends = delimiter.encode() + b"\n"
    quoted = re.compile(b'"(?<![^' + re.escape(ends) + b']")(?:[^"]++|"")*+("?)')
    for cell in quoted.finditer(data, start):
        runs_on = b"\n" in cell[0] and data[cell.end() : cell.end() + 1] not in ends + b" "
        if not cell[1] or runs_on:
            row = data.count(b"\n", 0, cell.start()) + 1
            raise InputError(f"{name}, row {row}: a quotation mark is never closed. Close it.")


def _split(name: str, data: bytes, delimiter: str, width: int) -> list[pa.Array]:
    """Return the columns. pyarrow parses rows of the usual width, and `csv` all other rows."""
    irregular_rows: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        irregular_rows[row.number - 1] = row.text
        return "skip"

    names = [str(index) for index in range(width)]

    def parse(block_size: int) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block_size),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )

    try:
        regular = parse(1 << 20)  # which fits the processor's cache
    except pa.ArrowInvalid:  # but not a very long row
        regular = parse(1 << 24)
    if irregular_rows:
        split = list(csv.reader(irregular_rows.values(), delimiter=delimiter))
        check_size(name, len(regular) + len(split), max(map(len, split)))
        irregular = pa.table({str(index): cells for index, cells in enumerate(to_columns(split))})
        is_irregular = np.zeros(len(regular) + len(irregular), dtype=bool)
        is_irregular[list(irregular_rows)] = True
        order = (
            np.where(is_irregular, len(regular) + np.cumsum(is_irregular), np.cumsum(~is_irregular))
            - 1
        )
        regular = pa.concat_tables([regular, irregular], promote_options="default").take(order)
    return [column.combine_chunks() for column in regular.columns]
