"""One run of the containment model, exact or mean-field: all its regions as one Mesa agent."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from abm_core.cohort import WEEK, CohortCounts
from abm_core.draws import Key, Seeds, make_key, uniforms, whole_numbers
from abm_core.generation import FinishedRun, transmission_by_day
from abm_core.keys import ChangedKeys
from abm_core.regional import RegionalCohort
from abm_core.scheduler import Scheduler
from aggregate.containment import kernel
from aggregate.containment.blueprint import COMPARTMENTS, RESTRICTION_DAYS, ContainmentBlueprint
from aggregate.containment.kernel import HIGHEST, INFECTED, NEW, SUSCEPTIBLE

_SAMPLE_QUANTILES = (1, 0.95, 0.6, 0.2)  # of size, for the regions in the table `samples`
_MAX_RATE_TIMES_STEP = 0.25  # of the mean-field equations


class ContainmentCohort(RegionalCohort):
    """What the exact and the mean-field model share: the lever `lockdown`, and the days in it."""

    _blueprint: ContainmentBlueprint

    def __init__(
        self, model: Scheduler, blueprint: ContainmentBlueprint, seeds: Seeds, dtype: type
    ) -> None:
        super().__init__(model, blueprint.covered, COMPARTMENTS, dtype)
        self._blueprint, self.states, settings = blueprint, blueprint.states, blueprint.settings
        self._absence = 1 - math.sqrt(settings.r_lockdown / settings.r0) if settings.r0 else 0.0
        self._presence = np.ones(len(self.regions))
        self.arrays[RESTRICTION_DAYS] = np.zeros((model.end_hour // 24, len(self.regions)))
        self.arrays["locked"] = np.zeros(len(self.regions), np.int64)
        self._lockdown = np.zeros(len(self.regions), np.int64)
        self._has_samples = seeds.replicate == 0
        allocate = allocate_in_proportion if settings.mean_field else allocate_rounded
        self.recent_cases[:] = [
            allocate(cases, self.population, blueprint.group_of_part)
            for cases in np.diff(blueprint.cumulative_cases, axis=0)[-WEEK:]
        ]

    def follow_levers(self) -> None:
        """Lower the presence q in the regions that are in lockdown."""
        kernel.apply_lockdown(
            self.levers["lockdown"], self._absence, self._presence, self._lockdown
        )

    def report(self) -> CohortCounts:
        """Return the counts of the days completed, and each region's days in lockdown."""
        report, days = super().report(), self.model.hour // 24
        restricted = self.arrays[RESTRICTION_DAYS][:days]
        tables: dict[str, Any] = {
            "restrictions": {
                "region": self._blueprint.keys,
                "population": self.population,
                RESTRICTION_DAYS: restricted[-1] if days else np.zeros(len(self.regions)),
            }
        }
        if self._has_samples:
            ranks = np.multiply(_SAMPLE_QUANTILES, len(self.regions) - 1)
            ranks = np.unique(ranks.round().astype(int))
            shown = np.argsort(self.population, kind="stable")[ranks[::-1]]
            tables["samples"] = {
                "region": self._blueprint.keys.take(np.repeat(shown, days)),
                "day": np.tile(np.arange(days), len(shown)),
                "infected": report.daily["infected"][:, shown].T.ravel().astype(float),
                "lockdown": np.diff(restricted[:, shown], axis=0, prepend=0).T.ravel(),
            }
        daily = {**report.daily, RESTRICTION_DAYS: restricted}
        return replace(report, daily=daily, tables=tables, means=(RESTRICTION_DAYS,))

    def _count_restrictions(self, first: int, last: int) -> None:
        hours = first * self.step_hours, last * self.step_hours
        kernel.add_lockdown_days(
            self.arrays[RESTRICTION_DAYS], self.arrays["locked"], self._lockdown, *hours
        )

    def _count_from(self, state: str, susceptible: np.ndarray, infected: np.ndarray) -> np.ndarray:
        """Return any state by region, given the susceptible and the infected."""
        if state == RESTRICTION_DAYS:
            return self.arrays["locked"] / (24 * kernel.LOCKDOWN_UNITS)
        removed = np.maximum(self.population - susceptible - infected, 0)
        return (susceptible, infected, removed)[COMPARTMENTS.index(state)]


