"""Find the table in a file (its sheet, heading and last row), and look up columns by title."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError, listed, quote, suggest
from abm_core.inputs import Source
from abm_core.paths import RowCondition
from abm_core.tables.cells import Cells, decimal_marks_used, is_filled, read_numbers
from abm_core.tables.dates import possible_dates
from abm_core.tables.formats import read_sheets
from abm_core.tables.sheet import ROWS_SEARCHED, IsTitle, Sheet

# Titles of columns that hold remarks, which readers that take every column skip.
NOTES = (
    *("note", "notes", "comment", "comments", "remark", "remarks", "description", "source"),
    *("anmerkung", "anmerkungen", "bemerkung", "bemerkungen", "kommentar", "quelle"),
)
SUMS = ("total", "sum", "summe", "gesamt", "insgesamt")  # in place of a date, region or age
COMPARISONS = {"min": np.greater_equal, "max": np.less_equal, "above": np.greater, "below": np.less}


def plain_name(name: str) -> str:
    """Normalise a name for comparison, ignoring case and kinds of separator (space, `-`, `_`)."""
    name = re.sub(r"^'(?=\s*[=+@-])", "", name)  # as we write text that looks like a formula
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def plain_key(key: str) -> str:
    """Like `plain_name`, for the key of a region or zone: `01001` and `1001.0` are `1001`."""
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", plain_name(key))


@dataclass(frozen=True)
class Table:
    """Rows of text under titles.

    Attributes:
        titles: The heading's cells.
        heading_row: The heading's row number in the file.
        body: The rows under it.
        rows_left_out: How many of the file's rows it lacks.
        left_out: Words for the rows that conditions have left out.
    """

    titles: tuple[str, ...]
    heading_row: int
    body: Sheet
    rows_left_out: int = 0
    left_out: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The file and sheet, for messages."""
        return self.body.name

    @property
    def rows_in_file(self) -> int:
        """How many rows there were before any were left out."""
        return len(self) + self.rows_left_out

    def __len__(self) -> int:
        return len(self.body.row_numbers)

    def find(self, *names: str) -> int | None:
        """Return the position of the first of these column titles that exists, or None."""
        plain = [plain_name(title) for title in self.titles]
        for name in map(plain_name, names):
            name = name if name in plain else name.removeprefix(self.body.title_prefix)
            if plain.count(name) > 1:
                raise InputError(
                    f"{self.name}, row {self.heading_row}: {plain.count(name)} columns are "
                    f"called {quote(name)}. Rename or remove all but one."
                )
            if name in plain:
                return plain.index(name)
        return None

    def position(self, *names: str) -> int:
        """Like `find`, but raise an `InputError` if no such column exists."""
        if (position := self.find(*names)) is None:
            hint = suggest(names[0], filter(None, self.titles))
            raise InputError(f"{self.name} has no column {quote(names[0])}. {hint}")
        return position

    def column(self, which: str | int) -> Cells:
        """Return a column, by name or position."""
        position = which if isinstance(which, int) else self.position(which)
        numbers = self.body.row_numbers
        cells = self.body.columns[position]
        column = self._cells(cells, lambda i: self._describe_cell(numbers[i], position), position)
        return replace(column, labels=self.body.labels.get(position % len(self.titles), {}))

    def block(self, positions: Sequence[int]) -> Cells:
        """Return the cells of several columns, concatenated column by column."""
        cells = pa.concat_arrays([self.body.columns[position] for position in positions])
        numbers, count = self.body.row_numbers, len(self)
        return self._cells(
            cells,
            lambda i: self._describe_cell(numbers[i % count], positions[i // count]),
            list(positions),
        )

    def row(self, index: int, positions: Sequence[int]) -> Cells:
        """Return some cells of a row."""
        cells = pa.array([self.body.columns[position][index] for position in positions], "string")
        number = self.body.row_numbers[index]
        return self._cells(
            cells, lambda i: self._describe_cell(number, positions[i]), (list(positions), index)
        )

    def heading(self, positions: Sequence[int]) -> Cells:
        """Return some cells of the heading."""
        cells = pa.array([self.titles[position] for position in positions], "string")
        where = f"{self.name}, row {self.heading_row}"
        return self._cells(cells, lambda i: f"{where}, column {positions[i] + 1}")

    def take(self, rows: np.ndarray) -> "Table":
        """Return the rows for which `rows` is true. They keep their numbers."""
        body = self.body.take(rows)
        return replace(self, body=body, rows_left_out=self.rows_in_file - len(body.row_numbers))

    def where(self, condition: RowCondition) -> "Table":
        """Return the rows that meet a condition, of which there have to be some."""
        if (position := self.find(condition.column)) is None:
            hint = suggest(condition.column, filter(None, self.titles))
            raise InputError(
                f"{condition.key}: {self.name} has no column {quote(condition.column)}. {hint}"
            )
        cells, title = self.column(position), quote(self.titles[position])
        kept = np.full(len(self), condition.one_of is None)
        for text in (*(condition.one_of or ()), *condition.none_of):
            if not (rows := cells.meaning(text)).any():
                hint = suggest(
                    text, [*cells.labels.values(), *cells.distinct()[0][:10_000].tolist()]
                )
                among = " in the rows that the other conditions leave" * bool(self.left_out)
                raise InputError(
                    f"{condition.key}: the column {title} of {self.name} has no {quote(text)}"
                    f"{among}. {hint}"
                )
            kept = kept & ~rows if text in condition.none_of else kept | rows
        for comparison, bound in condition.bounds:
            if isinstance(bound, date):
                is_dated = ~cells.are_blank()
                days = np.full(len(self), np.datetime64("NaT"), "datetime64[D]")
                days[is_dated] = cells.take(np.flatnonzero(is_dated)).days()
                kept &= COMPARISONS[comparison](days, np.datetime64(bound))
            else:
                kept &= COMPARISONS[comparison](cells.numbers(), bound)
        if not kept.any():
            raise InputError(f"{condition.key}: no row of {self.name} has a {title} {condition}.")
        words = f"{len(self) - kept.sum():,} rows whose {title} is not {condition}"
        return replace(self.take(kept), left_out=(*self.left_out, words.replace("not not ", "")))

    def describe(self, used: Iterable[str] = ()) -> str:
        """Say which rows were read and, if their titles are given, which columns."""
        used = list(used)
        words = f"{len(self):,} of {self.rows_in_file:,} rows"
        words = words.removeprefix(f"{self.rows_in_file:,} of ")
        unused = [title for title in self.titles if used and title and title not in used]
        left_out = [*self.left_out, *[f"the columns {listed(unused, 4)}"] * bool(unused)]
        words += f", the columns {listed(used)}" * bool(used)
        return words + f"; left out: {', '.join(left_out)}" * bool(left_out)

    def _describe_cell(self, row: int, position: int) -> str:
        title = self.titles[position]
        return f"{self.name}, row {row}, column {quote(title) if title else position + 1}"

    def _cells(self, cells: pa.Array, locate: Callable[[int], str], in_body: Any = None) -> Cells:
        """Wrap cells. `in_body` indexes them by column and row, or is None for titles."""
        merged = self.body.merged
        merged = None if merged is None or in_body is None else merged[in_body].ravel()
        return Cells(cells, locate, self._decimal_marks, self.body.delimiter, merged)

    def _decimal_marks(self) -> set[str]:
        sample = pa.concat_arrays([column[:1000] for column in self.body.columns])
        return decimal_marks_used(read_numbers(sample, "."), read_numbers(sample, ","))


def read_table(source: Source, is_title: IsTitle) -> Table:
    """Read a table from a file in any supported format, skipping captions and footnotes.

    A row that looks like data is never skipped: it is an error instead.

    Args:
        source: The file.
        is_title: Recognises the expected column titles, by which the heading row is found.
    """
    named = {plain_name(condition.column) for condition in source.where}
    is_title = cache(lambda text, own=is_title: own(text) or plain_name(text) in named)
    sheet, (heading, _) = choose_sheet(source.name, read_sheets(source, is_title), is_title)
    sheet = sheet.fill_merged(heading)
    titles, body = sheet.rows(heading, 1)[0], sheet.take(_body_rows(sheet, heading, is_title))
    used = [i for i, title in enumerate(titles) if title or is_filled(body.columns[i]).any()]
    heading_row = int(sheet.row_numbers[heading])
    table = Table(tuple(titles[i] for i in used), heading_row, body.take_columns(used))
    table.heading(range(len(used))).refuse_failed_formulas()
    if not table.titles[-1]:
        beyond = table.column(len(used) - 1)
        beyond.refuse(
            is_filled(beyond.cells),
            "This column has no title. Give it one, or put quotes around a cell that holds "
            "the separator, as a decimal comma may.",
        )
    for condition in source.where:
        table = table.where(condition)
    return table


class Heading(NamedTuple):
    """The index of a sheet's heading row, and how many of the expected titles it has."""

    row_index: int
    score: int


def _find_heading(sheet: Sheet, is_title: IsTitle) -> Heading:
    """Return the first row with most of the titles that any row has, or else the first wide one."""
    rows = sheet.rows(0, ROWS_SEARCHED)
    filled = [sum(map(bool, row)) for row in rows]
    leftmost = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
    scores = [
        # One cell on the left is a caption, unless the table has one column.
        0 if count == 1 < max(filled) and row[leftmost] else sum(is_title(c) for c in row if c)
        for row, count in zip(rows, filled, strict=True)
    ]
    ranking = scores if max(scores) else filled
    return Heading(
        next(i for i, rank in enumerate(ranking) if 2 * rank > max(ranking)), max(scores)
    )


def choose_sheet(name: str, sheets: list[Sheet], is_title: IsTitle) -> tuple[Sheet, Heading]:
    """Return the one sheet that has the expected titles."""
    found = [(sheet, _find_heading(sheet, is_title)) for sheet in sheets if len(sheet.row_numbers)]
    if not found:
        raise InputError(f"{name} is empty.")
    enough = min(max(heading.score for _, heading in found), 2)
    fitting = [(sheet, heading) for sheet, heading in found if heading.score >= enough]
    if len(fitting) > 1:
        options = " or ".join(sheet.name for sheet, _ in fitting)
        raise InputError(f"{name} has several sheets that could be meant. Write {options}.")
    return fitting[0]


def _body_rows(sheet: Sheet, heading: int, is_title: IsTitle) -> np.ndarray:
    """Return which rows lie between the heading and the notes at the end."""
    in_body = np.ones(len(sheet.row_numbers), dtype=bool)
    in_body[: heading + 1] = False
    cells_filled = np.zeros(len(in_body), np.uint8)  # counted up to 2
    for column in sheet.columns:
        if cells_filled.min() < 2:
            cells_filled += is_filled(column) & (cells_filled < 2)
    is_lone = (cells_filled == 1) & (cells_filled.max() > 1)
    for index in (*range(heading), *np.flatnonzero(is_lone & in_body)[:1000]):
        text = ";".join(filter(None, sheet.rows(index, 1)[0]))
        if _looks_like_data(text, is_title):
            problem = "has another separator than the heading" if index > heading else "is above it"
            raise InputError(
                f"{sheet.name}, row {sheet.row_numbers[index]}: {quote(text)} looks like data, but "
                f"{problem}. Make the file one table, under the heading in row "
                f"{sheet.row_numbers[heading]}."
            )
    for index in range(len(in_body) - 1, heading, -1):
        text = "".join(sheet.rows(index, 1)[0])
        if not is_lone[index] or not re.search(r"[^\W\d]{2}", text) or possible_dates(text, 2000):
            break
        in_body[index] = False
    return in_body


def _looks_like_data(text: str, is_title: IsTitle) -> bool:
    """Return whether a row is a date or a title followed by plain values."""
    cells = re.split(r"[;,|\t]", text)
    first, *values = [
        c.strip() for c in (cells if len(cells) > 1 else text.split()) if c.strip()
    ] or [""]
    value = r"-?\d*\.?\d+ ?%?" + ("|[a-z]+" if len(cells) > 1 or len(values) == 1 else "")
    is_key = bool(first) and (bool(possible_dates(first)) or is_title(first))
    return is_key and bool(values) and all(re.fullmatch(value, text) for text in values)
