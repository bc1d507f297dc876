"""Tell new counts from cumulative ones and from stocks, and a series from a list of events."""

import re

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK
from abm_core.errors import InputError, quote
from populations.surveillance.gaps import FEW, usual_period
from populations.surveillance.labels import Labels, combined
from populations.surveillance.parts import Parts, by_date
from populations.surveillance.rows import Rows
from populations.surveillance.settings import Request
from populations.surveillance.titles import (
    CUMULATIVE,
    DAILY,
    EVENTS,
    ROLLING,
    STOCK,
    WEEKLY,
    meaning_of,
    quantity_in_file_name,
    words_of,
)

_LONGER_THAN_A_RISE = 30  # reports. New cases can rise for fewer without ever falling.
_BY_COURSE = " (judging by their course)"


def choose_kind(rows: Rows, parts: Parts, request: Request) -> tuple[str, str]:
    """Return the kind of series, and words for how it was guessed if no title gave it."""
    if rows.are_events:
        return EVENTS, ""
    kind, how = (given, "") if (given := request.settings.counts) else _guess(rows, parts, request)
    period = usual_period(parts.days)
    if (kind == WEEKLY or (kind == DAILY and rows.dates.are_weeks)) and period < WEEK < len(
        parts.days
    ):
        if given == WEEKLY:
            raise InputError(
                f'{rows.table.name}: {request.key("counts")} is "weekly", but its dates are less '
                'than a week apart. For sums of the last 7 days, write "rolling".'
            )
        return ROLLING, how
    is_weekly = not (np.diff(parts.days) % WEEK).any() and (rows.dates.are_weeks or period == WEEK)
    return (WEEKLY if kind in (DAILY, ROLLING) and is_weekly else kind), how


def _guess(rows: Rows, parts: Parts, request: Request) -> tuple[str, str]:
    meaning, file = meaning_of(rows.title), re.split(r"[\\/]", rows.table.name)[-1]
    quantity = meaning.quantity or request.settings.quantity or quantity_in_file_name(file)
    if re.search(r"\b(14|28) (d|days?|t|tage)\b", words_of(rows.title)) and not meaning.is_rate:
        raise InputError(
            f"{rows.table.name}: {quote(rows.title)} holds sums over more than a week, which "
            f"cannot be taken apart. Name another column as {request.key('count_column')}."
        )
    if meaning.is_rate:
        return STOCK, ""
    if meaning.kind:
        is_average = meaning.is_derived and meaning.kind == ROLLING
        return DAILY if is_average else meaning.kind, ""
    values, in_name = parts.values[:, parts.in_whole], meaning_of(file).kind
    by_course, by_neighbours = _course(values), _by_the_other_columns(rows)
    if quantity in ("active cases", "intensive care") and by_course != CUMULATIVE:
        return STOCK, ""
    if quantity == "hospital patients" and by_course != CUMULATIVE and not in_name:
        raise InputError(
            f"{rows.table.name}: cannot tell whether it counts the patients in hospital or those "
            f'newly admitted. Set {request.key("counts")} to "stock" or to "daily".'
        )
    is_jhus = "lat" in map(str.casefold, rows.table.titles) and not rows.title
    if is_jhus or (meaning.says_total and not _falls_as_often_as_it_rises(values)):
        return CUMULATIVE, ""
    if not quantity and _are_levels(values):
        raise InputError(
            f"{rows.table.name} does not say what it counts, and its values stand still for weeks, "
            f"as the levels of a measure do. If they are counts, set {request.key('counts')} to "
            '"daily" or "cumulative". If they are levels, set it to "stock".'
        )
    if by_course and not (quantity == "hospital patients" and in_name):
        return by_course, "" if by_course in (by_neighbours, in_name) else _BY_COURSE
    if rows.dates.are_weeks and usual_period(parts.days) < WEEK < len(parts.days):
        return ROLLING, ""
    if by_neighbours:
        return by_neighbours, " (judging by the columns beside them)"
    if in_name:
        return in_name, " (judging by the file's name)"
    raise InputError(
        f"{rows.table.name}: cannot tell whether the counts are cumulative or daily. Set "
        f'{request.key("counts")} to "cumulative" or, for new cases by day or week, "daily", or '
        "call the column cumulative_cases or new_cases."
    )


