"""Kinds of place, as a study describes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from abm_core.settings import Settings, amount
from populations.conditions import Who, select
from populations.survey import Survey

HOME = 0  # every model has homes, as its first kind of place


class Place(Settings):
    """A kind of place other than the home.

    Attributes:
        who: Its members. Each is assigned to a room at random.
        size: There is a room for every so many of those counted, and always at least one.
        counted: Whether the members are counted for that, or everyone.
        rooms_each: How many rooms each member has. A visit goes to any of them.
        by_section: Whether every NACE section has rooms of its own.
    """

    who: Who = Field(default_factory=dict)
    size: Annotated[float, Field(ge=1), amount]
    counted: Literal["members", "everyone"] = "members"
    rooms_each: Annotated[int, Field(ge=1, le=16)] = 1
    by_section: bool = False
    enabled: bool = True


@dataclass(frozen=True, eq=False)
class Membership:
    """Which respondents of a survey belong to which kinds of place.

    Attributes:
        places: The kinds of place after the home, by name.
        patterns: Each combination that occurs, as a row with a flag for the home and every place.
        pattern_of_row: By respondent.
        shares: By place, the share of the population that belongs to it.
    """

    places: Mapping[str, Place]
    patterns: np.ndarray
    pattern_of_row: np.ndarray
    shares: Mapping[str, float]

    @classmethod
    def of(cls, survey: Survey, places: Mapping[str, Place], where: str) -> "Membership":
        """Apply the places under the study key `where` to a survey."""
        bits = np.zeros(len(survey.people), np.int64)
        for index, (name, place) in enumerate(places.items(), start=1):
            bits |= select(survey.people, place.who, f"{where}.{name}.who") * (1 << index)
        occurring, pattern_of_row = np.unique(bits, return_inverse=True)
        patterns = (occurring[:, None] >> np.arange(len(places) + 1) & 1).astype(np.uint8)
        shares = np.bincount(pattern_of_row, survey._shares) @ patterns[:, 1:]
        return cls(
            places,
            patterns,
            pattern_of_row.astype(np.int32),
            dict(zip(places, shares, strict=True)),
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all kinds of place, by index."""
        return ("home", *self.places)

    @property
    def rooms_a_person(self) -> float:
        """To how many rooms other than their home people belong, on average."""
        return sum(self.shares[name] * place.rooms_each for name, place in self.places.items())

    def belongs(self, place: str) -> np.ndarray:
        """Return which respondents are members of a place."""
        return self.patterns[self.pattern_of_row, self.names.index(place)] > 0
