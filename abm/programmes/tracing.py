"""Quarantine for those who shared a home or a small room with someone found to be infected."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.confinement import TRACED, reschedule_spells, spells_ahead
from abm.contacts import NOWHERE, is_in, place_of, planned_activity
from abm.programmes.programme import Programme
from abm.programmes.settings import TracingSettings
from abm.programmes.testing import Testing
from abm.world import World
from abm_core.draws import Key, fold, make_key, uniform
from abm_core.jit import helper, kernel, wide
from locations.places import HOME
from schedules.plans import moment_at

if TYPE_CHECKING:
    from abm.blueprint import PeopleBlueprint
    from abm.cohort import People

_LARGEST_SMALL_ROOM = 100


class Search(NamedTuple):
    """One day's search.

    Attributes:
        chance: That of reaching a contact.
        places: Which are traced.
        reached_on: By person, the last day on which they were reached.
        reached: Room for those who are reached today.
    """

    key: Key
    chance: float
    day: int
    past_days: int
    places: np.ndarray
    reached_on: np.ndarray
    reached: np.ndarray


def traced_places(settings: TracingSettings, blueprint: "PeopleBlueprint") -> tuple[str, ...]:
    """Return the names of the places whose contacts are traced."""
    places = blueprint.membership.places
    small = (name for name, place in places.items() if place.size <= _LARGEST_SMALL_ROOM)
    return settings.places or ("home", *small)


class Tracing(Programme):
    """Follows up each day's positive results. Who was where is worked out again, not kept."""

    section, column = "tracing", "traced"

    def __init__(
        self,
        settings: TracingSettings,
        blueprint: "PeopleBlueprint",
        size: int,
        key: Key,
        testing: Testing,
    ) -> None:
        super().__init__(blueprint.days, make_key(key, "tracing"))
        self._settings, self._testing = settings, testing
        self._places = np.isin(blueprint.membership.names, traced_places(settings, blueprint))
        self.arrays["reached_on"] = np.full(size, -1, np.int32)

    def begin_day(self, people: "People", day: int, levers: Mapping[str, float]) -> None:
        """Find the contacts of today's results, whose quarantine begins after the delay."""
        settings, found = self._settings, self._testing.results
        if not (levers["tracing"] and len(found)):
            return
        search = Search(
            make_key(self.key, day),
            levers["tracing"],
            day,
            settings.past_days,
            self._places,
            self.arrays["reached_on"],
            np.empty(len(people), np.int32),
        )
        count, first = _trace(people._world, search, found), day + settings.delay_days
        self.arrays["counts"][first : first + 1] += count
        end = 24 * (first + settings.quarantine_days)
        people._isolate(search.reached[:count], 24 * first, end, TRACED)

    def replan(self, people: "People", earlier: "Tracing", hour: int) -> None:
        """Give quarantines that have yet to begin the new delay, and all the new length."""
        settings, confinement, counts = (
            self._settings,
            people._world.confinement,
            self.arrays["counts"],
        )
        spells = spells_ahead(confinement, TRACED, hour)
        days, next_day = confinement.spells["start"][spells] // 24, -(-hour // 24)
        longer = settings.delay_days - earlier._settings.delay_days
        new_days = np.where(days >= next_day, np.maximum(days + longer, next_day), days)
        for of_spells, sign in ((days, -1), (new_days, 1)):
            counts += sign * np.bincount(of_spells, minlength=len(counts))[: len(counts)]
        ends = np.maximum(24 * (new_days + settings.quarantine_days), hour)
        reschedule_spells(confinement, spells, 24 * new_days, ends)


@kernel
def _trace(world: World, search: Search, found: np.ndarray) -> int:
    """List the contacts who are reached, and return their number."""
    people, rooms, count = world.people, world.rooms, 0
    for index in range(len(found)):
        person = wide(found[index])
        if search.places[HOME]:
            household = people.household[person]
            for other in range(people.first_member[household], people.first_member[household + 1]):
                if _would_be_reached(world, search, person, wide(other)):
                    count = _reach(search, wide(other), count)
        for hour in range(24 * max(search.day - search.past_days, 0), 24 * search.day):
            now = moment_at(world.routines, hour, world.rules.weekdays)
            place, room = place_of(world, person, planned_activity(world, person, now), now)
            if place == HOME or room == NOWHERE or not search.places[place]:
                continue
            for seat in range(rooms.roster_start[room], rooms.roster_start[room + 1]):
                other = wide(rooms.roster[seat])
                if _would_be_reached(world, search, person, other) and is_in(
                    world, other, planned_activity(world, other, now), place, room, now
                ):
                    count = _reach(search, other, count)
    return count


@helper
def _would_be_reached(world: World, search: Search, person: int, other: int) -> bool:
    """Draw once for a pair, however long and wherever they met."""
    is_new = other != person and search.reached_on[other] != search.day
    is_drawn = is_new and uniform(fold(fold(search.key, person), other)) < search.chance
    return is_drawn and not world.course.is_dead[world.health.stage[other]]


@helper
def _reach(search: Search, other: int, count: int) -> int:
    search.reached_on[other], search.reached[count] = search.day, other
    return count + 1
