"""Activities: who goes to which place and when, and what the levers do to their attendance."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from abm_core.conditions import Conditions
from abm_core.errors import quote, suggest
from abm_core.levers import OPEN_OR_CLOSED, YES_OR_NO, Lever
from abm_core.settings import Settings, Share, setting
from populations import nace

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_HOURS_OF_A_DAY = TypeAdapter(Annotated[float, Field(ge=0, le=24)])

HourOfDay = Annotated[int, Field(ge=0, le=23)]


def _weekday(name: Any) -> str:
    for day in WEEKDAYS:
        if str(name).strip().casefold() in (day, day[:3]):
            return day
    raise ValueError(f"{quote(name)} is no day of the week. {suggest(str(name), WEEKDAYS)}")


class HoursColumn(Settings):
    """An activity's length that differs between people, and is taken from the survey."""

    column: str = setting("The column of the survey that holds each person's hours.")
    per: Literal["day", "week"] = setting(
        "Whether the column holds hours per `day` or per `week`. A week's hours are spread evenly "
        "over the activity's `days`.",
        "day",
    )


def _hours(value: Any) -> Any:
    """Validate a number or a table separately, so that an error names only the form given."""
    if isinstance(value, Mapping | HoursColumn):
        return HoursColumn.model_validate(value)
    return _HOURS_OF_A_DAY.validate_python(value)


_Weekdays = Annotated[tuple[Annotated[str, BeforeValidator(_weekday)], ...], Field(min_length=1)]


class Activity(Settings):
    """Something for which the members of a place go there, at most once a day."""

    place: str = setting("The kind of place where the activity happens.")
    who: Conditions = setting(
        "Conditions that limit the activity to some of the place's members, written as for a "
        "place's `who`. By default all members take part.",
        default_factory=dict,
    )
    days: _Weekdays = setting("The days of the week on which it happens.", WEEKDAYS[:5])
    start: HourOfDay = setting(
        "The earliest hour at which it can start. If several activities could start in the same "
        "hour, the one listed first has priority.",
        unit="hour of the day, 0 to 23",
    )
    latest_start: HourOfDay | None = setting(
        "The latest hour at which it can start, by default `start`. A person starts in the first "
        "hour from `start` to `latest_start` in which they are free.",
        None,
        unit="hour of the day, 0 to 23",
    )
    hours: Annotated[float | HoursColumn, BeforeValidator(_hours)] = setting(
        "Its length, rounded up to whole hours: a number, or the survey column with each person's "
        'hours, as in `{ column = "work_hours", per = "week" }`.',
        unit="hours",
    )
    chance: Share = setting(
        "The probability that a person goes when no measure is in force.", 1.0, unit="probability"
    )
    drawn: Literal["once a day", "every free hour"] = setting(
        "Whether `chance` is drawn `once a day`, or again in `every free hour` from `start` to "
        "`latest_start` until the person goes.",
        "once a day",
    )
    employment: bool = setting(
        "Whether it is paid work. The levers on work then apply, and people who do not go spend "
        "the same hours at home, without starting another activity.",
        False,
    )
    enabled: bool = setting("Set it to false to remove the activity, such as a default one.", True)

    @property
    def last_start(self) -> int:
        """The last hour of the day at which it can start."""
        return self.start if self.latest_start is None else self.latest_start

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.last_start < self.start:
            raise ValueError("`latest_start` is before `start`. Make it the same or later.")
        return self


def attendance_levers(activities: Sequence[Activity]) -> list[Lever]:
    """Return the levers that change the attendance of these activities."""
    names = [f"open.{activity.place}" for activity in activities]
    for activity in activities:
        if activity.employment:
            names += [f"open.{activity.place}.{code}" for code in (*nace.SECTIONS, *nace.DIVISIONS)]
    levers = [Lever(name, words=OPEN_OR_CLOSED) for name in dict.fromkeys(names)]
    if any(activity.employment for activity in activities):
        levers.append(Lever("home_office", 0, 1, {"normal": 0, "maximum": 1, "max": 1}))
        levers.append(Lever("short_time", 0, 1, YES_OR_NO))
    return levers


def attendance_probabilities(
    activities: Sequence[Activity], levers: Mapping[str, float]
) -> np.ndarray:
    """Return the probability of attending under some levers, by activity and NACE division."""
    probabilities = np.empty((len(activities), nace.CODES))
    for index, activity in enumerate(activities):
        probabilities[index] = activity.chance * levers[f"open.{activity.place}"]
        if activity.employment:
            probabilities[index] *= _share_at_work(f"open.{activity.place}", levers)
    return probabilities


def _share_at_work(lever: str, levers: Mapping[str, float]) -> np.ndarray:
    """Return the share of employees who are neither at home nor on short time, by NACE division."""
    sections = np.array([levers[f"{lever}.{section}"] for section in nace.SECTIONS])
    divisions = np.array([levers.get(f"{lever}.{code}", 1.0) for code in range(nace.CODES)])
    normal, maximum = nace.HOME_OFFICE
    at_home = normal + levers["home_office"] * (maximum - normal)
    working = 1 - levers["short_time"] * nace.SHORT_TIME
    share = (1 - at_home) * working * sections[nace.SECTION_OF] * divisions
    share[nace.NO_DIVISION] = 1
    return share