class ExactCohort(ContainmentCohort):
    """The stochastic model: regions of whole people, simulated event by event."""

    step_hours, is_stochastic = 1, True

    def __init__(self, model: Scheduler, blueprint: ContainmentBlueprint, seeds: Seeds) -> None:
        super().__init__(model, blueprint, seeds, np.int32)
        key, group = make_key(seeds.population, "infected"), blueprint.group_of_part
        infected = allocate_at_random(key, blueprint.infected, self.population, group)
        removed = allocate_rounded(blueprint.removed, self.population - infected, group)
        self.cases_before[:] = infected + removed
        counts = np.zeros((5, len(self.regions) + 1), np.int32)
        counts[: HIGHEST + 1] = [*infected, infected.sum()]
        counts[SUSCEPTIBLE, :-1] = self.population - infected - removed
        arrays: dict[str, np.ndarray] = {
            "counts": counts,
            "yesterday": counts[: HIGHEST + 1].copy(),
            "totals": np.zeros(self._record.shape[:2], np.int64),
            "pending": np.zeros(1),
            "counters": np.zeros(2, np.int64),
        }
        self.arrays |= arrays
        self._state = kernel.ExactState(
            parameters=blueprint.parameters,
            key=make_key(seeds.epidemic, "containment"),
            presence=self._presence,
            homes=np.repeat(np.arange(len(self.regions), dtype=np.int32), infected),
            history=self._record,
            **arrays,
        )
        kernel.redraw_pending(self._state, 0)

    def take_steps(self, first: int, last: int) -> None:
        """Simulate the hours `first` to `last - 1`."""
        while not kernel.advance_exact(self._state, last):
            self._grow_homes(1)
        self._count_restrictions(first, last)

    def count(self, state: str) -> np.ndarray:
        """Return the people who are in a state now, by region."""
        counts = self._state.counts[:, :-1]
        return self._count_from(state, counts[SUSCEPTIBLE], counts[INFECTED])

    def read(self, column: str, whole: bool) -> np.ndarray:
        """Return a column for a trigger. The infected come with the day's lowest and highest."""
        if column != "infected":
            return super().read(column, whole)
        return self._state.yesterday[:, -1:] if whole else self._state.yesterday[:, :-1]

    def report(self) -> CohortCounts:
        """Return the counts of the days completed, with the totals that the kernel kept."""
        totals = self._state.totals[:, : self.model.hour // 24]
        return replace(super().report(), totals=dict(zip(self.history, totals, strict=True)))

    def infect(self, people: np.ndarray) -> None:
        """Infect people in each region, rounded at random and at most all the susceptible."""
        counts, key = self._state.counts, make_key(self._state.key, "imports", self.model.hour)
        new = np.minimum(whole_numbers(key, people), counts[SUSCEPTIBLE, :-1]).astype(np.int32)
        if count := int(new.sum()):
            self._grow_homes(count)
            self._state.homes[counts[INFECTED, -1] :][:count] = np.repeat(range(len(new)), new)
            counts[[SUSCEPTIBLE, NEW, INFECTED], :-1] += [-new, new, new]
            counts[INFECTED, -1] += count
            counts[HIGHEST] = np.maximum(counts[HIGHEST], counts[INFECTED])
            kernel.redraw_pending(self._state, self.model.hour)

    def reseed(self, key: Key) -> None:
        """Draw the pending event and all later ones under another key."""
        self._state = self._state._replace(key=key)
        kernel.redraw_pending(self._state, self.model.hour)

    def take_over(self, earlier: Self, changed: ChangedKeys) -> None:
        """Continue a run that had other rates, rescaling the wait for the pending event."""
        super().take_over(earlier, changed)
        pending, hour = self._state.pending, self.model.hour
        if (slower := earlier._state.parameters.rate / self._state.parameters.rate) != 1:
            pending[:] = hour + (pending - hour) * slower

    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of everything that changes in a run."""
        homes = self._state.homes[: self._state.counts[INFECTED, -1]].copy()
        return super().save() | {"homes": homes, "key": np.array(self._state.key)}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Restore the state that `save` returned."""
        super().restore(saved)
        self._state = self._state._replace(
            homes=saved["homes"].copy(), key=np.uint64(saved["key"].item())
        )

    def _grow_homes(self, more: int) -> None:
        """Enlarge the array `homes`, if it cannot hold `more` further infected people."""
        needed = int(self._state.counts[INFECTED, -1]) + more
        if needed > len(homes := self._state.homes):
            self._state = self._state._replace(homes=np.pad(homes, (0, 2 * needed - len(homes))))


class MeanFieldCohort(ContainmentCohort):
    """The deterministic model: regions of fractional people, in which infection never dies out."""

    step_hours = 12

    def __init__(self, model: Scheduler, blueprint: ContainmentBlueprint, seeds: Seeds) -> None:
        super().__init__(model, blueprint, seeds, float)
        settings, group = blueprint.settings, blueprint.group_of_part
        infected = allocate_in_proportion(blueprint.infected, self.population, group)
        removed = allocate_in_proportion(blueprint.removed, self.population, group)
        self.cases_before[:] = infected + removed
        self.arrays["state"] = np.array(
            [self.population - infected - removed, infected, 0 * infected]
        )
        removal = 1 / settings.infectious_days
        self._rates = (settings.r0 * removal, removal, settings.leakiness)
        self._substeps = math.ceil(max(self._rates[:2]) / 2 / _MAX_RATE_TIMES_STEP)
        self._buffers = np.zeros((6, len(self.regions)))

    def take_steps(self, first: int, last: int) -> None:
        """Integrate the half-days `first` to `last - 1`."""
        kernel.advance_mean_field(
            self.arrays["state"],
            self._blueprint.parameters.population,
            self._presence,
            self._rates,
            self._substeps,
            self._buffers,
            self._record,
            first,
            last,
        )
        self._count_restrictions(first, last)

    def count(self, state: str) -> np.ndarray:
        """Return the people who are in a state now, by region."""
        susceptible, infected, _ = self.arrays["state"]
        return self._count_from(state, susceptible, infected)

    def infect(self, people: np.ndarray) -> None:
        """Infect people in each region, at most all the susceptible."""
        state = self.arrays["state"]
        state += np.outer([-1, 1, 1], np.minimum(people, state[kernel.MEAN_SUSCEPTIBLE]))


def build_cohort(
    blueprint: ContainmentBlueprint, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> ContainmentCohort:
    """Make the cohort of one run."""
    cohort_class = MeanFieldCohort if blueprint.settings.mean_field else ExactCohort
    return cohort_class(model, blueprint, seeds)


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return an exponential interval, as people are infectious from infection to removal."""
    rates = np.array([[0, 1 / run.settings.infectious_days], [0, 0]])
    return transmission_by_day(rates, np.array([1, 0]), entry=0)


def allocate_at_random(
    key: Key, people: np.ndarray, capacity: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """Distribute each group's people at random among its parts, in proportion to their capacity.

    Args:
        key: The key of the random numbers.
        people: The people to distribute, by group. They must not exceed its capacity.
        capacity: The most people that each part can take.
        group: The group of each part, in rising order.
    """
    allocated, attempt = np.zeros_like(capacity), 0
    while (left := people - np.bincount(group, allocated, len(people)).astype(np.int64)).any():
        free = np.bincount(group, capacity - allocated, len(people)).astype(np.int64)
        of_person = np.repeat(np.arange(len(people)), left)
        slots = (uniforms(make_key(key, attempt), len(of_person)) * free[of_person]).astype(
            np.int64
        )
        parts = np.searchsorted(
            np.cumsum(capacity - allocated), (free.cumsum() - free)[of_person] + slots, "right"
        )
        allocated = np.minimum(allocated + np.bincount(parts, minlength=len(capacity)), capacity)
        attempt += 1  # for those who were drawn into a part that was full
    return allocated


def allocate_in_proportion(
    people: np.ndarray, capacity: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """Like `allocate_at_random`, but in exact proportion."""
    of_group = np.maximum(np.bincount(group, capacity, len(people)), 1e-300)
    return capacity * (people / of_group)[group]


def allocate_rounded(people: np.ndarray, capacity: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Like `allocate_in_proportion`, but rounded to whole people."""
    cumulative = np.cumsum(allocate_in_proportion(people, capacity, group))
    return np.diff(np.round(cumulative), prepend=0).astype(np.int64)
