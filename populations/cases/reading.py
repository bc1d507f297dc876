"""Read reported cases in the shapes in which they are published.

* Long: a column of dates and one of counts, perhaps with one of regions.
* Dates down and a column for each region, as in tables made from the RKI's data.
* Regions down and a column for each date, as in JHU's files.
* The RKI's line list, with a row for each group of cases.
"""

import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.settings import Settings, setting
from abm_core.tables.cells import Cells, is_filled
from abm_core.tables.dates import possible_dates
from abm_core.tables.table import SUMS, Table, plain_name, read_table

_DATES = (
    *("date", "datum", "meldedatum", "data", "day", "report_date", "date_reported", "time"),
    *("dates", "specimen_date"),
)
_CUMULATIVE = (
    *("cumulative_cases", "cumulative", "total_cases", "totale_casi", "cum_cases", "totalcases"),
    *("cumulative_lab_confirmed_cases", "cumcasesbyspecimendate"),  # England's
)
_DAILY = ("new_cases", "daily_cases", "anzahlfall", "neue_fälle", "new", "daily")
_OF_A_PERIOD = r"^(new|neue|daily|weekly)_|_per_(day|week)$"
_FEWEST_CUMULATIVE_REPORTS = 30  # in a shorter series, new cases may also never fall
_STRATA = ("age", "age_group", "agegroup", "altersgruppe", "sex", "gender", "geschlecht")
_NOT_CASES = (
    r"per_(?!day$|week$)|100_?k|rate|in[cz]iden|death|tod|verstorb|test|recover|genesen|hospital"
)
_COUNTS = (*_CUMULATIVE, *_DAILY, "cases", "confirmed", "count", "fälle", "faelle", "value")
_REGIONS = (
    *("region", "country/region", "province/state", "country_region", "province_state", "country"),
    *("location", "state", "county", "admin2", "fips", "ags", "key", "idlandkreis", "bundesland"),
    *("landkreis", "codice_provincia", "sigla_provincia", "denominazione_provincia"),
    *("denominazione_regione", "uid", "id_county", "code", "area_code", "areacode", "area_name"),
    "name",
)


# Columns of region names or keys, with an entry for each row or column of counts.
Labels = Sequence[Sequence[str]]
# Gives each entry the number of the reporting area that it belongs to, or -1 to leave it out.
ChooseAreas = Callable[[Labels], np.ndarray]
# Gives a key of `CaseColumns` as the user writes it, such as `calibration.counts`, for messages.
KeyName = Callable[[str], str]


class CaseColumns(Settings):
    """How to read a table of reported cases, where the reader cannot detect it."""

    counts: Literal["cumulative", "daily"] | None = setting(
        "Whether the table holds `cumulative` counts, or `daily` ones: the new cases since the "
        "previous report, be that a day or a week earlier. By default this is inferred from the "
        "column's title, or else from whether the counts ever fall.",
        None,
    )
    date_column: str | None = setting(
        "The title of the column of dates. By default it is found by usual titles such as `date`.",
        None,
    )
    count_column: str | None = setting(
        "The title of the column of cases. By default it is found by usual titles such as "
        "`cumulative_cases` or `new_cases`.",
        None,
    )
    region_column: str | None = setting(
        "The title of the column that says in which region the cases were. By default it is found "
        "by usual titles such as `region`.",
        None,
    )


class CaseTable(NamedTuple):
    """Reported cases, as read from a file.

    Attributes:
        counts: By date, in ascending order, with a column for each chosen reporting area.
        are_daily: Whether they are new cases, and not cumulative ones.
        what: Describes the kind of counts, for reports.
        column: Names the column that they come from, for reports, if it is just one.
    """

    counts: pd.DataFrame
    are_daily: bool
    what: str
    column: str


class _Counts(NamedTuple):
    """Counts, and whether their titles suggest that they are `cumulative` or `daily`."""

    counts: pd.DataFrame
    kind: str | None = None
    column: str = ""


def read_cases(
    source: Source,
    settings: CaseColumns,
    key: KeyName,
    choose_areas: ChooseAreas,
    needs_regions: bool,
) -> CaseTable:
    """Read the reported cases of some regions.

    Args:
        source: The file.
        settings: The user's keys on how to read it.
        key: Names those keys in messages.
        choose_areas: Selects the reporting areas. It is not called if the file names no regions.
        needs_regions: Whether the title of a lone column of counts has to be a region.
    """
    named = (settings.date_column, settings.count_column, settings.region_column)
    titles = {*_DATES, *_COUNTS, *_REGIONS, *(plain_name(name) for name in named if name)}
    table = read_table(source, lambda text: plain_name(text) in titles)
    if not len(table):
        raise InputError(f"{table.name} has a heading, but no rows under it.")

    dates_at = _position(table, settings.date_column, _DATES)
    date_titles = [i for i, title in enumerate(table.titles) if possible_dates(title)]
    if dates_at is None and date_titles == [0]:
        raise InputError(f"{table.name} has no heading. Add a first row: date,cumulative_cases.")
    if dates_at is None and date_titles:
        found = _read_dates_in_columns(table, date_titles, settings, choose_areas)
    else:
        found = _read_dates_in_rows(
            table, dates_at or 0, settings, key, choose_areas, needs_regions
        )

    counts = found.counts.sort_index()
    if counts.isna().all(axis=None):
        raise InputError(f"{table.name} has no counts for the regions chosen.")
    kind = settings.counts or found.kind
    guessed = "" if kind else " (judging by their course)"
    kind = kind or _guess_kind(counts.sum(axis=1, min_count=1), table.name, key)
    return CaseTable(counts, kind == "daily", f"{kind} cases{guessed}", found.column)


