"""What a lever is. How timetables and agents move levers is the business of `schedules`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

# Words that users may write for a lever's values
YES_OR_NO = {"no": 0.0, "yes": 1.0, "off": 0.0, "on": 1.0, "false": 0.0, "true": 1.0}
OPEN_OR_CLOSED = {"closed": 0.0, "open": 1.0}


@dataclass(frozen=True)
class Lever:
    """A named setting that a cohort reads and that measures move.

    Attributes:
        name: Such as `open.school`.
        normal: The value when no measure is in force.
        strictest: The value that restricts most. All values lie between the two.
        words: Names that users may write for values, such as `yes`.
    """

    name: str
    normal: float = 1.0
    strictest: float = 0.0
    words: Mapping[str, float] = field(default_factory=dict)

    @property
    def low(self) -> float:
        """The least value allowed."""
        return min(self.normal, self.strictest)

    @property
    def high(self) -> float:
        """The greatest value allowed."""
        return max(self.normal, self.strictest)

    @property
    def stricter(self) -> np.ufunc:
        """The function that returns the more restrictive of two values."""
        return np.minimum if self.strictest < self.normal else np.maximum


@dataclass(frozen=True, eq=False)
class LeverValues:
    """The levers in force at some hour.

    It never changes and is hashed by identity, so cohorts may cache what they derive from it.

    Attributes:
        regions: The study's regions.
        by_name: For every lever, its value in each of those regions.
    """

    regions: tuple[str, ...]
    by_name: Mapping[str, np.ndarray]

    def positions(self, regions: tuple[str, ...]) -> slice | list[int]:
        """Return an index that picks these regions from all."""
        return positions_among(self.regions, regions)

    def in_region(self, region: str) -> dict[str, float]:
        """Return the value of every lever in one region."""
        index = self.regions.index(region)
        return {name: float(values[index]) for name, values in self.by_name.items()}


def positions_among(everyone: tuple[str, ...], regions: tuple[str, ...]) -> slice | list[int]:
    """Return an index that picks some regions from all. It is a slice if they stand together."""
    first = everyone.index(regions[0])
    if everyone[first : first + len(regions)] == regions:
        return slice(first, first + len(regions))
    positions = {region: index for index, region in enumerate(everyone)}
    return [positions[region] for region in regions]


class LeverSource(Protocol):
    """What the scheduler needs of whatever moves the levers."""

    def values_at(self, hour: int) -> LeverValues:
        """Return the levers in force, as the same object for as long as they do not change."""

    def next_change(self, hour: int) -> int:
        """Return the first planned change after `hour`, or an hour past the end."""
