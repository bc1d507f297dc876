"""The date of each row in a table of reports, be it written as a day, a week or a time in UTC."""

import re
from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow.compute as pc

from abm_core.cohort import WEEK
from abm_core.conditions import KeyName
from abm_core.errors import InputError, quote
from abm_core.tables.cells import Cells
from abm_core.tables.dates import (
    LATE_HOUR,
    WEEK_TITLE,
    constant_hours,
    last_day_of_week,
    possible_dates,
)
from abm_core.tables.table import SUMS, Table, plain_name
from populations.surveillance.settings import SeriesSettings
from populations.surveillance.titles import (
    USUAL_DATES,
    is_date_title,
    is_version_title,
    meaning_of,
    words_of,
)

_FIRST_DAY = r"commenc|begin|start|first|monday|montag|\b(from|von|ab|w c|week of)\b"
_LAST_DAY = r"ending|\b(end|ende|ended|last|bis|to|w e|saturday)\b"
_FROM_TO = r" (?:-|\u2013|to|bis) |(?<=\d-\d\d)[-/](?=\d{4}-)"
_EPOCH = date(1970, 1, 1)
_MONDAY, _SUNDAY = 0, 6
_EARLIEST_MIDNIGHT = 10  # the hour in UTC at which a day begins in the easternmost zone


class DateColumn(NamedTuple):
    """Where a table has its dates.

    Attributes:
        position: That of the column of dates, weeks or days of the month.
        parts: The columns of years, and perhaps of months, if those are written apart.
    """

    position: int
    parts: tuple[int, ...] = ()


class Dates(NamedTuple):
    """The rows' dates.

    Attributes:
        days: Days since 1 January 1970. A week has its last day.
        are_weeks: Whether they were written as weeks.
        how: Words for anything that was done to them.
    """

    days: np.ndarray
    are_weeks: bool = False
    how: str = ""
    warnings: tuple[str, ...] = ()


def is_date(text: str, title: str = "") -> bool:
    """Return whether a text is a date or a week."""
    return bool(possible_dates(text) or last_day_of_week(text, title))


def find_dates(table: Table, settings: SeriesSettings) -> DateColumn | None:
    """Return the column of dates, or None if the table has none."""
    if settings.date_column:
        return _with_parts(table, table.position(settings.date_column))
    versions = plain_name(settings.as_of_column or "")
    found = [
        at
        for at, title in enumerate(table.titles)
        if not possible_dates(title) and (not title or plain_name(title) != versions)
        if (at == 0 or is_date_title(title) or not meaning_of(title).quantity)
        and _holds_dates(table, at)
    ]
    if len(found) > 1:  # the date of the file itself is the same in every row
        found = [
            at for at in found if pc.count_distinct(table.column(at).cells).as_py() > 1
        ] or found
    usual = table.find(*USUAL_DATES)
    if usual is not None and (_with_parts(table, usual).parts or not found):
        return _with_parts(table, usual)
    if not found:
        weeks = (at for at, t in enumerate(table.titles) if re.search(WEEK_TITLE, words_of(t)))
        return next((column for at in weeks if (column := _with_parts(table, at)).parts), None)
    best = usual if usual in found else min(found, key=lambda at: _preference(table.titles[at]))
    for at in found:  # a week says which days a count covers, and the date of its report does not
        cells, title = table.column(at).cells, table.titles[at]
        is_week = last_day_of_week(cells[0].as_py(), title)
        if is_week and pc.count_distinct(cells) == pc.count_distinct(table.column(best).cells):
            return DateColumn(at)
    return DateColumn(best)


def find_versions(table: Table, dates: DateColumn, settings: SeriesSettings) -> int | None:
    """Return the column that says when each row was published, if there is one."""
    if settings.as_of_column:
        return table.position(settings.as_of_column)
    named = (at for at, title in enumerate(table.titles) if is_version_title(title))
    return next((at for at in named if at != dates.position and _holds_dates(table, at)), None)


def are_totals_over_time(cells: Cells) -> np.ndarray:
    """Return which rows hold totals over all dates.

    They say `Total`, or span many dates as `2021-W01 - 2023-W20` does. At the very top or the
    bottom of a longer table, any word in place of a date is taken to say so.
    """
    texts, index = cells.distinct()

    def is_total(text: str) -> bool:
        ends = re.split(_FROM_TO, text)
        is_span = len(ends) == 2 and all(map(is_date, ends)) and len(texts) > 1
        return (is_span and not spans_a_week(text)) or text.casefold() in SUMS

    found = np.array([is_total(text) for text in texts.to_pylist()], bool)[index]
    for end in (0, len(cells) - 1) if len(texts) > WEEK else ():
        found[end] |= bool(re.fullmatch(r"\D*[^\W\d]\D*", cells.cells[end].as_py()))
    return found


def spans_a_week(text: str) -> date | None:
    """Return the last day of a text such as `2020-11-02 - 2020-11-08`, if it spans seven days."""
    ends = [possible_dates(end) for end in re.split(_FROM_TO, text)]
    for order in ends[0].keys() & ends[-1].keys():
        if (ends[-1][order] - ends[0][order]).days == WEEK - 1:
            return ends[-1][order]
    return None


