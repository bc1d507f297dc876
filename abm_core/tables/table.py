"""A table: the part of a file under its heading, with columns found by name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.tables.cells import Cells
from abm_core.tables.formats import read_grids
from abm_core.tables.framing import body_rows, choose_sheet
from abm_core.tables.grid import Grid, is_filled
from abm_core.tables.numbers import decimal_marks_used, read_numbers

# Titles of columns that hold remarks, which readers that take every column pass over.
NOTES = (
    *("note", "notes", "comment", "comments", "remark", "remarks", "description", "source"),
    *("anmerkung", "anmerkungen", "bemerkung", "bemerkungen", "kommentar", "quelle"),
)
SUMS = ("total", "sum", "summe", "gesamt", "insgesamt")  # in place of a date, region or age


def plain_name(name: str) -> str:
    """Return a name without the differences that do not count: case, spaces and underscores."""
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
    """

    titles: tuple[str, ...]
    heading_row: int
    body: Grid

    @property
    def name(self) -> str:
        """What messages call the table."""
        return self.body.name

    def __len__(self) -> int:
        return len(self.body.row_numbers)

    def find(self, *names: str) -> int | None:
        """Return the position of the column with the first of these names that there is."""
        plain = [plain_name(title) for title in self.titles]
        for name in map(plain_name, names):
            if plain.count(name) > 1:
                raise InputError(
                    f"{self.name}, row {self.heading_row}: {plain.count(name)} columns are "
                    f"called {quote(name)}. Rename or remove all but one."
                )
            if name in plain:
                return plain.index(name)
        return None

    def position(self, *names: str) -> int:
        """Like `find`, for a column that has to be there."""
        if (position := self.find(*names)) is None:
            hint = suggest(names[0], filter(None, self.titles))
            raise InputError(f"{self.name} has no column {quote(names[0])}. {hint}")
        return position

    def column(self, which: str | int) -> Cells:
        """Return a column, by name or position."""
        position = which if isinstance(which, int) else self.position(which)
        numbers = self.body.row_numbers
        cells = self.body.columns[position]
        return self._cells(cells, lambda i: self._at(numbers[i], position), position)

    def block(self, positions: Sequence[int]) -> Cells:
        """Return some columns, one after the other."""
        cells = pa.concat_arrays([self.body.columns[position] for position in positions])
        numbers, count = self.body.row_numbers, len(self)
        return self._cells(
            cells, lambda i: self._at(numbers[i % count], positions[i // count]), list(positions)
        )

    def row(self, index: int, positions: Sequence[int]) -> Cells:
        """Return some cells of a row."""
        cells = pa.array([self.body.columns[position][index] for position in positions], "string")
        number = self.body.row_numbers[index]
        return self._cells(
            cells, lambda i: self._at(number, positions[i]), (list(positions), index)
        )

    def heading(self, positions: Sequence[int]) -> Cells:
        """Return some cells of the heading."""
        cells = pa.array([self.titles[position] for position in positions], "string")
        where = f"{self.name}, row {self.heading_row}"
        return self._cells(cells, lambda i: f"{where}, column {positions[i] + 1}")

    def take(self, rows: np.ndarray) -> "Table":
        """Return the rows for which `rows` is true. They keep their numbers."""
        return Table(self.titles, self.heading_row, self.body.take(rows))

    def _at(self, row: int, position: int) -> str:
        title = self.titles[position]
        return f"{self.name}, row {row}, column {quote(title) if title else position + 1}"

    def _cells(self, cells: pa.Array, locate: Callable[[int], str], in_body: Any = None) -> Cells:
        """`in_body` is their index by column and row, unless they are titles."""
        merged = self.body.merged
        merged = None if merged is None or in_body is None else merged[in_body].ravel()
        return Cells(cells, locate, self._decimal_marks, self.body.delimiter, merged)

    def _decimal_marks(self) -> set[str]:
        sample = pa.concat_arrays([column[:1000] for column in self.body.columns])
        return decimal_marks_used(read_numbers(sample, "."), read_numbers(sample, ","))


def read_table(source: Source, is_title: Callable[[str], bool]) -> Table:
    """Read CSV, TSV, gzip, xlsx, Parquet, Stata or JSON, passing over titles and notes.

    Args:
        source: The file.
        is_title: Recognises the titles that the caller hopes for, which mark the heading.
    """
    is_title = cache(is_title)
    grid, (heading, _) = choose_sheet(source.name, read_grids(source, is_title), is_title)
    grid = grid.spread(heading)
    titles, body = grid.rows(heading, 1)[0], grid.take(body_rows(grid, heading, is_title))
    used = [i for i, title in enumerate(titles) if title or is_filled(body.columns[i]).any()]
    table = Table(
        tuple(titles[i] for i in used), int(grid.row_numbers[heading]), body.take_columns(used)
    )
    table.heading(range(len(used))).refuse_failed_formulas()
    if not table.titles[-1]:
        beyond = table.column(len(used) - 1)
        beyond.refuse(
            is_filled(beyond.cells),
            "This column has no title. Give it one, or put quotes around a cell that holds "
            "the separator, as a decimal comma may.",
        )
    return table
