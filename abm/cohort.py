"""The cohort of people: all the people of a run, as one Mesa agent."""

import operator
import zlib
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, overload

import numpy as np
import pandas as pd
from mesa.agent import AgentSet

from abm import kernel, migration, replanning, storage
from abm.blueprint import PeopleBlueprint
from abm.border import Workforce
from abm.compartments import PeopleCompartments
from abm.confinement import IMPOSED
from abm.contacts import locate
from abm.disease import SUSCEPTIBLE
from abm.events import NEVER
from abm.infection_log import infections_table, offspring_by_day
from abm.person import Person
from abm.programmes import make_programmes
from abm_core.cohort import CUMULATIVE_CASES, FLOWS, Breakdown, Cohort, CohortCounts, fill
from abm_core.draws import Key, Seeds, distinct, make_key, whole_numbers
from abm_core.exchange import CoupledCohort, Visitors
from abm_core.keys import ChangedKeys
from abm_core.levers import LeverValues
from abm_core.scheduler import Scheduler
from locations.places import HOME
from locations.rooms import Rooms
from populations.sampling import to_frame
from schedules.plans import AttendanceProbabilities
from schedules.routines import Residents


def build_cohort(
    blueprint: PeopleBlueprint, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> Cohort:
    """Make the cohort of one run. The runs of a replicate share its population through `shared`."""
    if blueprint.settings.resolution == "compartments":
        return PeopleCompartments(model, blueprint, seeds)
    key = blueprint.survey._saved_key or seeds.population
    recipe = (blueprint.recipe, blueprint.size, key)
    drawn = shared.get("people")
    if drawn is None or drawn[0] != recipe:
        drawn = shared["people"] = None  # so that two populations are never held at once
        drawn = shared["people"] = recipe, *blueprint.draw(blueprint.size, key, seeds.sampling)
    _, population, rooms = drawn
    return People(model, blueprint, population, rooms, seeds)


class People(CoupledCohort):
    """All simulated people. Index it for a `Person`, or slice it for an `AgentSet` of them."""

    is_stochastic = True

    def __init__(
        self,
        model: Scheduler,
        blueprint: PeopleBlueprint,
        population: Residents,
        rooms: Rooms,
        seeds: Seeds,
    ) -> None:
        super().__init__(model)
        self._blueprint, key = blueprint, seeds.epidemic
        self._state = storage.new_state(blueprint, population, rooms, key, model.end_hour)
        self._regimes = self._days_begun = 0
        self._levers: Mapping[str, float] = {}
        # By the hour of a branch, where everyone had last been under the settings before it.
        self._located_at_branch: dict[int, np.ndarray] = {}
        self._programmes = list(make_programmes(blueprint, len(self), key))
        if blueprint.border:
            self._workforce = Workforce(
                blueprint, blueprint.border, population, rooms, seeds.population
            )
            self._state = self._state._replace(works_in=self._workforce.works_in)
        settings = blueprint.settings
        initial = distinct(make_key(key, "initial"), settings.initial_infections, len(self))
        self._reserve(len(initial))
        stage = blueprint.stage_names.index(settings.initial_stage)
        kernel.introduce(self._state, initial, stage, 0, False)

    def __len__(self) -> int:
        return len(self._state.people.row)

    @overload
    def __getitem__(self, index: int) -> Person: ...
    @overload
    def __getitem__(self, index: slice) -> AgentSet: ...
    def __getitem__(self, index: int | slice) -> Person | AgentSet:
        if isinstance(index, slice):
            return AgentSet([self[i] for i in range(len(self))[index]], random=self.random)
        index = self._position(index)
        return self.members.get(index) or Person(self.model, index)

    def __iter__(self) -> Iterator[Person]:
        return (self[index] for index in range(len(self)))

    def frame(self) -> pd.DataFrame:
        """Return everyone as a table, without making agents.

        Returns:
            A row for each person, with the survey's columns, the `stage` of disease, and the
            `place`, `room` and whether they were `confined` in the last hour completed. A study
            with vaccination adds `vaccinated`, and a hybrid adds `commutes_to`.
        """
        state, blueprint = self._state, self._blueprint
        place, room, confined = self._locate(np.arange(len(self))).T
        places = blueprint.origins if blueprint.border else blueprint.membership.names
        people = to_frame(state.people.population, blueprint.survey).assign(
            stage=pd.Categorical.from_codes(state.health.stage.copy(), blueprint.stage_names),
            place=pd.Categorical.from_codes(place, places),
            room=room,
            confined=confined > 0,
        )
        if blueprint.settings.vaccination:
            people["vaccinated"] = state.protection.since != NEVER
        if border := blueprint.border:
            people["commutes_to"] = pd.Categorical.from_codes(
                state.works_in.copy(), border.neighbours
            )
        return people

    def apply(self, levers: LeverValues) -> None:
        """Follow these levers from now on. An activity under way runs to its end."""
        attendance, measures, self._levers = self._blueprint.effects_of(levers)
        state, hour = self._state, self.model.hour
        chances = self._begin_regime()
        chances.of_going[self._regimes - 1] = attendance
        measures = measures._replace(residents=state.measures.residents)
        self._state = state._replace(chances=chances, measures=measures)
        if hour and measures.quarantine > state.measures.quarantine:
            kernel.reconsider_quarantines(self._state, hour)

    def advance_to(self, hour: int) -> None:
        """Simulate up to the start of `hour`."""
        reached = self.model.hour
        if not 0 <= reached <= hour <= len(self._state.chances.regime_at):
            raise ValueError(f"Hours {reached} to {hour} are not within the study.")
        while reached < hour:
            stop = min(reached + 24 - reached % 24, hour) if self._programmes else hour
            self._begin_day(reached)
            while (reached := kernel.advance(self._state, reached, stop)) < stop:
                self._reserve(1)

    def infect(self, people: np.ndarray) -> None:
        """Import infections: so many real people, chosen at random among the susceptible."""
        key = make_key(self._state.health.course_key, "imports", self.model.hour)
        count = whole_numbers(make_key(key, "rounding"), people / self._blueprint.weight)[0]
        self._infect_at_random(int(count))

    def reseed(self, key: Key) -> None:
        """Draw again all that lies ahead: infections, attendance, tests, tracing and doses."""
        chances = self._begin_regime()
        chances.key[self._regimes - 1] = storage.attendance_keys(self._blueprint, key)
        state = self._state._replace(chances=chances)
        self._state = replanning.follow_new_seed(state, key, self.model.hour)
        for programme in self._programmes:
            programme.reseed(key)

    def send(self) -> Visitors:
        """Return today's commuters, less those whom this morning's tests keep at home."""
        self._begin_day(self.model.hour)
        return self._workforce.send(self._state, self.model.hour // 24)

    def receive(self, visitors: Visitors) -> np.ndarray:
        """Take in today's visitors at work, and return their hazard an hour."""
        self._state, hazard = self._workforce.receive(self._state, visitors)
        return hazard

    def expose(self, force: np.ndarray) -> None:
        """Schedule the infections that other regions and their visitors cause today."""
        day, key = self.model.hour // 24, self._state.health.course_key
        self._state = self._workforce.expose(self._state, day, force, key)

    def report(self) -> CohortCounts:
        """Return the counts of the days completed."""
        blueprint, tally, days = self._blueprint, self._state.tally, self.model.hour // 24
        stocks = np.cumsum(tally.stage_change[:days].T, axis=1)
        stocks[SUSCEPTIBLE] += len(self)
        by_age, by_origin = tally.by_age[:, :days].copy(), tally.by_origin[:, :days].copy()
        served = [
            programme.arrays["counts"][None, :days].cumsum(1) for programme in self._programmes
        ]
        counts = np.concatenate([by_age.sum(axis=2), stocks, *served])[:, :, None]
        return CohortCounts(
            population=np.array([len(self)]),
            cases_before=np.array([blueprint.settings.reported_before]),
            daily=dict(zip((*FLOWS, *blueprint.states), counts, strict=True)),
            breakdowns={
                "ages": Breakdown(
                    "age_group", blueprint.age_groups, dict(zip(FLOWS, by_age, strict=True))
                ),
                "places": Breakdown(
                    "place", blueprint.origins, dict(zip(FLOWS, by_origin, strict=True))
                ),
            },
        )

    def read(self, column: str, whole: bool) -> np.ndarray:
        """Return a column for a trigger. At the start, only the stages hold anyone."""
        states = self._blueprint.states
        if self.model.hour or column == CUMULATIVE_CASES:
            return super().read(column, whole)
        stocks = np.bincount(self._state.health.stage, minlength=len(states))
        return np.full(
            (3, 1), self.weight * stocks[states.index(column)] if column in states else 0
        )

    def records(self) -> Mapping[str, Mapping[str, object]]:
        """Return the infection log and R by date of infection, if the study keeps them."""
        state, blueprint, start = self._state, self._blueprint, self.model.start
        if not blueprint.settings.infection_log:
            return {}
        records, days = state.log.records[: state.log.used[0]], self.model.hour // 24
        regions = (*(blueprint.border.neighbours if blueprint.border else ()), *blueprint.regions)
        may_infect = blueprint.may_infect[state.health.stage[records["person"]]]
        dates = (np.datetime64(start) + np.arange(days)).astype("datetime64[ms]")
        return {
            "infections": infections_table(
                records, state.people, start, blueprint.origins, regions
            ),
            "reproduction": {"date": dates, **offspring_by_day(records, may_infect, days)},
        }

    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of everything that changes in a run."""
        of_programmes = {
            f"{programme.column}.{name}": array.copy()
            for programme in self._programmes
            for name, array in programme.arrays.items()
        }
        counters = {"regimes": np.array(self._regimes), "identity": self._identity()}
        return counters | storage.save(self._state) | of_programmes

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Restore what `save` returned. A programme that it lacks starts afresh."""
        if saved["identity"] != self._identity():
            raise ValueError("its people, commuters, places, activities or stages are others")
        self._regimes, self._state = int(saved["regimes"]), storage.restored(self._state, saved)
        for programme in self._programmes:
            if f"{programme.column}.counts" in saved:
                fill(programme.arrays, saved, f"{programme.column}.")

    def migrated(self, saved: Mapping[str, np.ndarray], version: int) -> Mapping[str, np.ndarray]:
        """Return the arrays of a model saved in an earlier format as `save` returns them."""
        if version == 1:
            settings = self._blueprint.settings
            saved = self.save() | migration.from_format_1(
                saved, self._state, settings, self.model.hour
            )
        return migration.from_format_2(saved, self._state)

    def take_over(self, earlier: "People", changed: ChangedKeys) -> None:
        """Continue from the state of people with other settings, and plan again by the new."""
        hour = self.model.hour
        self._check_past(earlier, changed)
        self.restore(earlier.save())
        self._located_at_branch = earlier._located_at_branch
        if changed.among("activities", "rest_hours", "stages", "hospitals"):
            self._located_at_branch = {hour: earlier._locate(np.arange(len(self)))}
        self._state = replanning.follow_new_settings(self._state, earlier._state, hour)
        for programme in self._programmes:
            before = getattr(earlier._blueprint.settings, programme.section)
            if before and changed.among(programme.section):
                programme.replan(self._state, before, hour)

    def _check_past(self, earlier: "People", changed: ChangedKeys) -> None:
        """Refuse changes that would alter hours which have already passed."""
        hour, settings = self.model.hour, self._blueprint.settings
        days_begun = -(-hour // 24)
        ours, theirs = (own._state.rules.kinds_of_day[:days_begun] for own in (self, earlier))
        if not np.array_equal(ours, theirs):
            changed.among("holidays", "school_holidays").refuse(
                "Keep those up to today as they were."
            )
        routines = changed.among("activities", "rest_hours").besides("activities.*.chance")
        if hour % 24:
            routines.refuse("Today's plans are under way. Branch at midnight.")
        if hour and settings.tracing and settings.tracing.past_days:
            routines.refuse(
                "Tracing would look for contacts where nobody was. Move levers instead."
            )
        for programme in earlier._programmes:
            if not getattr(settings, programme.section) and programme.has_begun(days_begun):
                changed.among(programme.section).refuse(
                    f"The column {programme.column} would be lost. Set its levers to 0 instead."
                )

    def _begin_regime(self) -> AttendanceProbabilities:
        """Return the probabilities of attendance, with a copy of the last regime from this hour."""
        chances, new, last = self._state.chances, self._regimes, max(self._regimes - 1, 0)
        key, of_going = (storage.grown(by, new + 1) for by in (chances.key, chances.of_going))
        key[new], of_going[new] = key[last], of_going[last]
        chances.regime_at[self.model.hour :] = new
        self._regimes += 1
        return chances._replace(key=key, of_going=of_going)

    def _identity(self) -> np.ndarray:
        """Return a checksum of what a saved model does not store, but draws or tabulates again."""
        state, blueprint = self._state, self._blueprint
        names = repr((blueprint.stage_names, blueprint.origins, list(blueprint.activities)))
        checksum = zlib.crc32(names.encode())
        for array in (state.people.row, state.rooms.roster, state.works_in):
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        return np.array(checksum)

    def _begin_day(self, hour: int) -> None:
        if hour % 24 == 0 and self._days_begun <= hour // 24:
            self._days_begun = hour // 24 + 1
            for programme in self._programmes:
                self._state = programme.begin_day(self._state, hour // 24, self._levers)

    def _position(self, index: int) -> int:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no person {index}: there are {len(self):,}.")
        return int(index) % len(self)

    def _locate(self, people: np.ndarray) -> np.ndarray:
        """Return the place, room and confinement of some people in the last hour completed."""
        if self.model.hour in self._located_at_branch:
            return self._located_at_branch[self.model.hour][people]
        found = np.zeros((len(people), 3), np.int64)
        if self.model.hour:
            locate(self._state, people, self.model.hour - 1, found)
        else:
            found[:, 0], found[:, 1] = HOME, self._state.people.household[people]
        return found

    def _infect_at_random(self, count: int) -> None:
        key = make_key(self._state.health.course_key, "imports", self.model.hour)
        found, tried = np.empty(0, np.int64), 0
        while len(found) < count and tried < len(self):
            tried = min(4 * max(tried, count), len(self))
            found = distinct(key, tried, len(self))
            found = found[self._state.health.stage[found] == SUSCEPTIBLE]
        self._introduce(found[:count])

    def _introduce(self, people: np.ndarray) -> None:
        self._reserve(len(people))
        kernel.introduce(self._state, people, self._state.course.first_stage, self.model.hour, True)

    def _isolate(self, people: np.ndarray, end: int) -> None:
        self._state = storage.with_confined(self._state, people, self.model.hour, end, IMPOSED)

    def _reserve(self, infections: int) -> None:
        self._state = storage.with_spare_records(self._state, infections)
