"""A published table as records, each with a date and a place, whether dates run down or across."""

import json
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError, listed, quote
from abm_core.inputs import Source
from abm_core.paths import RowCondition
from abm_core.tables.cells import Cells
from abm_core.tables.table import Table, plain_name, read_table
from schedules.dates import DATE_TITLES, is_date, read_days
from schedules.settings import TimetableSettings

REGION = "region"

_END_TITLES = ("date_end", "end_date", "end", "to", "until", "ende", "bis")
_PLACE_TITLE = (
    r"(sub_?)?(country|region|state|province|county|jurisdiction|location|entity|(bundes)?land)"
    r"(_?(region|name|code|id|\d))*"
)
_SUNDAY = 7


@dataclass(frozen=True)
class _File:
    """The records of one file.

    Attributes:
        across: The positions of the columns whose titles are dates, if the table is so laid out.
        days: Each record's date.
        ends: Each record's last day, or NaT if it has not ended. None unless they are spells.
        date_titles: The columns that these were read from.
    """

    table: Table
    across: list[int]
    days: np.ndarray
    ends: np.ndarray | None = None
    date_titles: tuple[str, ...] = ()

    def cells(self, title: str | None) -> Cells:
        """Return each record's cell in a column or, for None, under its date."""
        if title is None:
            return self.table.block(self.across).allow_merged()
        cells = self.table.column(title).allow_merged()
        return cells.take(np.arange(len(self.days)) % len(cells)) if self.across else cells


class DatedTable:
    """The records of one file, or of several that continue each other.

    Attributes:
        days: Each record's date.
        ends: In a list of spells, each one's last day or NaT, and otherwise None.
        is_wide: Whether there is a column for each date.
        titles: The columns that all files have, except those of dates.
        region_title: The column of regions, if there is one.
        labels: The different entries in that column. An empty one stands for all regions.
        places: Each record's position in `labels`.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        settings: TimetableSettings,
        columns: Collection[str],
        year: int | None,
        key: str,
    ) -> None:
        """Read files, whose heading is found by some `columns`. `key` is that of the settings."""
        self._files = files = [_read_file(one, settings, columns, year, key) for one in sources]
        self._where, self._key, first = sources[0].where, key, files[0]
        for other in files[1:]:
            if (bool(other.across), other.ends is None) != (bool(first.across), first.ends is None):
                raise InputError(
                    f"{key}: {other.table.name} is not laid out like {first.table.name}, so it "
                    "cannot continue it. Give it a [[timetable]] of its own."
                )
        self.days = np.concatenate([file.days for file in files])
        ends = [file.ends for file in files if file.ends is not None]
        self.ends = np.concatenate(ends) if ends else None
        self.is_wide = bool(first.across)
        plain = [[plain_name(t) for t in file.table.titles] for file in files]
        dated = {*first.date_titles, *(first.table.titles[at] for at in first.across)}
        self.titles = [
            title
            for title in first.table.titles
            if title and title not in dated and all(p.count(plain_name(title)) == 1 for p in plain)
        ]
        self._chosen = {plain_name(condition.column) for condition in self._where}
        has_regions = REGION in plain[0] and REGION not in self._chosen
        self.region_title = settings.region_column or (REGION if has_regions else None)
        self.labels, self.places = [""], np.zeros(len(self.days), np.int64)
        if self.region_title:
            regions = self.cells(self.region_title)
            regions.refuse_failed_formulas()
            texts, self.places = regions.distinct()
            self.labels = texts.to_pylist()

    @property
    def name(self) -> str:
        """The first file, for messages."""
        return self._files[0].table.name

    @cached_property
    def records_by_place(self) -> list[np.ndarray]:
        """For each label, its records in order of date. Of a series, each date has only one."""
        order = np.lexsort((self.days, self.places))
        if self.ends is None:
            order = order[self._first_of_date[order] == order]
        return np.split(order, np.flatnonzero(np.diff(self.places[order])) + 1)

    def cells(self, title: str | None) -> Cells:
        """Return each record's cell in a column or, for None, under its date."""
        parts = [file.cells(title) for file in self._files]
        starts = np.cumsum([0, *map(len, parts)])

        def locate(index: int) -> str:
            part = int(np.searchsorted(starts, index, side="right")) - 1
            return parts[part].locate(index - starts[part])

        return Cells(pa.concat_arrays([part.cells for part in parts]), locate)

    def numbers(self, title: str | None, read: Callable[[Cells], np.ndarray]) -> np.ndarray:
        """Like `cells`, but `read` as numbers file by file, as each has its own decimal mark."""
        return np.concatenate([read(file.cells(title)) for file in self._files])

    def describe(self, used: Sequence[str | None]) -> str:
        """Say of each file which rows and columns were read, given the columns of values."""

        def of_file(file: _File) -> str:
            table, name = file.table, Path(file.table.name).name
            dates = f"{file.days.min()} to {file.days.max()}"
            if file.across:
                return f"{name}: {len(file.across):,} columns for {dates}, {table.describe()}"
            if file is not self._files[0]:  # which has named the columns and the conditions
                return f"{name}: {dates}, {len(table):,} of {table.rows_in_file:,} rows"
            named = filter(None, (*file.date_titles, self.region_title, *used))
            titles = dict.fromkeys(table.titles[table.position(title)] for title in named)
            return f"{name}: {dates}, {table.describe(titles)}"

        return ". ".join(map(of_file, self._files))

    def refuse_mixed_rows(self, used: Sequence[str | None]) -> None:
        """Refuse rows that give one date different values, or that are of different places."""
        for title in used if self.ends is None else ():
            cells = self.cells(title)
            texts, index = cells.codes()
            meanings = np.unique(texts.to_pylist(), return_inverse=True)[1][index]
            meanings[cells.are_blank()] = -1
            if (differs := meanings != meanings[self._first_of_date]).any():
                record = int(np.argmax(differs))
                first = int(self._first_of_date[record])
                rows = np.flatnonzero(self._first_of_date == first)
                raise cells.error(
                    record,
                    f"{self.days[record]} already has {quote(cells.cells[first].as_py())}, in "
                    f"{cells.locate(first)}. {self._how_to_choose(rows, used)}",
                )
        first_of_place = np.unique(self.places, return_index=True)[1][self.places]
        for title in self.titles:
            name = plain_name(title)
            if title in used or name in self._chosen or not re.fullmatch(_PLACE_TITLE, name):
                continue
            cells = self.cells(title)
            index = cells.distinct()[1]
            if (differs := index != index[first_of_place]).any():
                record = int(np.argmax(differs))
                rows = np.flatnonzero(self.places == self.places[record])
                advice = self._how_to_choose(rows, used, [title])
                raise cells.error(record, f"Other rows are of another place. {advice}")

    @cached_property
    def _first_of_date(self) -> np.ndarray:
        """For each record, the first with its place and date."""
        keys = self.days.astype(np.int64) * len(self.labels) + self.places
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return first[inverse]

    def _how_to_choose(
        self, records: np.ndarray, used: Sequence[str | None], titles: Sequence[str] = ()
    ) -> str:
        """Name the columns that tell some records apart, and a `where` that leaves one of them."""
        skipped = {plain_name(title) for title in used if title}
        columns = {
            title: self.cells(title).take(records)
            for title in titles or self.titles
            if plain_name(title) not in skipped
        }
        left, choices, found = np.arange(len(records)), {}, []
        for title in sorted(columns, key=lambda title: columns[title].are_numbers()):
            texts, index = columns[title].take(left).distinct()
            if len(options := texts.to_pylist()) > 1:
                choices[title] = choice = "" if "" in options else options[0]
                found.append(f"{quote(title)} ({listed(options, 5)})")
                left = left[index == options.index(choice)]
        if not choices:
            return "No other column tells them apart. Keep one."
        conditions = {condition.column: _as_toml(condition) for condition in self._where}
        conditions = {k: v for k, v in conditions.items() if k not in choices}
        conditions |= {title: _text(choice) for title, choice in choices.items()}
        written = ", ".join(f"{_toml_key(title)} = {text}" for title, text in conditions.items())
        return (
            f"The rows differ in {' and '.join(found)}. Choose some, as with {self._key}.where = "
            f"{{ {written} }}."
        ) + f" If they are the study's regions, set {self._key}.region_column." * (
            not self.region_title
        )


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _toml_key(title: str) -> str:
    return title if re.fullmatch(r"[\w-]+", title, re.ASCII) else _text(title)


