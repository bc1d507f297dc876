"""The input tables: the destinations with their travellers, and each country's reports."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from abm_core.errors import InputError, listed
from abm_core.inputs import Inputs, Source
from abm_core.tables.dates import possible_dates
from abm_core.tables.table import SUMS, Table, plain_name, read_table
from aggregate.travel.settings import LONGEST_DELAY, ReportFiles
from populations.regions import (
    Listing,
    Regions,
    is_size,
    is_usual_title,
    key_column_of,
    read_regions,
)
from populations.strata import file_name, refuse_repeats, without_rows
from populations.surveillance.regional import RegionalCases, read_regional_cases
from populations.surveillance.settings import Request, SeriesSettings

# The parameters that a destination can have, with their bounds, besides `transmission_1` and so on.
PARAMETERS = {
    "detection": (0.001, 1),
    "fatality": (0, 1),
    "days_to_death": (1, LONGEST_DELAY - 1),
    "exposed_ratio": (0, 1000),
}

_ACTIVE_DAYS = 14  # where recoveries are reported badly
_LONGEST_ACTIVE_DAYS = 56  # days


@dataclass(frozen=True, eq=False)
class Destinations:
    """The table of destinations.

    Attributes:
        regions: The countries, with their inhabitants.
        travellers: By destination, with a column for each month under its first day.
        given: By destination, with a column for each parameter that the table has.
        unused: The titles of the columns that were not recognised.
        description: The file, and which of its rows were read.
    """

    regions: Regions
    travellers: pd.DataFrame
    given: pd.DataFrame
    unused: list[str]
    description: str

    def abroad(
        self, dates: pd.DatetimeIndex, first: date | None, stay_days: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the people abroad by destination and date, and the month that each date is in.

        A month's travellers are spread over its days. If travel opens during the first month, on
        the day `first`, that month has only the days from then on. After the last month, each day
        is like one of that.
        """
        months = self.travellers.columns
        opens = max(pd.Timestamp(first or months[0]), months[0])
        days = np.array(months.days_in_month)
        if (opens - months[0]).days < days[0]:
            days[0] -= (opens - months[0]).days
        month = np.maximum(months.searchsorted(dates, side="right") - 1, 0)
        each_day = self.travellers.to_numpy() * stay_days / days
        return each_day[:, month] * (dates >= opens), month


def read_destinations(source: Source, year: int) -> Destinations:
    """Read a row for each country. A month that is written without a year is in `year`."""
    regions = read_regions(source, with_ages=False)
    table = read_table(source, lambda text: is_size(text) or bool(_month(text, year)))
    months = {at: month for at, title in enumerate(table.titles) if (month := _month(title, year))}
    if not months:
        raise InputError(
            f"{table.name} has no travellers. Add a column for each month, as 2020-07."
        )
    for title in (t for at, t in enumerate(table.titles) if at not in months and possible_dates(t)):
        raise InputError(
            f"{table.name} has a column for the day {title}. Give the travellers by month."
        )
    table = without_rows(table, table.column(key_column_of(table)).are_one_of(SUMS), "of totals")
    heading, order = table.heading(list(months)), pd.DatetimeIndex(list(months.values()))
    heading.refuse_repeats(order.to_numpy(), "That month has a column already. Keep one.")
    for lacking in pd.date_range(order.min(), order.max(), freq="MS").difference(order):
        raise InputError(
            f"{table.name} has no column for {lacking:%Y-%m}. Add one, with 0 for none."
        )
    cells = table.block(list(months))
    counts = cells.numbers(0, prefer_whole=True)
    cells.refuse(np.isnan(counts), "Write the number of travellers, or 0.")
    counts, listing = counts.reshape(len(months), -1).T, regions.listing or Listing(regions)
    is_total = _are_totals(table, listing, counts.sum(axis=1))
    table, regions = without_rows(table, is_total, "of totals"), listing.regions(~is_total)

    given, unused = {}, []
    for at, title in enumerate(map(plain_name, table.titles)):
        if title in PARAMETERS or re.fullmatch(r"transmission_\d+", title):
            given[title] = table.column(at).numbers(*PARAMETERS.get(title, (0, 10)))
        elif at and at not in months and not is_usual_title(title) and not is_size(title):
            unused.append(table.titles[at])
    travellers = pd.DataFrame(
        counts[~is_total] if is_total.any() else counts, columns=order
    ).sort_index(axis=1)
    parameters = pd.DataFrame(given, range(len(regions)))
    description = f"{file_name(table.name)}: {table.describe()}"
    return Destinations(regions, travellers, parameters, unused, description)


