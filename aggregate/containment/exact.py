"""All the regions of an exact run, as one Mesa agent."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from abm_core.changes import ChangedKeys
from abm_core.cohort import CohortCounts
from abm_core.draws import Key, make_key, whole_numbers
from abm_core.scheduler import Scheduler
from aggregate.containment import kernel
from aggregate.containment.cohort import Contained
from aggregate.containment.kernel import HIGHEST, INFECTED, NEW, SUSCEPTIBLE

if TYPE_CHECKING:
    from aggregate.containment.blueprint import ContainmentBlueprint


class Exact(Contained):
    """Regions of whole people, event by event."""

    step_hours, is_stochastic = 1, True

    def __init__(
        self,
        model: Scheduler,
        blueprint: "ContainmentBlueprint",
        infected: np.ndarray,
        removed: np.ndarray,
        key: Key,
    ) -> None:
        super().__init__(model, blueprint, np.int32)
        counts = np.zeros((5, len(self.regions) + 1), np.int32)
        counts[: HIGHEST + 1] = [*infected, infected.sum()]
        counts[SUSCEPTIBLE, :-1] = self.population - infected - removed
        changing: dict[str, np.ndarray] = {
            "counts": counts,
            "yesterday": counts[: HIGHEST + 1].copy(),
            "totals": np.zeros(self._record.shape[:2], np.int64),
            "pending": np.zeros(1),
            "counters": np.zeros(2, np.int64),
        }
        self.arrays |= changing
        self._world = kernel.World(
            contacts=blueprint.contacts,
            key=key,
            presence=self._presence,
            homes=np.repeat(np.arange(len(self.regions), dtype=np.int32), infected),
            history=self._record,
            **changing,
        )
        kernel.redraw_pending(self._world, 0)

    def take_steps(self, first: int, last: int) -> None:
        """Simulate some hours."""
        while not kernel.advance(self._world, last):
            self._make_room(1)
        self._count_restrictions(first, last)

    def count(self, state: str) -> np.ndarray:
        """Return a state now, by region."""
        counts = self._world.counts[:, :-1]
        return self._of(state, counts[SUSCEPTIBLE], counts[INFECTED])

    def read(self, column: str, whole: bool) -> np.ndarray:
        """Return a column for a trigger. Of the infected, every crossing of a threshold shows."""
        if column != "infected":
            return super().read(column, whole)
        return self._world.yesterday[:, -1:] if whole else self._world.yesterday[:, :-1]

    def report(self) -> CohortCounts:
        """Return the counts of the days completed, with the totals that the kernel kept."""
        totals = self._world.totals[:, : self.model.hour // 24]
        return replace(super().report(), totals=dict(zip(self.history, totals, strict=True)))

    def infect(self, people: np.ndarray) -> None:
        """Infect so many susceptible people, rounded at random, or all that there are."""
        counts, key = self._world.counts, make_key(self._world.key, "imports", self.model.hour)
        new = np.minimum(whole_numbers(key, people), counts[SUSCEPTIBLE, :-1]).astype(np.int32)
        if count := int(new.sum()):
            self._make_room(count)
            self._world.homes[counts[INFECTED, -1] :][:count] = np.repeat(range(len(new)), new)
            counts[[SUSCEPTIBLE, NEW, INFECTED], :-1] += [-new, new, new]
            counts[INFECTED, -1] += count
            counts[HIGHEST] = np.maximum(counts[HIGHEST], counts[INFECTED])
            kernel.redraw_pending(self._world, self.model.hour)

    def reseed(self, key: Key) -> None:
        """Draw the pending event and all later ones under another key."""
        self._world = self._world._replace(key=key)
        kernel.redraw_pending(self._world, self.model.hour)

    def take_over(self, earlier: Self, changed: ChangedKeys) -> None:
        """Go on from a run at other rates. The wait for the pending event is scaled to ours."""
        super().take_over(earlier, changed)
        pending, hour = self._world.pending, self.model.hour
        if (slower := earlier._world.contacts.rate / self._world.contacts.rate) != 1:
            pending[:] = hour + (pending - hour) * slower

    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of everything that changes in a run."""
        homes = self._world.homes[: self._world.counts[INFECTED, -1]].copy()
        return super().save() | {"homes": homes, "key": np.array(self._world.key)}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Take on what `save` returned."""
        super().restore(saved)
        self._world = self._world._replace(
            homes=saved["homes"].copy(), key=np.uint64(saved["key"].item())
        )

    def _make_room(self, more: int) -> None:
        """Make sure that `homes` can take so many more."""
        needed = int(self._world.counts[INFECTED, -1]) + more
        if needed > len(homes := self._world.homes):
            self._world = self._world._replace(homes=np.pad(homes, (0, 2 * needed - len(homes))))
