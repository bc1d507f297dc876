"""Routines: the activities of a survey's respondents as tables, and a record for each person."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_core.errors import InputError, quote, suggest
from abm_core.jit import helper, kernel, unsigned, wide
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

# All that never changes of a person, in 12 bytes. The last trait is their index in `allowed`.
_PERSON = np.dtype([("row", np.int32), ("household", np.int32), ("traits", np.uint8, 4)])
_ALLOWANCE, _MOST_ALLOWANCES = 3, 256


class Routines(NamedTuple):
    """The survey respondents' activities without measures. A set of activities is a bit mask.

    Attributes:
        does: By respondent, the set of activities of all the roles that they are eligible for.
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

    does: np.ndarray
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
        traits: By person, their values of `DIVISION`, `AGE` and `ELDEST`, and their allowance.
        allowed: By allowance, the set of activities that are not of roles for which people were
            eligible and not drawn.
    """

    row: np.ndarray
    household: np.ndarray
    traits: np.ndarray
    allowed: np.ndarray
    first_member: np.ndarray
    zone: np.ndarray

    @property
    def ages(self) -> np.ndarray:
        """Each person's age."""
        return self.traits[:, AGE]

    def activities(self, routines: Routines) -> np.ndarray:
        """Return `activities_of` each person."""
        return routines.does[self.row] & self.allowed[self.traits[:, _ALLOWANCE]]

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
    does = np.zeros(len(survey.people), np.int32)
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
        does=does,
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


@helper
def activities_of(people: Residents, routines: Routines, person: int) -> int:
    """Return the set of activities that a person takes part in."""
    at = unsigned(person)
    return wide(
        routines.does[unsigned(people.row[at])] & people.allowed[people.traits[at, _ALLOWANCE]]
    )


def settle(
    population: Population, membership: Membership, routines: Routines, held: np.ndarray
) -> Residents:
    """Give each person their record, with the activities of the roles `held`."""
    records, lacked = np.empty(len(population.row), _PERSON), np.zeros(1, np.int32)
    _fill_records(population, membership.ages, membership.eldest, records)
    if not membership.is_certain:
        allowances, lacked = pd.factorize(membership.eligible[population.row] & ~held)
        if len(lacked) > _MOST_ALLOWANCES:
            raise InputError(
                f"The people are drawn for places in {len(lacked):,} combinations, and the limit "
                f"is {_MOST_ALLOWANCES}. Use fewer of `share`, `per_member` and `instead_of`."
            )
        records["traits"][:, _ALLOWANCE] = allowances
    allowed = (~lacked[:, None] >> routines.role & 1) @ (1 << np.arange(len(routines.role)))
    fields = {name: records[name] for name in ("row", "household", "traits")}
    return Residents(
        **fields, allowed=allowed, first_member=population.first_member, zone=population.zone
    )


@kernel
def _fill_records(
    population: Population, ages: np.ndarray, eldest: np.ndarray, records: np.ndarray
) -> None:
    for person in range(len(records)):
        record, row = records[person], population.row[person]
        record["row"], record["household"] = row, population.household[person]
        record["traits"][DIVISION], record["traits"][_ALLOWANCE] = population.division[person], 0
        record["traits"][AGE], record["traits"][ELDEST] = ages[unsigned(row)], eldest[unsigned(row)]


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
