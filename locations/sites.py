"""Sites, such as schools and workplaces: their sizes, and how each is divided into rooms."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abm_core.draws import Key, fold, uniform
from abm_core.jit import helper, kernel


class Sites(NamedTuple):
    """The rooms of one kind of place, numbered site by site.

    Attributes:
        seats: A room for each member expected, stratum after stratum. A member draws one of the
            seats of their stratum, so that rooms fill in proportion to their planned sizes.
        first_room: By room, the first room of its site.
    """

    seats: np.ndarray
    first_room: np.ndarray


def lay_out_sites(
    members: np.ndarray, kinds: np.ndarray, sizes: Mapping[int, float], room_size: float, key: Key
) -> Sites:
    """Divide members into sites, and each site into rooms.

    Args:
        members: By stratum, such as a year of age, the number of members. Strata share no room.
        kinds: By stratum, its kind of site, such as primary school. Those of one kind are adjacent.
        sizes: The relative number of members in sites from each size on. The last has none.
        room_size: The size that rooms have, as nearly as their site allows.
        key: The key of the sites' random sizes.
    """
    bounds = np.array(sorted(sizes), float)
    shares = np.cumsum([sizes[bound] for bound in sorted(sizes)], dtype=float)
    sites = Sites(*np.empty((2, members.sum()), np.int32))
    kind_start = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
    next_seat = np.cumsum(members) - members
    rooms = _fill(
        sites, members, kind_start, next_seat, bounds, shares / shares[-1], room_size, key
    )
    return Sites(sites.seats, sites.first_room[:rooms].copy())


@kernel
def _fill(
    sites: Sites,
    members: np.ndarray,
    kind_start: np.ndarray,
    next_seat: np.ndarray,
    bounds: np.ndarray,
    cumulative_shares: np.ndarray,
    room_size: float,
    key: Key,
) -> int:
    """Fill the arrays of `sites`, and return the number of rooms.

    Each class of sizes takes its share of the members of each kind, in sites whose sizes are
    log-uniform within the class. So a small population has no sites as large as the largest.
    """
    rooms = 0
    for kind in range(len(kind_start) - 1):
        strata = range(kind_start[kind], kind_start[kind + 1])
        total = placed = 0
        for stratum in strata:
            total += members[stratum]
        for size_class in range(len(bounds) - 1):
            low, high = bounds[size_class], bounds[size_class + 1]
            class_end = int(total * cumulative_shares[size_class] + 0.5)
            while placed < class_end:
                size = int(low * (high / low) ** uniform(fold(key, rooms)))
                # A remainder that is too small for its class joins the last site.
                end = placed + size if placed + size + low <= class_end else class_end
                first_room = rooms
                for stratum in strata:
                    seats = members[stratum] * end // total - members[stratum] * placed // total
                    rooms = _add_rooms(sites, next_seat[stratum], seats, room_size, rooms)
                    next_seat[stratum] += seats
                for room in range(first_room, rooms):
                    sites.first_room[room] = first_room
                placed = end
    return rooms


@helper
def _add_rooms(sites: Sites, first_seat: int, seats: int, room_size: float, rooms: int) -> int:
    """Share some seats evenly among new rooms, and return the number of all rooms so far."""
    added = min(max(int(seats / room_size + 0.5), 1), seats)
    for seat in range(seats):
        sites.seats[first_seat + seat] = rooms + seat * added // seats
    return rooms + added
