"""The schema of a study's kinds of place: who belongs, in which rooms, and how they mix there."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from abm_core.conditions import Conditions
from abm_core.settings import Names, Settings, Share, Word, amount, listed_or_one, setting
from populations import nace
from populations.ages import Age, by_age

HOME = 0  # every model has homes, as its first kind of place
MEMBERS = "members"  # the people whom a place's own `who` selects, as against its `others`


def _rising(ages: tuple[int, ...]) -> tuple[int, ...]:
    if any(younger >= older for younger, older in pairwise(ages)):
        raise ValueError("The ages must rise, as in [6, 10].")
    return ages


def _division(code: int) -> int:
    if code not in nace.DIVISIONS:
        raise ValueError("That is no division of NACE Rev. 2.")
    return code


_FirstAges = Annotated[tuple[Age, ...], listed_or_one, AfterValidator(_rising)]
_RoomSize = Annotated[float, Field(ge=1), amount]
_SiteSize = Annotated[int, Field(ge=1, le=1_000_000)]


class Mixing(Settings):
    """How people mix in the rooms of a kind of place. `[people.home]` has these keys alone."""

    intensity: Annotated[float, Field(ge=0, le=1000)] = setting(
        "How well an hour there transmits, as a factor on the scale of transmission.",
        1.0,
        unit="factor",
    )
    crowding_power: Share = setting(
        "The hazard to each person in a room is divided by the number of others present, to this "
        "power. At 1 an infectious person infects as many in a small company as in a large one. "
        "Below 1 crowding matters, and half a class is safer than a whole one.",
        1.0,
        unit="exponent, 0 to 1",
    )
    contacts_at_once: Annotated[float, Field(gt=0)] = setting(
        "The most people with whom someone is in contact at a time. Contact time is the hours in a "
        "room times the others present, up to this number. It is for comparison with contact "
        "surveys, and does not change transmission.",
        1.0,
        unit="people",
    )


class Others(Settings):
    """People who come to a place besides its members, such as its staff or visitors."""

    who: Conditions = setting(
        "Those who may be among them, by default everyone, written as for a place's `who`.",
        default_factory=dict,
    )
    industries: Annotated[tuple[Annotated[int, AfterValidator(_division)], ...], listed_or_one] = (
        setting("Limits them to the workers of these industries.", (), unit="NACE divisions")
    )
    per_member: Annotated[float, Field(ge=0)] | None = setting(
        "How many there are for each member of the place, drawn at random from those who may be. "
        "By default all of those.",
        None,
        unit="people per member",
    )
    instead_of: Names = setting(
        "Places from whose members they are drawn, and which they then leave, as teachers have no "
        "other workplace.",
        (),
    )
    size: _RoomSize | None = setting(
        "Gives them separate rooms of this mean size, in which all ages mix. By default each "
        "joins one of the members' rooms, and is not a member too.",
        None,
        unit="people per room",
    )


class Place(Mixing):
    """A kind of place other than the home, such as schools. It is divided into rooms."""

    who: Conditions = setting(
        "The members, by default everyone, as conditions on [people's columns](populations.md): a "
        "value, a list (short for `one_of`), or `min`, `max`, `above` and `below`. Each member is "
        "assigned to a room at random.",
        default_factory=dict,
    )
    share: Annotated[Any, by_age(Share)] = setting(
        "The share of all people of each age who are members: one number, or a table from each "
        "age on, such as `{ 0 = 0.3, 3 = 0.9 }`. They are drawn from those who meet `who`, who "
        "are all members if they are too few.",
        1.0,
        unit="share, 0 to 1",
    )
    column: str | None = setting(
        "A column of the survey that says yes or no to membership. If the survey has it, a "
        "respondent's answer wins over `who` and `share`.",
        None,
    )
    instead_of: Names = setting("Other places, of which the members are then no members.", ())
    size: _RoomSize = setting(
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
    by_age: _FirstAges = setting(
        "The lower bounds of age groups that have separate rooms, as classes do. Anyone younger "
        "belongs to the first.",
        (),
        unit="years",
    )
    by_generation: Annotated[int, Field(ge=4, le=60)] | None = setting(
        "Makes each room a family of whole households, whose eldest members are of about the same "
        "age or whole generations apart. This is the length of a generation.",
        None,
        unit="years",
    )
    site_sizes: dict[_SiteSize, Annotated[float, Field(ge=0)]] = setting(
        "Puts the rooms into sites, as classes are in schools and teams in workplaces. It gives "
        "the relative number of members in sites from each size on, as in `{ 1 = 15, 10 = 85, "
        "500 = 0 }`, whose last entry is the upper limit. Each site is divided into rooms of "
        "about `size`.",
        default_factory=dict,
        unit="relative shares, by people per site",
    )
    site_ages: _FirstAges = setting(
        "The lower bounds of age groups that have separate sites, as primary and secondary "
        "schools are. Each must be among those of `by_age`.",
        (),
        unit="years",
    )
    site_share: Share = setting(
        "The share of a person's contacts that are with anyone at their site, and not only in "
        "their room.",
        0.0,
        unit="share, 0 to 1",
    )
    traced: bool = setting(
        "Whether contacts there can be named. If not, tracing leaves the place out, unless it is "
        "among `tracing.places`.",
        True,
    )
    others: dict[Word, Others] = setting(
        "People who come there besides the members, such as `staff`, by name. An activity's `by` "
        "says when they come.",
        default_factory=dict,
    )
    enabled: bool = setting("Set it to false to remove the place, such as a default one.", True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.by_section + bool(self.by_age) + bool(self.by_generation) > 1:
            raise ValueError("Choose one of `by_section`, `by_age` and `by_generation`.")
        if MEMBERS in self.others:
            raise ValueError(f"`others` are those besides the {MEMBERS}. Choose another name.")
        if not self.site_sizes:
            if self.site_share or self.site_ages:
                raise ValueError("`site_share` and `site_ages` need `site_sizes`.")
            return self
        if self.site_sizes[max(self.site_sizes)] or not any(self.site_sizes.values()):
            raise ValueError(
                "`site_sizes` needs a share above 0, and must end with the size from which there "
                "are none, as in { 100 = 1, 400 = 0 }."
            )
        if not set(self.site_ages) <= set(self.by_age):
            raise ValueError("Each of `site_ages` must be among the ages of `by_age`.")
        if self.counted != MEMBERS:
            raise ValueError('`site_sizes` counts members. Set counted = "members".')
        return self
