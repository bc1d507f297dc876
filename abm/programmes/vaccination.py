"""Doses by age priority. The kernel reads what they do from the world's `Protection`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from abm.events import NEVER
from abm.programmes.programme import Programme
from abm.programmes.settings import VaccinationSettings
from abm.world import World
from abm_core.draws import Key, make_key, uniforms

if TYPE_CHECKING:
    from abm.cohort import People

DOSES = "doses_per_100k"


class Vaccination(Programme):
    """Gives everyone who is willing one dose, in an order that is drawn once."""

    section, column = "vaccination", "vaccinated"

    def __init__(self, settings: VaccinationSettings, days: int, key: Key) -> None:
        super().__init__(days, make_key(key, "vaccination"))
        self._settings = settings
        self._uptake_key = make_key(self.key, "uptake")  # a new seed changes nobody's mind
        self._queue: np.ndarray | None = None
        self.arrays["offered"] = np.zeros(1)  # so that fractions of a dose add up

    def begin_day(self, people: "People", day: int, levers: Mapping[str, float]) -> None:
        """Give today's doses. Someone who is away, as in hospital, keeps their turn."""
        world, offered = people._world, self.arrays["offered"]
        before = int(offered[0] + 1e-6)
        offered[0] += levers[DOSES] * len(people) / 100_000
        if not (doses := int(offered[0] + 1e-6) - before):
            return
        queue = self._line_up(world) if self._queue is None else self._queue
        looked_at = doses
        while True:
            head = queue[:looked_at]
            is_here = ~world.course.is_away[world.health.stage[head]]
            if (missing := doses - is_here.sum()) == 0 or len(head) == len(queue):
                break
            looked_at += missing
        world.protection.since[head[is_here]] = 24 * (day + self._settings.delay_days)
        self.arrays["counts"][day] = served = is_here.sum()
        queue[served : len(head)] = head[~is_here]
        self._queue = queue[served:]

    def reseed(self, key: Key) -> None:
        """Line up those who are still waiting in another order."""
        super().reseed(key)
        self._queue = None

    def replan(self, people: "People", earlier: "Vaccination", hour: int) -> None:
        """Give the new delay to those who are not protected yet. What has run out stays so."""
        since = people._world.protection.since
        if (days := earlier._settings.protection_days) is not None:
            since[since < hour - 24 * days] = -NEVER
        is_waiting = (since >= hour) & (since != NEVER)
        longer = self._settings.delay_days - earlier._settings.delay_days
        since[is_waiting] = np.maximum(since[is_waiting] + 24 * longer, hour)

    def _line_up(self, world: World) -> np.ndarray:
        """Return those who want a dose and have had none, in their order."""
        settings, ages = self._settings, world.rules.age[world.people.row]
        rank = np.searchsorted(-np.array(settings.priority), -ages.astype(np.int64))
        is_willing = uniforms(self._uptake_key, len(ages)) < settings.uptake
        is_due = (rank < len(settings.priority)) & (world.protection.since == NEVER)
        waiting = np.flatnonzero(is_willing & is_due)
        turns = rank + uniforms(make_key(self.key, "order"), len(ages))
        return waiting[np.argsort(turns[waiting], kind="stable")]
