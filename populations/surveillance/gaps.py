"""From reports with gaps to running totals on every day, knowing which counts were estimated.

A missing count is never taken as 0. It is estimated from the days around it and from the other
regions, and marked, so that a loss can leave it out and an estimate of R can be called unreliable.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK

_Totals = TypeVar("_Totals", pd.Series, pd.DataFrame)

FEW = 10  # cases. A region is absent from many tables until its first, or while it has no new ones.
_NEGLIGIBLE_SHARE = 0.02  # of a sum, which may be missing or interpolated in a report of it
_LONGEST_DIP = 3  # days
_LONGEST_PERIOD = 31  # days between regular reports
_TOO_MANY_FOR_SIX_ZEROS = 50  # cases in a week


@dataclass(frozen=True)
class DailyTotals:
    """The running totals of some parts, such as regions. All arrays are by date and part.

    Attributes:
        dates: Every day. Of new counts, the first is the day before the first report's period.
        totals: At the end of each date. They rise evenly through a report's period.
        estimated: How many of a date's new counts stand in for missing ones.
        is_missing: Where no report covers the date.
        is_exact: Where a report's period ends, so that the total is not interpolated.
    """

    dates: pd.DatetimeIndex
    totals: np.ndarray
    estimated: np.ndarray
    is_missing: np.ndarray
    is_exact: np.ndarray

    def added_up(self, groups: np.ndarray, count: int) -> "DailyTotals":
        """Return the sums over the parts of each of so many groups. A part in group -1 is in none.

        A sum is missing or inexact if parts are that make up more than a negligible share of it.
        """
        summed = partial(sums_by, groups=groups, count=count)
        weights = np.ptp(self.totals, axis=0) + 1e-9
        enough = _NEGLIGIBLE_SHARE * summed(weights[None])
        return replace(
            self,
            totals=summed(self.totals),
            estimated=summed(self.estimated),
            is_missing=(summed(self.is_missing * weights) > enough) | (enough == 0),
            is_exact=(summed(~self.is_exact * weights) <= enough) & (enough > 0),
        )


def sums_by(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Add up the columns of each of so many groups. A column in group -1 is in none."""
    order = np.argsort(groups, kind="stable")[np.count_nonzero(groups < 0) :]
    present, starts = np.unique(groups[order], return_index=True)
    sums = np.zeros((len(values), count))
    if len(order):
        sums[:, present] = np.add.reduceat(values[:, order], starts, axis=1)
    return sums


def usual_period(days: np.ndarray) -> int:
    """Return the most common number of days from one report to the next."""
    steps = np.diff(days)
    period = int(np.bincount(steps).argmax()) if len(steps) else 1
    return period if period <= _LONGEST_PERIOD else 1


def from_new_counts(
    days: np.ndarray, counts: np.ndarray, period: int, may_catch_up: bool = True
) -> DailyTotals:
    """Add up new counts, given by report and part with NaN for none.

    A report covers one `period` of days. After a gap it covers the gap too, if reports
    `may_catch_up` and it is large enough for that.
    """
    first_period = min(period, days[1] - days[0]) if len(days) > 1 else period
    dates, grid = _on_every_day(days, counts, first_period)
    grid[_zeros_between_weekly_reports(grid.sum(axis=1))] = np.nan
    has_report, day = ~np.isnan(grid), np.arange(len(grid))[:, None]
    if has_report[1:].all():
        totals = np.nancumsum(grid, axis=0)
        return DailyTotals(dates, totals, 0 * totals, totals < -np.inf, totals > -np.inf)
    previous, following = _neighbours(has_report)
    since = np.where(has_report, day - np.vstack([previous[:1], previous[:-1]]), 0)
    is_first = has_report & (since > day)
    since[is_first] = first_period
    covered = np.where(
        may_catch_up & _covers_its_gap(grid, since, period), since, np.minimum(since, period)
    )

    ends = np.minimum(following, len(grid) - 1)
    length, count = (np.take_along_axis(a, ends, 0) for a in (covered, np.nan_to_num(grid)))
    days_left = following - day
    is_covered = (following < len(grid)) & (days_left < length)
    rate = np.where(is_covered, count / np.maximum(length, 1), 0)
    totals = np.nancumsum(grid, axis=0) + np.where(has_report, 0, rate * (length - days_left))

    is_missing = ~is_covered & (day > 0)
    first_count = np.take_along_axis(np.nan_to_num(grid), np.minimum(following[:1], ends[-1:]), 0)
    has_not_begun = (previous < 0) & is_missing & (following < len(grid)) & (first_count <= FEW)
    is_missing &= ~has_not_begun
    estimated = _estimate(rate, is_missing)
    is_exact = has_report | has_not_begun | (day == 0)
    return DailyTotals(dates, totals + estimated.cumsum(axis=0), estimated, is_missing, is_exact)


