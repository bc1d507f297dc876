"""The home country and its destinations, as one Mesa agent."""

from collections.abc import Hashable
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK, Cohort, CohortCounts
from abm_core.draws import Seeds
from abm_core.errors import InputError
from abm_core.generation import FinishedRun, transmission_by_day
from abm_core.keys import ChangedKeys
from abm_core.regional import RegionalCohort
from abm_core.scheduler import Scheduler
from aggregate.travel import kernel
from aggregate.travel.blueprint import TravelBlueprint
from aggregate.travel.kernel import (
    COMPARTMENTS,
    DEAD,
    DETECTION,
    EXPOSED,
    INFECTED,
    RECOVERED,
    SUSCEPTIBLE,
)
from aggregate.travel.solver import HOME, by_day, empty_trajectory


class Countries(RegionalCohort):
    """Countries that follow the SEIRD equations. A destination's begin when travel does.

    Besides the trajectories (`tracks`) and the import `pressure`, its arrays hold the infections
    `imported` by travellers so far, those that `arrived` through `infect` since the last step, and
    the cases `reported_until_opening`, which stand in for the destinations until then.
    """

    def __init__(self, model: Scheduler, blueprint: TravelBlueprint) -> None:
        super().__init__(model, blueprint.covered, blueprint.states)
        self._blueprint = blueprint
        self._calendar = calendar = blueprint.calendar
        self._countries = blueprint.countries
        self.inside = np.arange(len(self.regions)) == HOME
        home = self._countries[HOME]
        self.arrays = {
            "tracks": np.zeros((len(self.regions), *empty_trajectory(home).shape)),
            "pressure": np.zeros_like(home.pressure),
            "imported": np.zeros(len(self.regions)),
            "arrived": np.zeros(len(self.regions)),
        }
        for country, row, trajectory in zip(
            self._countries, calendar.parameters, self.arrays["tracks"], strict=True
        ):
            kernel.initialise(country, row, trajectory)
        dates = pd.date_range(end=calendar.dates[0], periods=WEEK + 2)[:-1].union(
            calendar.dates[: calendar.opening]
        )
        confirmed = blueprint.reports.confirmed.loc[dates].to_numpy()
        self.cases_before[:] = confirmed[WEEK]
        self.recent_cases[:] = np.diff(confirmed[: WEEK + 1], axis=0)
        self.arrays["reported_until_opening"] = np.diff(confirmed[WEEK:], axis=0)

    def take_steps(self, first: int, last: int) -> None:
        """Advance from day `first` up to day `last`: the destinations, and then the home."""
        calendar, history, pressure = self._calendar, self.history, self.arrays["pressure"]
        opening, per_day = calendar.opening, calendar.steps_per_day
        allowed = np.minimum(self.levers["travel"], self.levers["travel"][HOME])
        since_opening = max(first - opening, 0), max(last - opening, 0)
        for index in range(1, len(self.regions)):
            country = self._advance(index, *since_opening)
            abroad = calendar.abroad[index - 1, opening:] * allowed[index]
            row, trajectory = calendar.parameters[index], self.arrays["tracks"][index]
            kernel.add_pressure(
                country, row, trajectory, abroad, *since_opening, pressure[opening * per_day :]
            )
        home = self._advance(HOME, first, last)

        states = self._states(np.arange(first, last + 1))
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
        for name, row in COMPARTMENTS.items():
            history[name][first:last] = states[row, 1:]
        # The imported infections are the integral of the import pressure, by Simpson's rule.
        steps = pressure[first * per_day : last * per_day]
        by_step = (steps[:, 0] + 4 * steps[:, 1] + steps[:, 2]) / (6 * per_day)
        risks = calendar.parameters[HOME, home.risk_at[first:last]]
        imported = by_step.reshape(-1, per_day).sum(axis=1) * risks
        so_far = np.cumsum([self.arrays["imported"][HOME], *imported])
        history["imported"][first:last, HOME] = so_far[1:]
        self.arrays["imported"][HOME] = so_far[-1]

    def count(self, state: str) -> np.ndarray:
        """Return a state now, by country."""
        if state == "imported":
            return self.arrays["imported"]
        return self._states(np.array([self.model.hour // 24]))[COMPARTMENTS[state], 0]

    def infect(self, people: np.ndarray) -> None:
        """Expose so many susceptible people, or all that there are."""
        trajectories = by_day(self._countries[HOME], self.arrays["tracks"].swapaxes(0, 1))
        now = np.arange(len(self.regions)), self._days_integrated(np.array([self.steps_taken]))[0]
        exposed = np.minimum(people, trajectories[SUSCEPTIBLE][now])
        trajectories[SUSCEPTIBLE][now] -= exposed
        trajectories[EXPOSED][now] += exposed
        self.arrays["arrived"] += exposed

    def report(self) -> CohortCounts:
        """Return the counts. Of a destination, only the cases are known until travel begins."""
        report = super().report()
        daily = {name: counts.copy() for name, counts in report.daily.items()}
        for name in daily.keys() - {"new_cases"}:
            daily[name][: None if name == "imported" else self._calendar.opening, 1:] = np.nan
        return replace(report, daily=daily)

    def take_over(self, earlier: Self, changed: ChangedKeys) -> None:
        """Continue a branch from an earlier cohort, if the changed keys matter on a later day."""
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

    def _advance(self, index: int, first: int, last: int) -> kernel.CountryInputs:
        """Advance a country through some of its own days. Return its inputs under the levers."""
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
        """Return the compartments after so many of the study's days, by row, day and country."""
        trajectories = by_day(self._countries[HOME], self.arrays["tracks"].swapaxes(0, 1))
        return trajectories[:, np.arange(len(self.regions)), self._days_integrated(days)]

    def _days_integrated(self, days: np.ndarray) -> np.ndarray:
        """Return how many of the study's days each country's equations have run for."""
        is_abroad = np.arange(len(self.regions)) != HOME
        return np.maximum(days[:, None] - self._calendar.opening * is_abroad, 0)


def build_cohort(
    blueprint: TravelBlueprint, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> Cohort:
    """Build the cohort of one run. The model is deterministic, so it needs no seeds."""
    return Countries(model, blueprint)


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return the generation interval of exponential latent and infectious stages.

    The delayed deaths of equation 1 take `fatality` times `days_to_death` off the mean time from
    the end of latency to a transmission. The infectious stage is shortened to match.
    """
    settings = run.settings
    lost = min(settings.fatality * settings.days_to_death, settings.infectious_days / 2)
    rates = np.diag([1 / settings.latent_days, 1 / (settings.infectious_days - lost)], k=1)
    return transmission_by_day(rates, np.array([0, 1, 0]), entry=0)