def _as_toml(condition: RowCondition) -> str:
    lists = {"one_of": condition.one_of, "none_of": condition.none_of}
    if condition.one_of and not condition.none_of and not condition.bounds:
        return _text(condition.one_of if condition.one_of[1:] else condition.one_of[0])
    parts = [f"{name} = {_text(texts)}" for name, texts in lists.items() if texts]
    return f"{{ {', '.join([*parts, *(f'{name} = {at}' for name, at in condition.bounds)])} }}"


def _read_file(
    source: Source,
    settings: TimetableSettings,
    columns: Collection[str],
    year: int | None,
    key: str,
) -> _File:
    named = filter(None, (settings.date_column, settings.end_column, settings.region_column))
    expected = {plain_name(title) for title in (*DATE_TITLES, *named, *columns)}
    table = read_table(source, lambda text: plain_name(text) in expected)
    if not len(table):
        raise InputError(f"{table.name} has no rows under its heading.")
    across = [at for at, title in enumerate(table.titles) if is_date(title)]
    if across and not settings.date_column and (across[1:] or not columns):
        days = read_days(table.heading(across), year)
        return _File(table, across, np.repeat(days, len(table)))

    ends_at = (
        table.position(settings.end_column) if settings.end_column else table.find(*_END_TITLES)
    )
    if ends_at is not None and plain_name(table.titles[ends_at]) in map(plain_name, columns):
        ends_at = None
    at = _date_position(table, settings.date_column, ends_at, key)
    days = read_days(table.column(at), year, table.titles[at])
    if ends_at is None:
        return _File(table, [], days, None, (table.titles[at],))
    cells, ends = table.column(ends_at), np.full(len(table), np.datetime64("NaT"), days.dtype)
    ended = np.flatnonzero(~cells.are_blank())
    ends[ended] = read_days(cells.take(ended), year, table.titles[ends_at], _SUNDAY)
    cells.refuse(ends < days, "The spell ends before it begins. Check both dates.")
    return _File(table, [], days, ends, (table.titles[at], table.titles[ends_at]))


def _date_position(table: Table, named: str | None, ends_at: int | None, key: str) -> int:
    """Return the column that is named, or has a usual title, or is the only one with dates."""
    if named:
        return table.position(named)
    if (position := table.find(*DATE_TITLES)) is not None:
        return position
    first_row = table.row(0, range(len(table.titles))).text()
    found = [at for at, text in enumerate(first_row) if at != ends_at and is_date(text)]
    if len(found) == 1:
        return found[0]
    titles = [table.titles[at] for at in found] or table.titles
    raise InputError(
        f"{table.name}, row {table.heading_row}: cannot tell which column has the dates. Set "
        f"{key}.date_column to one of {listed(titles)}."
    )
