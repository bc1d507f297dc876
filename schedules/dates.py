"""The dates of a timetable: days, ISO weeks, and the word `before`."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from abm_core.tables.cells import Cells
from abm_core.tables.dates import possible_dates
from abm_core.tables.table import plain_name

WEEK_TITLES = ("week", "year_week", "iso_week", "woche", "kalenderwoche", "kw")
DATE_TITLES = ("date", "datum", "from", "day", "start", "date_start", "start_date", *WEEK_TITLES)
BEGINNING = np.datetime64(date.min)

_BEFORE = "before"  # in place of a date: from the very beginning
_WEEK = r"(\d{4})[-_/ ]?k?w ?(\d\d?)"
_BARE_WEEK = r"(\d{4})[-_/](\d\d?)"  # which could be a month, but for its column's title


def is_date(text: str) -> bool:
    """Return whether a text is something that `read_days` takes."""
    is_week = re.fullmatch(_WEEK, text, re.IGNORECASE)
    return bool(is_week or plain_name(text) == _BEFORE or possible_dates(text, year=2000))


def read_days(cells: Cells, year: int | None, title: str = "", weekday: int = 1) -> np.ndarray:
    """Return the cells as dates.

    Args:
        cells: Dates, ISO weeks such as `2020-W53`, or `before`.
        year: The year of dates that are written without one.
        title: Their column's. If it speaks of weeks, `2020-53` is one too.
        weekday: The day that stands for a week, from 1 for Monday to 7.
    """
    patterns = [_WEEK, *[_BARE_WEEK] * (plain_name(title) in WEEK_TITLES)]
    texts, index = cells.distinct()

    def as_date(position: int, text: str) -> str:
        for week in filter(None, (re.fullmatch(one, text, re.IGNORECASE) for one in patterns)):
            with suppress(ValueError):
                return str(date.fromisocalendar(int(week[1]), int(week[2]), weekday))
            problem = f"{week[1]} has no ISO week {int(week[2])}. Write the date of its first day."
            raise cells.error(int(np.argmax(index == position)), problem)
        return str(date.min) if text.lower() == _BEFORE else text

    dates = pa.array([as_date(*entry) for entry in enumerate(texts.to_pylist())], pa.string())
    return replace(cells, cells=dates.take(index)).days(year)
