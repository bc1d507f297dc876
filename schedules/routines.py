"""Routines: the activities of a survey's respondents as tables, and a record for each person."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_core.errors import InputError, quote, suggest
from abm_core.jit import kernel, unsigned
from locations.membership import Membership
from locations.places import MEMBERS
from locations.rooms import AGE, DIVISION, ELDEST
from populations.conditions import column_of, select
from populations.sampling import Population
from populations.survey import Survey
from schedules.activities import Activity, HoursColumn

# A kind of day is a weekday from 0 to 6, plus SCHOOL_HOLIDAY in the school holidays.
SCHOOL_HOLIDAY, KINDS_OF_DAY = 7, 14
START_QUANTILES = 256

# All that never changes of a person, in a quarter of a cache line.
_PERSON = np.dtype(
    [("row", np.int32), ("household", np.int32), ("does", np.int32), ("traits", np.uint8, 4)]
)


class Routines(NamedTuple):
    """The survey respondents' activities without measures. A set of activities is a bit mask.

    Attributes:
        respondents: The record of a person who copies each respondent and has all the roles that
            they are eligible for, with those roles in place of the `row`.
        hours: The length in hours, by respondent and activity.
        place: The kind of place of each activity.
        role: The role in which people go to each activity.
        at_place: By place, the set of activities that are held there.
        same_rooms: By activity, the set of those that are held in the same rooms.
        frequency: By kind of day and activity, the probability that it is planned.
        starts: By activity, `START_QUANTILES` equally likely hours from which it is planned.
        window: By activity, a bit for each hour from the planned one in which it can start.
        longest: By activity, the most hours from the planned one until it ends.
        starting: By kind of day and hour, the set of activities that can start then.
        begun: By kind of day and hour, the set that can start then or earlier.
        ahead: By kind of day and hour, the set that can start then or later.
        under_way: By kind of day and hour, the set that can be under way.
        varying: The set of activities whose days or starts are drawn.
        together: The set of activities that are drawn for a whole room.
        redrawn: The set of activities for which attendance is drawn in every free hour.
        employment: The set of activities whose hours are spent at home by people who do not go.
        residence: The set of activities that go on in confinement.
        rest_hours: The hours at home after any activity.
    """

    respondents: np.ndarray
    hours: np.ndarray
    place: np.ndarray
    role: np.ndarray
    at_place: np.ndarray
    same_rooms: np.ndarray
    frequency: np.ndarray
    starts: np.ndarray
    window: np.ndarray
    longest: np.ndarray
    starting: np.ndarray
    begun: np.ndarray
    ahead: np.ndarray
    under_way: np.ndarray
    varying: int
    together: int
    redrawn: int
    employment: int
    residence: int
    rest_hours: int


class Residents(NamedTuple):
    """A `Population` with its routines. The arrays by person are views of one record each.

    Attributes:
        does: By person, the set of activities that they take part in.
        traits: By person, their values of `DIVISION`, `AGE` and `ELDEST`.
    """

    row: np.ndarray
    household: np.ndarray
    does: np.ndarray
    traits: np.ndarray
    first_member: np.ndarray
    zone: np.ndarray

    @property
    def ages(self) -> np.ndarray:
        """Each person's age."""
        return self.traits[:, AGE]

    @property
    def population(self) -> Population:
        """The people without their routines."""
        division = self.traits[:, DIVISION]
        return Population(self.row, self.household, division, self.first_member, self.zone)


