"""The levers through time: as a scenario plans them, and as triggers and agents tighten them."""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Self

import numpy as np
from pydantic import ConfigDict, model_validator

from abm_core.levers import Lever, LeverValues
from abm_core.settings import Date, Settings, setting
from abm_core.spans import parse_span
from schedules.catalogue import LeverCatalogue, families_first, read_span, read_value
from schedules.courses import Courses
from schedules.settings import LeverValue
from schedules.timetable import LeverChange


class LeverOverride(Settings):
    """A scenario's value for a lever, on all days and in all regions unless it says otherwise."""

    model_config = ConfigDict(populate_by_name=True)

    value: LeverValue = setting(
        "The lever's value: a number, a word such as `yes`, or a range such as `0.65 to 0.75`.",
        unit="the lever's",
    )
    first: Date | None = setting("The first day on which the value holds.", None, alias="from")
    last: Date | None = setting("The last day on which the value holds.", None, alias="to")
    region: str = setting("The region, or the German state, in which the value holds.", "all")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.first and self.last and self.last < self.first:
            raise ValueError("`to` is before `from`. Swap them.")
        return self


class Timeline:
    """The planned values of all levers, from the start of a study to its end.

    Attributes:
        catalogue: The study's levers and regions.
        hours: The hours at which something changes, starting with 0.
        values: The levers from each of those hours on.
        idle_overrides: The file and key of each override whose dates are outside the study.
    """

    def __init__(
        self,
        catalogue: LeverCatalogue,
        start: date,
        days: int,
        timetable: Courses,
        overrides: Sequence[tuple[str, LeverOverride, str]],
        position: float = 0.5,
    ) -> None:
        """Apply overrides to a timetable. Later ones take precedence.

        Each override comes with its lever's name, and the file and key to name in an error. One
        whose value is a range takes it at `position`, from 0 (the low end) to 1 (the high end).
        """
        self._arguments = catalogue, start, days, timetable, overrides
        self._has_ranges = any(parse_span(override.value) for _, override, _ in overrides)
        self.catalogue = catalogue
        self._end_hour = 24 * days
        end = start + timedelta(days)
        periods = [_override_period(catalogue, *override, end, position) for override in overrides]
        periods = [
            (change._replace(lever=member), until)
            for change, until in periods
            for member in catalogue.members(catalogue.lever(change.lever, "timetable"))
        ]

        self.idle_overrides = [
            where
            for _, override, where in overrides
            if (override.first or start) >= end or (override.last or start) < start
        ]

        edges = [np.array([start, *(d for c, until in periods for d in (c.day, until))], "M8[D]")]
        edges += (course.days for courses in timetable.values() for course in courses)
        ordered = np.unique(np.concatenate(edges))
        ordered = ordered[(ordered >= np.datetime64(start)) & (ordered < np.datetime64(end))]
        dates = ordered.tolist()
        shape = (len(dates), len(catalogue.regions))
        moved: dict[str, np.ndarray] = {}
        for name, courses in timetable.items():
            moved[name] = np.full(shape, usual := float(catalogue.levers[name].normal))
            for course in courses:
                moved[name][:, course.regions] = np.nan_to_num(course.on(ordered), nan=usual)[
                    :, None
                ]
        for change, until in periods:
            if change.lever not in moved:
                moved[change.lever] = np.full(shape, float(catalogue.levers[change.lever].normal))
            rows = slice(bisect_left(dates, change.day), bisect_left(dates, until))
            moved[change.lever][rows, catalogue.covered(change.region)] = change.value

        normal = {
            name: np.full(shape[1], float(lever.normal)) for name, lever in catalogue.levers.items()
        }
        differs = np.arange(len(dates)) == 0
        for values in moved.values():
            differs[1:] |= (values[1:] != values[:-1]).any(axis=1)
        self._moved = list(moved)
        self.hours = [24 * (dates[row] - start).days for row in np.flatnonzero(differs)]
        self.values = [
            LeverValues(catalogue.regions, normal | {name: moved[name][row] for name in moved})
            for row in np.flatnonzero(differs)
        ]

    def at(self, position: float) -> "Timeline":
        """Return the timeline of a replicate that drew this position in the ranges."""
        return Timeline(*self._arguments, position) if self._has_ranges else self

    def values_at(self, hour: int) -> LeverValues:
        """Return the levers planned for an hour."""
        return self.values[bisect_right(self.hours, hour) - 1]

    def next_change(self, hour: int) -> int:
        """Return the first hour after this one at which a lever changes, or the end."""
        index = bisect_right(self.hours, hour)
        return self.hours[index] if index < len(self.hours) else self._end_hour

    def changes(self) -> Iterator[tuple[int, Lever, str | None, float]]:
        """Yield the hour, lever, region (None for all) and value of every change from normal on."""
        regions = (*self.catalogue.regions, None)
        for lever, *columns in self.changes_by_lever():
            for hour, region, value in zip(*(column.tolist() for column in columns), strict=True):
                yield hour, lever, regions[region], value

    def changes_by_lever(self) -> Iterator[tuple[Lever, np.ndarray, np.ndarray, np.ndarray]]:
        """Like `changes`, as arrays of hours, regions' positions (-1 for all) and values."""
        for name in self._moved:
            lever = self.catalogue.levers[name]
            values = np.array([levers.by_name[name] for levers in self.values])
            is_new = np.diff(values, axis=0, prepend=lever.normal) != 0
            for_all = is_new.any(axis=1) & (values == values[:, :1]).all(axis=1)
            is_new[for_all] = np.arange(values.shape[1]) == 0
            rows, regions = np.nonzero(is_new)
            hours = np.array(self.hours)[rows]
            yield lever, hours, np.where(for_all[rows], -1, regions), values[rows, regions]


