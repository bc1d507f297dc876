"""Activities, as a study describes them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from abm_core.errors import quote, suggest
from abm_core.settings import Settings, Share
from populations.conditions import Who

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_HOURS_OF_A_DAY = TypeAdapter(Annotated[float, Field(ge=0, le=24)])

HourOfDay = Annotated[int, Field(ge=0, le=23)]


def _weekday(name: Any) -> str:
    for day in WEEKDAYS:
        if str(name).strip().casefold() in (day, day[:3]):
            return day
    raise ValueError(f"{quote(name)} is no day of the week. {suggest(str(name), WEEKDAYS)}")


class HoursColumn(Settings):
    """The survey column with each person's hours. A week's are spread over the activity's days."""

    column: str
    per: Literal["day", "week"] = "day"


def _hours(value: Any) -> Any:
    """Check the two forms apart, so that an error speaks only of the one that was meant."""
    if isinstance(value, Mapping | HoursColumn):
        return HoursColumn.model_validate(value)
    return _HOURS_OF_A_DAY.validate_python(value)


class Activity(Settings):
    """Something that takes the members of a place there, at most once a day.

    Attributes:
        place: Where it happens.
        who: Limits it to some of that place's members.
        days: The days of the week on which it happens.
        start: The first hour of the day at which it can start.
        latest_start: The last such hour. It starts in the first of them that a person has free.
        hours: Its length, rounded up to whole hours: a number, or where to find each person's.
        chance: The chance of going when no lever is moved.
        drawn: Whether that chance is drawn once, or again in every free hour until it succeeds.
        employment: Whether it is paid work. The levers on work then apply, and those who do not go
            spend the same hours at home.
    """

    place: str
    who: Who = Field(default_factory=dict)
    days: Annotated[tuple[Annotated[str, BeforeValidator(_weekday)], ...], Field(min_length=1)] = (
        WEEKDAYS[:5]
    )
    start: HourOfDay
    latest_start: HourOfDay | None = None
    hours: Annotated[float | HoursColumn, BeforeValidator(_hours)]
    chance: Share = 1.0
    drawn: Literal["once a day", "every free hour"] = "once a day"
    employment: bool = False
    enabled: bool = True

    @property
    def last_start(self) -> int:
        """The last hour of the day at which it can start."""
        return self.start if self.latest_start is None else self.latest_start

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.last_start < self.start:
            raise ValueError("`latest_start` is before `start`. Make it the same or later.")
        return self
