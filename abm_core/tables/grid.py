"""A file's cells as text: what every format is reduced to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError
from abm_core.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS

ROWS_SEARCHED = 60  # for a heading


class Merge(NamedTuple):
    """Merged cells of a workbook: their rows' numbers, their columns' positions, and their text."""

    rows: range
    columns: range
    text: str


@dataclass(frozen=True)
class Grid:
    """The rows of a file or sheet that are not empty, titles and footers included.

    Attributes:
        name: What messages call it.
        columns: Trimmed text, never null.
        row_numbers: Each row's number as a spreadsheet would show it.
        delimiter: What separated the cells, if anything.
        merges: Merged cells whose text is only in their first cell, until `spread`.
        merged: After `spread`, by column and row, which cells share their text with others.
    """

    name: str
    columns: list[pa.Array]
    row_numbers: np.ndarray
    delimiter: str = ""
    merges: tuple[Merge, ...] = ()
    merged: np.ndarray | None = None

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
        merged = None if self.merged is None else self.merged[:, rows]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows], merged=merged)

    def take_columns(self, positions: Sequence[int]) -> "Grid":
        """Return some columns."""
        merged = None if self.merged is None else self.merged[list(positions)]
        return replace(self, columns=[self.columns[i] for i in positions], merges=(), merged=merged)

    def spread(self, heading: int) -> "Grid":
        """Give merged cells their text, in the heading at this index and in the rows under it.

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
        spread = [pa.array(column, pa.string()) for column in texts]
        return replace(self, columns=spread, merges=(), merged=merged)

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
