"""A sheet of raw text cells, which is what the reader of every file format returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError
from abm_core.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS
from abm_core.tables.cells import is_filled

ROWS_SEARCHED = 60  # how many rows at the top of a sheet may hold the heading

IsTitle = Callable[[str], bool]  # tells whether a cell's text is an expected column title


class MergedRange(NamedTuple):
    """Merged cells of a workbook: their row numbers, column positions and shared text."""

    rows: range
    columns: range
    text: str


@dataclass(frozen=True)
class Sheet:
    """The rows of a file or sheet that are not empty, titles and footers included.

    Attributes:
        name: The file and sheet, for messages.
        columns: Trimmed text, never null.
        row_numbers: Each row's number as a spreadsheet would show it.
        delimiter: What separated the cells, if anything.
        merges: Merged cells whose text is only in their first cell, until `fill_merged`.
        merged: After `fill_merged`, by column and row, which cells share their text with others.
    """

    name: str
    columns: list[pa.Array]
    row_numbers: np.ndarray
    delimiter: str = ""
    merges: tuple[MergedRange, ...] = ()
    merged: np.ndarray | None = None

    @classmethod
    def from_columns(
        cls, name: str, columns: Sequence[pa.Array], row_numbers: np.ndarray, delimiter: str = ""
    ) -> "Sheet":
        """Build a sheet with trimmed cells, leaving out empty rows and `#` comments."""
        trimmed = [
            pc.utf8_trim(column.fill_null(""), " \t\n\xa0\u202f\u200b\ufeff") for column in columns
        ]
        keep = np.zeros(len(row_numbers), dtype=bool)
        for column in trimmed:
            keep |= is_filled(column)
        if trimmed:
            keep &= ~np.asarray(pc.starts_with(trimmed[0], "# "))
        return cls(name, trimmed, row_numbers, delimiter).take(keep)

    def take(self, rows: np.ndarray) -> "Sheet":
        """Return the rows for which `rows` is true."""
        if rows.all():
            return self
        mask = pa.array(rows)
        columns = [column.filter(mask) for column in self.columns]
        merged = None if self.merged is None else self.merged[:, rows]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows], merged=merged)

    def take_columns(self, positions: Sequence[int]) -> "Sheet":
        """Return the columns at these positions."""
        merged = None if self.merged is None else self.merged[list(positions)]
        return replace(self, columns=[self.columns[i] for i in positions], merges=(), merged=merged)

    def fill_merged(self, heading: int) -> "Sheet":
        """Copy the text of each merged range into all its cells, from the row `heading` down.

        Rows and columns that hold nothing of their own stay empty: they only make others wider.
        """
        if not self.merges:
            return self
        texts = np.array([column.to_pylist() for column in self.columns], dtype=object)
        merged, is_used = np.zeros(texts.shape, dtype=bool), (texts[:, heading:] != "").any(axis=1)
        for rows, columns, text in self.merges:
            top, end = np.searchsorted(self.row_numbers, [rows.start, rows.stop])
            if top <= heading:  # a title does not run on into the rows under it
                top, end = heading, min(end, heading + 1)
            used = [position for position in columns if position < len(texts) and is_used[position]]
            texts[used, top:end], merged[used, top:end] = text, len(used) * (end - top) > 1
        filled = [pa.array(column, pa.string()) for column in texts]
        return replace(self, columns=filled, merges=(), merged=merged)

    def rows(self, start: int, count: int) -> list[tuple[str, ...]]:
        """Return `count` rows from the index `start` on, as tuples of strings."""
        return list(zip(*(c.slice(start, count).to_pylist() for c in self.columns), strict=True))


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
