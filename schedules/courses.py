"""A lever's values through time as arrays, which is what every kind of timetable is turned into."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from abm_core.levers import Lever


class Course(NamedTuple):
    """The values of one lever in some regions. Each holds from its day until the next.

    Attributes:
        regions: Positions among the study's regions.
        days: Dates, in ascending order.
    """

    regions: np.ndarray
    days: np.ndarray
    values: np.ndarray

    def on(self, days: np.ndarray) -> np.ndarray:
        """Return the values in force on some days, with NaN before the first."""
        return np.append(self.values, np.nan)[np.searchsorted(self.days, days, side="right") - 1]


# By lever, courses of which no two share a region.
Courses = dict[str, list[Course]]


def shared_regions(areas: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, tuple[int, ...]]]:
    """Yield each group of regions that lie in the same areas, with the positions of those areas."""
    areas_of: dict[int, list[int]] = {}
    for position, area in enumerate(areas):
        for region in area.tolist():
            areas_of.setdefault(region, []).append(position)
    groups: dict[tuple[int, ...], list[int]] = {}
    for region, positions in areas_of.items():
        groups.setdefault(tuple(positions), []).append(region)
    for key, regions in groups.items():
        yield np.array(regions), key


def merged(courses: Sequence[Course], merge: Callable[[np.ndarray], np.ndarray]) -> list[Course]:
    """Return courses that share no region.

    Args:
        courses: Of one lever.
        merge: Makes one row of the values of those that share a region, which it gets in their
            order: a row for each, a column a day, and NaN where one has not begun.
    """
    result = []
    for regions, positions in shared_regions([course.regions for course in courses]):
        days = np.unique(np.concatenate([courses[at].days for at in positions]))
        rows = np.array([courses[at].on(days) for at in positions])
        result.append(Course(regions, days, merge(rows) if len(rows) > 1 else rows[0]))
    return result


def strictest(lever: Lever, rows: np.ndarray) -> np.ndarray:
    """Merge the values of several courses by taking the most restrictive."""
    return lever.stricter.reduce(np.nan_to_num(rows, nan=lever.normal))
