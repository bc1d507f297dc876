"""Read reported cases in the shapes in which they are published.

* Long: a column of dates and one of counts, perhaps with one of regions.
* Dates down and a column for each region, as in tables made from the RKI's data.
* Regions down and a column for each date, as in JHU's files.
* The RKI's line list, with a row for each group of cases.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.calibration.settings import ObservedSettings
from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.tables.cells import Cells
from abm_core.tables.dates import readings
from abm_core.tables.grid import is_filled
from abm_core.tables.table import SUMS, Table, plain_name, read_table
from populations.choosing import rows_of

_DATES = ("date", "datum", "meldedatum", "data", "day", "report_date", "date_reported", "time")
_CUMULATIVE = ("cumulative_cases", "cumulative", "total_cases", "totale_casi", "cum_cases")
_DAILY = ("new_cases", "daily_cases", "anzahlfall", "neue_fälle", "new", "daily")
_NOT_CASES = r"per_|100_?k|rate|in[cz]iden|death|tod|verstorb|test|recover|genesen|hospital"
_COUNTS = (*_CUMULATIVE, *_DAILY, "cases", "confirmed", "count", "fälle", "faelle", "value")
_REGIONS = (
    *("region", "country/region", "province/state", "country_region", "province_state", "country"),
    *("location", "state", "county", "admin2", "fips", "ags", "key", "idlandkreis", "bundesland"),
    *("landkreis", "codice_provincia", "sigla_provincia", "denominazione_provincia"),
    "denominazione_regione",
)


class Observations(NamedTuple):
    """One region's reported cases.

    Attributes:
        counts: By date, rising, and only where there is a report.
        are_daily: Whether they are new cases, and not cumulative ones.
        what: Words for what was taken from the file, and how it was read.
    """

    counts: pd.Series
    are_daily: bool
    what: str


class _Found(NamedTuple):
    """Counts by date, with a column for each part of the region, and what their titles suggest."""

    counts: pd.DataFrame
    kind: str | None = None
    region: str = ""


def read_observations(
    source: Source, settings: ObservedSettings, own_regions: Sequence[str]
) -> Observations:
    """Return the cases in the regions that the settings name, or else in the study's own."""
    named = (settings.date_column, settings.count_column, settings.region_column)
    titles = {*_DATES, *_COUNTS, *_REGIONS, *(plain_name(name) for name in named if name)}
    table = read_table(source, lambda text: plain_name(text) in titles)
    if not len(table):
        raise InputError(f"{table.name} has a heading, but no rows under it.")
    wanted = _Wanted(
        settings.region or own_regions, insisted=bool(settings.region), file=table.name
    )

    dates_at = _position(table, settings.date_column, _DATES)
    date_titles = [i for i, title in enumerate(table.titles) if readings(title)]
    if dates_at is None and date_titles == [0]:
        raise InputError(f"{table.name} has no heading. Add a first row: date,cumulative_cases.")
    if dates_at is None and date_titles:
        found = _regions_down(table, date_titles, settings, wanted)
    else:
        found = _dates_down(table, dates_at or 0, settings, wanted)

    counts = found.counts.sort_index()
    if counts.isna().all(axis=None):
        raise InputError(f"{table.name} has no counts{found.region}.")
    kind = settings.counts or found.kind or _guess_kind(counts.sum(axis=1, min_count=1), table.name)
    if kind == "cumulative":  # a part that skips a date has not gone back to 0
        counts = counts.dropna(how="all").ffill()
    total = counts.sum(axis=1, min_count=1).dropna()
    guessed = "" if settings.counts or found.kind else " (judging by their course)"
    return Observations(total, kind == "daily", f"{kind} cases{guessed}{found.region}")


class _Wanted(NamedTuple):
    """The regions to add up, and whether the user named them or they are just the study's."""

    names: Sequence[str]
    insisted: bool
    file: str

    def among(self, candidates: Sequence[Sequence[str]]) -> tuple[np.ndarray, str]:
        """Return which entries are wanted, given columns of their labels, and words for them."""
        count = len(candidates[0])
        distinct = list(dict.fromkeys(label for labels in candidates for label in labels if label))
        if [plain_name(name) for name in self.names] == ["all"] and self.insisted:
            is_sum = [[plain_name(label) in SUMS for label in labels] for labels in candidates]
            return ~np.any(is_sum, axis=0), " in all regions"
        chosen = np.zeros(count, dtype=bool)
        for name in self.names:
            if (rows := rows_of(name, candidates)) is not None:
                chosen |= rows
            else:
                if not self.insisted and all(len(set(labels)) == 1 for labels in candidates):
                    return np.ones(count, dtype=bool), f" in {candidates[0][0]}"
                raise InputError(
                    f"{self.file} has no region {quote(name)}. Set calibration.region to the ones "
                    f'to add up, or to "all". {suggest(name, distinct)}'
                )
        return chosen, f" in {', '.join(self.names)}"


