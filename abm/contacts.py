"""Where people are, and whom they meet there."""

import numpy as np

from abm.confinement import confined_hours
from abm.disease import SUSCEPTIBLE
from abm.log import NO_REGION
from abm.world import World
from abm_core.draws import Key, below, fold
from abm_core.jit import helper, unsigned, wide
from locations.places import HOME
from locations.rooms import room_of
from schedules.plans import AT_HOME, Moment, activity_at, may_be_out, moment_at, room_chosen

NOBODY = -1
NOWHERE = -1
_AWAY = -2
_SMALL_ROOM = 6  # up to this size, asking everyone is faster than trying people at random


@helper
def planned_activity(world: World, person: int, now: Moment) -> int:
    """Return the activity that a person is out for, or AT_HOME. It holds for past hours too."""
    people, at = world.people, unsigned(person)
    if not may_be_out(world.routines, people.row[at], now):
        return AT_HOME
    confined = confined_hours(world.confinement, people.household[at], person, now.midnight)
    return activity_at(
        world.routines, world.chances, person, people.row[at], people.division[at], confined, now
    )


@helper
def activity_of(world: World, person: int, now: Moment) -> int:
    """Like `planned_activity`, unless their present stage takes them out of all rooms."""
    if world.course.is_away[world.health.stage[unsigned(person)]]:
        return _AWAY
    return planned_activity(world, person, now)


@helper
def is_work(world: World, activity: int) -> bool:
    """Return whether what `activity_of` returned is paid work."""
    return activity >= 0 and world.routines.employment >> activity & 1 != 0


@helper
def works_outside(world: World, person: int) -> bool:
    """Return whether someone commutes to a region of another cohort."""
    return len(world.works_in) > 0 and world.works_in[unsigned(person)] != NO_REGION


@helper
def outside(world: World) -> int:
    """Return the number of the place that stands for everywhere else."""
    return len(world.measures.risk)


@helper
def place_of(world: World, person: int, activity: int, now: Moment) -> tuple[int, int]:
    """Return an activity's kind of place and room, which at home is the household, or NOWHERE."""
    if activity == _AWAY:
        return NOWHERE, NOWHERE
    if activity == AT_HOME:
        return HOME, world.people.household[unsigned(person)]
    if works_outside(world, person) and is_work(world, activity):
        return outside(world), NOWHERE
    return world.routines.place[activity], _room_for(world, person, activity, now)


@helper
def hours_out(world: World, person: int, activities: int, midnight: int) -> int:
    """Return a bit for each hour of a day that someone means to spend on some activities."""
    routines, row = world.routines, world.people.row[person]
    own, weekday = routines.does[row] & activities, world.rules.weekdays[midnight // 24]
    hours = hour = 0
    while hour < 24 and own & routines.ahead[weekday, hour]:
        end = hour + 1
        if own & routines.starting[weekday, hour]:
            now = moment_at(routines, midnight + hour, world.rules.weekdays)
            activity = activity_of(world, person, now)
            if activity >= 0 and own >> activity & 1:
                end = min(hour + wide(routines.hours[row, activity]), 24)
                hours |= (1 << end) - (1 << hour)
        hour = end
    return hours


@helper
def pick_susceptible(
    world: World, person: int, place: int, room: int, now: Moment, key: Key
) -> int:
    """Pick someone else who is in this person's room, uniformly. Return them if susceptible.

    In a large room we try members at random until one is present. In a small one, or when that
    keeps failing, every member draws a lot and the lowest lot among those present wins.
    """
    starts = world.people.first_member if place == HOME else world.rooms.roster_start
    start, size = starts[unsigned(room)], starts[unsigned(room + 1)] - starts[unsigned(room)]
    if size <= _SMALL_ROOM and not _any_susceptible(world, place, start, size):
        return NOBODY
    tries = size // 2 if size > _SMALL_ROOM else 0
    chosen, lowest = NOBODY, ~np.uint64(0)
    for turn in range(tries + size):
        lot = fold(key, turn)
        other = _member(world, place, start + (below(lot, size) if turn < tries else turn - tries))
        if other == person or lot > lowest:
            continue
        if is_in(world, other, activity_of(world, other, now), place, room, now):
            chosen, lowest = other, lot
            if turn < tries:
                break
    return chosen if chosen != NOBODY and world.health.stage[chosen] == SUSCEPTIBLE else NOBODY


@helper
def is_in(world: World, member: int, activity: int, place: int, room: int, now: Moment) -> bool:
    """Return whether their activity has a member of a room there."""
    if activity < 0:
        return activity == AT_HOME and place == HOME
    return (
        world.routines.place[unsigned(activity)] == place
        and not (works_outside(world, member) and is_work(world, activity))
        and (world.rooms.rooms_each[place] == 1 or _room_for(world, member, activity, now) == room)
    )


@helper
def _member(world: World, place: int, seat: int) -> int:
    return seat if place == HOME else world.rooms.roster[unsigned(seat)]


@helper
def _any_susceptible(world: World, place: int, start: int, size: int) -> bool:
    for seat in range(start, start + size):
        if world.health.stage[unsigned(_member(world, place, seat))] == SUSCEPTIBLE:
            return True
    return False


@helper
def _room_for(world: World, person: int, activity: int, now: Moment) -> int:
    place = world.routines.place[activity]
    which = room_chosen(world.chances, activity, person, world.rooms.rooms_each[place], now)
    return room_of(world.rooms, place, person, world.people.division[person], which)