def _are_totals(table: Table, listing: Listing, travellers: np.ndarray) -> np.ndarray:
    """Return which rows are totals of others, in their inhabitants and in their travellers."""
    if len(table) > len(listing.rows):
        keys = table.column(key_column_of(table))
        refuse_repeats(table, keys.distinct()[1], keys, "That destination has a row already.")
        raise InputError(f"{table.name} has several rows for one destination. Keep one.")
    is_total = listing.is_total.copy()
    for total, parts in listing.tiers.parts.items():
        is_total[total] = not len(parts) or travellers[parts].sum() >= 0.9 * travellers[total]
    return is_total


def _month(title: str, year: int) -> date | None:
    """Return the first day of a month written as `2020-07`, `July 2020`, `July` or that day."""
    if re.search(r"\byears?\b", title, re.IGNORECASE):  # an age group, such as 3-5 years
        return None
    for text in (f"{title}-01", f"1 {title}", f"01/{title}", title):
        for day in possible_dates(text, year).values():
            if day.day == 1:
                return day
    return None


@dataclass(frozen=True, eq=False)
class CountryReports:
    """Cumulative counts at the end of every date, with a column for each country.

    Attributes:
        descriptions: What was read from each file.
    """

    confirmed: pd.DataFrame
    deaths: pd.DataFrame
    recovered: pd.DataFrame
    descriptions: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def active(
        self, country: int, dates: pd.DatetimeIndex, is_poor: bool
    ) -> tuple[np.ndarray, bool]:
        """Return a country's active cases on some dates, and whether its recoveries were ignored.

        They are ignored if `is_poor`, or if they leave no active cases on the last date, or more
        than were reported in eight weeks. The cases of the last 14 days then count as active.
        """
        confirmed, deaths, recovered = (
            counts[country].reindex(dates).bfill().to_numpy()
            for counts in (self.confirmed, self.deaths, self.recovered)
        )

        def cases_in_last(days: int) -> np.ndarray:
            earlier = self.confirmed[country].reindex(dates - pd.Timedelta(days=days), fill_value=0)
            return np.maximum(confirmed - earlier.to_numpy(), 0)

        active = confirmed - deaths - recovered
        recent = cases_in_last(_ACTIVE_DAYS)
        is_poor = (
            is_poor
            or active[-1] > cases_in_last(_LONGEST_ACTIVE_DAYS)[-1]
            or active[-1] <= 0 < recent[-1]
        )
        return (recent if is_poor else np.maximum(active, 0)), is_poor


def read_reports(files: ReportFiles, countries: Regions, inputs: Inputs) -> CountryReports:
    """Read the three tables. A country's provinces and territories are added up."""
    tables, descriptions, warnings = [], [], []
    quantities = {"cases": files.confirmed, "deaths": files.deaths, "recoveries": files.recovered}
    for quantity, file in quantities.items():
        found = _read_quantity(inputs.open(file), quantity, countries)
        if not found.has_rows.all():
            raise InputError(
                f"{file} has no reports for {listed(countries.take(~found.has_rows).keys)}. Spell "
                f"the countries as it does, such as {listed(found.unmatched, 3)}."
            )
        tables.append(pd.DataFrame(found.daily.totals[:, : len(countries)], found.daily.dates))
        descriptions.append(found.reports.description)
        warnings += found.reports.warnings
        if (has_gaps := found.daily.is_missing[:, : len(countries)].sum(axis=0) > 0).any():
            warnings.append(
                f"{found.reports.name}: the reports of {listed(countries.take(has_gaps).keys)} "
                "begin late or end early. The missing counts are estimated from the other "
                "countries'."
            )
    last = min(table.index[-1] for table in tables)
    confirmed, deaths, recovered = (
        table.reindex(tables[0][:last].index).bfill() for table in tables
    )
    return CountryReports(confirmed, deaths, recovered, descriptions, warnings)


def _read_quantity(source: Source, quantity: str, countries: Regions) -> RegionalCases:
    """Read cumulative counts. A table with a single column of them may call it `cases`."""
    request = Request(SeriesSettings(counts="cumulative"), "`{}` of read_series".format, quantity)
    try:
        return read_regional_cases(source, request, countries)
    except InputError:
        with suppress(InputError):
            as_cases = request._replace(
                settings=SeriesSettings(counts="cumulative", quantity="cases")
            )
            found = read_regional_cases(source, as_cases, countries)
            if found.reports.rows.title and not found.reports.rows.passed_over:
                return found
        raise