def _position(table: Table, named: str | None, usual: Sequence[str]) -> int | None:
    return table.position(named) if named else table.find(*usual)


def _region_columns(table: Table, settings: ObservedSettings) -> list[int]:
    names = [settings.region_column] if settings.region_column else _REGIONS
    found = (_position(table, settings.region_column, [name]) for name in names)
    return [position for position in found if position is not None]


def _counts(cells: Cells) -> np.ndarray:
    return cells.numbers(prefer_whole=True)  # corrections make some negative


def _regions_down(
    table: Table, dates_at: list[int], settings: ObservedSettings, wanted: _Wanted
) -> _Found:
    columns = _region_columns(table, settings) or [i for i in [0] if i not in dates_at]
    rows, region = np.ones(len(table), dtype=bool), ""
    if columns:
        rows, region = wanted.among([table.column(position).text() for position in columns])
    dates = pd.DatetimeIndex(table.heading(dates_at).dates())
    table.heading(dates_at).refuse(dates.duplicated(), "That date has a column already. Keep one.")
    counts = [_counts(table.row(int(row), dates_at)) for row in np.flatnonzero(rows)]
    is_jhu = table.find("lat") is not None
    return _Found(
        pd.DataFrame(np.transpose(counts), dates), "cumulative" if is_jhu else None, region
    )


def _dates_down(table: Table, dates_at: int, settings: ObservedSettings, wanted: _Wanted) -> _Found:
    regions_at = _region_columns(table, settings)
    others = [i for i in range(len(table.titles)) if i not in (dates_at, *regions_at)]
    counts_at = _position(table, settings.count_column, _COUNTS)
    region = ""
    is_lone = len(others) == 1 and not re.search(_NOT_CASES, plain_name(table.titles[others[0]]))
    if counts_at is not None or (is_lone and (regions_at or not wanted.insisted)):
        columns = others[:1] if counts_at is None else [counts_at]
    elif not regions_at and (len(others) > 1 or is_lone):
        chosen, region = wanted.among([[table.titles[i] for i in others]])
        columns = np.array(others)[chosen].tolist()
    else:
        raise InputError(
            f"{table.name}, row {table.heading_row}: cannot tell which column holds the cases. "
            f"Set calibration.count_column. {suggest('cases', [table.titles[i] for i in others])}"
        )
    if regions_at:
        rows, region = wanted.among([table.column(position).text() for position in regions_at])
        table = table.take(rows)
    if len(columns) == 1:
        region += f" from the column {quote(table.titles[columns[0]])}"
    table = table.take(np.any([is_filled(table.column(i).cells) for i in columns], axis=0))
    table = table.take(~table.column(dates_at).are_one_of(SUMS))
    dates = pd.DatetimeIndex(table.column(dates_at).dates())
    counts = pd.DataFrame({i: _counts(table.column(i)) for i in columns}, dates)

    title = plain_name(table.titles[columns[0]])
    if title == "anzahlfall":
        return _Found(_add_up_line_list(table, counts), "daily", region)
    kind = "cumulative" if title in _CUMULATIVE or re.search("^total|[ck]umul", title) else None
    kind = kind or ("daily" if title in _DAILY or re.search("^(new|neue|daily)_", title) else None)
    parts = list(zip(*(table.column(i).text() for i in regions_at), strict=True)) or [()] * len(
        table
    )
    counts.index = pd.MultiIndex.from_arrays(
        [dates, pd.factorize(pd.Series(parts, dtype=object))[0]]
    )
    table.column(dates_at).refuse(
        counts.index.duplicated(),
        "That date has a row already. Keep one, or name the column that tells them apart as "
        "calibration.region_column.",
    )
    return _Found(counts.unstack(), kind, region)


def _add_up_line_list(table: Table, counts: pd.DataFrame) -> pd.DataFrame:
    """Add up the RKI's groups of cases by day. `NeuerFall` is -1 for one that was withdrawn."""
    if table.find("neuerfall") is not None:
        counts = counts[table.column("neuerfall").numbers(whole=True) != -1]
    return counts.groupby(level=0).sum().asfreq("D", fill_value=0)


def _guess_kind(counts: pd.Series, name: str) -> str:
    """Tell cumulative counts from daily ones by whether they fall, where that is plain."""
    values = counts.dropna().to_numpy()
    steps = np.diff(values)
    rises, falls = steps[steps > 0].sum(), -steps[steps < 0].sum()
    if len(values) >= 6 and falls <= 0.02 * rises and rises > 0:
        return "cumulative"
    if len(values) >= 6 and falls >= 0.25 * rises and (steps < 0).sum() >= 2:
        return "daily"
    raise InputError(
        f"{name}: cannot tell whether the counts are cumulative or daily. Set calibration.counts "
        'to "cumulative" or "daily", or call the column cumulative_cases or new_cases.'
    )
