"""All the people of a run, as one Mesa agent."""

import operator
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from mesa.agent import AgentSet

from abm.people import kernel
from abm.people.confinement import SPELL, Confinement
from abm.people.disease import SUSCEPTIBLE
from abm.people.events import EVENT, PHASES, USED, Queue
from abm.people.person import Person
from abm.people.settings import OUTSIDE
from abm.people.world import Health, Measures, Tally, World
from abm_core.cohort import FLOWS, Breakdown, Cohort, Report
from abm_core.draws import Key, distinct, make_key
from abm_core.levers import LeverValues
from abm_core.scheduler import Scheduler
from locations.places import HOME
from locations.rooms import Rooms
from populations.sampling import Population, to_frame
from schedules.plans import Chances

if TYPE_CHECKING:
    from abm.people.blueprint import PeopleBlueprint

_FIRST_RECORDS = 2048
_CHANGING = ("chances", "measures", "health", "queue", "confinement", "tally")


class People(Cohort):
    """The people. Index it for a `Person`, or slice it for an `AgentSet` of them."""

    def __init__(
        self,
        model: Scheduler,
        blueprint: "PeopleBlueprint",
        population: Population,
        rooms: Rooms,
        key: Key,
    ) -> None:
        super().__init__(model)
        self._blueprint = blueprint
        self._world = _new_world(blueprint, population, rooms, key, model.end_hour)
        self._regimes = 0
        self._agents: dict[int, Person] = {}
        settings = blueprint.settings
        first = distinct(make_key(key, "initial"), settings.initial_infections, len(self))
        self._reserve(len(first))
        kernel.introduce(
            self._world, first, blueprint.states.index(settings.initial_stage), 0, False
        )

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
        return self._agents.get(index) or Person(self.model, index)

    def __iter__(self) -> Iterator[Person]:
        return (self[index] for index in range(len(self)))

    def frame(self) -> pd.DataFrame:
        """Return a row per person, with their stage and where they were in the last hour."""
        people = to_frame(self._world.people, self._blueprint.survey)
        place, room, confined = self._locate(np.arange(len(self))).T
        return people.assign(
            stage=pd.Categorical.from_codes(
                self._world.health.stage.copy(), self._blueprint.states
            ),
            place=pd.Categorical.from_codes(place, self._blueprint.membership.names),
            room=room,
            confined=confined > 0,
        )

    def apply(self, levers: LeverValues) -> None:
        """Follow these levers from now on. An activity under way runs to its end."""
        of_going, measures = self._blueprint.effects_of(levers)
        world, hour = self._world, self.model.hour
        chances = world.chances
        if self._regimes == len(chances.of_going):
            chances = chances._replace(of_going=_grown(chances.of_going, self._regimes + 1))
        chances.of_going[self._regimes] = of_going
        chances.regime_at[hour:] = self._regimes
        self._regimes += 1
        self._world = world._replace(chances=chances, measures=measures)
        if hour and measures.quarantine > world.measures.quarantine:
            kernel.reconsider_quarantines(self._world, hour)

    def advance_to(self, hour: int) -> None:
        """Simulate up to the start of `hour`."""
        reached = self.model.hour
        if not 0 <= reached <= hour <= len(self._world.chances.regime_at):
            raise ValueError(f"Hours {reached} to {hour} are not within the study.")
        while (reached := kernel.advance(self._world, reached, hour)) < hour:
            self._reserve(1)

    def report(self) -> Report:
        """Return the counts of the days completed."""
        blueprint, tally, days = self._blueprint, self._world.tally, self.model.hour // 24
        stocks = np.cumsum(tally.stage_change[:days].T, axis=1)
        stocks[SUSCEPTIBLE] += len(self)
        by_age, by_origin = tally.by_age[:, :days].copy(), tally.by_origin[:, :days].copy()
        counts = np.concatenate([by_age.sum(axis=2), stocks])[:, :, None]
        origins = (*blueprint.membership.names, OUTSIDE)
        return Report(
            population=np.array([len(self)]),
            cases_before=np.array([blueprint.settings.reported_before]),
            daily=dict(zip((*FLOWS, *blueprint.states), counts, strict=True)),
            breakdowns={
                "ages": Breakdown(
                    "age_group", blueprint.age_groups, dict(zip(FLOWS, by_age, strict=True))
                ),
                "places": Breakdown("place", origins, dict(zip(FLOWS, by_origin, strict=True))),
            },
        )

    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of everything that changes in a run."""
        return {"regimes": np.array(self._regimes)} | {
            f"{part}.{name}": np.array(value)
            for part in _CHANGING
            for name, value in getattr(self._world, part)._asdict().items()
        }

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Take on what `save` returned."""
        self._regimes = int(saved["regimes"])
        parts = {}
        for part in _CHANGING:
            fresh = getattr(self._world, part)
            parts[part] = type(fresh)(*(saved[f"{part}.{n}"].copy()[()] for n in fresh._fields))
        self._world = self._world._replace(**parts)

    def _position(self, index: int) -> int:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no person {index}: there are {len(self):,}.")
        return int(index) % len(self)

    def _locate(self, people: np.ndarray) -> np.ndarray:
        """Return the place, room and confinement of some people in the last hour completed."""
        found = np.zeros((len(people), 3), np.int64)
        if self.model.hour:
            kernel.locate(self._world, people, self.model.hour - 1, found)
        else:
            found[:, 0], found[:, 1] = HOME, self._world.people.household[people]
        return found

    def _reserve(self, infections: int) -> None:
        """Make sure that the kernel has the records for so many more infections."""
        queue, confinement = self._world.queue, self._world.confinement
        spare = kernel.SPARE * infections + 1
        self._world = self._world._replace(
            queue=queue._replace(events=_grown(queue.events, queue.ends[USED] + spare)),
            confinement=confinement._replace(
                spells=_grown(confinement.spells, confinement.used[0] + spare)
            ),
        )