def _position(table: Table, named: str | None, usual: Sequence[str]) -> int | None:
    return table.position(named) if named else table.find(*usual)


def _region_columns(table: Table, settings: CaseColumns) -> list[int]:
    names = [settings.region_column] if settings.region_column else _REGIONS
    found = (_position(table, settings.region_column, [name]) for name in names)
    return [position for position in found if position is not None]


def _read_counts(cells: Cells) -> np.ndarray:
    return cells.numbers(prefer_whole=True)  # corrections make some negative


def _read_dates_in_columns(
    table: Table, dates_at: list[int], settings: CaseColumns, choose_areas: ChooseAreas
) -> _Counts:
    columns = _region_columns(table, settings) or [i for i in [0] if i not in dates_at]
    areas = (
        choose_areas([table.column(at).text() for at in columns])
        if columns
        else np.arange(len(table))
    )
    dates = pd.DatetimeIndex(table.heading(dates_at).dates())
    table.heading(dates_at).refuse(dates.duplicated(), "That date has a column already. Keep one.")
    counts = _read_counts(table.take(areas >= 0).block(dates_at)).reshape(len(dates), -1)
    by_area = pd.DataFrame(counts.T, areas[areas >= 0], dates).groupby(level=0).sum(min_count=1)
    return _Counts(by_area.T, "cumulative" if table.find("lat") is not None else None)


def _read_dates_in_rows(
    table: Table,
    dates_at: int,
    settings: CaseColumns,
    key: KeyName,
    choose_areas: ChooseAreas,
    needs_regions: bool,
) -> _Counts:
    regions_at = _region_columns(table, settings)
    others = [i for i in range(len(table.titles)) if i not in (dates_at, *regions_at)]
    counts_at = _position(table, settings.count_column, _COUNTS)
    is_lone = len(others) == 1 and not re.search(_NOT_CASES, plain_name(table.titles[others[0]]))
    if counts_at is not None or (is_lone and (regions_at or not needs_regions)):
        columns, areas = others[:1] if counts_at is None else [counts_at], np.zeros(1, int)
    elif not regions_at and (len(others) > 1 or is_lone):
        areas = choose_areas([[table.titles[i] for i in others]])
        columns, areas = np.array(others)[areas >= 0].tolist(), areas[areas >= 0]
    else:
        raise InputError(
            f"{table.name}, row {table.heading_row}: cannot tell which column holds the cases. "
            f"Set {key('count_column')}. {suggest('cases', [table.titles[i] for i in others])}"
        )
    area_of_row = np.zeros(len(table), int)
    if regions_at:
        area_of_row = choose_areas([table.column(position).text() for position in regions_at])
    kept = np.any([is_filled(table.column(i).cells) for i in columns], axis=0) & (area_of_row >= 0)
    kept &= ~table.column(dates_at).are_one_of(SUMS)
    table, area_of_row = table.take(kept), area_of_row[kept]
    dates = pd.DatetimeIndex(table.column(dates_at).dates())
    values = np.transpose([_read_counts(table.column(i)) for i in columns])
    counts = pd.DataFrame(values, pd.MultiIndex.from_arrays([dates, area_of_row]), areas)

    written = table.titles[columns[0]]
    title, column = plain_name(written), f" from the column {quote(written)}" * (len(columns) == 1)
    if title == "anzahlfall":
        return _Counts(_add_up_line_list(table, counts[0]), "daily", column)
    kind = "cumulative" if title in _CUMULATIVE or re.search("^total|[ck]umul", title) else None
    kind = kind or ("daily" if title in _DAILY or re.search(_OF_A_PERIOD, title) else None)
    strata = [table.column(at).text() for name in _STRATA if (at := table.find(name)) is not None]
    table.column(dates_at).refuse(
        pd.MultiIndex.from_arrays([dates, area_of_row, *strata]).duplicated(),
        "That date has a row already. Keep one, or name the column that tells them apart as "
        f"{key('region_column')}.",
    )
    for column_of_strata in strata:  # use the rows of totals if there are any, or else the sum
        is_total = np.isin([plain_name(label) for label in column_of_strata], (*SUMS, "all"))
        counts[is_total.any() & ~is_total] = np.nan
    counts = counts.groupby(level=[0, 1]).sum(min_count=1)
    return _Counts(counts[0].unstack() if regions_at else counts.droplevel(1), kind, column)


def _add_up_line_list(table: Table, counts: pd.Series) -> pd.DataFrame:
    """Add up the RKI's groups of cases by day. `NeuerFall` is -1 for one that was withdrawn."""
    if table.find("neuerfall") is not None:
        counts = counts[table.column("neuerfall").numbers(whole=True) != -1]
    return counts.groupby(level=[0, 1]).sum().unstack(fill_value=0).asfreq("D", fill_value=0)


def _guess_kind(counts: pd.Series, name: str, key: KeyName) -> str:
    """Tell cumulative counts from daily ones by whether they fall, where that is plain."""
    values = counts.dropna().to_numpy()
    steps = np.diff(values)
    rises, falls = steps[steps > 0].sum(), -steps[steps < 0].sum()
    if len(values) >= _FEWEST_CUMULATIVE_REPORTS and falls <= 0.02 * rises and rises > 0:
        return "cumulative"
    if len(values) >= 6 and falls >= 0.25 * rises and (steps < 0).sum() >= 2:
        return "daily"
    raise InputError(
        f"{name}: cannot tell whether the counts are cumulative or daily. Set {key('counts')} "
        'to "cumulative" or, for new cases by day or week, "daily", or call the column '
        "cumulative_cases or new_cases."
    )