def _by_the_other_columns(rows: Rows) -> str | None:
    """Return the kind that a column must be of, if the one beside it is of the other."""
    quantity = meaning_of(rows.title).quantity
    kinds = {
        other.kind or (CUMULATIVE if other.says_total else None)
        for other in map(meaning_of, rows.passed_over)
        if other.quantity == quantity and not other.is_derived
    }
    if (CUMULATIVE in kinds) == (DAILY in kinds):
        return None
    return DAILY if CUMULATIVE in kinds else CUMULATIVE


def _are_levels(values: np.ndarray) -> bool:
    """Return whether values are small and hardly ever change, like the ranks of a measure."""
    steps = np.diff(values, axis=0)[values[1:] > 0]
    is_long = len(values) >= _LONGER_THAN_A_RISE
    is_steady = np.count_nonzero(np.abs(steps) > 0) <= len(steps) / 10
    return bool(is_long and is_steady and np.nanmax(values) <= 100)


def _steps(values: np.ndarray) -> np.ndarray:
    """Return the sum of the parts' changes from each report to the next."""
    filled = pd.DataFrame(values).ffill().to_numpy() if np.isnan(values).any() else values
    return np.nansum(np.diff(filled, axis=0), axis=1)


def _falls_as_often_as_it_rises(values: np.ndarray) -> bool:
    steps = _steps(values)
    return (steps < 0).sum() >= max(5, len(steps) / 4)


def _course(values: np.ndarray) -> str | None:
    """Tell cumulative counts from daily ones by whether they fall, where that is plain."""
    steps = _steps(values)
    rises, falls = steps[steps > 0].sum(), -steps[steps < 0].sum()
    if len(values) >= _LONGER_THAN_A_RISE and falls <= 0.02 * rises and rises > 0:
        return CUMULATIVE
    if len(values) >= 6 and falls >= 0.25 * rises and (steps < 0).sum() >= 2:
        is_a_dip = len(values) >= _LONGER_THAN_A_RISE and (steps < 0).sum() < len(steps) / 10
        return None if is_a_dip and (steps > 0).sum() > len(steps) / 2 else DAILY
    return None


def is_list_of_events(
    rows: Rows, days: np.ndarray, groups: np.ndarray, strata: list[Labels], repeats: int
) -> bool:
    """Return whether a table has rows only where something happened.

    Such a table has no count of 0, and lacks rows where counts are small.

    Args:
        rows: The table's rows, of which none is without a count.
        days: Their dates.
        groups: Each row's region and age group, as a number.
        strata: The further columns that tell rows apart.
        repeats: How many rows even those do not tell apart.
    """
    meaning = meaning_of(rows.title)
    if meaning.kind not in (None, DAILY) or meaning.is_derived or rows.versions is not None:
        return False
    if rows.values.min() != 1 or (rows.values % 1).any() or meaning.says_total:
        return False
    are_doses = "doses" in (meaning.quantity, quantity_in_file_name(rows.table.name))
    if len(strata) == 1 and not (repeats or are_doses or meaning.quantity):
        return False  # the column may say what each row counts
    if repeats:
        return bool(strata) and 2 * (rows.values <= FEW).sum() > len(rows.values)
    parts = combined([groups, *(labels.codes for labels in strata)], len(groups))
    period = WEEK if usual_period(days) == WEEK else 1
    every_day = np.union1d(days, np.arange(days[0], days[-1] + 1, period))
    if len(every_day) * (parts.max() + 1) > 100 * len(parts):
        return bool(strata)
    values = by_date(every_day, rows, parts, rows.values)
    is_there = ~np.isnan(values)
    follows_a_gap = is_there[1:] & ~is_there[:-1] & (is_there.cumsum(axis=0)[:-1] > 0)
    if not follows_a_gap.any() or (period == WEEK and not rows.dates.are_weeks):
        return False
    may_be_totals = (
        not meaning.kind and (np.diff(pd.DataFrame(values).ffill(), axis=0) < 0).sum() < 2
    )
    are_small = np.median(values[1:][follows_a_gap]) <= (FEW if strata else 3)
    return not may_be_totals and (are_small or are_doses)
