"""What is done about cumulative counts that fall."""

from typing import TypeVar

import pandas as pd

_Totals = TypeVar("_Totals", pd.Series, pd.DataFrame)

_LONGEST_DIP = 3  # days


def without_dips(totals: _Totals) -> _Totals:
    """Set cumulative counts to NaN where they fall but recover within three days."""
    known = totals.ffill()
    is_low = known < known.cummax()
    day = (0 * known + 1).cumsum().mask(is_low)
    return totals.mask(is_low & (day.bfill() - day.ffill() <= _LONGEST_DIP + 1))


def never_falling(totals: _Totals) -> _Totals:
    """Make cumulative counts non-decreasing, by taking each correction off the days before it."""
    return totals[::-1].cummin()[::-1].clip(lower=0)
