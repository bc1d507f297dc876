"""Each country's reported cases, deaths and recoveries, and the active cases that follow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm_core.errors import InputError, listed
from abm_core.inputs import Inputs
from aggregate.travel.settings import ReportFiles
from populations.cases.regional import read_regional_cases
from populations.cases.settings import CaseColumns
from populations.regions import Regions

_ACTIVE_DAYS = 14  # where recoveries are reported badly
_NONE_LASTS_LONGER = 56  # days


@dataclass(frozen=True, eq=False)
class Reports:
    """Cumulative counts at the end of every date, with a column for each country."""

    confirmed: pd.DataFrame
    deaths: pd.DataFrame
    recovered: pd.DataFrame

    def active(
        self, country: int, dates: pd.DatetimeIndex, is_poor: bool
    ) -> tuple[np.ndarray, bool]:
        """Return a country's active cases on some dates, and whether recoveries were passed over.

        They are passed over if they leave more cases active on the last date than there were in
        eight weeks, or none. The cases of the last 14 days are then the active ones.
        """
        confirmed, deaths, recovered = (
            counts[country].reindex(dates).bfill().to_numpy()
            for counts in (self.confirmed, self.deaths, self.recovered)
        )

        def of_last(days: int) -> np.ndarray:
            earlier = self.confirmed[country].reindex(dates - pd.Timedelta(days=days), fill_value=0)
            return np.maximum(confirmed - earlier.to_numpy(), 0)

        active = confirmed - deaths - recovered
        recent = of_last(_ACTIVE_DAYS)
        is_poor = (
            is_poor or active[-1] > of_last(_NONE_LASTS_LONGER)[-1] or active[-1] <= 0 < recent[-1]
        )
        return (recent if is_poor else np.maximum(active, 0)), is_poor


def read_reports(files: ReportFiles, countries: Regions, inputs: Inputs) -> Reports:
    """Read the three tables. A country's provinces and territories are added up."""
    tables = []
    for file in (files.confirmed, files.deaths, files.recovered):
        columns = CaseColumns(counts="cumulative")
        found = read_regional_cases(inputs.open(file), columns, lambda _: "`country`", countries)
        totals = found.totals.iloc[:, : len(countries)]
        if (is_lacking := totals.isna().all().to_numpy()).any():
            raise InputError(
                f"{file} has no reports for {listed(countries.take(is_lacking).keys)}. Spell the "
                f"countries as it does, such as {listed(found.strangers, 3)}."
            )
        tables.append(totals.ffill().fillna(0))
    last = min(table.index[-1] for table in tables)
    return Reports(*(table.reindex(tables[0][:last].index).bfill() for table in tables))
