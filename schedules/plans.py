"""Daily plans: what a person is doing in a given hour, computed on demand.

Random numbers are derived from keys, so the answer is a pure function of the person, the hour, the
levers so far that day and the hours in which the person was confined. Nobody has to be moved.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from abm_core.draws import below, fold, uniform
from abm_core.jit import helper, unsigned, wide
from locations.rooms import DIVISION, Rooms, room_of
from schedules.routines import START_QUANTILES, Residents, Routines, activities_of

AT_HOME = -1
_NOT_TODAY = 24  # in place of the hour from which an activity is planned
_PLAN = 1 << 31  # sets the draw of a day's plan apart from that of going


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


class DailyLife(NamedTuple):
    """All that daily plans depend on, apart from confinement."""

    people: Residents
    rooms: Rooms
    routines: Routines
    chances: AttendanceProbabilities


class Moment(NamedTuple):
    """An hour since the start, with the facts about its day that daily plans need.

    Attributes:
        midnight: The hour at which the day began.
        kind_of_day: Its weekday, and whether it lies in the school holidays.
        regime: The regime at midnight, under whose keys the day is planned.
        begun: The set of activities that can have started by now.
        under_way: The set of those that can still be under way.
    """

    hour: int
    midnight: int
    kind_of_day: int
    regime: int
    begun: int
    under_way: int


@helper
def moment_at(life: DailyLife, hour: int, kinds_of_day: np.ndarray) -> Moment:
    """Return the `Moment` of an hour. `kinds_of_day` has the kind of each day of the run."""
    day, routines = hour // 24, life.routines
    kind, time = wide(kinds_of_day[day]), hour - 24 * day
    regime = wide(life.chances.regime_at[24 * day])
    return Moment(
        hour, 24 * day, kind, regime, routines.begun[kind, time], routines.under_way[kind, time]
    )


@helper
def may_be_out(life: DailyLife, person: int, activities: int, now: Moment) -> bool:
    """Return whether a person may have planned one of some activities for now. A cheap test."""
    routines, at = life.routines, unsigned(person)
    options = activities_of(life.people, routines, person) & now.under_way & activities
    if options & ~routines.varying:
        return True
    planned = 0  # a bit for each hour of the day
    while options:
        activity = trailing_zeros(options)
        options &= options - 1
        hours = wide(routines.hours[unsigned(life.people.row[at]), activity])
        from_start = ((routines.window[activity] + 1) << (hours - 1)) - 1
        planned |= from_start << _planned_start(life, person, activity, now)
    return planned >> (now.hour - now.midnight) & 1 != 0


@helper
def may_be_at(life: DailyLife, person: int, activities: int, now: Moment) -> bool:
    """Like `may_be_out`, but quicker for the rooms of one activity, as it reads no person's record.

    Most members of a room of strangers are elsewhere, and many have to be tried.
    """
    routines, activity = life.routines, trailing_zeros(activities)
    if activities & (activities - 1):
        return may_be_out(life, person, activities, now)
    if (routines.together | ~routines.varying) & activities:
        return True
    elapsed = now.hour - now.midnight - _planned_start(life, person, activity, now)
    return bool(unsigned(elapsed) < unsigned(routines.longest[activity]))


@helper
def activity_at(life: DailyLife, person: int, confined: int, now: Moment) -> int:
    """Return the activity that a person is out for, or AT_HOME, by replaying their day so far.

    `confined` has a bit for each hour of today in which they may not start an activity.
    """
    routines, chances, at = life.routines, life.chances, unsigned(person)
    present, kind_of_day = now.hour - now.midnight, unsigned(now.kind_of_day)
    remaining = options = activities_of(life.people, routines, person) & now.begun
    times = 0  # a bit for each hour in which the person may start something
    while options:
        activity = trailing_zeros(options)
        options &= options - 1
        start = _planned_start(life, person, activity, now)
        times |= routines.window[activity] << start
        remaining ^= wide(start > present) << activity
    times &= (2 << present) - 1
    if not remaining & routines.residence:
        times &= ~confined

    while times and remaining:
        time = trailing_zeros(times)
        options = remaining & routines.starting[kind_of_day, unsigned(time)]
        options &= routines.residence if confined >> time & 1 else options
        free_at = time + 1
        while options:
            activity = trailing_zeros(options)
            bit = 1 << activity
            options ^= bit
            if (
                not routines.window[activity] << _planned_start(life, person, activity, now) >> time
                & 1
            ):
                continue
            regime = unsigned(chances.regime_at[unsigned(now.midnight + time)])
            probability = chances.of_going[regime, activity, life.people.traits[at, DIVISION]]
            draw_hour = now.midnight + (time if routines.redrawn & bit else 0)
            drawn_for = (draw_hour << 32) + _drawn_for(life, person, activity, now)
            goes = uniform(fold(chances.key[regime, activity], drawn_for)) < probability
            if goes or routines.employment & bit:
                ends = time + routines.hours[unsigned(life.people.row[at]), activity]
                if present < ends:
                    return activity if goes else AT_HOME
                remaining ^= bit
                free_at = ends + routines.rest_hours
                break
            if not routines.redrawn & bit:
                remaining ^= bit
        times &= -1 << min(free_at, 24)
    return AT_HOME


@helper
def room_for(life: DailyLife, person: int, activity: int, now: Moment) -> int:
    """Return the room to which a person goes for an activity today."""
    people, rooms, role, which = life.people, life.rooms, life.routines.role[activity], 0
    if rooms.rooms_each[role] > 1:
        key = fold(life.chances.key[unsigned(now.regime), activity], -1)
        which = below(fold(key, (now.midnight << 32) + person), rooms.rooms_each[role])
    value = people.traits[unsigned(person), unsigned(rooms.trait[role])]
    return room_of(rooms, role, person, people.household[unsigned(person)], value, which)


@helper
def _drawn_for(life: DailyLife, person: int, activity: int, now: Moment) -> int:
    """Return the number of the person or the room for whom an activity is drawn."""
    if life.routines.together >> activity & 1:
        return room_for(life, person, activity, now)
    return person


@helper
def _planned_start(life: DailyLife, person: int, activity: int, now: Moment) -> int:
    """Return the hour of the day from which a person plans an activity, or `_NOT_TODAY`."""
    routines = life.routines
    if not routines.varying >> activity & 1:
        return wide(routines.starts[activity, 0])
    drawn_for = (now.midnight << 32) + _PLAN + _drawn_for(life, person, activity, now)
    key = fold(life.chances.key[unsigned(now.regime), activity], drawn_for)
    start = wide(routines.starts[activity, key & np.uint64(START_QUANTILES - 1)])
    is_planned = uniform(key) < routines.frequency[unsigned(now.kind_of_day), activity]
    return start if is_planned else _NOT_TODAY
