"""Read CSV, TSV and other delimited text, detecting the delimiter."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.tables.sheet import ROWS_SEARCHED, IsTitle, Sheet, check_size, to_columns

_DELIMITERS = "\t;,|"  # a tie goes to the earlier one: cells often hold commas, seldom tabs
_NUMBER = r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?"


def read_delimited(source: Source, is_title: IsTitle) -> Sheet:
    """Read delimited text. The expected column titles help to detect the delimiter."""
    text, delimiters = source.text(), _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # a hint meant for Excel
        text, delimiters = text[declared.end() - 1 :], declared[1]
    elif _is_spaced(text):
        text, delimiters = "\n".join("\t".join(line.split()) for line in text.split("\n")), "\t"
    if not text.strip():
        return Sheet(source.name, [], np.arange(0))
    try:
        delimiter, width = _find_delimiter(text, delimiters, is_title)
        check_size(source.name, text.count("\n"), width)
        if '"' in text:  # `a, "b, c"`: pyarrow sees a quote only right after the delimiter
            text = re.sub(f'(?<={re.escape(delimiter)}) +(?=")', "", text)
            _check_quotes(source.name, text, delimiter)
        columns = _split(source.name, text, delimiter, width)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(f"{source.name} cannot be read as a table: {error}.") from None
    return Sheet.from_columns(source.name, columns, np.arange(1, len(columns[0]) + 1), delimiter)


def _is_spaced(text: str) -> bool:
    """Return whether most lines are numbers with spaces between them, as programs write them."""
    lines = [line for line in islice(io.StringIO(text[:2_000_000]), 20) if line.strip()]
    spaced = sum(bool(re.fullmatch(rf" *{_NUMBER}( +{_NUMBER})++ *\n?", x)) for x in lines)
    return 2 * spaced > len(lines)


def _find_delimiter(text: str, delimiters: str, is_title: IsTitle) -> tuple[str, int]:
    """Return the delimiter and the usual width of a row.

    Of the delimiters that split many rows alike, it is the one that shows the most titles.
    """
    sample = [line for line in islice(io.StringIO(text[:2_000_000]), 200) if line[:2] != "# "]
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


def _check_quotes(name: str, text: str, delimiter: str) -> None:
    """Refuse a quote that is never closed, which would swallow the rows after it."""
    starts_cell = f"(?<![^{re.escape(delimiter)}\n])"
    for cell in re.finditer(starts_cell + r'"(?:[^"]++|"")*+("?)', text):
        runs_on = "\n" in cell[0] and text[cell.end() : cell.end() + 1] not in f"{delimiter}\n "
        if not cell[1] or runs_on:
            row = text.count("\n", 0, cell.start()) + 1
            raise InputError(f"{name}, row {row}: a quotation mark is never closed. Close it.")


def _split(name: str, text: str, delimiter: str, width: int) -> list[pa.Array]:
    """Return the columns. pyarrow parses rows of the usual width, and `csv` all other rows."""
    irregular_rows: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        irregular_rows[row.number - 1] = row.text
        return "skip"

    names = [str(index) for index in range(width)]
    regular = pyarrow.csv.read_csv(
        pa.BufferReader(text.encode()),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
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
