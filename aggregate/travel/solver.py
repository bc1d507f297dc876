"""The kernel's inputs on a study's days, and whole trajectories solved without a cohort.

The fits call the kernel this way, for speed. So does the generator of the stand-in reports.
"""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import ndtri

from abm_core.draws import make_key, uniforms
from abm_core.errors import InputError
from aggregate.travel import kernel
from aggregate.travel.kernel import (
    DETECTION,
    FATALITY,
    INFECTIOUS_DAYS,
    RATES,
    CountryBatch,
    CountryInputs,
)
from aggregate.travel.settings import LONGEST_DELAY, TravelSettings
from aggregate.travel.tables import PARAMETERS, CountryReports, Destinations

HOME = 0  # the index of the home among the countries

_MAX_RATE_A_STEP = 0.5
# For what the table of destinations lacks: the article's Table 4.
_DEFAULTS = {"detection": 0.3, "fatality": 0.005, "days_to_death": 20, "exposed_ratio": 0.5}
_DEFAULT_TRANSMISSION = 0.1

# In the stand-in, every country starts with the shares that Germany had reported by 1 June 2020.
# The destinations have half the active cases, which gives about the imports of that summer.
_CONFIRMED, _ACTIVE, _DEAD = (count / 83_019_213 for count in (183_594, 9407, 8555))
_ABROAD = 0.5


class TravelCalendar:
    """The travellers and the parameters that apply on each of a study's days.

    Attributes:
        dates: The study's dates.
        opening: The day on which travel begins, and with it the destinations' equations.
        period: By day, the number of change points that have passed.
        abroad: The people abroad, by destination and day.
        month: By day, its column in the table of travellers.
        names: The names of the entries in a row of parameters.
        transmissions: The part of such a row with a transmission rate for each period.
        risks: The part with a travellers' risk for each month.
        parameters: A row for each country, with the study's values. The home comes first.
    """

    def __init__(
        self, settings: TravelSettings, destinations: Destinations, start: date, days: int
    ) -> None:
        self.dates = pd.date_range(start, periods=days)
        first = settings.travel_from or max(start, destinations.travellers.columns[0].date())
        self.opening = int(np.clip((first - start).days, 0, days))
        self.period = pd.DatetimeIndex(settings.change_points).searchsorted(
            self.dates, side="right"
        )
        self.abroad, self.month = destinations.abroad(
            self.dates, settings.travel_from, settings.stay_days
        )
        self.periods = len(settings.change_points) + 1
        self.months = destinations.travellers.shape[1]
        self.transmissions = slice(RATES, RATES + self.periods)
        self.risks = slice(self.transmissions.stop, self.transmissions.stop + self.months)
        transmissions = [f"transmission_{period + 1}" for period in range(self.periods)]
        risks = [f"traveller_risk_{month + 1}" for month in range(self.months)]
        self.names = ["latent_days", "infectious_days", *PARAMETERS, *transmissions, *risks]

        home = [getattr(settings, name) for name in self.names[:RATES]]
        home += [*np.resize(settings.transmission, self.periods)]
        home += [*np.resize(settings.traveller_risk, self.months)]
        defaults = (
            dict(zip(self.names, home[:2], strict=False)) | _DEFAULTS | dict.fromkeys(risks, 0)
        )
        defaults |= dict.fromkeys(transmissions, _DEFAULT_TRANSMISSION)
        given = destinations.given.reindex(columns=self.names).astype(float).fillna(defaults)
        if settings.destination_detection:
            given["detection"] = settings.destination_detection
        self.parameters = np.ascontiguousarray(np.vstack([home, given.to_numpy()]))
        fastest = max(1 / min(home[:2]), self.parameters[:, self.transmissions].max())
        self.steps_per_day = max(settings.steps_per_day, math.ceil(fastest / _MAX_RATE_A_STEP))

    def first_day(self, country: int) -> int:
        """Return the day on which a country's equations begin."""
        return 0 if country == HOME else self.opening

    def history_dates(self, country: int) -> pd.DatetimeIndex:
        """Return the dates whose reports make a country's history. The last is its start."""
        last = self.dates[0] + pd.Timedelta(days=self.first_day(country) - 1)
        return pd.date_range(end=last, periods=LONGEST_DELAY + 1)

    def country(
        self, country: int, population: float, active: np.ndarray, confirmed: float, dead: float
    ) -> CountryInputs:
        """Return a country's inputs, given its active cases on the `history_dates`."""
        per_day, days = self.steps_per_day, slice(self.first_day(country), None)
        by_step = np.interp(
            np.arange(LONGEST_DELAY * per_day + 1) / per_day, range(len(active)), active
        )
        integral = np.cumsum([0, *(by_step[1:] + by_step[:-1]) / (2 * per_day)])
        length = len(self.dates[days])
        return CountryInputs(
            float(population),
            per_day,
            np.array([by_step, integral - integral[-1]]),
            float(confirmed),
            float(dead),
            self.transmissions.start + self.period[days].astype(np.int64),
            self.risks.start + self.month[days].astype(np.int64),
            np.ones(length),
            np.zeros((length * per_day, 3)),
        )

    def home_with_travel(
        self, countries: Sequence[CountryInputs], parameters: np.ndarray
    ) -> CountryInputs:
        """Return the home, under the import pressure of the destinations at these parameters."""
        pressure = np.zeros_like(countries[HOME].pressure)
        since_opening = pressure[self.opening * self.steps_per_day :]
        for country, row, abroad in zip(countries[1:], parameters[1:], self.abroad, strict=True):
            abroad, trajectory = np.ascontiguousarray(abroad[self.opening :]), solve(country, row)
            kernel.add_pressure(country, row, trajectory, abroad, 0, len(abroad), since_opening)
        return countries[HOME]._replace(pressure=pressure)