def make_routines(
    membership: Membership, activities: Mapping[str, Activity], rest_hours: int, where: str
) -> Routines:
    """Apply the activities under the study key `where` to a survey, in order of priority."""
    survey, listed = membership.survey, list(activities.values())
    for place in (own.place for own in listed if own.place not in membership.places):
        names = [name for name, own in activities.items() if own.place == place]
        raise InputError(
            f"{where}.{names[0]}.place: there is no place {quote(place)} to go to. "
            f"{suggest(place, membership.places)} If you dropped it, also set enabled = false for "
            f"its activities: {', '.join(names)}."
        )
    roles = [_role_of(own, membership, f"{where}.{name}") for name, own in activities.items()]
    hours = np.zeros((len(survey.people), len(listed)), np.uint8)
    respondents = np.zeros(len(survey.people), _PERSON)
    respondents["row"], does, traits = (
        membership.eligible,
        respondents["does"],
        respondents["traits"],
    )
    traits[:, AGE], traits[:, ELDEST] = membership.ages, membership.eldest
    frequency = np.zeros((KINDS_OF_DAY, len(listed)))
    starts = np.zeros((len(listed), START_QUANTILES), np.uint8)
    starting, under_way = np.zeros((2, KINDS_OF_DAY, 24), np.int32)
    for index, (name, activity) in enumerate(activities.items()):
        takes_part = membership.eligible >> roles[index] & 1 > 0
        takes_part &= select(survey.people, activity.who, f"{where}.{name}.who")
        hours[:, index] = takes_part * _whole_hours(survey, activity, f"{where}.{name}.hours")
        does[hours[:, index] > 0] |= 1 << index
        by_weekday, shares = activity.by_weekday, activity.start_shares
        frequency[:, index] = np.append(by_weekday, by_weekday * activity.in_school_holidays)
        quantiles = (np.arange(START_QUANTILES) + 0.5) / START_QUANTILES
        starts[index] = np.array([*shares])[
            np.searchsorted(np.cumsum([*shares.values()]), quantiles)
        ]
        days, first, last = frequency[:, index] > 0, activity.first_start, activity.last_start
        starting[days, first : last + 1] |= 1 << index
        under_way[days, first : last + int(hours[:, index].max())] |= 1 << index

    def as_set(flags: list[bool]) -> int:
        return sum(bool(flag) << index for index, flag in enumerate(flags))

    hosts = [membership.host_of(role) for role in roles]
    is_sometimes = [any(0 < day < 1 for day in own.by_weekday) for own in listed]
    waits = [0 if a.latest_start is None else a.latest_start - a.first_start for a in listed]
    return Routines(
        respondents=respondents,
        hours=hours,
        place=np.array([membership.names.index(a.place) for a in listed], np.int64),
        role=np.array(roles, np.int64),
        at_place=np.array(
            [as_set([a.place == at for a in listed]) for at in membership.names], np.int64
        ),
        same_rooms=np.array([as_set([own == other for other in hosts]) for own in hosts], np.int64),
        frequency=frequency,
        starts=starts,
        window=np.array([(2 << wait) - 1 for wait in waits], np.int64),
        longest=np.array(waits, np.int64) + hours.max(axis=0),
        starting=starting,
        begun=np.bitwise_or.accumulate(starting, axis=1, dtype=np.int32),
        ahead=np.bitwise_or.accumulate(starting[:, ::-1], axis=1, dtype=np.int32)[:, ::-1].copy(),
        under_way=under_way,
        varying=as_set(is_sometimes) | as_set([len(a.start_shares) > 1 for a in listed]),
        together=as_set([a.together for a in listed]),
        redrawn=as_set([a.drawn == "every free hour" for a in listed]),
        employment=as_set([a.employment for a in listed]),
        residence=as_set([a.residence for a in listed]),
        rest_hours=rest_hours,
    )


def settle(population: Population, routines: Routines, held: np.ndarray) -> Residents:
    """Give each person their record, with the activities of the roles `held`."""
    records = np.empty(len(population.row), _PERSON)
    _fill_records(population, routines.respondents, held, routines.role, records)
    fields = {name: records[name] for name in ("row", "household", "does", "traits")}
    return Residents(**fields, first_member=population.first_member, zone=population.zone)


@kernel
def _fill_records(
    population: Population,
    by_row: np.ndarray,
    held: np.ndarray,
    role_of: np.ndarray,
    records: np.ndarray,
) -> None:
    """Copy each person's respondent from `by_row`, less the activities of roles that they lack."""
    for person in range(len(records)):
        records[person] = by_row[unsigned(population.row[person])]
        record = records[person]
        if record["row"] != held[person]:
            allowed = 0
            for activity in range(len(role_of)):
                allowed |= (held[person] >> role_of[activity] & 1) << activity
            record["does"] &= allowed
        record["row"], record["household"] = population.row[person], population.household[person]
        record["traits"][DIVISION] = population.division[person]


def _role_of(activity: Activity, membership: Membership, where: str) -> int:
    if activity.by not in (known := (MEMBERS, *membership.places[activity.place].others)):
        raise InputError(
            f"{where}.by: the place {activity.place} has no `others` called {quote(activity.by)}. "
            + suggest(activity.by, known)
        )
    return membership.bit_of(activity.place, activity.by)


def _whole_hours(survey: Survey, activity: Activity, where: str) -> np.ndarray:
    length = activity.hours
    if isinstance(length, HoursColumn):
        column = column_of(survey.people, length.column, where)
        if not pd.api.types.is_numeric_dtype(column):
            raise InputError(f"{where}: {quote(length.column)} does not hold numbers.")
        days = activity.by_weekday.sum() if length.per == "week" else 1
        hours = np.nan_to_num(column.to_numpy(dtype=float)) / days
    else:
        hours = np.full(len(survey.people), length)
    return np.clip(np.ceil(hours - 1e-9), 0, 24)
