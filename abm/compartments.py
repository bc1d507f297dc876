"""The people as a compartmental model: the same stages and levers, as equations by age group.

Contact matrices are measured from a sample's schedules, for each kind of day under each set of
levers. The model lacks all that needs individuals: rooms that run out of susceptible people, stages
whose length is not exponential, and quarantine.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from abm import storage
from abm.blueprint import PeopleBlueprint
from abm.disease import SUSCEPTIBLE
from abm.mixing import watch_a_day
from abm_core.cohort import FLOWS, Breakdown, Cohort, CohortCounts
from abm_core.draws import Seeds, make_key
from abm_core.generation import mean_over_infections, transmission_by_day
from abm_core.integration import runge_kutta
from abm_core.keys import ChangedKeys
from abm_core.levers import LeverValues
from abm_core.regional import RegionalCohort
from abm_core.scheduler import Scheduler
from locations.places import HOME
from populations.regions import Regions

_LARGEST_SAMPLE = 50_000  # people whose contacts are measured
_LARGEST_RATE_A_STEP = 0.5  # of the integration


class PeopleCompartments(RegionalCohort):
    """The cohort of `resolution = "compartments"`.

    Its state has a column for each age group. The rows are the stages for people who have not been
    a case in this infection, the stages for those who have, and the day's infections and cases.
    """

    _blueprint: PeopleBlueprint

    def __init__(self, model: Scheduler, blueprint: PeopleBlueprint, seeds: Seeds) -> None:
        size, settings, key = blueprint.size, blueprint.settings, make_key(seeds.study, "contacts")
        region = Regions("people", blueprint.regions, blueprint.regions, np.array([[size]]))
        super().__init__(model, region, blueprint.states)
        self._blueprint, self.states = blueprint, blueprint.stage_names
        self._sample = (blueprint.membership, min(size, _LARGEST_SAMPLE), key, seeds.sampling)
        rules, groups = blueprint.rules, len(blueprint.age_groups)
        by_age = np.bincount(rules.age, blueprint.survey._shares, len(rules.age_group))
        self._people = size * np.bincount(rules.age_group, by_age, groups)
        ages = (rules.age_group == np.arange(groups)[:, None]) * (by_age + 1e-12)
        self._rates = _transition_rates(blueprint, ages / ages.sum(axis=1, keepdims=True))
        stages = blueprint.stages.values()
        share_of_time_out = [
            min(settings.stay_home_after_hours / 24 / (s.mean_days or math.inf), 1)
            if s.symptoms
            else 1
            for s in stages
        ]
        per_contact = np.minimum(settings.infection_probability * blueprint.infectiousness, 1)
        per_contact *= ~blueprint.course.is_away
        # The probability that a contact infects, at home and elsewhere, by the infector's row.
        self._transmission = np.tile([per_contact, per_contact * share_of_time_out], 2)

        state = np.zeros((2 * len(stages) + len(FLOWS), groups))
        state[SUSCEPTIBLE] = self._people
        self.arrays = {"state": state, "by_age": np.zeros((len(FLOWS), blueprint.days, groups))}
        self.cases_before[:] = settings.reported_before
        self._enter(
            blueprint.stage_names.index(settings.initial_stage), settings.initial_infections
        )

    def apply(self, levers: LeverValues) -> None:
        """Follow these levers from the next midnight."""
        effects = self._blueprint.effects_of(levers)
        self._next_levers = {"of_going": effects.attendance, "risk": effects.measures.risk}

    def take_steps(self, first: int, last: int) -> None:
        """Integrate the equations from day `first` up to day `last`."""
        state, blueprint = self.arrays["state"], self._blueprint
        for day in range(first, last):
            contacts = self._among_the_present(self._contacts(day))
            contacts = contacts * self.levers["risk"][:, None, None]
            met = np.array([contacts[HOME], contacts[HOME + 1 :].sum(axis=0)])
            met /= np.maximum(self._people, 1e-9)
            fastest = max(
                np.abs(self._rates).max(),
                self._transmission.max() * contacts.sum(axis=(0, 2)).max(),
            )
            steps = math.ceil(fastest / _LARGEST_RATE_A_STEP) or 1
            state[:] = runge_kutta(partial(self._derivative, met), state, day, steps)
            self.arrays["by_age"][:, day], state[-len(FLOWS) :] = state[-len(FLOWS) :], 0
            self._record[: len(FLOWS), day, 0] = self.arrays["by_age"][:, day].sum(axis=1)
            for name in blueprint.stage_names:
                self.history[name][day] = self.count(name)

    def count(self, state: str) -> np.ndarray:
        """Return the people in a stage now, or NaN for a programme's column."""
        if state not in self.states:
            return np.full(1, np.nan)
        is_it = np.tile(np.equal(self._blueprint.stage_names, state), 2)
        return self.arrays["state"][: len(is_it)][is_it].sum(keepdims=True)[0]

    def infect(self, people: np.ndarray) -> None:
        """Infect susceptible people of all ages alike."""
        blueprint = self._blueprint
        entered = self._enter(blueprint.course.first_stage, people[0] / blueprint.weight)
        self.arrays["state"][-len(FLOWS)] += entered

    def report(self) -> CohortCounts:
        """Return the counts of the days completed."""
        by_age = dict(zip(FLOWS, self.arrays["by_age"][:, : self.model.hour // 24], strict=True))
        ages = Breakdown("age_group", self._blueprint.age_groups, by_age)
        report = super().report()
        daily = {name: report.daily[name] for name in (*FLOWS, *self.states)}
        return replace(report, daily=daily, breakdowns={"ages": ages})

    def take_over(self, earlier: Self, changed: ChangedKeys) -> None:
        """Continue from compartments with other settings, unless those need individuals."""
        changed.among("quarantine_*", "testing", "tracing", "vaccination").refuse(
            "Compartments have no single people, so they follow no such setting."
        )
        super().take_over(earlier, changed)

    def generation_interval(self, section: str) -> np.ndarray:
        """Run the model to its end, and return an infection's offspring by day since it began.

        Each age group is weighted by its infections. `section` is the cohort's name in the model.
        """

        def contacts_today(_: Cohort) -> np.ndarray:
            """Return the contacts with one person, at home and elsewhere, by their age group."""
            contacts = (
                self._contacts(self.model.hour // 24 - 1) * self.levers["risk"][:, None, None]
            )
            met = self._people @ contacts / np.maximum(self._people, 1e-9)
            return np.array([met[HOME], met[HOME + 1 :].sum(axis=0)])[..., None]

        met = mean_over_infections(self.model, section, contacts_today)
        infections = self.arrays["by_age"][0].sum(axis=0) + 1e-12 * self._people
        caused, first = [], self._blueprint.course.first_stage
        for rates, contacts, weight in zip(self._rates, met.T, infections, strict=True):
            infectiousness = contacts @ self._transmission
            infectiousness[SUSCEPTIBLE] = 0
            caused.append(
                weight * transmission_by_day(rates[:, : len(rates)], infectiousness, first)
            )
        return np.sum(caused, axis=0)

    def _among_the_present(self, contacts: np.ndarray) -> np.ndarray:
        """Return contacts scaled so that people meet others in place of those who are away."""
        is_away = np.tile(self._blueprint.course.is_away, 2)
        if not is_away.any():
            return contacts
        away = self.arrays["state"][: len(is_away)][is_away].sum(axis=0)
        left = contacts @ (1 - away / np.maximum(self._people, 1e-9))
        return contacts * (contacts.sum(axis=2) / np.maximum(left, 1e-9))[:, :, None]

    def _enter(self, stage: int, people: float) -> np.ndarray:
        """Move susceptible people to a stage, and return them by age group."""
        state, is_case = self.arrays["state"], self._blueprint.course.is_case[stage]
        moved = state[SUSCEPTIBLE] * min(people / max(state[SUSCEPTIBLE].sum(), 1e-300), 1)
        state[SUSCEPTIBLE] -= moved
        state[stage + is_case * len(self._blueprint.stages)] += moved
        state[-1] += moved * is_case
        return moved

    def _derivative(self, met: np.ndarray, state: np.ndarray, _day: float) -> np.ndarray:
        """Return the change a day. `met` has the contact rates at home and elsewhere."""
        course, stages = self._blueprint.course, len(self._blueprint.stages)
        change = np.einsum("gij,ig->jg", self._rates, state[: 2 * stages])
        new = state[SUSCEPTIBLE] * np.einsum(
            "pa,pab->b", self._transmission @ state[: 2 * stages], met
        )
        is_case = course.is_case[course.first_stage]
        change[SUSCEPTIBLE] -= new
        change[course.first_stage + is_case * stages] += new
        change[-2] += new
        change[-1] += new * is_case
        return change

    def _contacts(self, day: int) -> np.ndarray:
        """Return a day's contact matrices under the present levers, by place."""
        blueprint, of_going = self._blueprint, self.levers["of_going"]
        rules, (_, size, key, sampling) = blueprint.rules, self._sample
        routine = (blueprint.membership, repr(blueprint.activities), blueprint.settings.rest_hours)
        counting = (blueprint.age_groups, rules.wake, rules.waking_hours)

        def measure() -> np.ndarray:
            drawn = blueprint.inputs.cached_recently(
                ("sample", self._sample), lambda: blueprint.draw(size, key, sampling)
            )
            state = storage.new_state(blueprint, *drawn, key, 24)
            state = state._replace(rules=rules._replace(weekdays=rules.weekdays[day:].copy()))
            state.chances.of_going[0] = of_going
            group = rules.age_group[rules.age[state.people.row]]
            return watch_a_day(state, 0, group, len(blueprint.age_groups))[1]

        kind_of_day = blueprint.routines.starting[rules.weekdays[day]].tobytes()
        return blueprint.inputs.cached_recently(
            ("mixing", routine, counting, self._sample, kind_of_day, of_going.tobytes()), measure
        )


def _transition_rates(blueprint: PeopleBlueprint, ages: np.ndarray) -> np.ndarray:
    """Return the rates a day by age group, row left and row entered. The last row counts cases.

    `ages` has each age group's distribution over single years of age.
    """
    course, count = blueprint.course, len(blueprint.stages)
    branches = np.einsum("ga,saj->gsj", ages, np.diff(course.transitions[0], prepend=0))
    rates = np.zeros((len(ages), 2 * count, 2 * count + len(FLOWS)))
    for origin, stage in enumerate(blueprint.stages.values()):
        for following in range(count if stage.mean_days else 0):
            rate = branches[:, origin, following] / stage.mean_days
            for was_case in (False, True):
                is_case = following != SUSCEPTIBLE and (was_case or course.is_case[following])
                row = origin + was_case * count
                rates[:, row, following + is_case * count] += rate
                rates[:, row, row] -= rate
                rates[:, row, -1] += rate * (is_case and not was_case)
    return rates
