"""What all programmes share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from abm_core.draws import Key, make_key

if TYPE_CHECKING:
    from abm.cohort import People


class Programme(ABC):
    """Acts on the people at the start of each day.

    Attributes:
        section: Its table within `[people]`.
        column: The daily column that adds up its `counts`.
        arrays: Everything that changes in a run.
    """

    section: ClassVar[str]
    column: ClassVar[str]

    def __init__(self, days: int, key: Key) -> None:
        self.arrays: dict[str, np.ndarray] = {
            "counts": np.zeros(days, np.int64),
            "key": np.array([key]),
        }

    @property
    def key(self) -> Key:
        """The key of its draws."""
        return self.arrays["key"][0]

    def reseed(self, key: Key) -> None:
        """Make the draws of the days to come under another key."""
        self.arrays["key"][0] = make_key(key, self.section)

    def has_begun(self, day: int) -> bool:
        """Return whether it has served anyone before a day, or is due to."""
        return bool(self.arrays["counts"].any())

    @abstractmethod
    def begin_day(self, people: "People", day: int, levers: Mapping[str, float]) -> None:
        """Do the day's work."""

    @abstractmethod
    def replan(self, people: "People", earlier: Any, hour: int) -> None:
        """Bring what it planned under an earlier programme's settings into line with its own."""
