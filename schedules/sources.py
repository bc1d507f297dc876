"""A study's whole timetable, from the sources that its key `timetable` names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.inputs import Inputs
from abm_core.levers import Lever
from schedules.catalogue import LeverCatalogue
from schedules.courses import Course, Courses, merged, shared_regions, strictest
from schedules.published import PublishedSource
from schedules.settings import TimetableSetting, TimetableSettings
from schedules.timetable import WrittenSource

TIMETABLE = "timetable"


class TimetableSource(Protocol):
    """One table, or several that continue each other, read as values of levers."""

    courses: Courses
    combine: dict[str, str | None]

    def describe(self, start: date, last: date) -> str:
        """Say what was read, for a study with these first and last days."""

    def warnings(self, start: date, last: date) -> Iterator[str]:
        """Yield what may be wrong, for a study with these first and last days."""


@dataclass(frozen=True, eq=False)
class Timetable:
    """The values that a study's sources give its levers.

    Attributes:
        sources: By study key, such as `timetable.0`.
        period: The study's first and last day.
    """

    sources: Mapping[str, TimetableSource]
    courses: Courses
    period: tuple[date, date]

    @cached_property
    def descriptions(self) -> dict[str, str]:
        """What was read from each source, by its study key."""
        return {key: source.describe(*self.period) for key, source in self.sources.items()}

    @cached_property
    def warnings(self) -> list[str]:
        """What may be wrong with the sources, or is lacking in them."""
        return [text for source in self.sources.values() for text in source.warnings(*self.period)]


def load_timetable(
    setting: TimetableSetting, catalogue: LeverCatalogue, period: tuple[date, date], inputs: Inputs
) -> Timetable:
    """Return the timetable of a study with these first and last days. Equal ones are shared."""
    year = period[0].year if period[0].year == period[1].year else None

    def read(key: str, settings: TimetableSettings) -> TimetableSource:
        kind = PublishedSource if settings.levers else WrittenSource
        files = frozenset(map(inputs.open, settings.files()))
        return inputs.cached_recently(
            ("timetable source", key, repr(settings), files, catalogue, year),
            lambda: kind(settings, catalogue, inputs, year, key),
        )

    sources = {key: read(key, settings) for key, settings in _by_key(setting).items()}
    return inputs.cached_recently(
        (TIMETABLE, *sources.values(), period),
        lambda: Timetable(sources, _side_by_side(sources, catalogue), period),
    )


def _by_key(setting: TimetableSetting) -> dict[str, TimetableSettings]:
    if setting is None:
        return {}
    if isinstance(setting, tuple):
        return {f"{TIMETABLE}.{number}": one for number, one in enumerate(setting)}
    if isinstance(setting, TimetableSettings):
        return {TIMETABLE: setting}
    return {TIMETABLE: TimetableSettings.model_construct(file=(setting,))}


def _side_by_side(sources: Mapping[str, TimetableSource], catalogue: LeverCatalogue) -> Courses:
    """Join the sources' levers. Two that set one in the same region have to say how."""
    by_lever: dict[str, list[tuple[str, Course]]] = {}
    for key, source in sources.items():
        for name, courses in source.courses.items():
            by_lever.setdefault(name, []).extend((key, course) for course in courses)
    joined: Courses = {}
    for name, entries in by_lever.items():
        joined[name] = courses = [course for _, course in entries]
        groups = (group for _, group in shared_regions([course.regions for course in courses]))
        if keys := sorted({entries[at][0] for group in groups if group[1:] for at in group}):
            rules = {sources[key].combine.get(name) for key in keys} - {None}
            if len(rules) != 1:
                raise InputError(
                    f"{listed(keys)} each set {name}. Keep one, or give that lever the same "
                    '`combine` in their mappings: "stricter" or "multiply". Tables that continue '
                    "each other in time belong in one list under `file`."
                )
            merge = strictest if rules == {"stricter"} else _product
            joined[name] = merged(courses, partial(merge, catalogue.levers[name]))
    return joined


def _product(lever: Lever, rows: np.ndarray) -> np.ndarray:
    """Multiply what each source leaves of the way to the strictest value."""
    width = lever.normal - lever.strictest
    left = (np.nan_to_num(rows, nan=lever.normal) - lever.strictest) / width
    return lever.strictest + width * np.sort(left, axis=0).prod(axis=0)  # in one order of rounding
