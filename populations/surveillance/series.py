"""The public face of the reader of surveillance data."""

from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm_core.cohort import WHOLE_POPULATION
from abm_core.errors import InputError, quote
from abm_core.inputs import Source
from abm_core.settings import Names, setting, table_argument, validate
from populations.ages import name_of_ages
from populations.surveillance.columns import age_range
from populations.surveillance.gaps import as_dates
from populations.surveillance.reports import Reports, from_rows, read_reports
from populations.surveillance.settings import Request, SeriesSettings
from populations.surveillance.titles import CUMULATIVE, DAILY, WEEKLY


class ReadSeriesSettings(SeriesSettings):
    """The keys of `read_series`."""

    region: Names = setting("The regions to read. By default all.", ())


def read_series(file: Any, **settings: Any) -> "ReportedSeries":
    """Read a series of cases, deaths, beds or doses from a table as it was published.

    Args:
        file: The table's path, or a DataFrame.
        settings: What the reader cannot find out by itself, such as `quantity="deaths"`,
            `region="Hamburg"`, `count_column`, `where` or `as_of`. `docs/surveillance.md` explains
            them. Without a `quantity` it reads cases, or whatever else is all that the table has.

    Returns:
        The series, with a tidy `table` and the `total` by date.

    Raises:
        InputError: If the table is ambiguous. The message has the setting that settles it.

    Example:
        >>> import pandas as pd
        >>> rows = {"week": "2020-W53", "state": ["A", "B", "Total"], "weekly deaths": [2, 5, 7]}
        >>> series = epiloom.read_series(pd.DataFrame(rows))
        >>> series.kind, series.quantity, series.total().to_dict()
        ('weekly', 'deaths', {Timestamp('2021-01-03 00:00:00'): 7.0})
        >>> series.table["region"].tolist()
        ['A', 'B']
    """
    checked = validate(ReadSeriesSettings, settings, "The settings", Path())
    request = Request(checked, str, None, checked.region, are_named=True)
    return ReportedSeries(read_reports(Source.of(table_argument(file, "file")), request))


class ReportedSeries:
    """One quantity by date, region and age group, as `read_series` returns it.

    Attributes:
        quantity: What is counted, such as `cases` or `deaths`. None if nothing says.
        kind: `daily` or `weekly` for new counts, `rolling` for the new counts of the last 7 days,
            `cumulative`, `events` for a list in which no row means none, or `stock` for a level
            such as occupied beds or a share.
        description: What was taken from the file, and what was left out.
        warnings: What to know before trusting it.

    Example:
        >>> import pandas as pd
        >>> days = {"date": ["2021-01-01", "2021-01-02"], "occupied beds": [40, None]}
        >>> beds = epiloom.read_series(pd.DataFrame(days))
        >>> beds.kind, beds.total().tolist()
        ('stock', [40.0])
    """

    def __init__(self, reports: Reports) -> None:
        self._reports = reports
        self.quantity, self.kind = reports.quantity, reports.kind
        self.description, self.warnings = reports.description, reports.warnings

    def __repr__(self) -> str:
        return f"<ReportedSeries: {self.description}>"

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each `date`, `region`, `age_group` and, if there are versions, `as_of`.

        `value` is of the series' kind, and a week is dated by its last day. A missing count has no
        row. Totals are left out where their parts are there, so rows of counts can be added up.
        """
        rows, parts = self._reports.rows, self._reports.parts
        of_row = parts.of_row
        ages = [WHOLE_POPULATION] if parts.ages is None else list(map(_age_name, parts.ages.texts))
        age_of_part = 0 * parts.region if parts.ages is None else parts.ages.codes
        columns = {
            "date": as_dates(rows.dates.days),
            "region": np.array(parts.region_names, object)[parts.region[of_row]],
            "age_group": np.array(ages, object)[age_of_part[of_row]],
            **({} if rows.versions is None else {"as_of": as_dates(rows.versions)}),
        }
        counts = {"value": rows.values} | (
            {} if rows.imported is None else {"imported": rows.imported}
        )
        is_total = parts.nesting.is_total[parts.region] & (not parts.are_rates)
        kept = (parts.is_finest & ~is_total)[of_row]
        frame = pd.DataFrame(columns | counts)[kept]
        return frame.groupby(list(columns), as_index=False).sum(min_count=1)

    def total(self, as_of: date | str | None = None) -> pd.Series:
        """Return the value for all regions and ages together, by date.

        A published total is used in place of its parts, since it also counts what they leave
        unassigned. On a date on which a part is missing, so is the total.

        Args:
            as_of: Take the versions published up to this date. By default the latest.
        """
        reports = self._reports
        if as_of is not None:
            written = reports.request.settings.model_dump() | {"as_of": as_of}
            settings = validate(ReadSeriesSettings, written, "total", Path())
            reports = from_rows(reports.rows, reports.request._replace(settings=settings))
        parts, dates = reports.parts, as_dates(reports.parts.days)
        values = parts.values[:, parts.in_whole]
        if reports.is_rate and values.shape[1] > 1:
            raise InputError(
                f"{reports.name}: {quote(reports.rows.title)} is a rate or a share, which cannot "
                "be added up over regions or ages. Choose one, or use the `table`."
            )
        if self.kind in (CUMULATIVE, DAILY, WEEKLY) and np.isnan(values).any():
            # A region is often not listed before its first case, or while its total stands still.
            daily = reports.running_totals(parts.in_whole)
            at = daily.dates.get_indexer(dates)
            is_implied = np.isnan(values) & daily.is_exact[at] & ~daily.is_missing[at]
            values = np.where(is_implied, daily.totals[at] * (self.kind == CUMULATIVE), values)
        return pd.Series(values.sum(axis=1), dates, name=self.quantity)


def _age_name(label: str) -> str:
    ages = age_range(label)
    name = name_of_ages(ages) if ages else label or "unknown"
    return WHOLE_POPULATION if name == "0+" else name
