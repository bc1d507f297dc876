"""A trigger in one run: an agent that reads its indicator each midnight, and imposes levers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abm_core.cohort import fill
from abm_core.jit import kernel, unsigned
from abm_core.keys import ChangedKeys
from abm_core.scheduler import DailyAgent, Scheduler
from schedules.timeline import LeversInForce
from schedules.triggers import TriggerRule

_NOW, _LOWEST, _HIGHEST = range(3)  # the rows of `Cohort.read`
# The rows of the clocks, each by level and unit: whether the indicator is above the threshold, for
# how many days it has been above or not, and the days of the pending start and of the next review.
_IS_ABOVE, _DAYS_ABOVE, _DAYS_BELOW, _STARTS_ON, _REVIEWED_ON = range(5)
_NO_DAY = -1


class TriggerTiming(NamedTuple):
    """A trigger's waiting times, in days.

    Attributes:
        first_term: From when a level comes into force until it is first reviewed.
        next_term: From each review to the next.
    """

    above_days: int
    below_days: int
    delay: int
    first_term: int
    next_term: int


class TriggerAgent(DailyAgent):
    """Decides which level holds where, and tightens the levers accordingly.

    It decides separately for each unit. The units of a local trigger are the regions, and a
    national trigger has a single one.

    Attributes:
        rule: Its settings, checked against the study.
    """

    def __init__(
        self, model: Scheduler, rule: TriggerRule, board: LeversInForce, position: float
    ) -> None:
        """`position`, from 0 to 1, is the replicate's draw within the ranges of lever values."""
        super().__init__(model)
        self.rule, self._levers_in_force = rule, board
        settings, catalogue = rule.settings, board.catalogue
        self._is_local, self._acts = settings.scope == "local", rule.acts.astype(np.int8)
        units = len(catalogue.regions) if self._is_local else 1
        self._sources, people = [], np.zeros(units)
        for name, watched in rule.watched.items():
            cohort = model.cohorts[name]
            at = catalogue.positions(cohort.regions) if self._is_local else slice(None)
            self._sources.append((cohort, at, None if self._is_local or watched.all() else watched))
            report = cohort.counts()
            population = report.population * watched
            if not self._is_local:
                population = report.add_up(population) if watched.all() else population.sum()
            people[at] += population
        scale = people / 100_000 if rule.is_relative else np.ones(units)
        self._thresholds = np.outer(rule.thresholds, np.where(people > 0, scale, np.nan))
        self._timing = TriggerTiming(
            settings.above_days,
            settings.below_days,
            settings.delay_days,
            max(settings.minimum_days, 1),
            max(settings.minimum_days * settings.renew, 1),
        )
        self._reading = np.zeros((3, units))
        self._clocks = np.zeros((5, *self._thresholds.shape), np.int32)
        self._clocks[_STARTS_ON:] = _NO_DAY
        self._levels = np.zeros((model.end_hour // 24, units), np.int8)
        self._first_day = self._days_decided = 0
        self._earlier_levels = np.zeros((0, len(catalogue.regions)), np.int8)  # before a branch

        self._values = {}  # by lever and level: the strictest value of that level and those below
        for name, spans in rule.levers.items():
            lever = catalogue.levers[name]
            values = [span.at(position) if span else lever.normal for span in (None, *spans)]
            self._values[name] = lever.stricter.accumulate(np.array(values, float))

    def step(self) -> None:
        """Read the indicator, decide today's levels, and impose their levers if any has changed."""
        day = self.model.hour // 24
        if day != self._days_decided:
            return
        self._days_decided += 1
        timing, is_first = self._timing, day == self._first_day
        if is_first and self.rule.settings.active_at_start:
            timing = timing._replace(above_days=0, delay=0)
        reading = self._read_indicator()
        if _decide(reading, self._thresholds, timing, self._clocks, self._levels, day) or is_first:
            self._impose_levers()

    def levels(self) -> np.ndarray:
        """Return the level in force, by completed day and region. It is 0 if none is."""
        return self._levels_by_region(self.model.hour // 24)

    def all_levels(self) -> np.ndarray:
        """Like `levels`, for all of the study's days. Those still to come have 0."""
        return self._levels_by_region(len(self._levels)).copy()

    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of all that changes in a run, besides `all_levels`."""
        days = {"days": np.array(self._days_decided), "first_day": np.array(self._first_day)}
        return {"clocks": self._clocks.copy(), **days}

    def restore(self, saved: Mapping[str, np.ndarray] | None, levels: np.ndarray | None) -> None:
        """Restore what `save` and `all_levels` returned. Without it, start at the next midnight."""
        self._days_decided = int(saved["days"]) if saved else -(-self.model.hour // 24)
        self._first_day = int(saved.get("first_day", 0)) if saved else self._days_decided
        if levels is not None:
            self._earlier_levels = levels[: self._days_decided].copy()
            known = np.minimum(self._earlier_levels, len(self._thresholds))
            self._levels[: len(known)] = (
                known if self._is_local else known.max(axis=1, keepdims=True)
            )
        if saved:
            fill({"clocks": self._clocks}, saved)
        if self._days_decided > self._first_day:
            self._impose_levers()

    def can_resume(self, saved: Mapping[str, np.ndarray]) -> bool:
        """Return whether the clocks saved when the trigger was switched off are still current."""
        return 24 * saved["days"] >= self.model.hour and saved["clocks"].shape == self._clocks.shape

    def take_over(self, earlier: "TriggerAgent", changed: ChangedKeys) -> None:
        """Continue, in a branch, the clocks of the same trigger with other settings."""
        if len(earlier._thresholds) != len(self._thresholds):
            changed.among("levels").refuse("Keep their number, or add a trigger of another name.")
        if earlier._thresholds.shape != self._thresholds.shape:
            changed.among("scope").refuse("Switch it off, and add a trigger of another name.")
        day = earlier._days_decided
        if day > earlier._first_day:
            changed.among("active_at_start").refuse("The trigger has started.")
        self.restore(earlier.save(), earlier.all_levels())
        if not changed or day <= self._first_day:
            return

        starts_on, reviewed_on = self._clocks[_STARTS_ON], self._clocks[_REVIEWED_ON]
        is_pending, added_delay = starts_on != _NO_DAY, self._timing.delay - earlier._timing.delay
        starts_on[is_pending] = np.maximum(starts_on[is_pending] + added_delay, day)
        if changed.among("minimum_days", "renew"):
            is_in_force = reviewed_on != _NO_DAY
            reviewed_on[is_in_force] = self._next_reviews(day)[is_in_force]
        has_other_thresholds = not np.array_equal(self._thresholds, earlier._thresholds, True)
        if has_other_thresholds or changed.among("indicator", "watch", "regions"):
            self._recount_streaks(day)
        self._clocks[_STARTS_ON:, :, np.isnan(self._thresholds[0])] = _NO_DAY  # no longer watched

    def _next_reviews(self, day: int) -> np.ndarray:
        """Return the first review on or after a day, by level and unit, under the new terms."""
        levels = np.arange(len(self._thresholds))[:, None]
        began = day - _trailing_streak(self._levels[:day, None] > levels)
        first, term = began + self._timing.first_term, self._timing.next_term
        return first + term * np.maximum(-((first - day) // term), 0)

    def _recount_streaks(self, day: int) -> None:
        """Count the days above and below each threshold again, from the recorded indicator."""
        values = np.zeros((day - 1, self._thresholds.shape[1]))
        for cohort, at, watched in self._sources:
            report, column = cohort.counts(), self.rule.column
            if not report.has(column):
                values[:, at] = np.nan
            elif self._is_local:
                values[:, at] += report.by_region(column)[: day - 1]
            else:
                total = (
                    report.total(column) if watched is None else report.by_region(column) @ watched
                )
                values[:, 0] += total[: day - 1]
        self._clocks[_DAYS_ABOVE] = _trailing_streak(values[:, None] > self._thresholds)
        self._clocks[_DAYS_BELOW] = _trailing_streak(values[:, None] <= self._thresholds)

    def _levels_by_region(self, days: int) -> np.ndarray:
        levels = self._levels[:days] if self._is_local else self._levels[:days] * self._acts
        if known := min(len(self._earlier_levels), days):
            levels = np.concatenate([self._earlier_levels[:known], levels[known:]])
        return levels

    def _read_indicator(self) -> np.ndarray:
        column, reading = self.rule.column, self._reading
        if is_shared := len(self._sources) > 1:
            reading.fill(0)
        for cohort, at, watched in self._sources:
            values = cohort.read(column, not self._is_local and watched is None)
            if watched is not None:
                values = values[:, watched].sum(axis=1, keepdims=True)
            reading[:, at] = reading[:, at] + values if is_shared else values
        return reading

    def _impose_levers(self) -> None:
        level = self._levels[self._days_decided - 1] * self._acts
        levers = {name: np.empty(len(level)) for name in self._values}
        for name, values in levers.items():
            _look_up(self._values[name], level, values)
        self._levers_in_force.tighten(self, levers)


def _trailing_streak(holds: np.ndarray) -> np.ndarray:
    """Return for how many days in a row, at the end of the first axis, a condition has held."""
    return np.logical_and.accumulate(holds[::-1]).sum(axis=0)


@kernel
def _decide(
    reading: np.ndarray,
    thresholds: np.ndarray,
    timing: TriggerTiming,
    clocks: np.ndarray,
    levels: np.ndarray,
    day: int,
) -> bool:
    """Advance the clocks to a day and record each unit's level. Return whether any has changed."""
    above_days, below_days, delay, first_term, next_term = timing
    today, days_passed = levels[day], min(day, 1)  # no day has passed at the start
    now, lowest, highest = reading[_NOW], reading[_LOWEST], reading[_HIGHEST]
    for level in range(len(thresholds)):
        days_above, days_below = clocks[_DAYS_ABOVE, level], clocks[_DAYS_BELOW, level]
        starts_on, reviewed_on = clocks[_STARTS_ON, level], clocks[_REVIEWED_ON, level]
        is_high = clocks[_IS_ABOVE, level]
        for unit in range(len(today)):  # without branches, so that it runs on vectors
            threshold = thresholds[level, unit]
            days_above[unit] = (days_above[unit] + days_passed) * (lowest[unit] > threshold)
            days_below[unit] = (days_below[unit] + days_passed) * (highest[unit] <= threshold)
            is_high[unit] = now[unit] > threshold
        for unit in range(len(today)):
            start, review, is_above = starts_on[unit], reviewed_on[unit], is_high[unit] > 0
            is_idle = (start == _NO_DAY) & (review == _NO_DAY)
            start = day + delay if is_idle & is_above & (days_above[unit] >= above_days) else start
            is_over = (not is_above) & (days_below[unit] >= below_days)
            review = (_NO_DAY if is_over else day + next_term) if review == day else review
            reviewed_on[unit] = day + first_term if start == day else review
            starts_on[unit] = _NO_DAY if start == day else start
        for unit in range(len(today)):
            today[unit] = today[unit] if reviewed_on[unit] == _NO_DAY else level + 1
    changes, yesterday = 0, levels[max(day - 1, 0)]
    for unit in range(len(today)):
        changes += today[unit] != yesterday[unit]
    return changes > 0


@kernel
def _look_up(by_level: np.ndarray, levels: np.ndarray, values: np.ndarray) -> None:
    for region in range(len(values)):
        values[region] = by_level[unsigned(levels[region])]
