"""The rooms of one population.

A person's room is a random number derived from a key, so it is computed when needed and not stored.
Only the reverse look-up, from a room to its members, takes memory.
"""

from typing import NamedTuple

import numpy as np

from abm_core.draws import Key, below, fold, make_key
from abm_core.errors import InputError
from abm_core.jit import helper, kernel, unsigned, wide
from abm_core.limits import MAX_ROOM_ENTRIES
from locations.membership import Membership, Role
from locations.places import Others, Place
from locations.sites import lay_out_sites
from populations import nace
from populations.ages import group_of_age
from populations.survey import MAX_AGE

# The traits by which people can have separate rooms. ELDEST is the highest age in the household.
DIVISION, AGE, ELDEST = range(3)

_TRAIT_VALUES = MAX_AGE + 1  # which is also more than the codes of divisions
_PARTS_OF_A_GENERATION = 4
_BLOCK_SIZE = 1024


class Rooms(NamedTuple):
    """All rooms other than homes, numbered place by place and within a place site by site.

    Attributes:
        key: The key of the random assignment to rooms, by role.
        rooms_each: The rooms that each person has, by role.
        trait: By role, the trait on which a person's rooms depend.
        first: By role and value of that trait, the first room that a person can be assigned to.
        number: By role and value, how many such rooms there are.
        has_seats: By role, whether `first` and `number` stand for seats, and not for rooms.
        seats: By seat, its room. See `Sites`.
        site_of: By room, its site. It is empty if no place has sites.
        site_start: By site, its first room, followed by the number of rooms.
        place_start: By place, its first room, followed by the number of rooms.
        roster_start: By room, where its members begin in `roster`, followed by where they end.
        roster: People, each listed once in each of their rooms.
    """

    key: np.ndarray
    rooms_each: np.ndarray
    trait: np.ndarray
    first: np.ndarray
    number: np.ndarray
    has_seats: np.ndarray
    seats: np.ndarray
    site_of: np.ndarray
    site_start: np.ndarray
    place_start: np.ndarray
    roster_start: np.ndarray
    roster: np.ndarray

    def sizes_at(self, place: int) -> np.ndarray:
        """Return the number of people who belong to each room of a kind of place."""
        return np.diff(self.roster_start[self.place_start[place] : self.place_start[place + 1] + 1])


@helper
def room_of(rooms: Rooms, role: int, person: int, household: int, value: int, which: int) -> int:
    """Return a person's first, second or further room in a role, given their trait's value."""
    drawn_for = household if rooms.trait[role] == ELDEST else person
    key = fold(rooms.key[role], (which << 32) + drawn_for)
    index = rooms.first[role, value] + below(key, rooms.number[role, value])
    return wide(rooms.seats[unsigned(index)]) if rooms.has_seats[role] else index


def build_rooms(
    membership: Membership, held: np.ndarray, household: np.ndarray, traits: np.ndarray, key: Key
) -> Rooms:
    """Count the rooms that people need, and assign them by their roles, homes and traits."""
    holders = {bit: _count_holders(held, bit) for bit in membership.roles}
    entries = sum(holders[bit] * role.rooms_each for bit, role in membership.roles.items())
    if entries > MAX_ROOM_ENTRIES:
        raise InputError(
            f"These people would belong to {entries:,} rooms between them, and the limit is "
            f"{MAX_ROOM_ENTRIES:,}. Simulate fewer people or places."
        )
    rooms = _plan_rooms(membership, held, holders, traits, key)
    rooms = rooms._replace(roster=np.empty(entries, np.int32))
    block = np.empty(_BLOCK_SIZE + 1, np.int32)
    drawn = np.empty((rooms.rooms_each.max(), _BLOCK_SIZE), np.uint32)
    for place, name in enumerate(membership.places, start=1):
        # A counting sort: count each room's people, and then enter them.
        for is_entering in (False, True):
            if is_entering:
                _begin_rosters(rooms, place)
            for bit in (bit for bit, role in membership.roles.items() if role.place == name):
                values = traits[:, rooms.trait[bit]]
                _visit_rooms(rooms, bit, held, household, values, block, drawn, is_entering)
        if rooms.rooms_each[place] > 1:
            _drop_repeats(rooms, place)
    return rooms._replace(roster=rooms.roster[: rooms.roster_start[-1]])


