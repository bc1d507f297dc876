"""The schema of a study's kinds of place, and which survey respondents belong to each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from abm_core.conditions import Conditions
from abm_core.settings import Settings, amount, setting
from populations.conditions import select
from populations.survey import Survey

HOME = 0  # every model has homes, as its first kind of place


class Place(Settings):
    """A kind of place other than the home, such as schools. It is divided into rooms."""

    who: Conditions = setting(
        "The members, by default everyone, as conditions on [people's columns](populations.md): a "
        "value, a list (short for `one_of`), or `min`, `max`, `above` and `below`. Each member is "
        "assigned to a room at random.",
        default_factory=dict,
    )
    size: Annotated[float, Field(ge=1), amount] = setting(
        "The mean size of a room. The number of rooms is the people `counted` divided by it, "
        "rounded down, and at least 1.",
        unit="people per room",
    )
    counted: Literal["members", "everyone"] = setting(
        "Whether `size` counts the place's `members`, or `everyone` in the population.", "members"
    )
    rooms_each: Annotated[int, Field(ge=1, le=16)] = setting(
        "The number of rooms drawn for each member. Each visit goes to one of them at random.",
        1,
        unit="rooms",
    )
    by_section: bool = setting("Whether each NACE section has separate rooms.", False)
    enabled: bool = setting("Set it to false to remove the place, such as a default one.", True)


@dataclass(frozen=True, eq=False)
class Membership:
    """Which respondents of a survey belong to which kinds of place.

    Attributes:
        places: The kinds of place after the home, by name.
        patterns: A row for each combination of memberships that occurs, with a flag for the home
            and for every other place.
        pattern_of_row: Each respondent's row in `patterns`.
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
        """The mean number of rooms, besides the home, to which a person belongs."""
        return sum(self.shares[name] * place.rooms_each for name, place in self.places.items())

    def belongs(self, place: str) -> np.ndarray:
        """Return which respondents are members of a place."""
        return self.patterns[self.pattern_of_row, self.names.index(place)] > 0
