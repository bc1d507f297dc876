"""The base class of compartmental cohorts: fixed time steps, daily counts and saving."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Protocol, Self

import numpy as np

from abm_core.cohort import (
    CUMULATIVE_CASES,
    FLOWS,
    WEEK,
    WEEKLY_CASES,
    Blueprint,
    Cohort,
    CohortCounts,
    fill,
)
from abm_core.keys import ChangedKeys
from abm_core.levers import LeverValues
from abm_core.scheduler import Scheduler

_END_OF_STEP, _TO_INFECT = "end_of_step.", "to_infect"


class RegionTable(Protocol):
    """What a cohort needs of its regions, as `populations.regions.Regions` has it."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The regions' keys."""

    @property
    def names(self) -> tuple[str, ...]:
        """The regions' names."""

    @property
    def sizes(self) -> np.ndarray:
        """The inhabitants of each region."""


class RegionalCohort(Cohort):
    """Regions that advance in fixed time steps, so that results do not depend on when a run pauses.

    A step is computed when the clock has reached its end, with the levers and the settings of its
    first hour. A subclass implements `take_steps`, `count` and `infect`.

    Attributes:
        step_hours: The length of a step. It divides 24.
        population: The inhabitants of each region.
        levers: The lever values that `take_steps` uses, by name and region.
        arrays: The subclass's arrays that change in a run, by the names under which they are saved.
        cases_before: All cases reported before the start, by region.
        recent_cases: The cases of the last 7 days before the start, by day and region.
    """

    step_hours = 24
    _blueprint: Blueprint

    def __init__(
        self, model: Scheduler, regions: RegionTable, states: Sequence[str], dtype: type = float
    ) -> None:
        """Allocate the daily counts of the flows and of `states`, as numbers of type `dtype`."""
        super().__init__(model)
        self.regions, self.names, self.states = regions.keys, regions.names, tuple(states)
        self._columns = (*FLOWS, *states)
        self.population = regions.sizes
        self._record: np.ndarray = np.zeros(
            (len(FLOWS) + len(states), model.end_hour // 24, len(self.regions)), dtype
        )
        self.arrays: dict[str, np.ndarray] = {}
        self.levers: Mapping[str, np.ndarray] = {}
        self._next_levers: Mapping[str, np.ndarray] | None = None  # for the next step to begin
        self.cases_before: np.ndarray = np.zeros(len(self.regions), dtype)
        self.recent_cases: np.ndarray = np.zeros((WEEK, len(self.regions)), dtype)
        self._positions_in_study: slice | list[int] | None = None
        # If a branch began within the current step: the state at its end, under the old settings.
        self._end_of_step: dict[str, np.ndarray] = {}
        self._steps_taken = 0

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The counts of the `FLOWS` and the states, by day and region. `take_steps` writes them."""
        return dict(zip(self._columns, self._record, strict=True))

    @property
    def steps_taken(self) -> int:
        """The number of steps that led to the current state, which is the one `infect` changes."""
        return max(self._steps_taken, self.model.hour // self.step_hours)

    def set_earlier_cases(self, totals: np.ndarray) -> None:
        """Set the cases before the start from their totals, by region on each of the last days."""
        self.cases_before[:] = totals[-1]
        self.recent_cases[:] = np.diff(totals, axis=0)[-WEEK:]

    @abstractmethod
    def take_steps(self, first: int, last: int) -> None:
        """Compute the steps `first` to `last - 1`, and record the days that they complete."""

    @abstractmethod
    def count(self, state: str) -> np.ndarray:
        """Return the people who are in a state now, by region."""

    def infect_region(self, index: int, people: float) -> None:
        """Infect a number of people in one region, at any hour.

        They count from the start of the current step, or from its end if a branch began within it.
        """
        by_region = np.where(np.arange(len(self.regions)) == index, people, 0.0)
        if self._end_of_step:
            self._end_of_step[_TO_INFECT] = self._end_of_step.get(_TO_INFECT, 0) + by_region
        else:
            self.infect(by_region)

    def follow_levers(self) -> None:
        """Update whatever is derived from `levers`. It is called each time they change."""

    def apply(self, levers: LeverValues) -> None:
        """Use these lever values from the first step that begins now or later."""
        if self._positions_in_study is None:
            self._positions_in_study = levers.positions(self.regions)
        self._next_levers = levers.by_name
        if len(levers.regions) != len(self.regions):
            self._next_levers = {
                name: by[self._positions_in_study] for name, by in levers.by_name.items()
            }

    def advance_to(self, hour: int) -> None:
        """Compute the steps that end at or before `hour`."""
        first, into_step = divmod(self.model.hour, self.step_hours)
        last = hour // self.step_hours
        if not first <= last <= self._record.shape[1] * 24 // self.step_hours:
            raise ValueError(f"Hours {self.model.hour} to {hour} are not within the study.")
        if self._end_of_step and last > first:
            to_infect = self._end_of_step.get(_TO_INFECT)
            self.restore(self._end_of_step)
            self._steps_taken = first = first + 1
            into_step = 0
            if to_infect is not None:
                self.infect(to_infect)
        if self._next_levers is not None and (last > first or not into_step):
            if into_step:  # the current step began under the old levers
                self.take_steps(first, first := first + 1)
            self.levers, self._next_levers = self._next_levers, None
            self.follow_levers()
        if last > first:
            self.take_steps(first, last)

    def read(self, column: str, whole: bool) -> np.ndarray:
        """Return a column's current value for a trigger, in the three rows of `Cohort.read`."""
        day = self.model.hour // 24
        if column == WEEKLY_CASES:
            cases = self._record[FLOWS.index("new_cases"), max(day - WEEK, 0) : day].sum(axis=0)
            now = cases + self.recent_cases[day:].sum(axis=0) if day < WEEK else cases
        elif column == CUMULATIVE_CASES:
            now = self.cases_before + self.history["new_cases"][:day].sum(axis=0)
        elif column == "new_cases" and not day:
            now = self.recent_cases[-1]
        elif column in FLOWS:
            now = self.history[column][day - 1] if day else np.full(len(self.regions), np.nan)
        else:
            now = self.count(column)
        if whole:
            now = (now if self.inside is None else now[self.inside]).sum(keepdims=True)
        return (now if self.weight == 1 else now * self.weight)[None].repeat(3, axis=0)

    def report(self) -> CohortCounts:
        """Return the counts of the days completed."""
        daily = {name: days[: self.model.hour // 24] for name, days in self.history.items()}
        return CohortCounts(
            self.population,
            self.cases_before,
            daily,
            recent_cases=self.recent_cases,
            inside=self.inside,
        )

    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of everything that changes in a run."""
        levers = {f"levers.{name}": values for name, values in self.levers.items()}
        end_of_step = {_END_OF_STEP + name: array for name, array in self._end_of_step.items()}
        history = self._record[:, : self.model.hour // 24 + 1]
        arrays = {"history": history, **self._saved_arrays, **levers, **end_of_step}
        return {name: array.copy() for name, array in arrays.items()}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Restore the state that `save` returned."""
        self._record[:] = 0
        fill({"history": self._record[:, : saved["history"].shape[1]], **self._saved_arrays}, saved)
        self._end_of_step = _with_prefix(_END_OF_STEP, saved)
        if levers := _with_prefix("levers.", saved):
            size = len(self.regions)  # a branch may have levers that the saved cohort lacked
            normal = {
                lever.name: np.full(size, lever.normal, float) for lever in self._blueprint.levers
            }
            self.levers = normal | levers
            self.follow_levers()

    def take_over(self, earlier: Self, changed: ChangedKeys) -> None:
        """Continue a cohort that had other settings. The current step ends under the old ones."""
        self.restore(earlier.save())
        step, into_step = divmod(self.model.hour, self.step_hours)
        if changed and into_step and not self._end_of_step:
            earlier.take_steps(step, step + 1)
            self._end_of_step = earlier.save()

    @property
    def _saved_arrays(self) -> dict[str, np.ndarray]:
        before = {"cases_before": self.cases_before, "recent_cases": self.recent_cases}
        return before | self.arrays


def _with_prefix(prefix: str, saved: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {n.removeprefix(prefix): a.copy() for n, a in saved.items() if n.startswith(prefix)}
