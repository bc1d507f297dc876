"""A trigger at work in one run: an agent that looks at the cohorts each midnight."""

from collections.abc import Mapping

import numpy as np

from abm_core.cohort import fill
from abm_core.jit import kernel, unsigned
from abm_core.scheduler import Daily, Scheduler
from schedules.board import LeverBoard
from schedules.triggers import Rule

_NOW, _LOWEST, _HIGHEST = range(3)  # the rows of `Cohort.read`
_IS_ABOVE, _DAYS_ABOVE, _DAYS_BELOW, _STARTS_ON, _REVIEWED_ON = range(5)  # the rows of the clocks
_NO_DAY = -1


class Trigger(Daily):
    """Decides which level holds where, and tightens the levers accordingly.

    It decides for each of its units: every region if it is local, or else the one nation.

    Attributes:
        rule: What it does.
    """

    def __init__(self, model: Scheduler, rule: Rule, board: LeverBoard, position: float) -> None:
        """Set it up. `position` is where the replicate's draw lies in the ranges of its levers."""
        super().__init__(model)
        self.rule, self._board = rule, board
        settings, catalogue = rule.settings, board.catalogue
        self._is_local = settings.scope == "local"
        units = len(catalogue.regions) if self._is_local else 1
        self._sources, people = [], np.zeros(units)
        for name, seen in rule.watched.items():
            cohort = model.cohorts[name]
            at = catalogue.positions(cohort.regions) if self._is_local else slice(None)
            self._sources.append((cohort, at, None if self._is_local or seen.all() else seen))
            report = cohort.counts()
            population = report.population * seen
            if not self._is_local:
                population = report.add_up(population) if seen.all() else population.sum()
            people[at] += population
        scale = people / 100_000 if rule.is_relative else np.ones(units)
        self._thresholds = np.outer(rule.thresholds, np.where(people > 0, scale, np.nan))
        self._timing = (
            settings.above_days,
            settings.below_days,
            settings.delay_days,
            max(settings.minimum_days, 1),
            max(settings.minimum_days * settings.renew, 1),
            int(settings.active_at_start),
        )
        self._reading = np.zeros((3, units))
        self._clocks = np.zeros((5, *self._thresholds.shape), np.int32)
        self._clocks[_STARTS_ON:] = _NO_DAY
        self._levels = np.zeros((model.end_hour // 24, units), np.int8)
        self._days_decided = 0

        self._values = {}  # of each lever at each level, with those of the levels below it
        for name, spans in rule.levers.items():
            lever = catalogue.levers[name]
            values = [span.at(position) if span else lever.normal for span in (None, *spans)]
            self._values[name] = lever.stricter.accumulate(np.array(values, float))

    def step(self) -> None:
        """Look at the indicator, and act."""
        day = self.model.hour // 24
        if day != self._days_decided:
            return
        self._days_decided += 1
        if _decide(self._read(), self._thresholds, self._timing, self._clocks, self._levels, day):
            self._act()

    def levels(self) -> np.ndarray:
        """Return the level in force, from 1 or else 0, by completed day and region."""
        return self._by_region(self._levels[: self.model.hour // 24])

    def all_levels(self) -> np.ndarray:
        """Like `levels`, for all of the study's days. Those still to come have 0."""
        return self._by_region(self._levels).copy()

    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of all that changes in a run, besides `all_levels`."""
        return {"clocks": self._clocks.copy(), "days": np.array(self._days_decided)}

    def restore(self, saved: Mapping[str, np.ndarray] | None, levels: np.ndarray | None) -> None:
        """Take on what `save` and `all_levels` returned. Or else start at the next midnight."""
        if levels is not None:
            self._levels[:] = levels if self._is_local else levels.max(axis=1, keepdims=True)
        self._days_decided = int(saved["days"]) if saved else -(-self.model.hour // 24)
        if saved:
            fill({"clocks": self._clocks}, saved)
        if saved and self._days_decided:
            self._act()

    def _by_region(self, levels: np.ndarray) -> np.ndarray:
        return levels if self._is_local else levels * self.rule.acts.astype(np.int8)

    def _read(self) -> np.ndarray:
        column, reading = self.rule.column, self._reading
        if is_shared := len(self._sources) > 1:
            reading.fill(0)
        for cohort, at, seen in self._sources:
            values = cohort.read(column, not self._is_local and seen is None)
            if seen is not None:
                values = values[:, seen].sum(axis=1, keepdims=True)
            reading[:, at] = reading[:, at] + values if is_shared else values
        return reading

    def _act(self) -> None:
        level = self._by_region(self._levels[self._days_decided - 1])
        levers = {name: np.empty(len(level)) for name in self._values}
        for name, values in levers.items():
            _look_up(self._values[name], level, values)
        self._board.tighten(self, levers)


@kernel
def _decide(
    reading: np.ndarray,
    thresholds: np.ndarray,
    timing: tuple[int, ...],
    clocks: np.ndarray,
    levels: np.ndarray,
    day: int,
) -> bool:
    """Move every level's clocks on to a day, note each unit's level, and say if any may be new."""
    above_days, below_days, delay, first_term, next_term, active_at_start = timing
    if day == 0 and active_at_start:
        above_days = delay = 0
    today, counts = levels[day], min(day, 1)  # no day has passed at the start
    now, lowest, highest = reading[_NOW], reading[_LOWEST], reading[_HIGHEST]
    for level in range(len(thresholds)):
        days_above, days_below = clocks[_DAYS_ABOVE, level], clocks[_DAYS_BELOW, level]
        starts_on, reviewed_on = clocks[_STARTS_ON, level], clocks[_REVIEWED_ON, level]
        is_high = clocks[_IS_ABOVE, level]
        for unit in range(len(today)):  # without branches, so that it runs on vectors
            threshold = thresholds[level, unit]
            days_above[unit] = (days_above[unit] + counts) * (lowest[unit] > threshold)
            days_below[unit] = (days_below[unit] + counts) * (highest[unit] <= threshold)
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
    return changes > 0 or day == 0


@kernel
def _look_up(by_level: np.ndarray, levels: np.ndarray, values: np.ndarray) -> None:
    for region in range(len(values)):
        values[region] = by_level[unsigned(levels[region])]
