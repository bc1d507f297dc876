"""Read a timetable: dates down and levers across, or the other way round."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.tables.cells import Cells, is_filled
from abm_core.tables.dates import possible_dates
from abm_core.tables.table import NOTES, Table, plain_name, read_table
from schedules.catalogue import LeverCatalogue, read_values

_DATE = ("date", "datum", "from", "day", "start")
_REGION = "region"
_BEFORE = "before"  # in place of a date: from the very beginning
_STALE_DAYS = 90


class LeverChange(NamedTuple):
    """A lever's new value from 00:00 on a date, in one region, or in all if `region` is None."""

    day: date
    lever: str
    region: str | None
    value: float


def read_timetable(
    source: Source, catalogue: LeverCatalogue, year: int | None = None
) -> list[LeverChange]:
    """Return a timetable's changes.

    Args:
        source: The file.
        catalogue: The levers and regions that it may name.
        year: The year of dates that are written without one.
    """

    def is_name(text: str) -> bool:
        return plain_name(text) in (*_DATE, _REGION) or catalogue.knows(text)

    table = read_table(source, lambda text: is_name(text) or _is_date(text))
    if any(map(_is_date, table.titles[:1])):  # a row of data, under titles that we do not know
        table = read_table(source, is_name)
    read = _read_dates_across if any(map(_is_date, table.titles)) else _read_dates_down
    found: dict[tuple[date, str, str | None], LeverChange] = {}
    for change, cells, index in read(table, catalogue, year):
        earlier = found.setdefault(change[:3], change)
        if earlier.value != change.value:
            raise cells.error(
                index,
                f"{change.lever} was already set to {earlier.value:g} for that date. Keep one.",
            )
    return list(found.values())


def timetable_warnings(changes: Sequence[LeverChange], start: date) -> list[str]:
    """Return warnings if a timetable ends long before the start, or has a date out of order."""
    dated = [change for change in changes if change.day != date.min]
    if dated and (start - (last := max(change.day for change in dated))).days > _STALE_DAYS:
        return [f"The timetable ends on {last}, so its last values hold all through the study."]
    steps = [(a.day, b.day) for a, b in pairwise(dated) if a[1:3] == b[1:3] and a.day != b.day]
    forwards, backwards = ([s for s in steps if (s[0] < s[1]) == rises] for rises in (True, False))
    if not forwards or not backwards:  # sorted, with the oldest or the newest date first
        return []
    first, second = min(backwards, forwards, key=len)[0]
    return [f"The timetable has {second} after {first}, out of order. Check both dates."]


def _is_date(text: str) -> bool:
    return plain_name(text) == _BEFORE or bool(possible_dates(text, year=2000))


def _dates(cells: Cells, year: int | None) -> list[date]:
    is_before = pc.equal(pc.utf8_lower(cells.cells), pa.scalar(_BEFORE))
    return replace(cells, cells=pc.if_else(is_before, str(date.min), cells.cells)).dates(year)


def _regions(table: Table, catalogue: LeverCatalogue) -> list[str | None]:
    if table.find(_REGION) is None:
        return [None] * len(table)
    cells = table.column(_REGION)
    return [catalogue.region(name, cells.locate(row)) for row, name in enumerate(cells.text())]


def _content_columns(table: Table) -> list[int]:
    """Return the positions of the columns that hold neither regions, notes nor row numbers."""
    positions = [i for i, t in enumerate(table.titles) if plain_name(t) not in (_REGION, *NOTES)]
    if table.titles[0] in ("", "Unnamed: 0") and all(map(str.isdecimal, table.column(0).text())):
        is_index = (
            len(table) and len(table.column(0).text()[0]) == 1
        )  # unlike a date's serial number
        return positions[1:] if is_index else positions
    return positions


def _rows_with_values(table: Table, positions: list[int]) -> Table:
    """Drop rows that change nothing, such as subheadings."""
    filled = np.zeros(len(table), dtype=bool)
    for position in positions:
        filled |= is_filled(table.column(position).cells)
    return table.take(filled)


def _read_dates_down(
    table: Table, catalogue: LeverCatalogue, year: int | None
) -> Iterator[tuple[LeverChange, Cells, int]]:
    positions = _content_columns(table)
    dates_at = table.find(*_DATE)
    if dates_at is None and positions and len(table):
        dates_at = next((p for p in positions if _is_date(table.row(0, [p]).text()[0])), None)
    if dates_at is None:
        raise InputError(
            f"{table.name}, row {table.heading_row}: found no dates. A timetable has a column "
            '"date" and one for each lever, or a column of levers and one for each date.'
        )
    positions.remove(dates_at)
    titles = table.heading(positions)
    try:
        levers = [catalogue.lever(name, titles.locate(i)) for i, name in enumerate(titles.text())]
    except InputError as error:
        raise InputError(f'{error} Call a column of remarks "notes".') from None
    table = _rows_with_values(table, positions)
    days, regions = _dates(table.column(dates_at), year), _regions(table, catalogue)
    for lever, position in zip(levers, positions, strict=True):
        cells = table.column(position)
        for row, value in enumerate(read_values(lever, cells).tolist()):
            if not math.isnan(value):
                yield LeverChange(days[row], lever.name, regions[row], value), cells, row


def _read_dates_across(
    table: Table, catalogue: LeverCatalogue, year: int | None
) -> Iterator[tuple[LeverChange, Cells, int]]:
    names_at, *positions = _content_columns(table)
    if _is_date(table.titles[names_at]):
        raise InputError(
            f"{table.name}, row {table.heading_row}: the heading starts with a date. Put a column "
            "of levers first, or a row of lever names above."
        )
    days = _dates(table.heading(positions), year)
    table = _rows_with_values(table, positions)
    names, regions = table.column(names_at), _regions(table, catalogue)
    for row, name in enumerate(names.text()):
        if plain_name(name) in NOTES:
            continue
        lever, cells = catalogue.lever(name, names.locate(row)), table.row(row, positions)
        for index, value in enumerate(read_values(lever, cells).tolist()):
            if not math.isnan(value):
                yield LeverChange(days[index], lever.name, regions[row], value), cells, index
