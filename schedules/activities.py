"""Activities, as a study describes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from abm_core.errors import quote, suggest
from abm_core.settings import Settings, Share
from populations.conditions import Who

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

HourOfDay = Annotated[int, Field(ge=0, le=23)]


def _weekday(name: Any) -> str:
    for day in WEEKDAYS:
        if str(name).strip().casefold() in (day, day[:3]):
            return day
    raise ValueError(f"{quote(name)} is no day of the week. {suggest(str(name), WEEKDAYS)}")


class Activity(Settings):
    """Something that takes the members of a place there, at most once a day.

    Attributes:
        place: Where it happens.
        who: Limits it to some of that place's members.
        days: The days of the week on which it happens.
        start: The first hour of the day at which it can start.
        latest_start: The last such hour. It starts in the first of them that a person has free.
        hours: Its length, rounded up to whole hours.
        hours_from: A survey column that gives each person's length, in place of `hours`.
        hours_are: Whether the length is a day's, or a week's to be spread over `days`.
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
    hours: Annotated[float, Field(ge=0, le=168)] | None = None
    hours_from: str | None = None
    hours_are: Literal["daily", "weekly"] = "daily"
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
        if self.hours is None and self.hours_from is None:
            raise ValueError("Give it `hours`, or a survey column as `hours_from`.")
        if self.last_start < self.start:
            raise ValueError("`latest_start` is before `start`. Make it the same or later.")
        return self