def _grown(array: np.ndarray, needed: int) -> np.ndarray:
    """Return the array if it has the rows needed, or else a copy with twice as many."""
    if needed <= len(array):
        return array
    larger: Any = np.zeros((2 * int(needed), *array.shape[1:]), array.dtype)
    larger.view(np.uint8)[: len(array.view(np.uint8))] = array.view(np.uint8)
    return larger


def _new_world(
    blueprint: "PeopleBlueprint", population: Population, rooms: Rooms, key: Key, hours: int
) -> World:
    """Return a world in which everyone is susceptible and no lever has been set."""
    people, households = len(population.row), len(population.first_member) - 1
    days, places = hours // 24, len(blueprint.membership.names)
    return World(
        people=population,
        rooms=rooms,
        routines=blueprint.routines,
        course=blueprint.course,
        rules=blueprint.rules,
        chances=Chances(
            key=np.array([make_key(key, "goes", name) for name in blueprint.activities], np.uint64),
            regime_at=np.zeros(hours, np.int32),
            of_going=np.zeros((8, len(blueprint.activities), rooms.first.shape[1])),
        ),
        measures=Measures(risk=np.ones(places), quarantine=0.0),
        health=Health(
            stage=np.zeros(people, np.uint8),
            episode=np.zeros(people, np.uint8),
            course_key=make_key(key, "course"),
            compliance_key=make_key(key, "compliance"),
        ),
        queue=Queue(
            events=np.zeros(_FIRST_RECORDS, EVENT),
            first=np.zeros(hours * PHASES, np.int32),
            ends=np.zeros(3, np.int32),
        ),
        confinement=Confinement(
            spells=np.zeros(_FIRST_RECORDS, SPELL),
            newest=np.zeros(households, np.int32),
            used=np.zeros(1, np.int32),
        ),
        tally=Tally(
            stage_change=np.zeros((days, len(blueprint.states)), np.int64),
            by_age=np.zeros((len(FLOWS), days, len(blueprint.age_groups)), np.int64),
            by_origin=np.zeros((len(FLOWS), days, places + 1), np.int64),
        ),
    )
