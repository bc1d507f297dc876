"""Turn a DataFrame into the bytes of a table file, which are then read like any other file's."""

import csv
import io
import re
from collections.abc import Sequence
from datetime import date, datetime, time
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

_ROW_NUMBERS, _DATES = ("integer", "empty"), ("datetime64", "datetime", "date", "period")

# A Series has no heading. By the key that it is given for, these are the titles of its index and
# of its values. Where the values' title says what is counted, a Series keeps a name that it has.
_SERIES_TITLES = {
    "daily": ("date", "infections"),
    "serial_interval": ("day", "probability"),
    "regions": ("key", "population"),
    "cost": ("key", "cost"),
}
_TITLES_OF_UNNAMED = dict.fromkeys(("observed", "cases", "confirmed"), "cases")


def is_table(value: Any, key: str = "") -> bool:
    """Return whether a key's value is a table in memory: of pandas, polars or Arrow.

    A Series without labels is a list of values, unless the key takes a series.
    """
    if isinstance(value, pd.Series):
        return _last_word(key) in _SERIES_TITLES or any(_labelled_levels(value.index))
    is_foreign = hasattr(type(value), "to_pandas") and hasattr(type(value), "columns")
    return is_foreign or isinstance(value, pd.DataFrame)


def as_file(table: Any, key: str = "") -> bytes:
    """Return a table as Parquet, or as CSV if it has several rows of titles or none.

    Args:
        table: A DataFrame, a Series, or a table of polars or Arrow.
        key: The study key for which it was given.
    """
    if isinstance(table, pd.Series):
        table = _with_titles(table, _last_word(key))
    frame = table if isinstance(table, pd.DataFrame) else table.to_pandas()
    frame = _with_matrix_labels(frame.set_axis(_without_idle_levels(frame.columns), axis=1))
    labels = _label_columns(frame)
    columns = [_to_arrow(own) for own in (*labels, *(values for _, values in frame.items()))]
    if _is_row_numbers(frame.columns) and not labels and frame.size:
        return _as_csv([], columns)
    *above, titles = (
        [""] * len(labels) + [_as_text(title) or "" for title in frame.columns.get_level_values(n)]
        for n in range(frame.columns.nlevels)
    )
    titles[: len(labels)] = map(_title_of, labels)
    if above:
        return _as_csv([*above, titles], columns)
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns, names=titles).combine_chunks(), sink, compression="zstd")
    return sink.getvalue().to_pybytes()


def _last_word(key: str) -> str:
    return re.sub(r"(\.\d+)+$", "", key).rpartition(".")[2]


def _with_titles(series: pd.Series, word: str) -> pd.DataFrame:
    if word in _SERIES_TITLES and series.index.nlevels == 1:
        index, values = _SERIES_TITLES[word]
        return series.rename_axis(index).to_frame(values)
    is_named = isinstance(series.name, str) and series.name
    return series.to_frame(series.name if is_named else _TITLES_OF_UNNAMED.get(word, "count"))


def _without_idle_levels(titles: pd.Index) -> pd.Index:
    """Drop the levels of a heading that are the same for all columns, as `pivot` leaves them."""
    idle = [n for n in range(titles.nlevels) if titles.get_level_values(n).nunique() == 1]
    return titles.droplevel(idle[: titles.nlevels - 1]) if len(titles) > 1 else titles


def _is_row_numbers(index: pd.Index) -> bool:
    """Return whether an axis has just the numbers 0, 1, 2 that pandas gives it by default."""
    return not any(_labelled_levels(index)) and index.equals(pd.RangeIndex(len(index)))


def _labelled_levels(index: pd.Index) -> list[bool]:
    """Return for each level whether it holds labels, and not what is left of row numbers."""
    levels = (index.get_level_values(n) for n in range(index.nlevels))
    return [own.name is not None or own.inferred_type not in _ROW_NUMBERS for own in levels]


def _with_matrix_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Label both axes of a square matrix, if one has labels that could be taken for its cells."""
    rows, columns = frame.index, frame.columns
    if len(rows) != len(columns) or rows.nlevels > 1 or columns.nlevels > 1 or frame.empty:
        return frame
    if _is_row_numbers(columns):
        is_by_label = any(_labelled_levels(rows)) or not _is_row_numbers(rows)
        return frame.set_axis(rows, axis=1).rename_axis(rows.name or "") if is_by_label else frame
    if not any(_labelled_levels(rows)) and all(str(title).isdecimal() for title in columns):
        has_own = not _is_row_numbers(rows) and set(rows) == {int(title) for title in columns}
        return frame.set_axis((rows if has_own else columns).rename(""), axis=0)
    return frame


def _label_columns(frame: pd.DataFrame) -> list[pd.Index]:
    """Return the levels of the index that count as columns, but none that is a column already."""
    index, titles = frame.index, {str(title) for title in frame.columns}
    levels = (index.get_level_values(n) for n, own in enumerate(_labelled_levels(index)) if own)

    def is_repeated(level: pd.Index) -> bool:
        title = _title_of(level)
        return title in frame.columns and level.tolist() == frame[title].to_numpy(object).tolist()

    return [own for own in levels if not (_title_of(own) in titles and is_repeated(own))]


def _title_of(level: pd.Index) -> str:
    if level.name is not None:
        return str(level.name)
    return "date" if level.inferred_type in _DATES else ""


def _to_arrow(column: pd.Series | pd.Index) -> pa.Array:
    """Return numbers as they are, and anything else as text."""
    values = pd.Series(column.array).infer_objects()
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if values.dtype.kind in "iuf" and values.dtype != np.float16:
        return pa.array(values, from_pandas=True)
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, distinct = pd.factorize(values.map(str))
    texts = pa.array([_as_text(value) for value in distinct], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def _as_text(value: Any) -> str | None:
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return None
    if isinstance(value, datetime) and value.time() == time():  # in its own time zone
        return date(value.year, value.month, value.day).isoformat()
    if isinstance(value, pd.Period) and value.freqstr == "W-SUN":
        return value.start_time.strftime("%G-W%V")
    if isinstance(value, float | np.floating):
        # A fourth decimal keeps 1.234 from being read as 1234.
        return re.sub(r"\.\d{3}$", r"\g<0>0", str(value).removesuffix(".0"))
    return str(value)


def _as_csv(heading: Sequence[Sequence[str]], columns: Sequence[pa.Array]) -> bytes:
    text = io.StringIO()
    cells = (map(_as_text, column.to_pylist()) for column in columns)
    csv.writer(text, lineterminator="\n").writerows([*heading, *zip(*cells, strict=True)])
    return text.getvalue().encode("utf-8-sig")
