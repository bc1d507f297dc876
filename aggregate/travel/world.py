"""The home country and its destinations, laid out on a study's days."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from aggregate.travel import kernel
from aggregate.travel.destinations import PARAMETERS, Destinations
from aggregate.travel.kernel import RATES, Alike, Country
from aggregate.travel.settings import LONGEST_DELAY, TravelSettings

HOME = 0  # among the countries

_MOST_RATE_A_STEP = 0.5
_GUESSES = {
    "detection": 0.3,
    "fatality": 0.005,
    "days_to_death": 20,
    "exposed_ratio": 0.5,
}  # Table 4
_GUESSED_TRANSMISSION = 0.1


class Calendar:
    """What holds on which of a study's days.

    Attributes:
        dates: The study's.
        opening: The day on which travel begins, and with it the destinations' equations.
        period: For each day, how many change points have passed.
        abroad: The people abroad, by destination and day.
        month: For each day, its column of travellers.
        names: Those of a row of parameters.
        parameters: A row for each country, as the study gives them.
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
        self.periods, self.months = (
            len(settings.change_points) + 1,
            destinations.travellers.shape[1],
        )
        transmissions = [f"transmission_{period + 1}" for period in range(self.periods)]
        risks = [f"traveller_risk_{month + 1}" for month in range(self.months)]
        self.names = ["latent_days", "infectious_days", *PARAMETERS, *transmissions, *risks]

        home = [getattr(settings, name) for name in self.names[:RATES]]
        home += [
            *np.resize(settings.transmission, self.periods),
            *np.resize(settings.traveller_risk, self.months),
        ]
        guesses = dict(zip(self.names, home[:2], strict=False)) | _GUESSES | dict.fromkeys(risks, 0)
        guesses |= dict.fromkeys(transmissions, _GUESSED_TRANSMISSION)
        given = destinations.given.reindex(columns=self.names).astype(float).fillna(guesses)
        if settings.destination_detection:
            given["detection"] = settings.destination_detection
        self.parameters = np.ascontiguousarray(np.vstack([home, given.to_numpy()]))
        fastest = max(1 / min(home[:2]), self.parameters[:, RATES : RATES + self.periods].max())
        self.steps_per_day = max(settings.steps_per_day, math.ceil(fastest / _MOST_RATE_A_STEP))

    def first_day(self, country: int) -> int:
        """Return the day on which a country's equations begin."""
        return 0 if country == HOME else self.opening

    def history_dates(self, country: int) -> pd.DatetimeIndex:
        """Return the dates whose reports make a country's history. The last is its start."""
        last = self.dates[0] + pd.Timedelta(days=self.first_day(country) - 1)
        return pd.date_range(end=last, periods=LONGEST_DELAY + 1)

    def country(
        self, country: int, population: float, active: np.ndarray, confirmed: float, dead: float
    ) -> Country:
        """Return what the kernel needs, given the active cases on the `history_dates`."""
        per_day, days = self.steps_per_day, slice(self.first_day(country), None)
        by_step = np.interp(
            np.arange(LONGEST_DELAY * per_day + 1) / per_day, range(len(active)), active
        )
        integral = np.cumsum([0, *(by_step[1:] + by_step[:-1]) / (2 * per_day)])
        length = len(self.dates[days])
        return Country(
            float(population),
            per_day,
            np.array([by_step, integral - integral[-1]]),
            float(confirmed),
            float(dead),
            RATES + self.period[days].astype(np.int64),
            RATES + self.periods + self.month[days].astype(np.int64),
            np.ones(length),
            np.zeros((length * per_day, 3)),
        )


def new_track(country: Country) -> np.ndarray:
    """Return room for a country's states at every step, those of its history included."""
    return np.zeros((kernel.ROWS, country.active.shape[1] + len(country.pressure)))


def by_day(country: Country, track: np.ndarray) -> np.ndarray:
    """Return a view of a track at its start and at the end of each day."""
    return track[..., country.active.shape[1] - 1 :: country.steps_per_day]


def solve(country: Country, parameters: np.ndarray) -> np.ndarray:
    """Return a country's track over all its days. It is NaN if a state falls below 0."""
    track = new_track(country)
    kernel.begin(country, parameters, track)
    is_possible = kernel.advance(country, parameters, track, 0, len(country.contacts))
    return track if is_possible else np.nan * track


def reported(
    countries: Alike, rows: np.ndarray, which: int | np.ndarray = 0, days: int | None = None
) -> np.ndarray:
    """Return the new cases and the deaths, by row of parameters, kind and day."""
    counts = np.empty((len(rows), 2, len(countries.first.contacts) if days is None else days))
    kernel.report_at(countries, np.full(len(rows), which), rows, new_track(countries.first), counts)
    return counts


@dataclass(frozen=True)
class World:
    """All countries on one calendar. The home comes first."""

    calendar: Calendar
    countries: Sequence[Country]

    def home_with_travel(self, parameters: np.ndarray) -> Country:
        """Return the home, under the pressure that the destinations have at these parameters."""
        home, calendar = self.countries[HOME], self.calendar
        pressure = np.zeros_like(home.pressure)
        since_opening = pressure[calendar.opening * calendar.steps_per_day :]
        for country, own, abroad in zip(
            self.countries[1:], parameters[1:], calendar.abroad, strict=True
        ):
            abroad = np.ascontiguousarray(abroad[calendar.opening :])
            kernel.add_pressure(
                country, own, solve(country, own), abroad, 0, len(abroad), since_opening
            )
        return home._replace(pressure=pressure)
