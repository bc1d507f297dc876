"""Daily plans: what a person is doing in a given hour, computed on demand.

Random numbers are derived from keys, so the answer is a pure function of the person, the hour, the
levers so far that day and the hours in which the person was confined. Nobody has to be moved.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba.cpython.unsafe.numbers import trailing_zeros

from abm_core.draws import below, fold, uniform
from abm_core.errors import InputError, quote, suggest
from abm_core.jit import helper, unsigned, wide
from locations.places import Membership
from populations.conditions import column_of, select
from populations.survey import Survey
from schedules.activities import WEEKDAYS, Activity, HoursColumn

AT_HOME = -1


class Routines(NamedTuple):
    """The survey respondents' activities without measures. A set of activities is a bit mask.

    Attributes:
        does: The set of activities that each respondent takes part in.
        hours: The length in hours, by respondent and activity.
        place: The kind of place of each activity.
        starting: By weekday and hour, the set of activities that can start then.
        begun: By weekday and hour, the set that can start then or earlier.
        ahead: By weekday and hour, the set that can start then or later.
        first_start: The earliest hour at which any activity starts.
        redrawn: The set of activities for which attendance is drawn in every free hour.
        employment: The set of activities whose hours are spent at home by people who do not go.
        rest_hours: The hours at home after any activity.
    """

    does: np.ndarray
    hours: np.ndarray
    place: np.ndarray
    starting: np.ndarray
    begun: np.ndarray
    ahead: np.ndarray
    first_start: int
    redrawn: int
    employment: int
    rest_hours: int


class AttendanceProbabilities(NamedTuple):
    """One run's probabilities of attending activities. A regime is a period of constant levers.

    Attributes:
        key: The key of the random numbers, by regime and activity. A branch with a new seed begins
            a regime with new keys.
        regime_at: The regime of each hour since the start.
        of_going: The probability of attending, by regime, activity and NACE division.
    """

    key: np.ndarray
    regime_at: np.ndarray
    of_going: np.ndarray


class Moment(NamedTuple):
    """An hour since the start, with the facts about its day that daily plans need.

    Attributes:
        midnight: The hour at which the day began.
        begun: The set of activities that can have started by now.
    """

    hour: int
    midnight: int
    weekday: int
    begun: int


def make_routines(
    survey: Survey,
    membership: Membership,
    activities: Mapping[str, Activity],
    rest_hours: int,
    where: str,
) -> Routines:
    """Apply the activities under the study key `where` to a survey, in order of priority."""
    hours = np.zeros((len(survey.people), len(activities)), np.uint8)
    does = np.zeros(len(survey.people), np.int32)
    starting = np.zeros((7, 24), np.int32)
    for index, (name, activity) in enumerate(activities.items()):
        if activity.place not in membership.places:
            hint = suggest(activity.place, membership.places)
            raise InputError(
                f"{where}.{name}.place: there is no place {quote(activity.place)} to go to. {hint}"
            )
        takes_part = membership.belongs(activity.place)
        takes_part &= select(survey.people, activity.who, f"{where}.{name}.who")
        hours[:, index] = takes_part * _whole_hours(survey, activity, f"{where}.{name}.hours")
        does[hours[:, index] > 0] |= 1 << index
        for day in activity.days:
            starting[WEEKDAYS.index(day), activity.start : activity.last_start + 1] |= 1 << index

    listed = list(activities.values())
    return Routines(
        does=does,
        hours=hours,
        place=np.array([membership.names.index(a.place) for a in listed], np.int64),
        starting=starting,
        begun=np.bitwise_or.accumulate(starting, axis=1, dtype=np.int32),
        ahead=np.bitwise_or.accumulate(starting[:, ::-1], axis=1, dtype=np.int32)[:, ::-1].copy(),
        first_start=min((a.start for a in listed), default=0),
        redrawn=sum((a.drawn == "every free hour") << index for index, a in enumerate(listed)),
        employment=sum(a.employment << index for index, a in enumerate(listed)),
        rest_hours=rest_hours,
    )


def _whole_hours(survey: Survey, activity: Activity, where: str) -> np.ndarray:
    length = activity.hours
    if isinstance(length, HoursColumn):
        column = column_of(survey.people, length.column, where)
        if not pd.api.types.is_numeric_dtype(column):
            raise InputError(f"{where}: {quote(length.column)} does not hold numbers.")
        days = len(set(activity.days)) if length.per == "week" else 1
        hours = np.nan_to_num(column.to_numpy(dtype=float)) / days
    else:
        hours = np.full(len(survey.people), length)
    return np.clip(np.ceil(hours - 1e-9), 0, 24)


@helper
def moment_at(routines: Routines, hour: int, weekdays: np.ndarray) -> Moment:
    """Return the `Moment` of an hour. `weekdays` has the weekday that each day counts as."""
    day = hour // 24
    weekday = wide(weekdays[day])
    return Moment(hour, 24 * day, weekday, routines.begun[weekday, hour - 24 * day])


@helper
def may_be_out(routines: Routines, row: int, now: Moment) -> bool:
    """Return whether any activity of a respondent can have started today. A cheap first test."""
    return routines.does[unsigned(row)] & now.begun != 0


@helper
def activity_at(
    routines: Routines,
    chances: AttendanceProbabilities,
    person: int,
    row: int,
    division: int,
    confined: int,
    now: Moment,
) -> int:
    """Return the activity that a person is out for, or AT_HOME, by replaying their day so far.

    `row` is the person's respondent in the survey, and `division` their NACE division. `confined`
    has a bit for each hour of today in which they may not start an activity.
    """
    present, weekday = now.hour - now.midnight, unsigned(now.weekday)
    remaining = wide(routines.does[unsigned(row)]) & now.begun
    time = routines.first_start
    while True:
        time += trailing_zeros(~confined >> time)  # the next hour without confinement
        if time > present or not remaining & routines.ahead[weekday, unsigned(time)]:
            return AT_HOME
        options = remaining & routines.starting[weekday, unsigned(time)]
        free_at = time + 1
        while options:
            activity = trailing_zeros(options)
            bit = 1 << activity
            options ^= bit
            regime = chances.regime_at[unsigned(now.midnight + time)]
            probability = chances.of_going[unsigned(regime), activity, division]
            draw_hour = now.midnight + (time if routines.redrawn & bit else 0)
            key = chances.key[unsigned(regime), activity]
            goes = uniform(fold(key, (draw_hour << 32) + person)) < probability
            if goes or routines.employment & bit:
                ends = time + routines.hours[unsigned(row), activity]
                if present < ends:
                    return activity if goes else AT_HOME
                remaining ^= bit
                free_at = ends + routines.rest_hours
                break
            if not routines.redrawn & bit:
                remaining ^= bit
        time = min(free_at, 24)


@helper
def room_chosen(
    chances: AttendanceProbabilities, activity: int, person: int, rooms_each: int, now: Moment
) -> int:
    """Return which of their rooms a person goes to for an activity today."""
    if rooms_each == 1:
        return 0
    key = chances.key[unsigned(chances.regime_at[unsigned(now.midnight)]), activity]
    return below(fold(fold(key, -1), (now.midnight << 32) + person), rooms_each)