def read_dates(
    table: Table, column: DateColumn, settings: SeriesSettings, key: KeyName, *, of_totals: bool
) -> Dates:
    """Return the dates of a table's rows, whose counts may be running totals."""
    cells = table.column(column.position)
    if column.parts:
        cells = cells.after([table.column(at) for at in column.parts], "-")
    return dates_in(cells, table.titles[column.position], settings, key, of_totals=of_totals)


def dates_in(
    cells: Cells, title: str, settings: SeriesSettings, key: KeyName, *, of_totals: bool = False
) -> Dates:
    """Return the dates or weeks in some cells, which stand under a title."""
    texts, index = cells.distinct()

    def week_of(text: str) -> date | None:
        return last_day_of_week(text, title) or spans_a_week(text)

    if any(map(week_of, texts[:20].to_pylist())):
        weeks = [week_of(text) for text in texts.to_pylist()]
        cells.refuse(
            np.array([week is None for week in weeks])[index],
            "It is no week of that year. Write weeks like 2020-W45.",
        )
        days = np.array([(week - _EPOCH).days for week in weeks if week])[index]
        return Dates(days, are_weeks=True, how="each week dated by its last day")
    first_rows = np.searchsorted(np.maximum.accumulate(index), np.arange(len(texts)))
    of_texts = cells.take(first_rows).days(zone=_zone(settings, key)).astype(np.int64)
    days, warnings = of_texts[index], []
    hours = [] if settings.time_zone else constant_hours(texts.to_pylist())
    if hours and _EARLIEST_MIDNIGHT <= hours[-1].hour < LATE_HOUR:
        warnings.append(
            f"The dates have the time {hours[0]:%H:%M} UTC, and are taken as they are written. If "
            f"that is midnight of the next day where the cases were, set {key('time_zone')}."
        )
    distinct = np.unique(of_texts)
    is_weekly = len(distinct) > 1 and not (np.diff(distinct) % WEEK).any()
    words, weekday = words_of(title), (_EPOCH + timedelta(int(days[0]))).weekday()
    is_named_week = bool(re.search(WEEK_TITLE, words))
    dated_by = settings.week_dated_by
    if dated_by and len(distinct) > 1 and not is_weekly:
        raise InputError(
            f"{cells.locate(0)}: {key('week_dated_by')} is set, but the dates are not a week apart."
        )
    if not dated_by and (is_weekly or (is_named_week and len(distinct) == 1)):
        if re.search(_LAST_DAY, words):
            dated_by = "last day"
        elif re.search(_FIRST_DAY, words) or (is_named_week and weekday == _MONDAY):
            dated_by = "first day"
        elif np.diff(distinct).min(initial=WEEK) == WEEK and (
            weekday == _SUNDAY if is_named_week else weekday == _MONDAY and not of_totals
        ):
            warnings.append(  # not of a running total, which is the total on its date
                f"Each week is taken to end on its date, a {'Sun' if weekday else 'Mon'}day. If "
                f'it begins on it, set {key("week_dated_by")} = "first day".'
            )
    if dated_by == "first day":
        return Dates(days + WEEK - 1, True, "each week moved from its first day to its last")
    return Dates(days, bool(dated_by), warnings=tuple(warnings))


def _zone(settings: SeriesSettings, key: KeyName) -> ZoneInfo | None:
    try:
        return ZoneInfo(settings.time_zone) if settings.time_zone else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{key('time_zone')} is {quote(settings.time_zone)}. Write a zone such as Asia/Tokyo."
        ) from None


def _holds_dates(table: Table, position: int) -> bool:
    """Return whether most of a column's first cells are dates. A bare number needs a title."""
    title = table.titles[position]
    sample = [text for text in table.column(position).cells[:20].to_pylist() if text]
    may_be_numbers = is_date_title(title) or (position == 0 and not meaning_of(title).quantity)
    dates = [
        text
        for text in sample
        if (is_date(text, title) or spans_a_week(text))
        and (may_be_numbers or not re.fullmatch(r"[\d.]+", text) or text.count(".") > 1)
    ]
    return 2 * len(dates) >= len(sample) > 0


def _with_parts(table: Table, position: int) -> DateColumn:
    """Add the columns of year and month to one that holds only the number of a week or a day."""
    sample = table.column(position).cells[:20].to_pylist()
    if not all(re.fullmatch(r"(k?w ?)?\d\d?", text.casefold()) for text in sample):
        return DateColumn(position)
    is_week = re.search(WEEK_TITLE, words_of(table.titles[position]))
    wanted = (r"year|jahr|\b(a[nñ]n?[oé]e?|år)\b", r"month|monat|\bmes")[: 1 if is_week else 2]
    parts = [
        next((at for at, t in enumerate(table.titles) if re.search(pattern, words_of(t))), position)
        for pattern in wanted
    ]
    return DateColumn(position, () if position in parts else tuple(parts))


def _preference(title: str) -> tuple[bool, bool, bool]:
    """Sort the end of a period before its start, and the date of a version last."""
    words = words_of(title)
    return is_version_title(title), not is_date_title(title), not re.search(_LAST_DAY, words)
