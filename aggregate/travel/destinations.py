"""The table of destinations: their inhabitants, their travellers, and perhaps their parameters."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.tables.dates import readings
from abm_core.tables.table import SUMS, plain_name, read_table
from aggregate.travel.settings import LONGEST_DELAY
from populations.region_tables import is_size, is_usual_title, read_regions
from populations.regions import Regions

# With their limits. `transmission_1` and so on come beside these.
PARAMETERS = {
    "detection": (0.001, 1),
    "fatality": (0, 1),
    "days_to_death": (1, LONGEST_DELAY - 1),
    "exposed_ratio": (0, 1000),
}


@dataclass(frozen=True, eq=False)
class Destinations:
    """Where people travel.

    Attributes:
        travellers: By destination, with a column for each month by its first day.
        given: By destination, with a column for each parameter that the table has.
        unused: The titles of the columns that mean nothing here.
    """

    regions: Regions
    travellers: pd.DataFrame
    given: pd.DataFrame
    unused: list[str]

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
    """Read a row for each country. A month without a year is in this one."""
    regions = read_regions(source, with_ages=False)
    table = read_table(source, lambda text: is_size(text) or bool(_month(text, year)))
    months = {at: month for at, title in enumerate(table.titles) if (month := _month(title, year))}
    if not months:
        raise InputError(
            f"{table.name} has no travellers. Add a column for each month, as 2020-07."
        )
    table = table.take(~table.column(0).are_one_of(SUMS))
    heading, order = table.heading(list(months)), pd.DatetimeIndex(list(months.values()))
    heading.refuse_repeats(order.to_numpy(), "That month has a column already. Keep one.")
    for lacking in pd.date_range(order.min(), order.max(), freq="MS").difference(order):
        raise InputError(
            f"{table.name} has no column for {lacking:%Y-%m}. Add one, with 0 for none."
        )
    cells = table.block(list(months))
    counts = cells.numbers(0, prefer_whole=True)
    cells.refuse(np.isnan(counts), "Write the number of travellers, or 0.")

    given, unused = {}, []
    for at, title in enumerate(map(plain_name, table.titles)):
        if title in PARAMETERS or re.fullmatch(r"transmission_\d+", title):
            given[title] = table.column(at).numbers(*PARAMETERS.get(title, (0, 10)))
        elif at and at not in months and not is_usual_title(title) and not is_size(title):
            unused.append(table.titles[at])
    travellers = pd.DataFrame(counts.reshape(len(months), -1).T, columns=order).sort_index(axis=1)
    return Destinations(regions, travellers, pd.DataFrame(given, range(len(regions))), unused)


def _month(title: str, year: int) -> date | None:
    """Return the first day of a month written as `2020-07`, `July 2020`, `July` or that day."""
    for text in (f"{title}-01", f"1 {title}", f"01/{title}", title):
        for day in readings(text, year).values():
            if day.day == 1:
                return day
    return None
