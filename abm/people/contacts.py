"""Where people are, and whom they meet there."""

import numpy as np

from abm.people.confinement import confined_hours
from abm.people.world import World
from abm_core.draws import Key, below, fold
from abm_core.jit import helper
from locations.places import HOME
from locations.rooms import room_of
from schedules.plans import AT_HOME, Moment, activity_at, may_be_out, room_chosen

NOBODY = -1
NOWHERE = -1

_SMALL_ROOM = 6  # up to this size, asking everyone is faster than trying people at random


@helper
def whereabouts(world: World, person: int, now: Moment) -> tuple[int, int]:
    """Return a person's kind of place and room, which at home is the household, or NOWHERE."""
    people, rooms = world.people, world.rooms
    row, household = people.row[person], np.int64(people.household[person])
    if world.course.is_away[world.health.stage[person]]:
        return NOWHERE, NOWHERE
    if may_be_out(world.routines, row, now):
        division = people.division[person]
        confined = confined_hours(world.confinement, household, person, now.midnight)
        activity = activity_at(world.routines, world.chances, person, row, division, confined, now)
        if activity != AT_HOME:
            place = world.routines.place[activity]
            which = room_chosen(world.chances.key[activity], person, rooms.rooms_each[place], now)
            return place, room_of(rooms, place, person, division, which)
    return HOME, household


@helper
def pick_companion(world: World, person: int, place: int, room: int, now: Moment, key: Key) -> int:
    """Return someone else who is in this person's room, chosen uniformly, or NOBODY.

    In a large room we try members at random until one is present. In a small one, or when that
    keeps failing, every member draws a lot and the lowest lot among those present wins.
    """
    if place == HOME:
        start, end = world.people.first_member[room], world.people.first_member[room + 1]
    else:
        start, end = world.rooms.roster_start[room], world.rooms.roster_start[room + 1]
    size = end - start
    tries = size // 2 if size > _SMALL_ROOM else 0

    chosen, lowest = NOBODY, ~np.uint64(0)
    for turn in range(tries + size):
        lot = fold(key, turn)
        seat = start + (below(lot, size) if turn < tries else turn - tries)
        other = seat if place == HOME else world.rooms.roster[seat]
        if other != person and lot <= lowest and whereabouts(world, other, now) == (place, room):
            if turn < tries:
                return other
            chosen, lowest = other, lot
    return chosen
