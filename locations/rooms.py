"""The rooms of one population.

A person's room is a random number derived from a key, so it is computed when needed and not stored.
Only the reverse look-up, from a room to its members, takes memory.
"""

from typing import NamedTuple

import numpy as np

from abm_core.draws import Key, below, fold, make_key
from abm_core.errors import InputError
from abm_core.jit import helper, kernel, unsigned
from abm_core.limits import MAX_ROOM_ENTRIES
from locations.places import Membership
from populations import nace
from populations.sampling import Population

_BLOCK_SIZE = 1024


class Rooms(NamedTuple):
    """All rooms other than homes, numbered place by place.

    Attributes:
        key: The key of the random assignment to rooms, by place.
        rooms_each: The rooms that each member has, by place.
        first: By place and NACE division, the first room that such a member can be assigned to.
        number: By place and division, how many such rooms there are.
        roster_start: By room, where its members begin in `roster`, followed by where they end.
        roster: People, each listed once in each of their rooms.
    """

    key: np.ndarray
    rooms_each: np.ndarray
    first: np.ndarray
    number: np.ndarray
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
    entries = members.sum(axis=1) @ rooms_each
    if entries > MAX_ROOM_ENTRIES:
        raise InputError(
            f"These people would belong to {entries:,} rooms between them, and the limit is "
            f"{MAX_ROOM_ENTRIES:,}. Simulate fewer people or places."
        )
    rooms = Rooms(
        key=np.array([make_key(key, "rooms", name) for name in membership.names]),
        rooms_each=rooms_each,
        first=first,
        number=count,
        roster_start=np.zeros(total + 1, np.int32),
        roster=np.empty(entries, np.int32),
    )
    buffer = np.empty(members.sum(axis=1).max() + 1, np.int32)
    drawn = np.empty((rooms_each.max(), _BLOCK_SIZE), np.uint32)
    _fill_rosters(rooms, population, membership.patterns, membership.pattern_of_row, buffer, drawn)
    return rooms._replace(roster=rooms.roster[: rooms.roster_start[-1]])


@helper
def room_of(rooms: Rooms, place: int, person: int, division: int, which: int) -> int:
    """Return a member's first, second or further room in a kind of place."""
    key = fold(rooms.key[place], (which << 32) + person)
    return rooms.first[place, division] + below(key, rooms.number[place, division])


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
    members: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """Sort the members of each place by room, with a counting sort."""
    # Shifted by one: a room's entry holds its size, then its next free slot, and finally its end.
    cursor = rooms.roster_start[1:]
    for place in range(1, len(rooms.key)):
        found = 0
        for person in range(len(population.row)):
            members[unsigned(found)] = person
            found += patterns[unsigned(pattern_of_row[unsigned(population.row[person])]), place]
        first, end = rooms.first[place, 0], rooms.first[place, -1] + rooms.number[place, -1]

        for start in range(0, found, _BLOCK_SIZE):
            block = members[start : min(start + _BLOCK_SIZE, found)]
            _draw_rooms(rooms, place, block, population.division, drawn)
            for which in range(rooms.rooms_each[place]):
                for index in range(len(block)):
                    cursor[drawn[which, index]] += 1
        filled = rooms.roster_start[first]
        for room in range(first, end):
            cursor[room], filled = filled, filled + cursor[room]
        for start in range(0, found, _BLOCK_SIZE):
            block = members[start : min(start + _BLOCK_SIZE, found)]
            _draw_rooms(rooms, place, block, population.division, drawn)
            for index in range(len(block)):
                for which in range(rooms.rooms_each[place]):
                    entry = cursor[drawn[which, index]]
                    cursor[drawn[which, index]] = entry + 1
                    rooms.roster[unsigned(entry)] = block[index]
        if rooms.rooms_each[place] > 1:
            _drop_repeats(rooms, first, end)


@helper
def _draw_rooms(
    rooms: Rooms, place: int, people: np.ndarray, division: np.ndarray, drawn: np.ndarray
) -> None:
    """Draw the rooms of a block of people, which is three times as fast as one at a time."""
    for which in range(rooms.rooms_each[place]):
        for index in range(len(people)):
            person = people[index]
            drawn[which, index] = room_of(rooms, place, person, division[unsigned(person)], which)


@helper
def _drop_repeats(rooms: Rooms, first: int, end: int) -> None:
    """Remove the second entry of anyone who drew a room twice. The two entries are adjacent."""
    kept = start = rooms.roster_start[first]
    for room in range(first, end):
        last = -1
        for person in rooms.roster[start : rooms.roster_start[room + 1]]:
            rooms.roster[unsigned(kept)] = person
            kept += person != last
            last = person
        start, rooms.roster_start[room + 1] = rooms.roster_start[room + 1], kept
