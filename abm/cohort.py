"""All the people of a run, as one Mesa agent."""

import operator
import zlib
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from mesa.agent import AgentSet

from abm import kernel, log, migration, replanning, storage
from abm.border import Workforce
from abm.disease import SUSCEPTIBLE
from abm.events import NEVER
from abm.person import Person
from abm.programmes.programme import Programme
from abm.programmes.testing import Testing
from abm.programmes.tracing import Tracing
from abm.programmes.vaccination import Vaccination
from abm_core.changes import ChangedKeys
from abm_core.cohort import CUMULATIVE_CASES, FLOWS, Breakdown, Cohort, CohortCounts, fill
from abm_core.draws import Key, Seeds, distinct, make_key, whole_numbers
from abm_core.exchange import CoupledCohort, Visitors
from abm_core.levers import LeverValues
from abm_core.scheduler import Scheduler
from locations.places import HOME
from locations.rooms import Rooms
from populations.sampling import Population, to_frame
from schedules.plans import Chances

if TYPE_CHECKING:
    from abm.blueprint import PeopleBlueprint


class People(CoupledCohort):
    """The people. Index it for a `Person`, or slice it for an `AgentSet` of them."""

    is_stochastic = True

    def __init__(
        self,
        model: Scheduler,
        blueprint: "PeopleBlueprint",
        population: Population,
        rooms: Rooms,
        seeds: Seeds,
    ) -> None:
        super().__init__(model)
        self._blueprint, key = blueprint, seeds.epidemic
        self._world = storage.new_world(blueprint, population, rooms, key, model.end_hour)
        self._regimes = self._days_begun = 0
        self._levers: Mapping[str, float] = {}
        self._last_hour: dict[int, np.ndarray] = {}  # where all were, by the rules before a branch
        self._programmes = list(_programmes(blueprint, len(self), key))
        if blueprint.border:
            self._workforce = Workforce(blueprint, blueprint.border, population, seeds.population)
            self._world = self._world._replace(works_in=self._workforce.works_in)
        settings = blueprint.settings
        first = distinct(make_key(key, "initial"), settings.initial_infections, len(self))
        self._reserve(len(first))
        stage = blueprint.stage_names.index(settings.initial_stage)
        kernel.introduce(self._world, first, stage, 0, False)

    def __len__(self) -> int:
        return len(self._world.people.row)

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
        """Return a row per person, with their stage and where they were in the last hour."""
        world, blueprint = self._world, self._blueprint
        place, room, confined = self._locate(np.arange(len(self))).T
        places = blueprint.origins if blueprint.border else blueprint.membership.names
        people = to_frame(world.people, blueprint.survey).assign(
            stage=pd.Categorical.from_codes(world.health.stage.copy(), blueprint.stage_names),
            place=pd.Categorical.from_codes(place, places),
            room=room,
            confined=confined > 0,
        )
        if blueprint.settings.vaccination:
            people["vaccinated"] = world.protection.since != NEVER
        if border := blueprint.border:
            people["commutes_to"] = pd.Categorical.from_codes(
                world.works_in.copy(), border.neighbours
            )
        return people

    def apply(self, levers: LeverValues) -> None:
        """Follow these levers from now on. An activity under way runs to its end."""
        of_going, measures, self._levers = self._blueprint.effects_of(levers)
        world, hour = self._world, self.model.hour
        chances = self._begin_regime()
        chances.of_going[self._regimes - 1] = of_going
        measures = measures._replace(residents=world.measures.residents)
        self._world = world._replace(chances=chances, measures=measures)
        if hour and measures.quarantine > world.measures.quarantine:
            kernel.reconsider_quarantines(self._world, hour)

    def advance_to(self, hour: int) -> None:
        """Simulate up to the start of `hour`."""
        reached = self.model.hour
        if not 0 <= reached <= hour <= len(self._world.chances.regime_at):
            raise ValueError(f"Hours {reached} to {hour} are not within the study.")
        while reached < hour:
            stop = min(reached + 24 - reached % 24, hour) if self._programmes else hour
            self._begin_day(reached)
            while (reached := kernel.advance(self._world, reached, stop)) < stop:
                self._reserve(1)

    def infect(self, people: np.ndarray) -> None:
        """Infect susceptible people at random."""
        key = make_key(self._world.health.course_key, "imports", self.model.hour)
        count = int(whole_numbers(make_key(key, "rounding"), people / self._blueprint.weight)[0])
        found, tried = np.empty(0, np.int64), 0
        while len(found) < count and tried < len(self):
            tried = min(4 * max(tried, count), len(self))
            found = distinct(key, tried, len(self))
            found = found[self._world.health.stage[found] == SUSCEPTIBLE]
        self._introduce(found[:count])

    def reseed(self, key: Key) -> None:
        """Draw again all that lies ahead: infections, outings, tests, tracing and doses."""
        chances = self._begin_regime()
        chances.key[self._regimes - 1] = storage.keys_of_going(self._blueprint, key)
        world = self._world._replace(chances=chances)
        self._world = replanning.follow_new_seed(world, key, self.model.hour)
        for programme in self._programmes:
            programme.reseed(key)

    def send(self) -> Visitors:
        """Return today's commuters, less those whom this morning's tests keep at home."""
        self._begin_day(self.model.hour)
        return self._workforce.send(self, self.model.hour // 24)

    def receive(self, visitors: Visitors) -> np.ndarray:
        """Take in today's visitors at work."""
        return self._workforce.receive(self, visitors)

    def expose(self, force: np.ndarray) -> None:
        """Plan the infections that other regions and their visitors cause today."""
        self._workforce.expose(self, self.model.hour // 24, force, self._world.health.course_key)

    def report(self) -> CohortCounts:
        """Return the counts of the days completed."""
        blueprint, tally, days = self._blueprint, self._world.tally, self.model.hour // 24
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
        stocks = np.bincount(self._world.health.stage, minlength=len(states))
        return np.full(
            (3, 1), self.weight * stocks[states.index(column)] if column in states else 0
        )

    def records(self) -> Mapping[str, Mapping[str, object]]:
        """Return the infection log and R by date of infection, if the study keeps them."""
        world, blueprint, start = self._world, self._blueprint, self.model.start
        if not blueprint.settings.infection_log:
            return {}
        records, days = world.log.records[: world.log.used[0]], self.model.hour // 24
        regions = (*(blueprint.border.neighbours if blueprint.border else ()), *blueprint.regions)
        ages = world.rules.age[world.people.row[records["person"]]]
        may_infect = blueprint.may_infect[world.health.stage[records["person"]]]
        dates = (np.datetime64(start) + np.arange(days)).astype("datetime64[ms]")
        return {
            "infections": log.infections_table(records, ages, start, blueprint.origins, regions),
            "reproduction": {"date": dates, **log.offspring_by_day(records, may_infect, days)},
        }

    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of everything that changes in a run."""
        served = {
            f"{programme.column}.{name}": array.copy()
            for programme in self._programmes
            for name, array in programme.arrays.items()
        }
        counters = {"regimes": np.array(self._regimes), "identity": self._identity()}
        return counters | storage.save(self._world) | served

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Take on what `save` returned. A programme that it lacks starts afresh."""
        if saved["identity"] != self._identity():
            raise ValueError("its people, commuters, places, activities or stages are others")
        self._regimes, self._world = int(saved["regimes"]), storage.restored(self._world, saved)
        for programme in self._programmes:
            if f"{programme.column}.counts" in saved:
                fill(programme.arrays, saved, f"{programme.column}.")

    def from_format_1(self, saved: Mapping[str, np.ndarray]) -> Mapping[str, np.ndarray]:
        """Return what format 1 of saved models holds of people, as `save` returns it."""
        settings = self._blueprint.settings
        return self.save() | migration.from_format_1(saved, self._world, settings, self.model.hour)

    def take_over(self, earlier: "People", changed: ChangedKeys) -> None:
        """Go on from the state of people with other settings, and plan again by our own."""
        hour = self.model.hour
        self._check_past(earlier, changed)
        self.restore(earlier.save())
        self._last_hour = earlier._last_hour
        if changed.among("activities", "rest_hours", "stages", "hospitals"):
            self._last_hour = {hour: earlier._locate(np.arange(len(self)))}
        self._world = replanning.follow_new_settings(self._world, earlier._world, hour)
        before = {programme.section: programme for programme in earlier._programmes}
        for programme in self._programmes:
            if programme.section in before and changed.among(programme.section):
                programme.replan(self, before[programme.section], hour)

    def _check_past(self, earlier: "People", changed: ChangedKeys) -> None:
        """Refuse changes by which hours that have passed would have gone otherwise."""
        hour, settings = self.model.hour, self._blueprint.settings
        days_begun = -(-hour // 24)
        ours, theirs = (own._world.rules.weekdays[:days_begun] for own in (self, earlier))
        if not np.array_equal(ours, theirs):
            changed.among("holidays").refuse("Keep those up to today as they were.")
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

    def _begin_regime(self) -> Chances:
        """Return the chances of going with a regime from this hour on, a copy of the last."""
        chances, new, last = self._world.chances, self._regimes, max(self._regimes - 1, 0)
        key, of_going = (storage.grown(by, new + 1) for by in (chances.key, chances.of_going))
        key[new], of_going[new], chances.regime_at[self.model.hour :] = (
            key[last],
            of_going[last],
            new,
        )
        self._regimes += 1
        return chances._replace(key=key, of_going=of_going)

    def _identity(self) -> np.ndarray:
        """Return a checksum of what is drawn or tabulated again for a saved run, and not stored."""
        world, blueprint = self._world, self._blueprint
        names = repr((blueprint.stage_names, blueprint.origins, list(blueprint.activities)))
        checksum = zlib.crc32(names.encode())
        for array in (world.people.row, world.rooms.roster, world.works_in):
            checksum = zlib.crc32(array.data, checksum)
        return np.array(checksum)

    def _begin_day(self, hour: int) -> None:
        if hour % 24 == 0 and self._days_begun <= hour // 24:
            self._days_begun = hour // 24 + 1
            for programme in self._programmes:
                programme.begin_day(self, hour // 24, self._levers)

    def _position(self, index: int) -> int:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no person {index}: there are {len(self):,}.")
        return int(index) % len(self)

    def _locate(self, people: np.ndarray) -> np.ndarray:
        """Return the place, room and confinement of some people in the last hour completed."""
        if self.model.hour in self._last_hour:
            return self._last_hour[self.model.hour][people]
        found = np.zeros((len(people), 3), np.int64)
        if self.model.hour:
            kernel.locate(self._world, people, self.model.hour - 1, found)
        else:
            found[:, 0], found[:, 1] = HOME, self._world.people.household[people]
        return found

    def _introduce(self, people: np.ndarray) -> None:
        self._reserve(len(people))
        kernel.introduce(self._world, people, self._world.course.entry, self.model.hour, True)

    def _isolate(self, people: np.ndarray, start: int, end: int, cause: int) -> None:
        if len(people):
            self._reserve(len(people))
            kernel.isolate(self._world, people, start, end, cause)

    def _reserve(self, infections: int) -> None:
        self._world = storage.with_room(self._world, infections)


def _programmes(blueprint: "PeopleBlueprint", size: int, key: Key) -> Iterator[Programme]:
    settings = blueprint.settings
    if settings.testing:
        yield (testing := Testing(settings.testing, blueprint, size, key))
        if settings.tracing:
            yield Tracing(settings.tracing, blueprint, size, key, testing)
    if settings.vaccination:
        yield Vaccination(settings.vaccination, blueprint.days, key)


def build_cohort(
    blueprint: "PeopleBlueprint", model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> Cohort:
    """Make the cohort of one run."""
    return blueprint.build(model, seeds, shared)
