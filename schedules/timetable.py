"""A timetable whose titles are levers: dates down and levers across, or the other way round."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError
from abm_core.inputs import Inputs, Source
from abm_core.report.words import counted
from abm_core.tables.cells import Cells, is_filled
from abm_core.tables.table import NOTES, plain_name, read_table
from schedules.catalogue import LeverCatalogue, read_values
from schedules.courses import Course, Courses, shared_regions
from schedules.dated_table import REGION
from schedules.dates import DATE_TITLES, is_date, read_days
from schedules.settings import TimetableSettings

STALE_DAYS = 90

_TO_MAP = "For a published table, map its columns to levers under `{key}.levers`."


class LeverChange(NamedTuple):
    """A lever's new value from 00:00 on a date, in one region, or in all if `region` is None."""

    day: date
    lever: str
    region: str | None
    value: float


_Found = Iterator[tuple[LeverChange, Cells, int]]  # each with the cell that it was read from


class WrittenSource:
    """Tables that hold the levers' own values.

    Attributes:
        changes: What they list, in their order.
        courses: The same by lever.
        combine: Empty, as they cannot say how to combine a lever with another source's.
    """

    def __init__(
        self,
        settings: TimetableSettings,
        catalogue: LeverCatalogue,
        inputs: Inputs,
        year: int | None,
        key: str,
    ) -> None:
        """Read the files. `year` is that of dates without one, and `key` that of the settings."""
        found: dict[tuple[date, str, str | None], LeverChange] = {}
        self._files: list[tuple[str, str, list[LeverChange]]] = []
        for file in settings.file:
            source = settings.applied_to(inputs.open(file), lambda own: f"{key}.{own}")
            reader, known = _Reader(source, settings, catalogue, year, key), len(found)
            for change, cells, index in reader.read():
                if (earlier := found.setdefault(change[:3], change).value) != change.value:
                    problem = f"{change.lever} was already set to {earlier:g} for that date."
                    raise cells.error(index, f"{problem} Keep one.")
            own = list(found.values())[known:]
            self._files.append((Path(reader.table.name).name, reader.describe(), own))
        self.changes = list(found.values())
        self.courses = courses_of(self.changes, catalogue)
        self.combine: dict[str, str | None] = {}

    def describe(self, start: date, last: date) -> str:
        """Say of each file which values it has, and what was left out."""
        return ". ".join(
            f"{name}: {_describe_changes(changes, last)}; {rows}"
            for name, rows, changes in self._files
        )

    def warnings(self, start: date, last: date) -> Iterator[str]:
        """Warn if it ends long before the start or begins after the end, or is out of order."""
        days = [change.day for change in self.changes if change.day != date.min]
        if days and (start - max(days)).days > STALE_DAYS:
            yield (
                f"The timetable ends on {max(days)}, so its last values hold all through the study."
            )
        elif days and min(change.day for change in self.changes) > last:
            yield f"The timetable begins on {min(days)}, after the study's end."
        else:
            for *_, changes in self._files:
                yield from _on_order(changes)


def courses_of(changes: Iterable[LeverChange], catalogue: LeverCatalogue) -> Courses:
    """Return changes as courses. The latest holds, and on one date the more specific."""
    in_order = sorted(changes, key=lambda c: (c.day, c.region is not None, "*" not in c.lever))
    days = np.array([change.day for change in in_order], "datetime64[D]")
    values = np.array([change.value for change in in_order], float)
    ranks: dict[str, dict[str | None, list[int]]] = {}
    for rank, change in enumerate(in_order):
        for member in catalogue.members(catalogue.lever(change.lever, "timetable")):
            ranks.setdefault(member, {}).setdefault(change.region, []).append(rank)
    courses: Courses = {}
    for name, by_region in ranks.items():
        lists = list(by_region.values())
        for regions, areas in shared_regions([catalogue.indices(one) for one in by_region]):
            own = np.sort(np.concatenate([lists[area] for area in areas]))
            own = own[np.append(days[own][1:] != days[own][:-1], True)]
            courses.setdefault(name, []).append(Course(regions, days[own], values[own]))
    return courses


def _describe_changes(changes: Sequence[LeverChange], last: date) -> str:
    values: dict[str, list[float]] = {}
    for change in changes:
        values.setdefault(change.lever, []).append(change.value)
    levers = ", ".join(
        f"{name} ({' to '.join(dict.fromkeys(f'{end(own):.4g}' for end in (min, max)))})"
        for name, own in values.items()
    )
    days = sorted({change.day for change in changes} - {date.min})
    late = sum(change.day > last for change in changes)
    return (
        counted(len(changes), "value")
        + (f" from {days[0]} to {days[-1]}" if days else "")
        + f", for {levers or 'nothing'}"
        + (f"; {late} after the study's end" if late else "")
    )


def _on_order(changes: Sequence[LeverChange]) -> Iterator[str]:
    dated = [change for change in changes if change.day != date.min]
    steps = [(a.day, b.day) for a, b in pairwise(dated) if a[1:3] == b[1:3] and a.day != b.day]
    forwards, backwards = ([s for s in steps if (s[0] < s[1]) == rises] for rises in (True, False))
    if forwards and backwards:  # or else it is sorted, with the oldest or the newest date first
        first, second = min(backwards, forwards, key=len)[0]
        yield f"The timetable has {second} after {first}, out of order. Check both dates."


