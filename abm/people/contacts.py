"""Where people are, and whom they meet there."""

import numpy as np

from abm.people.confinement import confined_hours
from abm.people.disease import SUSCEPTIBLE
from abm.people.world import World
from abm_core.draws import Key, below, fold
from abm_core.jit import helper, unsigned
from locations.places import HOME
from locations.rooms import room_of
from schedules.plans import AT_HOME, Moment, activity_at, may_be_out, room_chosen

NOBODY = -1
NOWHERE = -1
_AWAY = -2

_SMALL_ROOM = 6  # up to this size, asking everyone is faster than trying people at random


@helper
def whereabouts(world: World, person: int, now: Moment) -> tuple[int, int]:
    """Return a person's kind of place and room, which at home is the household, or NOWHERE."""
    activity = _activity(world, person, now)
    if activity == _AWAY:
        return NOWHERE, NOWHERE
    if activity == AT_HOME:
        return HOME, world.people.household[unsigned(person)]
    return world.routines.place[activity], _room_for(world, person, activity, now)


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
        if other != person and lot <= lowest and _is_in(world, other, place, room, now):
            chosen, lowest = other, lot
            if turn < tries:
                break
    return chosen if chosen != NOBODY and world.health.stage[chosen] == SUSCEPTIBLE else NOBODY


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
def _is_in(world: World, member: int, place: int, room: int, now: Moment) -> bool:
    """Return whether a member of a room is there."""
    activity = _activity(world, member, now)
    if activity < 0:
        return activity == AT_HOME and place == HOME
    return world.routines.place[unsigned(activity)] == place and (
        world.rooms.rooms_each[place] == 1 or _room_for(world, member, activity, now) == room
    )


@helper
def _activity(world: World, person: int, now: Moment) -> int:
    """Return the activity that a person is out for, or AT_HOME, or _AWAY."""
    people, at = world.people, unsigned(person)
    if world.course.is_away[world.health.stage[at]]:
        return _AWAY
    if not may_be_out(world.routines, people.row[at], now):
        return AT_HOME
    confined = confined_hours(world.confinement, people.household[at], person, now.midnight)
    return activity_at(
        world.routines, world.chances, person, people.row[at], people.division[at], confined, now
    )


@helper
def _room_for(world: World, person: int, activity: int, now: Moment) -> int:
    place = world.routines.place[activity]
    which = room_chosen(world.chances.key[activity], person, world.rooms.rooms_each[place], now)
    return room_of(world.rooms, place, person, world.people.division[person], which)
