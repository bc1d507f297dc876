"""A file's cells as text: what every format is reduced to."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError
from abm_core.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS

ROWS_SEARCHED = 60  # for a heading


@dataclass(frozen=True)
class Grid:
    """The rows of a file or sheet that are not empty, titles and footers included.

    Attributes:
        name: What messages call it.
        columns: Trimmed text, never null.
        row_numbers: Each row's number as a spreadsheet would show it.
        delimiter: What separated the cells, if anything.
    """

    name: str
    columns: list[pa.Array]
    row_numbers: np.ndarray
    delimiter: str = ""

    @classmethod
    def tidy(
        cls, name: str, columns: Sequence[pa.Array], row_numbers: np.ndarray, delimiter: str = ""
    ) -> "Grid":
        """Trim the cells, and drop rows that are empty or are `#` comments."""
        trimmed = [
            pc.utf8_trim(column.fill_null(""), " \t\n\xa0\u202f\u200b\ufeff") for column in columns
        ]
        keep = np.zeros(len(row_numbers), dtype=bool)
        for column in trimmed:
            keep |= is_filled(column)
        if trimmed:
            keep &= ~np.asarray(pc.starts_with(trimmed[0], "# "))
        return cls(name, trimmed, row_numbers, delimiter).take(keep)

    def take(self, rows: np.ndarray) -> "Grid":
        """Return the rows for which `rows` is true."""
        if rows.all():
            return self
        mask = pa.array(rows)
        columns = [column.filter(mask) for column in self.columns]
        return Grid(self.name, columns, self.row_numbers[rows], self.delimiter)

    def rows(self, start: int, count: int) -> list[tuple[str, ...]]:
        """Return some rows as Python text."""
        return list(zip(*(c.slice(start, count).to_pylist() for c in self.columns), strict=True))


def is_filled(cells: pa.Array) -> np.ndarray:
    """Return which cells are not empty."""
    return np.asarray(pc.binary_length(cells)) > 0


def to_columns(rows: Sequence[Sequence[str]]) -> list[pa.Array]:
    """Turn rows of any lengths into columns, padding short rows with empty cells."""
    return [pa.array(column, pa.string()) for column in zip_longest(*rows, fillvalue="")]


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table beyond the limits."""
    if rows > MAX_TABLE_ROWS or rows * columns > MAX_TABLE_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows of {columns:,} columns. The limits are "
            f"{MAX_TABLE_ROWS:,} rows and {MAX_TABLE_CELLS:,} cells: keep only what is needed."
        )
