"""The home country and its destinations, as one Mesa agent."""

from collections.abc import Hashable
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from abm_core.changes import ChangedKeys
from abm_core.cohort import WEEK, Cohort, CohortCounts
from abm_core.draws import Seeds
from abm_core.errors import InputError
from abm_core.generation import FinishedRun, transmission_by_day
from abm_core.scheduler import Scheduler
from aggregate.cohort import Regional
from aggregate.travel import kernel
from aggregate.travel.kernel import DEAD, DETECTION, EXPOSED, INFECTED, RECOVERED, SUSCEPTIBLE
from aggregate.travel.world import HOME, by_day, new_track

if TYPE_CHECKING:
    from aggregate.travel.blueprint import TravelBlueprint

ROWS_OF_STATES = {
    "susceptible": SUSCEPTIBLE,
    "exposed": EXPOSED,
    "infected": INFECTED,
    "recovered": RECOVERED,
    "dead": DEAD,
}
STATES = (*ROWS_OF_STATES, "imported")


class Countries(Regional):
    """Countries with a delay to death. A destination stands still until travel begins."""

    def __init__(self, model: Scheduler, blueprint: "TravelBlueprint") -> None:
        super().__init__(model, blueprint.covered, STATES)
        self._blueprint = blueprint
        self._calendar = calendar = blueprint.world.calendar
        self._countries = blueprint.world.countries
        self.inside = np.arange(len(self.regions)) == HOME
        home = self._countries[HOME]
        self.arrays = {
            "tracks": np.zeros((len(self.regions), *new_track(home).shape)),
            "pressure": np.zeros_like(home.pressure),
            "imported": np.zeros(len(self.regions)),
            "arrived": np.zeros(len(self.regions)),
        }
        for country, own, track in zip(
            self._countries, calendar.parameters, self.arrays["tracks"], strict=True
        ):
            kernel.begin(country, own, track)
        dates = pd.date_range(end=calendar.dates[0], periods=WEEK + 2)[:-1].union(
            calendar.dates[: calendar.opening]
        )
        confirmed = blueprint.reports.confirmed.loc[dates].to_numpy()
        self.cases_before[:], self.recent_cases[:] = (
            confirmed[WEEK],
            np.diff(confirmed[: WEEK + 1], axis=0),
        )
        self.arrays["reported_until_opening"] = np.diff(confirmed[WEEK:], axis=0)

    def take_steps(self, first: int, last: int) -> None:
        """Live through some days: first abroad, and then at home."""
        calendar, history, pressure = self._calendar, self.history, self.arrays["pressure"]
        opening, per_day, days = (
            calendar.opening,
            calendar.steps_per_day,
            np.arange(first, last + 1),
        )
        allowed = np.minimum(self.levers["travel"], self.levers["travel"][HOME])
        since_opening = max(first - opening, 0), max(last - opening, 0)
        for index in range(1, len(self.regions)):
            country = self._live(index, *since_opening)
            abroad = calendar.abroad[index - 1, opening:] * allowed[index]
            own, track = calendar.parameters[index], self.arrays["tracks"][index]
            kernel.add_pressure(
                country, own, track, abroad, *since_opening, pressure[opening * per_day :]
            )
        home = self._live(HOME, first, last)

        states = self._states(days)
        cases = (
            calendar.parameters[:, DETECTION] * (states[INFECTED] + states[RECOVERED])
            + states[DEAD]
        )
        history["new_cases"][first:last] = np.diff(cases, axis=0)
        reported = self.arrays["reported_until_opening"][first:last, 1:]
        history["new_cases"][first : min(last, opening), 1:] = reported
        history["new_infections"][first:last] = -np.diff(states[SUSCEPTIBLE], axis=0)
        history["new_infections"][first] += self.arrays["arrived"]
        self.arrays["arrived"][:] = 0
        for name, row in ROWS_OF_STATES.items():
            history[name][first:last] = states[row, 1:]
        steps = pressure[first * per_day : last * per_day]
        by_step = (steps[:, 0] + 4 * steps[:, 1] + steps[:, 2]) / (6 * per_day)
        imported = (
            by_step.reshape(-1, per_day).sum(axis=1)
            * calendar.parameters[HOME, home.risk_at[first:last]]
        )
        so_far = np.cumsum([self.arrays["imported"][HOME], *imported])
        history["imported"][first:last, HOME], self.arrays["imported"][HOME] = (
            so_far[1:],
            so_far[-1],
        )

    def count(self, state: str) -> np.ndarray:
        """Return a state now, by country."""
        if state == "imported":
            return self.arrays["imported"]
        return self._states(np.array([self.model.hour // 24]))[ROWS_OF_STATES[state], 0]

    def infect(self, people: np.ndarray) -> None:
        """Expose so many susceptible people, or all that there are."""
        tracks = by_day(self._countries[HOME], self.arrays["tracks"].swapaxes(0, 1))
        now = np.arange(len(self.regions)), self._own_days(np.array([self.steps_taken]))[0]
        exposed = np.minimum(people, tracks[SUSCEPTIBLE][now])
        tracks[SUSCEPTIBLE][now] -= exposed
        tracks[EXPOSED][now] += exposed
        self.arrays["arrived"] += exposed

    def report(self) -> CohortCounts:
        """Return the counts. Of a destination, only the cases are known until travel begins."""
        report = super().report()
        daily = {name: counts.copy() for name, counts in report.daily.items()}
        for name in daily.keys() - {"new_cases"}:
            daily[name][: None if name == "imported" else self._calendar.opening, 1:] = np.nan
        return replace(report, daily=daily)

    def take_over(self, earlier: Self, changed: ChangedKeys) -> None:
        """Go on from countries with other parameters, if those differ on some day to come."""
        ours, theirs, day = self._calendar, earlier._calendar, -(-self.model.hour // 24)
        if ours.opening != theirs.opening:
            changed.among("destinations").refuse("Travel would begin on another day.")
        if ours.steps_per_day != theirs.steps_per_day:
            changed.refuse(
                f"That needs {ours.steps_per_day} steps a day, and the run has "
                f"{theirs.steps_per_day}. Give the study the larger as travel.steps_per_day."
            )
        for keys, at in ((("transmission", "change_points"), 0), (("traveller_risk",), 1)):
            if np.array_equal(self._rates_from(day)[at], earlier._rates_from(day)[at]):
                changed.among(*keys).refuse("The values are the same on all days to come.")
        super().take_over(earlier, changed)

    def _rates_from(self, day: int) -> tuple[np.ndarray, np.ndarray]:
        """Return every country's transmission, and the home's risk of travel, from a day on."""
        home, parameters = self._countries[HOME], self._calendar.parameters
        return parameters[:, home.transmission_at[day:]], parameters[HOME, home.risk_at[day:]]

    def _live(self, index: int, first: int, last: int) -> kernel.Country:
        """Advance a country through some of its own days, and return it as the levers have it."""
        country = self._countries[index]
        country = country._replace(contacts=country.contacts * self.levers["contacts"][index])
        if index == HOME:
            country = country._replace(pressure=self.arrays["pressure"])
        if not kernel.advance(
            country, self._calendar.parameters[index], self.arrays["tracks"][index], first, last
        ):
            until = self.model.start + timedelta(self._calendar.first_day(index) + last - 1)
            raise InputError(
                f"travel: by {until} a state of {self.regions[index]} falls below 0. Either more "
                "die than are still infected, or more are infected than live there. Lower its "
                "`fatality`, or raise its `detection`."
            )
        return country

    def _states(self, days: np.ndarray) -> np.ndarray:
        """Return the states after so many of the study's days, by row, day and country."""
        tracks = by_day(self._countries[HOME], self.arrays["tracks"].swapaxes(0, 1))
        return tracks[:, np.arange(len(self.regions)), self._own_days(days)]

    def _own_days(self, days: np.ndarray) -> np.ndarray:
        """Return how many of the study's days each country's equations have run for."""
        is_abroad = np.arange(len(self.regions)) != HOME
        return np.maximum(days[:, None] - self._calendar.opening * is_abroad, 0)


def build_cohort(
    blueprint: "TravelBlueprint", model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> Cohort:
    """Make the cohort of one run."""
    return blueprint.build(model, seeds, shared)


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return that of an exponential latent stage and an exponential infectious one.

    The delayed deaths of equation 1 take `fatality` times `days_to_death` off the mean time from
    the end of latency to a transmission. The infectious stage is shortened to match.
    """
    settings = run.settings
    lost = min(settings.fatality * settings.days_to_death, settings.infectious_days / 2)
    rates = np.diag([1 / settings.latent_days, 1 / (settings.infectious_days - lost)], k=1)
    return transmission_by_day(rates, np.array([0, 1, 0]), entry=0)