def from_totals(days: np.ndarray, totals: np.ndarray) -> DailyTotals:
    """Fill in cumulative counts, given by report and part with NaN for none."""
    if np.isnan(totals).any():
        totals = _with_reassignments(totals)
        previous, following = _neighbours(~np.isnan(totals))
        padded = np.vstack([totals, np.full_like(totals[:1], np.nan)])
        before = np.where(previous < 0, 0, np.take_along_axis(padded, previous, 0))
        rise = np.take_along_axis(padded, following, 0) - before
        totals = np.where(np.isnan(totals) & (np.abs(rise) <= FEW), before, totals)
    dates, grid = _on_every_day(days, totals, 0)
    grid[_zeros_between_weekly_reports(np.diff(grid.sum(axis=1), prepend=np.nan))] = np.nan
    is_exact = ~np.isnan(grid)
    if is_exact.all():
        return DailyTotals(dates, grid, 0 * grid, ~is_exact, is_exact)
    inside = pd.DataFrame(grid).interpolate(limit_area="inside")
    new = inside.diff().to_numpy()
    is_unknown = np.isnan(new)
    is_unknown[0] = False
    estimated = _estimate(np.nan_to_num(new), is_unknown)

    previous, following = _neighbours(is_exact)
    is_late, is_over = previous < 0, following >= len(grid)
    after = np.cumsum(estimated * is_over, axis=0)
    carried = inside.ffill().bfill().fillna(0).to_numpy()
    has_ended = is_over & ~is_late & (np.minimum(after[-1], carried[-1]) <= FEW)
    before = np.cumsum((estimated * ~is_over)[::-1], axis=0)[::-1] - estimated * ~is_over
    filled = carried + after * ~has_ended
    filled = np.where(is_late, np.maximum(filled - before, 0), filled)
    is_unknown &= ~has_ended
    estimated = np.diff(filled, axis=0, prepend=filled[:1]) * is_unknown
    is_reported = np.isin(np.arange(len(grid)), days - days[0])[:, None]
    is_missing = (is_late | is_over) & ~has_ended
    return DailyTotals(dates, filled, estimated, is_missing, is_exact | has_ended & is_reported)


def without_dips(totals: _Totals) -> _Totals:
    """Blank out totals that fall below the days before, if they are back within a few days."""
    known = totals.ffill()
    is_low = known < known.cummax()
    day = (0 * known + 1).cumsum().mask(is_low)
    return totals.mask(is_low & (day.bfill() - day.ffill() <= _LONGEST_DIP + 1))


def never_falling(totals: _Totals) -> _Totals:
    """Let each lasting correction take its cases off the days before it."""
    return totals[::-1].cummin()[::-1].clip(lower=0)


