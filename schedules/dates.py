"""The dates of a timetable: days, ISO weeks, and the word `before`."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from abm_core.tables.cells import Cells
from abm_core.tables.dates import last_day_of_week, match_week, possible_dates
from abm_core.tables.table import plain_name

WEEK_TITLES = ("week", "year_week", "iso_week", "woche", "kalenderwoche", "kw")
DATE_TITLES = ("date", "datum", "from", "day", "start", "date_start", "start_date", *WEEK_TITLES)
BEGINNING = np.datetime64(date.min)

_BEFORE = "before"  # in place of a date: from the very beginning


def is_date(text: str) -> bool:
    """Return whether a text is something that `read_days` takes."""
    return bool(match_week(text) or plain_name(text) == _BEFORE or possible_dates(text, year=2000))


def read_days(cells: Cells, year: int | None, title: str = "", weekday: int = 1) -> np.ndarray:
    """Return the cells as dates.

    Args:
        cells: Dates, ISO weeks such as `2020-W53`, or `before`.
        year: The year of dates that are written without one.
        title: Their column's. If it speaks of weeks, `2020-53` is one too.
        weekday: The day that stands for a week, from 1 for Monday to 7.
    """
    texts, index = cells.distinct()

    def as_date(position: int, text: str) -> str:
        if last := last_day_of_week(text, title):
            return str(last - timedelta(7 - weekday))
        if week := match_week(text, title):
            problem = f"{week['year']} has no ISO week {int(week['week'])}. Write its first day."
            raise cells.error(int(np.argmax(index == position)), problem)
        return str(date.min) if text.lower() == _BEFORE else text

    dates = pa.array([as_date(*entry) for entry in enumerate(texts.to_pylist())], pa.string())
    return replace(cells, cells=dates.take(index)).days(year)
