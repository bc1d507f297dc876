"""Activities: who goes to which place and when, and what the levers do to their attendance."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from abm_core.conditions import Conditions
from abm_core.errors import quote, suggest
from abm_core.levers import OPEN_OR_CLOSED, YES_OR_NO, Lever
from abm_core.settings import Names, Settings, Share, setting
from locations.places import MEMBERS
from populations import nace

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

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


def _table_or(table: Any, plain: Any) -> BeforeValidator:
    """Validate a table and a plain value apart, so that an error names only the form given."""
    adapters: dict[bool, TypeAdapter[Any]] = {}

    def check(value: Any) -> Any:
        is_table = isinstance(value, Mapping | HoursColumn)
        if is_table not in adapters:
            adapters[is_table] = TypeAdapter(table if is_table else plain)
        return adapters[is_table].validate_python(value)

    return BeforeValidator(check)


_Weekday = Annotated[str, BeforeValidator(_weekday)]
_Days = Annotated[
    tuple[str, ...] | dict[str, float],
    _table_or(dict[_Weekday, Share], Annotated[tuple[_Weekday, ...], Field(min_length=1)]),
]
_Start = Annotated[
    int | dict[int, float], _table_or(dict[HourOfDay, Annotated[float, Field(ge=0)]], HourOfDay)
]
_Hours = Annotated[
    float | HoursColumn, _table_or(HoursColumn, Annotated[float, Field(ge=0, le=24)])
]


class Activity(Settings):
    """Something for which the people of a place go there, at most once a day."""

    place: str = setting("The kind of place where the activity happens.")
    by: str = setting(
        "Who does it: the place's `members`, or one of its `others`, such as `staff`.", MEMBERS
    )
    who: Conditions = setting(
        "Conditions that limit the activity to some of those people, written as for a place's "
        "`who`. By default all take part.",
        default_factory=dict,
    )
    days: _Days = setting(
        "The days of the week on which it happens: a list, or a table of the probability that it "
        "is planned on each, as in `{ friday = 1, saturday = 0.2 }`.",
        WEEKDAYS[:5],
        unit="weekdays, or probabilities",
    )
    in_school_holidays: bool = setting("Whether it also happens in the `school_holidays`.", True)
    start: _Start = setting(
        "The earliest hour at which it can start. If several activities could start in the same "
        "hour, the one listed first has priority. A table, as in `{ 7 = 1, 8 = 3 }`, has the "
        "relative shares of hours from which one is drawn each day. Someone who is busy at that "
        "hour does not go.",
        unit="hour of the day, 0 to 23",
    )
    latest_start: HourOfDay | None = setting(
        "The latest hour at which it can start, by default `start`. A person starts in the first "
        "hour from `start` to `latest_start` in which they are free.",
        None,
        unit="hour of the day, 0 to 23",
    )
    hours: _Hours = setting(
        "Its length, rounded up to whole hours: a number, or the survey column with each person's "
        'hours, as in `{ column = "work_hours", per = "week" }`. It stops at midnight.',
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
    together: bool = setting(
        "Whether its day, start and chance are drawn for a whole room and not for each person, as "
        "when friends meet. A lever then calls off whole meetings.",
        False,
    )
    employment: bool = setting(
        "Whether it is paid work. The levers on work then apply, and people who do not go spend "
        "the same hours at home, without starting another activity. Only a place's members can "
        "work from home, and not its staff.",
        False,
    )
    residence: bool = setting(
        "Whether people live there, so that isolation and quarantine do not keep them away.", False
    )
    opened_by: Names | None = setting(
        "The places whose levers `open` multiply its chance, by default its own place. For paid "
        "work, the first one's levers by industry apply too. With `[]` no lever closes it.",
        None,
    )
    enabled: bool = setting("Set it to false to remove the activity, such as a default one.", True)

    @property
    def start_shares(self) -> dict[int, float]:
        """The probability of each hour of the day from which it can be planned."""
        shares = self.start if isinstance(self.start, dict) else {self.start: 1.0}
        return {
            hour: shares[hour] / sum(shares.values()) for hour in sorted(shares) if shares[hour]
        }

    @property
    def first_start(self) -> int:
        """The first hour of the day at which it can start."""
        return min(self.start_shares)

    @property
    def last_start(self) -> int:
        """The last hour of the day at which it can start."""
        return max(self.start_shares) if self.latest_start is None else self.latest_start

    @property
    def by_weekday(self) -> np.ndarray:
        """The probability that it is planned on each day of the week, from Monday."""
        days = self.days if isinstance(self.days, dict) else dict.fromkeys(self.days, 1.0)
        return np.array([days.get(day, 0.0) for day in WEEKDAYS])

    @property
    def is_work(self) -> bool:
        """Whether it is paid work at a workplace, and not as the staff of another kind of place."""
        return self.employment and self.by == MEMBERS

    @property
    def open_levers(self) -> list[str]:
        """The levers that multiply its chance."""
        return [f"open.{p}" for p in ((self.place,) if self.opened_by is None else self.opened_by)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.start, dict):
            if not any(self.start.values()):
                raise ValueError("A table of `start` needs an hour with a share above 0.")
            if self.latest_start is not None:
                raise ValueError("`latest_start` needs a single hour as `start`, and no table.")
        if self.last_start < self.first_start:
            raise ValueError("`latest_start` is before `start`. Make it the same or later.")
        if not self.by_weekday.any():
            raise ValueError("`days` has no day. To remove the activity, set enabled = false.")
        return self


def attendance_levers(activities: Sequence[Activity]) -> list[Lever]:
    """Return the levers that change the attendance of these activities."""
    names = [name for activity in activities for name in activity.open_levers]
    for activity in activities:
        for lever in activity.open_levers[: activity.employment]:
            names += [f"{lever}.{code}" for code in (*nace.SECTIONS, *nace.DIVISIONS)]
    levers = [Lever(name, words=OPEN_OR_CLOSED) for name in dict.fromkeys(names)]
    if any(activity.employment for activity in activities):
        levers.append(Lever("home_office", 0, 1, {"normal": 0, "maximum": 1, "max": 1}))
        levers.append(Lever("short_time", 0, 1, YES_OR_NO))
    return levers


def attendance_probabilities(
    activities: Sequence[Activity], levers: Mapping[str, float], home_office: np.ndarray
) -> np.ndarray:
    """Return the probability of attending under some levers, by activity and NACE division.

    `home_office` has the share of each division's work that is done at home, normally and at most.
    """
    probabilities = np.empty((len(activities), nace.CODES))
    for index, activity in enumerate(activities):
        probabilities[index] = activity.chance
        for name in activity.open_levers:
            probabilities[index] *= levers[name]
        if activity.employment:
            probabilities[index] *= _share_at_work(
                activity, levers, home_office * (activity.by == MEMBERS)
            )
    return probabilities


def _share_at_work(
    activity: Activity, levers: Mapping[str, float], home_office: np.ndarray
) -> np.ndarray:
    """Return the share of employees who are neither at home nor on short time, by NACE division."""
    normal, maximum = home_office
    at_home = normal + levers["home_office"] * (maximum - normal)
    share = (1 - at_home) * (1 - levers["short_time"] * nace.SHORT_TIME)
    for lever in activity.open_levers[:1]:
        share *= np.array([levers[f"{lever}.{name}"] for name in nace.SECTIONS])[nace.SECTION_OF]
        share *= [levers.get(f"{lever}.{code}", 1.0) for code in range(nace.CODES)]
    share[nace.NO_DIVISION] = 1
    return share
