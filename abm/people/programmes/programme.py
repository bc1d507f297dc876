"""What all programmes share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

if TYPE_CHECKING:
    from abm.people.cohort import People


class Programme(ABC):
    """Acts on the people at the start of each day.

    Attributes:
        column: The daily column that adds up its `counts`.
        arrays: Everything that changes in a run.
    """

    column: ClassVar[str]

    def __init__(self, days: int) -> None:
        self.arrays: dict[str, np.ndarray] = {"counts": np.zeros(days, np.int64)}

    @abstractmethod
    def begin_day(self, people: "People", day: int, levers: Mapping[str, float]) -> None:
        """Do the day's work."""
