"""A sheet of raw text cells, which is what the reader of every file format returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.limits import MAX_FILE_BYTES, MAX_TABLE_CELLS, MAX_TABLE_ROWS
from abm_core.tables.cells import is_filled, mark_as_decimal

ROWS_SEARCHED = 60  # how many rows at the top of a sheet may hold the heading

_PADDING = " \t\n\xa0\u202f\u200b\ufeff"
_STARTS_PADDING, _ENDS_PADDING = (
    np.isin(np.arange(256), [space.encode()[end] for space in _PADDING]) for end in (0, -1)
)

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
        labels: By column position, the value labels of a statistics program's codes.
        title_prefix: What all titles began with in the file, and may be written with.
    """

    name: str
    columns: list[pa.Array]
    row_numbers: np.ndarray
    delimiter: str = ""
    merges: tuple[MergedRange, ...] = ()
    merged: np.ndarray | None = None
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    title_prefix: str = ""

    @classmethod
    def from_columns(
        cls, name: str, columns: Sequence[pa.Array], row_numbers: np.ndarray, delimiter: str = ""
    ) -> "Sheet":
        """Build a sheet with trimmed cells, leaving out empty rows and `#` comments."""
        trimmed = [_trim(column) for column in columns]
        keep = np.zeros(len(row_numbers), dtype=bool)
        for column in trimmed:
            if not keep.all():
                keep |= is_filled(column)
        if trimmed and (_bytes_of(trimmed[0])[0] == ord("#")).any():
            keep &= ~np.asarray(pc.starts_with(trimmed[0], "# "))
        return cls(name, trimmed, row_numbers, delimiter).take(keep)

    @classmethod
    def from_typed(cls, name: str, columns: Iterable[tuple[str, pa.Array]]) -> "Sheet":
        """Write titled columns of any type as text, under a heading that counts as row 0."""
        texts = [pa.concat_arrays([pa.array([title]), as_text(own)]) for title, own in columns]
        return cls.from_columns(name, texts, np.arange(len(texts[0]) if texts else 0))

    def take(self, rows: np.ndarray) -> "Sheet":
        """Return the rows for which `rows` is true."""
        if rows.all():
            return self
        first, count = int(rows.argmax()), int(np.count_nonzero(rows))
        kept: slice | np.ndarray = slice(first, first + count)
        if rows[kept].all():  # in one piece, so nothing needs copying
            columns = [column[kept] for column in self.columns]
        else:
            kept, mask = rows, pa.array(rows)
            columns = [column.filter(mask) for column in self.columns]
        merged = None if self.merged is None else self.merged[:, kept]
        return replace(self, columns=columns, row_numbers=self.row_numbers[kept], merged=merged)

    def take_columns(self, positions: Sequence[int]) -> "Sheet":
        """Return the columns at these positions."""
        merged = None if self.merged is None else self.merged[list(positions)]
        labels = {new: self.labels[old] for new, old in enumerate(positions) if old in self.labels}
        columns = [self.columns[position] for position in positions]
        return replace(self, columns=columns, merges=(), merged=merged, labels=labels)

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


def _bytes_of(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the bytes of a column of text, and the bounds of its cells in them."""
    _, offsets, data = column.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
    return np.frombuffer(data or b"", np.uint8, bounds[-1]), bounds


def _trim(column: pa.Array) -> pa.Array:
    """Trim cells. Few columns need it, which their bytes show sooner than trimming does."""
    column = column.fill_null("") if column.null_count else column
    codes, bounds = _bytes_of(column)
    if codes.view(np.int8).min(initial=127) > ord(" "):  # only ASCII, and no space
        return column
    first, last = codes.take(bounds[:-1], mode="clip"), codes.take(bounds[1:] - 1, mode="clip")
    if _STARTS_PADDING.take(first).any() or _ENDS_PADDING.take(last).any():
        return pc.utf8_trim(column, _PADDING)
    return column


def as_text(values: pa.Array) -> pa.Array:
    """Write values of any type as text that `Cells` reads back."""
    text = pc.cast(values, pa.string())
    is_decimal = pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)
    return mark_as_decimal(text) if is_decimal else text


def sheets_to_read(source: Source, names: Sequence[str], visible: Sequence[str]) -> Sequence[str]:
    """Return the name of the sheet that the user has chosen, or else those of the visible ones."""
    if source.sheet is None:
        return visible
    if source.sheet not in names:
        hint = suggest(source.sheet, names)
        raise InputError(f"{source.name} has no sheet {quote(source.sheet)}. {hint}")
    return [source.sheet]


def check_unpacked_size(name: str, size: int) -> None:
    """Refuse a file that unpacks to more bytes than the limit."""
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name} unpacks to more than the limit, {MAX_FILE_BYTES:,} bytes.")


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
