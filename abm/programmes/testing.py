"""Tests at the start of a day, and the isolation of those whom they find.

A negative result changes nothing, so only those whom a test can find are drawn.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.confinement import POSITIVE_TEST, reschedule_spells, spells_ahead
from abm.contacts import hours_out, works_outside
from abm.programmes.programme import Programme
from abm.programmes.settings import TestingSettings
from abm.world import World
from abm_core.draws import Key, fold, make_key, uniform
from abm_core.exchange import COMMUTER_TESTS
from abm_core.jit import helper, kernel, unsigned

if TYPE_CHECKING:
    from abm.blueprint import PeopleBlueprint
    from abm.cohort import People

WITH_SYMPTOMS, WITHOUT_SYMPTOMS = "symptomatic", "asymptomatic"  # of the levers `tests.*`
_RESULT, _BY_SYMPTOMS, _COMMUTING, _FIRST_PLACE = range(4)  # what a day's key is folded with


class Offer(NamedTuple):
    """One day's chances of a test.

    Attributes:
        by_stage: Whether a test can find it.
        by_place: For those who go there today.
        activities: By place, those that lead there.
    """

    key: Key
    sensitivity: float
    delay: int
    by_stage: np.ndarray
    with_symptoms: float
    without_symptoms: float
    commuting: float
    by_place: np.ndarray
    activities: np.ndarray


class Testing(Programme):
    """Finds infections, each at most once.

    Attributes:
        results: Those who have learnt today that they are infected.
    """

    section, column = "testing", "diagnosed"

    def __init__(
        self, settings: TestingSettings, blueprint: "PeopleBlueprint", size: int, key: Key
    ) -> None:
        super().__init__(blueprint.days, make_key(key, "tests"))
        self._settings = settings
        self._places, course = blueprint.membership.names, blueprint.course
        self._by_stage = ((blueprint.infectiousness > 0) | course.has_symptoms) & ~course.is_dead
        leads_there = np.equal.outer(range(len(self._places)), blueprint.routines.place)
        self._activities = leads_there @ (1 << np.arange(leads_there.shape[1]))
        self.arrays |= {
            "found_episode": np.zeros(size, np.uint8),
            "result_on": np.full(size, -1, np.int32),
            "last_result_on": np.full(1, -1),
        }
        self.results = np.empty(0, np.int32)

    def begin_day(self, people: "People", day: int, levers: Mapping[str, float]) -> None:
        """Take today's tests, and isolate those whose positive result is due."""
        settings, arrays = self._settings, self.arrays
        chances = (
            levers[f"tests.{WITH_SYMPTOMS}"],
            levers[f"tests.{WITHOUT_SYMPTOMS}"],
            levers.get(COMMUTER_TESTS.name, 0.0) / COMMUTER_TESTS.strictest,
        )
        by_place = np.array([levers.get(f"tests.{place}", 0.0) for place in self._places])
        if any(chances) or by_place.any():
            arrays["last_result_on"][0] = max(
                arrays["last_result_on"][0], day + settings.delay_days
            )
        self.results = np.empty(len(people) * (day <= arrays["last_result_on"][0]), np.int32)
        if len(self.results):
            offer = Offer(
                make_key(self.key, day),
                float(settings.sensitivity),
                settings.delay_days,
                self._by_stage,
                *chances,
                by_place,
                self._activities,
            )
            due = _test(
                people._world,
                offer,
                day,
                arrays["found_episode"],
                arrays["result_on"],
                self.results,
            )
            self.results, arrays["counts"][day] = self.results[:due], due
            end = 24 * (day + settings.isolation_days)
            people._isolate(self.results, 24 * day, end, POSITIVE_TEST)

    def has_begun(self, day: int) -> bool:
        """Return whether anyone has had a positive result before a day, or is waiting for one."""
        return super().has_begun(day) or bool((self.arrays["result_on"] >= day).any())

    def replan(self, people: "People", earlier: "Testing", hour: int) -> None:
        """Give the results that are awaited the new delay, and isolations the new length."""
        settings, next_day = self._settings, -(-hour // 24)
        longer = settings.delay_days - earlier._settings.delay_days
        for days in (self.arrays["result_on"], self.arrays["last_result_on"]):
            is_awaited = days >= next_day
            days[is_awaited] = np.maximum(days[is_awaited] + longer, next_day)
        confinement = people._world.confinement
        spells = spells_ahead(confinement, POSITIVE_TEST, hour)
        starts = confinement.spells["start"][spells]
        ends = np.maximum(starts + 24 * settings.isolation_days, hour)
        reschedule_spells(confinement, spells, starts, ends)


@kernel
def _test(
    world: World,
    offer: Offer,
    day: int,
    found_episode: np.ndarray,
    result_on: np.ndarray,
    results: np.ndarray,
) -> int:
    """Note when each positive result is due. List those due today, and return their number."""
    health, due = world.health, 0
    for person in range(len(result_on)):
        if offer.by_stage[unsigned(health.stage[person])]:
            is_unknown = found_episode[person] != health.episode[person] and result_on[person] < day
            if is_unknown and _is_positive(world, offer, person, 24 * day):
                found_episode[person], result_on[person] = health.episode[person], day + offer.delay
        if result_on[person] == day and not world.course.is_dead[health.stage[person]]:
            results[due] = person
            due += 1
    return due


@helper
def _is_positive(world: World, offer: Offer, person: int, midnight: int) -> bool:
    key, stage = fold(offer.key, person), world.health.stage[person]
    if uniform(fold(key, _RESULT)) >= offer.sensitivity:
        return False
    chance = offer.with_symptoms if world.course.has_symptoms[stage] else offer.without_symptoms
    if uniform(fold(key, _BY_SYMPTOMS)) < chance:
        return True
    with_a_test = 0  # the activities
    if works_outside(world, person) and uniform(fold(key, _COMMUTING)) < offer.commuting:
        with_a_test = world.routines.employment
    for place in range(len(offer.by_place)):
        if uniform(fold(key, _FIRST_PLACE + place)) < offer.by_place[place]:
            with_a_test |= offer.activities[place]
    return hours_out(world, person, with_a_test, midnight) != 0