class _Reader:
    """Reads one file, in whichever way it is laid out."""

    def __init__(
        self,
        source: Source,
        settings: TimetableSettings,
        catalogue: LeverCatalogue,
        year: int | None,
        key: str,
    ) -> None:
        self._settings, self._catalogue, self._year = settings, catalogue, year
        self._to_map = _TO_MAP.format(key=key)
        self._date_titles = (settings.date_column,) if settings.date_column else DATE_TITLES
        self._region_title = plain_name(settings.region_column or REGION)
        titles = (*map(plain_name, self._date_titles), self._region_title)

        def is_name(text: str) -> bool:
            return plain_name(text) in titles or catalogue.knows(text)

        table = read_table(source, lambda text: is_name(text) or is_date(text))
        if any(map(is_date, table.titles[:1])):  # a row of data, under titles that we do not know
            table = read_table(source, is_name)
        self.table = table
        self._chosen_by = {plain_name(condition.column) for condition in source.where}

    def read(self) -> _Found:
        """Yield the changes."""
        return self._dates_across() if any(map(is_date, self.table.titles)) else self._dates_down()

    def describe(self) -> str:
        """Say which rows were read, once they have been, and which columns were not."""
        notes = [title for title in self.table.titles if plain_name(title) in NOTES]
        return self.table.describe() + f"; remarks in {', '.join(notes)}" * bool(notes)

    def _regions(self) -> list[str | None]:
        if not self._settings.region_column and self.table.find(REGION) is None:
            return [None] * len(self.table)
        cells = self.table.column(self._region_title)
        cells.refuse_failed_formulas()
        texts, index = cells.distinct()
        names, firsts = texts.to_pylist(), np.unique(index, return_index=True)[1]
        keys = [
            self._catalogue.region(name, cells.locate(row)) if key == "" else key
            for name, key, row in zip(names, self._catalogue.areas(names), firsts, strict=True)
        ]
        return [keys[at] for at in index]

    def _content_columns(self) -> list[int]:
        """Return the positions of the columns that hold neither regions, notes nor row numbers."""
        table, skipped = self.table, (self._region_title, *NOTES)
        positions = [i for i, title in enumerate(table.titles) if plain_name(title) not in skipped]
        if table.titles[0] in ("", "Unnamed: 0") and all(
            map(str.isdecimal, table.column(0).text())
        ):
            is_index = len(table) and len(table.column(0).text()[0]) == 1  # unlike a date's number
            return positions[1:] if is_index else positions
        return positions

    def _only_chooses_rows(self, position: int) -> bool:
        title = self.table.titles[position]
        return plain_name(title) in self._chosen_by and not self._catalogue.knows(title)

    def _keep_rows_with_values(self, positions: list[int]) -> None:
        """Drop rows that change nothing, such as subheadings."""
        filled = np.zeros(len(self.table), dtype=bool)
        for position in positions:
            filled |= is_filled(self.table.column(position).cells)
        self.table = self.table.take(filled)

    def _dates_down(self) -> _Found:
        table, positions = self.table, self._content_columns()
        find = table.position if self._settings.date_column else table.find
        dates_at = find(*self._date_titles)
        if dates_at is None and positions and len(table):
            dates_at = next((p for p in positions if is_date(table.row(0, [p]).text()[0])), None)
        if dates_at is None:
            raise InputError(
                f"{table.name}, row {table.heading_row}: found no dates. A timetable has a column "
                '"date" and one for each lever, or a column of levers and one for each date.'
            )
        positions = [p for p in positions if p != dates_at and not self._only_chooses_rows(p)]
        titles = table.heading(positions)
        try:
            levers = [
                self._catalogue.lever(n, titles.locate(i)) for i, n in enumerate(titles.text())
            ]
        except InputError as error:
            raise InputError(f'{error} Call a column of remarks "notes". {self._to_map}') from None
        self._keep_rows_with_values(positions)
        days = read_days(self.table.column(dates_at), self._year, table.titles[dates_at]).tolist()
        regions = self._regions()
        for lever, position in zip(levers, positions, strict=True):
            cells = self.table.column(position)
            for row, value in enumerate(read_values(lever, cells).tolist()):
                if not math.isnan(value):
                    yield LeverChange(days[row], lever.name, regions[row], value), cells, row

    def _dates_across(self) -> _Found:
        table, columns = self.table, self._content_columns()
        others = [position for position in columns if not self._only_chooses_rows(position)]
        names_at, *positions = (
            others if others and not is_date(table.titles[others[0]]) else columns
        )
        if is_date(table.titles[names_at]):
            raise InputError(
                f"{table.name}, row {table.heading_row}: the heading starts with a date. Put a "
                "column of levers first, or a row of lever names above."
            )
        if positions and not is_date(table.titles[positions[0]]):
            raise table.heading(positions).error(
                0, f"It is not a date. Write it like 2020-03-16. {self._to_map}"
            )
        days = read_days(table.heading(positions), self._year).tolist()
        self._keep_rows_with_values(positions)
        names, regions = self.table.column(names_at), self._regions()
        for row, name in enumerate(names.text()):
            if plain_name(name) in NOTES:
                continue
            lever = self._catalogue.lever(name, names.locate(row))
            cells = self.table.row(row, positions)
            for index, value in enumerate(read_values(lever, cells).tolist()):
                if not math.isnan(value):
                    yield LeverChange(days[index], lever.name, regions[row], value), cells, index