def empty_trajectory(country: CountryInputs) -> np.ndarray:
    """Return an array for a country's compartments at every step, including its history."""
    return np.zeros((kernel.ROWS, country.active.shape[1] + len(country.pressure)))


def by_day(country: CountryInputs, trajectory: np.ndarray) -> np.ndarray:
    """Return a view of a trajectory at its start and at the end of each day."""
    return trajectory[..., country.active.shape[1] - 1 :: country.steps_per_day]


def solve(country: CountryInputs, parameters: np.ndarray) -> np.ndarray:
    """Return a country's trajectory over all its days. It is NaN if a compartment falls below 0."""
    trajectory = empty_trajectory(country)
    kernel.initialise(country, parameters, trajectory)
    is_valid = kernel.advance(country, parameters, trajectory, 0, len(country.contacts))
    return trajectory if is_valid else np.nan * trajectory


def simulate_reports(
    countries: CountryBatch, rows: np.ndarray, which: int | np.ndarray = 0, days: int | None = None
) -> np.ndarray:
    """Return the new cases and the new deaths, by row of parameters, series and day."""
    counts = np.empty((len(rows), 2, len(countries.first.contacts) if days is None else days))
    kernel.daily_reports(
        countries, np.full(len(rows), which), rows, empty_trajectory(countries.first), counts
    )
    return counts


def stand_in_reports(
    calendar: TravelCalendar, populations: np.ndarray, noise: float
) -> CountryReports:
    """Generate reports from the model with log-normal noise, after two months of steady state."""
    parameters, days = calendar.parameters, len(calendar.dates)
    active = populations * _ACTIVE * np.where(np.arange(len(populations)) == HOME, 1, _ABROAD)
    totals = np.array([populations * (_CONFIRMED - _ACTIVE) + active, populations * _DEAD])
    countries = [
        calendar.country(index, size, np.full(LONGEST_DELAY + 1, active[index]), *totals[:, index])
        for index, size in enumerate(populations)
    ]
    countries[HOME] = calendar.home_with_travel(countries, parameters)

    dates = pd.date_range(end=calendar.dates[-1], periods=LONGEST_DELAY + 1 + days)
    counts = np.empty((2, len(dates), len(countries)))
    for index, (country, row) in enumerate(zip(countries, parameters, strict=True)):
        new = simulate_reports(CountryBatch.of(country), row[None])[0]
        if np.isnan(new).any():
            raise InputError(
                "travel: a state falls below 0 at these parameters, so they give no reports."
            )
        draws = ndtri(uniforms(make_key("stand-in", "reports", index), new.size) + 2.0**-54)
        new *= np.exp(noise * draws - noise**2 / 2).reshape(new.shape)
        steady = (
            active[index] / row[INFECTIOUS_DAYS] * np.array([1, row[FATALITY] / row[DETECTION]])
        )
        before = np.outer(steady, np.arange(new.shape[1] - len(dates), 0) + 1)
        counts[..., index] = np.maximum(
            totals[:, index, None] + np.hstack([before, new.cumsum(axis=1)]), 0
        )
    # Only the recoveries up to a country's start are ever read.
    return CountryReports(
        *(pd.DataFrame(t, dates) for t in (*counts, counts[0] - counts[1] - active))
    )