def _plan_rooms(
    membership: Membership,
    held: np.ndarray,
    holders: dict[int, int],
    traits: np.ndarray,
    key: Key,
) -> Rooms:
    """Return rooms with empty rosters."""
    roles = len(membership.roles) + 1
    first, number = np.zeros((2, roles, _TRAIT_VALUES), np.int32)
    trait, has_seats = np.zeros(roles, np.int64), np.zeros(roles, bool)
    place_start = [0, 0]
    seats, site_starts = [np.empty(0, np.int32)], {}
    for bit, (name, place) in enumerate(membership.places.items(), start=1):
        start, (trait[bit], stratum) = place_start[-1], _strata(place)
        counted = np.array([holders[bit] if place.counted == "members" else len(held)])
        if stratum.any():
            tally = np.zeros(_TRAIT_VALUES, np.int64)
            _tally(
                held, 1 << bit if place.counted == "members" else 0, traits[:, trait[bit]], tally
            )
            counted = np.bincount(stratum, tally).astype(np.int64)
        if place.site_sizes:
            counted[0] += not counted.any()  # so that there is a room for any others
            sites_key = make_key(key, "sites", name)
            sites = lay_out_sites(counted, _kinds(place), place.site_sizes, place.size, sites_key)
            offset, each, rooms = sum(map(len, seats)), counted, len(sites.first_room)
            seats.append(start + sites.seats)
            site_starts[start], has_seats[bit] = sites.first_room == np.arange(rooms), True
        else:
            offset, each = start, np.maximum(counted // place.size, 1).astype(np.int64)
            rooms = int(each.sum())
        first[bit], number[bit] = (offset + np.cumsum(each) - each)[stratum], each[stratum]
        for other, own in _others(membership, name):
            if own.size is None:
                first[other], number[other], has_seats[other] = offset, each.sum(), has_seats[bit]
            else:
                first[other], number[other] = start + rooms, max(holders[other] // own.size, 1)
                rooms += int(number[other, 0])
        place_start.append(start + rooms)

    begins_site = np.ones(place_start[-1] + 1 if site_starts else 0, bool)
    for start, flags in site_starts.items():
        begins_site[start : start + len(flags)] = flags
    listed: list[Role] = list(membership.roles.values())
    return Rooms(
        key=np.array([make_key(key, "rooms", own) for own in ("home", *(r.key for r in listed))]),
        rooms_each=np.array([1, *(role.rooms_each for role in listed)]),
        trait=trait,
        first=first,
        number=number,
        has_seats=has_seats,
        seats=np.concatenate(seats),
        site_of=np.cumsum(begins_site[:-1], dtype=np.int32) - 1,
        site_start=np.flatnonzero(begins_site).astype(np.int32),
        place_start=np.array(place_start),
        roster_start=np.zeros(place_start[-1] + 1, np.int32),
        roster=np.empty(0, np.int32),
    )


def _others(membership: Membership, place: str) -> list[tuple[int, Others]]:
    """Return the bit and the settings of each of a place's `others`."""
    return [
        (bit, role.settings)
        for bit, role in membership.roles.items()
        if role.place == place and isinstance(role.settings, Others)
    ]


def _strata(place: Place) -> tuple[int, np.ndarray]:
    """Return the trait that keeps a place's members apart, and the stratum of each value of it."""
    if place.by_age:
        return AGE, np.maximum(group_of_age(place.by_age), 0)
    if years := place.by_generation:
        return ELDEST, np.arange(_TRAIT_VALUES) % years * _PARTS_OF_A_GENERATION // years
    sections = nace.SECTION_OF[np.minimum(np.arange(_TRAIT_VALUES), nace.CODES - 1)]
    return DIVISION, sections * place.by_section


def _kinds(place: Place) -> np.ndarray:
    """Return each stratum's kind of site. Ages share sites, unless `site_ages` parts them."""
    if place.by_age:
        return np.searchsorted(place.site_ages, place.by_age, side="right")
    return np.arange(_strata(place)[1].max() + 1)


@kernel
def _count_holders(held: np.ndarray, bit: int) -> int:
    count = 0
    for person in range(len(held)):
        count += wide(held[person]) >> bit & 1
    return count


@kernel
def _tally(held: np.ndarray, roles: int, values: np.ndarray, tally: np.ndarray) -> None:
    """Count the people who have all of some roles, by the value of a trait."""
    for person in range(len(held)):
        tally[values[person]] += wide(held[person]) & roles == roles


@kernel
def _visit_rooms(
    rooms: Rooms,
    role: int,
    held: np.ndarray,
    household: np.ndarray,
    values: np.ndarray,
    buffer: np.ndarray,
    drawn: np.ndarray,
    is_entering: bool,
) -> None:
    """Advance the cursor of each room of a role's people. If `is_entering`, write them there."""
    # Shifted by one: a room's entry holds its size, then its next free slot, and finally its end.
    cursor, rooms_each = rooms.roster_start[1:], rooms.rooms_each[role]
    for start in range(0, len(held), _BLOCK_SIZE):
        found = 0
        for person in range(start, min(start + _BLOCK_SIZE, len(held))):
            buffer[unsigned(found)] = person
            found += wide(held[unsigned(person)]) >> role & 1
        block = buffer[:found]
        # Drawing a block's rooms first is three times as fast as one person at a time.
        for which in range(rooms_each):
            _draw_rooms(rooms, role, block, household, values, which, drawn[which])
        if is_entering:
            for index in range(len(block)):
                for which in range(rooms_each):
                    entry = cursor[drawn[which, index]]
                    cursor[drawn[which, index]] = entry + 1
                    rooms.roster[unsigned(entry)] = block[index]
        else:
            for which in range(rooms_each):
                for index in range(len(block)):
                    cursor[drawn[which, index]] += 1


@helper
def _draw_rooms(
    rooms: Rooms,
    role: int,
    people: np.ndarray,
    household: np.ndarray,
    values: np.ndarray,
    which: int,
    drawn: np.ndarray,
) -> None:
    """Fill `drawn` with `room_of` each of some people, in steps that can be vectorised."""
    key, first, number = rooms.key[role], rooms.first[role], rooms.number[role]
    for index in range(len(people)):
        drawn[index] = people[index]
    if rooms.trait[role] == ELDEST:
        for index in range(len(people)):
            drawn[index] = household[drawn[index]]
    if rooms.trait[role] == DIVISION and first[0] == first[-1]:  # one stratum has everyone
        start, count = first[0], number[0]
        for index in range(len(people)):
            drawn[index] = start + below(fold(key, (which << 32) + drawn[index]), count)
    else:
        for index in range(len(people)):
            value = values[unsigned(people[index])]
            drawn[index] = first[value] + below(
                fold(key, (which << 32) + drawn[index]), number[value]
            )
    if rooms.has_seats[role]:
        for index in range(len(people)):
            drawn[index] = rooms.seats[drawn[index]]


@kernel
def _begin_rosters(rooms: Rooms, place: int) -> None:
    """Turn the sizes of a place's rooms into their first slots."""
    cursor, filled = rooms.roster_start[1:], rooms.roster_start[rooms.place_start[place]]
    for room in range(rooms.place_start[place], rooms.place_start[place + 1]):
        cursor[room], filled = filled, filled + cursor[room]


@kernel
def _drop_repeats(rooms: Rooms, place: int) -> None:
    """Remove the second entry of anyone who drew a room twice. The two entries are adjacent."""
    kept = start = rooms.roster_start[rooms.place_start[place]]
    for room in range(rooms.place_start[place], rooms.place_start[place + 1]):
        last = -1
        for person in rooms.roster[start : rooms.roster_start[room + 1]]:
            rooms.roster[unsigned(kept)] = person
            kept += person != last
            last = person
        start, rooms.roster_start[room + 1] = rooms.roster_start[room + 1], kept