def _override_period(
    catalogue: LeverCatalogue,
    name: str,
    override: LeverOverride,
    where: str,
    end: date,
    position: float,
) -> tuple[LeverChange, date]:
    """Return an override as a change, with the first day on which it no longer holds."""
    lever = catalogue.lever(name, where)
    value = read_span(lever, override.value, where).at(position)
    (area,) = catalogue.areas([override.region])
    region = area or catalogue.region(override.region, where)
    until = min(override.last or end, end) + timedelta(1)
    return LeverChange(override.first or date.min, lever.name, region, value), until


class LeversInForce:
    """Combines a timeline with measures decided during the run. The stricter value holds.

    Attributes:
        imposed: The values imposed during the run, by owner, lever and region. An owner is the
            trigger, agent or name that imposed them.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.catalogue = timeline.catalogue
        self.imposed: dict[Hashable, dict[str, np.ndarray]] = {}
        self._planned: LeverValues | None = None
        self._in_force = timeline.values[0]

    def impose(
        self, owner: Hashable, levers: Mapping[str, str | float], regions: Iterable[str] = ("all",)
    ) -> None:
        """Tighten some levers until `lift`. In the regions named, they replace the owner's last."""
        applies = self.catalogue.mask(regions, "impose")
        imposed = dict(self.imposed.get(owner, {}))
        for name, written in families_first(levers):
            lever = self.catalogue.lever(name, "impose")
            value = read_value(lever, written, f"impose, {name}")
            for member in self.catalogue.members(lever):
                imposed[member] = np.where(applies, value, imposed.get(member, lever.normal))
        self.tighten(owner, imposed)

    def tighten(self, owner: Hashable, levers: dict[str, np.ndarray]) -> None:
        """Replace everything that an owner has imposed with these values, by lever and region."""
        self.imposed[owner] = levers
        self._planned = None

    def lift(self, owner: Hashable) -> None:
        """Remove the values that an owner has imposed, if any."""
        if self.imposed.pop(owner, None) is not None:
            self._planned = None

    def check(self) -> None:
        """Raise a `ValueError` if an imposed lever is not in the study, as after branching."""
        for name in (name for levers in self.imposed.values() for name in levers):
            if name not in self.catalogue.levers:
                raise ValueError(f"nothing reads the lever {name}, which is imposed")

    def values_at(self, hour: int) -> LeverValues:
        """Return the levers in force, as the same object for as long as they do not change."""
        planned = self._timeline.values_at(hour)
        if planned is not self._planned:
            self._planned = planned
            self._in_force = self._combine(planned) if self.imposed else planned
        return self._in_force

    def next_change(self, hour: int) -> int:
        """Return the hour of the first planned change after `hour`, or the end of the study."""
        return self._timeline.next_change(hour)

    def _combine(self, planned: LeverValues) -> LeverValues:
        values = dict(planned.by_name)
        for imposed in self.imposed.values():
            for name, value in imposed.items():
                values[name] = self.catalogue.levers[name].stricter(values[name], value)
        before = self._in_force.by_name
        for name, new in values.items():
            if new is not before[name] and new.tobytes() != before[name].tobytes():
                return LeverValues(planned.regions, values)
        return self._in_force