def _on_every_day(
    days: np.ndarray, values: np.ndarray, days_before: int
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    first = days[0] - days_before
    grid = np.full((days[-1] - first + 1, values.shape[1]), np.nan)
    grid[days - first] = values
    return as_dates(np.arange(first, days[-1] + 1)), grid


def as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    """Return the dates that are so many days after 1 January 1970."""
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[s]"), name="date")


def _neighbours(is_there: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the last row up to each that is there or -1, and the next or one past the end."""
    row = np.arange(len(is_there))[:, None]
    previous = np.maximum.accumulate(np.where(is_there, row, -1), axis=0)
    return previous, np.minimum.accumulate(np.where(is_there, row, len(row))[::-1], axis=0)[::-1]


def _covers_its_gap(counts: np.ndarray, since: np.ndarray, period: int) -> np.ndarray:
    """Return which reports count all days `since` the one before, as a Monday's often does."""
    is_regular = (since > 0) & (since < 2 * period)
    rates = pd.DataFrame(np.where(is_regular, counts / np.maximum(since, 1), np.nan))
    usual = period * rates.rolling(WEEK * period, min_periods=1).mean().ffill().bfill().to_numpy()
    is_large = counts > np.maximum(usual * np.sqrt(since / period), usual + 3 * np.sqrt(abs(usual)))
    is_weekly = since == WEEK
    has_weekly_neighbour = np.zeros_like(is_weekly)
    has_weekly_neighbour[WEEK:] |= is_weekly[:-WEEK]
    has_weekly_neighbour[:-WEEK] |= is_weekly[WEEK:]
    return is_regular | is_large | (is_weekly & has_weekly_neighbour)


def _estimate(new: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    """Return the missing new counts, and 0 for the others.

    Each part keeps the ratio to the complete parts that it has in the nearest days. Without any
    complete part it keeps its level.
    """
    estimated, has_gaps = np.zeros_like(new), is_missing.any(axis=0)
    if not has_gaps.any():
        return estimated
    others = pd.Series(new[:, ~has_gaps].sum(axis=1)).clip(lower=0)
    others = others[1:].rolling(WEEK, center=True, min_periods=1).mean().to_numpy()[:, None]
    others = others + FEW / WEEK  # so that a few cases elsewhere set no trend
    is_known = ~is_missing[1:, has_gaps]
    own, theirs = (
        pd.DataFrame(np.where(is_known, counts, np.nan)).rolling(WEEK, 1, center=True).sum()
        for counts in (new[1:, has_gaps], others)
    )
    ratio = (own / theirs).where(is_known).interpolate(limit_direction="both").fillna(0)
    estimated[1:, has_gaps] = np.where(is_known, 0, ratio.clip(lower=0).to_numpy() * others)
    return estimated


def _zeros_between_weekly_reports(new: np.ndarray) -> np.ndarray:
    """Return the days whose 0 stands for no report: six between large counts, week after week."""
    is_zero, is_large = new == 0, new >= _TOO_MANY_FOR_SIX_ZEROS
    found = np.zeros_like(is_zero)
    if len(new) <= 2 * WEEK or not is_zero.any():
        return found
    ends_week = is_large[WEEK:] & (new[:-WEEK] > 0)
    for back in range(1, WEEK):
        ends_week &= is_zero[WEEK - back : -back]
    is_repeated = np.zeros_like(ends_week)
    is_repeated[WEEK:] |= ends_week[:-WEEK]
    is_repeated[:-WEEK] |= ends_week[WEEK:]
    for back in range(1, WEEK):
        found[WEEK - back : -back] |= ends_week & is_repeated
    return found


def _with_reassignments(totals: np.ndarray) -> np.ndarray:
    """Give a part a total of 0 before it appears or after it ends, if others then hold its cases.

    That is so if the sum of all parts runs on smoothly as the part comes or goes.
    """
    has_report, totals = ~np.isnan(totals), totals.copy()
    first, last = has_report.argmax(axis=0), len(totals) - 1 - has_report[::-1].argmax(axis=0)
    rises = np.nansum(np.diff(totals, axis=0), axis=1)
    usual = pd.Series(rises).rolling(WEEK, min_periods=1, center=True).median().to_numpy()
    for row in np.union1d(first[first > 0], last[last < len(totals) - 1] + 1):
        appear, end = first == row, last == row - 1
        jump = totals[row, appear].sum() - totals[row - 1, end].sum()
        moved = max(totals[row, appear].sum(), totals[row - 1, end].sum())
        is_small = not end.any() and jump <= usual[row - 1] / 2  # as a region's first cases are
        if is_small or abs(rises[row - 1] + jump - usual[row - 1]) < moved / 2:
            totals[:row, appear] = totals[row:, end] = 0
    return totals
