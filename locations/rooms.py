"""The rooms of one population.

A person's room is a keyed draw, so it is worked out when needed and not stored. Only the way back,
from a room to its members, takes memory.
"""

from typing import NamedTuple

import numpy as np

from abm_core.draws import Key, below, fold, make_key
from abm_core.jit import helper, kernel
from locations.places import Membership
from populations import nace
from populations.sampling import Population


class Rooms(NamedTuple):
    """All rooms other than homes, numbered place by place.

    Attributes:
        key: By place.
        rooms_each: By place.
        first: By place and division, the first room that such a member can be assigned to.
        count: By place and division, how many such rooms there are.
        roster_start: By room, where its members begin in `roster`, followed by where they end.
        roster: People, each listed once in each of their rooms.
    """

    key: np.ndarray
    rooms_each: np.ndarray
    first: np.ndarray
    count: np.ndarray
    roster_start: np.ndarray
    roster: np.ndarray


def build_rooms(population: Population, membership: Membership, key: Key) -> Rooms:
    """Count the rooms that a population needs, and assign its people to them."""
    tally = np.zeros((len(membership.patterns), nace.CODES), np.int64)
    _tally_patterns(population, membership.pattern_of_row, tally)
    members = membership.patterns.T @ tally

    first, count = np.zeros((2, *members.shape), np.int32)
    total = 0
    for index, place in enumerate(membership.places.values(), start=1):
        group = nace.SECTION_OF if place.by_section else np.zeros(nace.CODES, np.uint8)
        counted = members[index] if place.counted == "members" else tally.sum(axis=0)
        rooms_of_group = np.maximum(np.bincount(group, counted) // place.size, 1).astype(np.int64)
        first[index] = (total + np.cumsum(rooms_of_group) - rooms_of_group)[group]
        count[index] = rooms_of_group[group]
        total += rooms_of_group.sum()

    rooms_each = np.array([1, *(place.rooms_each for place in membership.places.values())])
    rooms = Rooms(
        key=np.array([make_key(key, "rooms", name) for name in membership.names]),
        rooms_each=rooms_each,
        first=first,
        count=count,
        roster_start=np.zeros(total + 1, np.int64),
        roster=np.empty(members.sum(axis=1) @ rooms_each, np.int32),
    )
    scratch = np.empty(members.sum(axis=1).max() + 1, np.int32)
    _fill_rosters(rooms, population, membership.patterns, membership.pattern_of_row, scratch)
    return rooms._replace(roster=rooms.roster[: rooms.roster_start[-1]])


@helper
def room_of(rooms: Rooms, place: int, person: int, division: int, which: int) -> int:
    """Return a member's first, second or further room in a kind of place."""
    key = fold(rooms.key[place], (which << 32) + person)
    return rooms.first[place, division] + below(key, rooms.count[place, division])


@helper
def _new_room_of(rooms: Rooms, place: int, person: int, division: int, which: int) -> int:
    """Return the same as `room_of`, but -1 if the person drew that room before."""
    room = room_of(rooms, place, person, division, which)
    for earlier in range(which):
        if room_of(rooms, place, person, division, earlier) == room:
            return -1
    return room


@kernel
def _tally_patterns(population: Population, pattern_of_row: np.ndarray, tally: np.ndarray) -> None:
    for person in range(len(population.row)):
        tally[pattern_of_row[population.row[person]], population.division[person]] += 1


@kernel
def _fill_rosters(
    rooms: Rooms,
    population: Population,
    patterns: np.ndarray,
    pattern_of_row: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Sort the members of each place by room, with a counting sort."""
    # Shifted by one: a room's entry is first its size, then its cursor, and so at last its end.
    cursor = rooms.roster_start[1:]
    filled = 0
    for place in range(1, len(rooms.key)):
        found = 0
        for person in range(len(population.row)):
            scratch[found] = person
            found += patterns[pattern_of_row[population.row[person]], place]

        for which in range(rooms.rooms_each[place]):
            for person in scratch[:found]:
                room = _new_room_of(rooms, place, person, population.division[person], which)
                if room >= 0:
                    cursor[room] += 1
        for room in range(rooms.first[place, 0], rooms.first[place, -1] + rooms.count[place, -1]):
            cursor[room], filled = filled, filled + cursor[room]
        for which in range(rooms.rooms_each[place]):
            for person in scratch[:found]:
                room = _new_room_of(rooms, place, person, population.division[person], which)
                if room >= 0:
                    rooms.roster[cursor[room]] = person
                    cursor[room] += 1
