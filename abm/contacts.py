"""Where people are, and whom they meet there.

Nobody is moved. A person's whereabouts in any hour follow from their routine, the levers and their
spells of confinement, and are worked out when they are needed.
"""

import numpy as np

from abm.confinement import confined_hours
from abm.disease import SUSCEPTIBLE
from abm.infection_log import NO_REGION
from abm.state import PeopleState
from abm_core.draws import Key, below, fold
from abm_core.jit import helper, kernel, unsigned, wide
from locations.places import HOME
from locations.rooms import room_of
from schedules.plans import AT_HOME, Moment, activity_at, may_be_out, moment_at, room_chosen

NOBODY = -1  # in place of a person
NOWHERE = -1  # in place of a place or a room
_AWAY = -2  # in place of an activity, for someone whose stage takes them out of all rooms
_SMALL_ROOM = 6  # up to this size, checking all members is faster than rejection sampling


@helper
def planned_activity(state: PeopleState, person: int, now: Moment) -> int:
    """Return the activity that a person is out for, or AT_HOME. It holds for past hours too."""
    people, at = state.people, unsigned(person)
    if not may_be_out(state.routines, people.row[at], now):
        return AT_HOME
    confined = confined_hours(state.confinement, people.household[at], person, now.midnight)
    return activity_at(
        state.routines, state.chances, person, people.row[at], people.division[at], confined, now
    )


@helper
def activity_of(state: PeopleState, person: int, now: Moment) -> int:
    """Return a person's planned activity, unless their stage takes them out of all rooms."""
    if state.course.is_away[state.health.stage[unsigned(person)]]:
        return _AWAY
    return planned_activity(state, person, now)


@helper
def is_work(state: PeopleState, activity: int) -> bool:
    """Return whether an activity, which may be AT_HOME, is paid work."""
    return activity >= 0 and state.routines.employment >> activity & 1 != 0


@helper
def works_outside(state: PeopleState, person: int) -> bool:
    """Return whether someone commutes to one of a hybrid's other regions."""
    return len(state.works_in) > 0 and state.works_in[unsigned(person)] != NO_REGION


@helper
def outside(state: PeopleState) -> int:
    """Return the index of the place `outside`, which stands for all that is not simulated."""
    return len(state.measures.risk)


@helper
def place_of(state: PeopleState, person: int, activity: int, now: Moment) -> tuple[int, int]:
    """Return an activity's kind of place and room, which at home is the household, or NOWHERE."""
    if activity == _AWAY:
        return NOWHERE, NOWHERE
    if activity == AT_HOME:
        return HOME, state.people.household[unsigned(person)]
    if works_outside(state, person) and is_work(state, activity):
        return outside(state), NOWHERE
    return state.routines.place[activity], _room_for(state, person, activity, now)


@kernel
def locate(state: PeopleState, people: np.ndarray, hour: int, found: np.ndarray) -> None:
    """Fill a row of `found` for each person: place, room and confinement in a past hour."""
    now = moment_at(state.routines, hour, state.rules.weekdays)
    for index, person in enumerate(people):
        activity = activity_of(state, person, now)
        found[index, 0], found[index, 1] = place_of(state, person, activity, now)
        household = wide(state.people.household[person])
        confined = confined_hours(state.confinement, household, person, now.midnight)
        is_alive = not state.course.is_dead[state.health.stage[person]]
        found[index, 2] = confined >> (hour - now.midnight) & is_alive


@helper
def hours_out(state: PeopleState, person: int, activities: int, midnight: int) -> int:
    """Return a bit for each hour of a day that a person plans to spend on a mask of activities."""
    routines, row = state.routines, state.people.row[person]
    own, weekday = routines.does[row] & activities, state.rules.weekdays[midnight // 24]
    hours = hour = 0
    while hour < 24 and own & routines.ahead[weekday, hour]:
        end = hour + 1
        if own & routines.starting[weekday, hour]:
            now = moment_at(routines, midnight + hour, state.rules.weekdays)
            activity = activity_of(state, person, now)
            if activity >= 0 and own >> activity & 1:
                end = min(hour + wide(routines.hours[row, activity]), 24)
                hours |= (1 << end) - (1 << hour)
        hour = end
    return hours


@helper
def pick_companion_if_susceptible(
    state: PeopleState, person: int, place: int, room: int, now: Moment, key: Key
) -> int:
    """Pick someone else in this person's room, uniformly. Return them if susceptible, or NOBODY.

    In a large room, members are tried at random until one is present (rejection sampling). In a
    small one, or when that keeps failing, each member draws a random number, and the one present
    with the lowest is picked.
    """
    starts = state.people.first_member if place == HOME else state.rooms.roster_start
    start, size = starts[unsigned(room)], starts[unsigned(room + 1)] - starts[unsigned(room)]
    if size <= _SMALL_ROOM and not _any_susceptible(state, place, start, size):
        return NOBODY
    tries = size // 2 if size > _SMALL_ROOM else 0
    chosen, lowest = NOBODY, ~np.uint64(0)
    for turn in range(tries + size):
        draw = fold(key, turn)
        other = _member(state, place, start + (below(draw, size) if turn < tries else turn - tries))
        if other == person or draw > lowest:
            continue
        if is_present(state, other, activity_of(state, other, now), place, room, now):
            chosen, lowest = other, draw
            if turn < tries:
                break
    return chosen if chosen != NOBODY and state.health.stage[chosen] == SUSCEPTIBLE else NOBODY


@helper
def is_present(
    state: PeopleState, member: int, activity: int, place: int, room: int, now: Moment
) -> bool:
    """Return whether a member of a room is in it, given their activity."""
    if activity < 0:
        return activity == AT_HOME and place == HOME
    return (
        state.routines.place[unsigned(activity)] == place
        and not (works_outside(state, member) and is_work(state, activity))
        and (state.rooms.rooms_each[place] == 1 or _room_for(state, member, activity, now) == room)
    )


@helper
def _member(state: PeopleState, place: int, position: int) -> int:
    """Return the person at a position of the roster. Housemates have consecutive numbers."""
    return position if place == HOME else state.rooms.roster[unsigned(position)]


@helper
def _any_susceptible(state: PeopleState, place: int, start: int, size: int) -> bool:
    for position in range(start, start + size):
        if state.health.stage[unsigned(_member(state, place, position))] == SUSCEPTIBLE:
            return True
    return False


@helper
def _room_for(state: PeopleState, person: int, activity: int, now: Moment) -> int:
    place = state.routines.place[activity]
    which = room_chosen(state.chances, activity, person, state.rooms.rooms_each[place], now)
    return room_of(state.rooms, place, person, state.people.division[person], which)
