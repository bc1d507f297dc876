"""Holidays, and the kind of day that each date of a run is."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from abm_core.settings import listed_or_one, to_date
from schedules.activities import WEEKDAYS
from schedules.routines import SCHOOL_HOLIDAY

_LEAP_YEAR = 2000


def _period(written: Any) -> date | str:
    """Return a single date as a date, and anything else as `FIRST to LAST` or `MM-DD`."""
    ends = [end.strip() for end in str(written).split(" to ")]
    is_yearly = all(re.fullmatch(r"\d\d-\d\d", end) for end in ends)
    if len(ends) == 1 and not is_yearly:
        return to_date(written)
    try:
        dates = [date.fromisoformat(f"{_LEAP_YEAR}-" * is_yearly + end) for end in ends]
    except ValueError:
        dates = []
    if len(dates) not in (1, 2):
        raise ValueError(
            'Write "2020-04-06 to 2020-04-19", or month and day for every year, as in "12-23 to '
            '01-04" or "05-01".'
        )
    if not is_yearly and dates != sorted(dates):
        raise ValueError("The period ends before it begins.")
    return " to ".join(ends if is_yearly else map(str, dates))


Periods = Annotated[tuple[Annotated[Any, BeforeValidator(_period)], ...], listed_or_one]


def days_within(periods: Iterable[date | str], start: date, days: int) -> np.ndarray:
    """Return whether each day of a run lies in one of some periods."""
    is_within = np.zeros(days, bool)
    dates = np.datetime64(start) + np.arange(days)
    months = dates.astype("datetime64[M]")
    in_the_year = 100 * (months.astype(int) % 12 + 1) + (dates - months).astype(int) + 1  # as MMDD
    in_full = 10_000 * (months.astype(int) // 12 + 1970) + in_the_year
    for period in periods:
        ends = str(period).replace("-", "").split(" to ")
        first, last = int(ends[0]), int(ends[-1])
        numbers = in_the_year if len(ends[0]) == len("MMDD") else in_full
        has_begun, has_not_ended = numbers >= first, numbers <= last
        is_within |= has_begun & has_not_ended if first <= last else has_begun | has_not_ended
    return is_within


def kinds_of_day(
    start: date, days: int, public: Iterable[date | str], school: Iterable[date | str]
) -> np.ndarray:
    """Return the kind of each day of a run. A public holiday counts as a Sunday."""
    weekdays = (start.weekday() + np.arange(days)) % 7
    weekdays[days_within(public, start, days)] = WEEKDAYS.index("sunday")
    return (weekdays + SCHOOL_HOLIDAY * days_within(school, start, days)).astype(np.uint8)
