"""Contacts measured from where people are: matrices by group, and the people met in a day."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from abm.contacts import locate
from abm.settings import PeopleSettings
from abm.state import PeopleState
from abm.transmission import TransmissionRule

# Gives a person's contacts in an hour, from the index of the place and the others in the room.
ContactRate = Callable[[int, np.ndarray], np.ndarray]


class Whereabouts(NamedTuple):
    """Where everyone is in each hour of a day, as arrays by hour and person."""

    place: np.ndarray
    room: np.ndarray


def contact_time(settings: PeopleSettings) -> ContactRate:
    """Return the rate that contact surveys count: the others present, up to `contacts_at_once`."""
    limits = [place.contacts_at_once for place in settings.mixing().values()]
    return lambda place, others: np.minimum(others, limits[place])


def exposure(rule: TransmissionRule) -> ContactRate:
    """Return the rate at which an infectious person exposes others, at a scale of 1."""
    return lambda place, others: rule.intensity[place] * others ** rule.crowding[place]


def watch_a_day(state: PeopleState, day: int) -> Whereabouts:
    """Return everyone's whereabouts on a day of a run whose levers are known for that day."""
    everyone = np.arange(len(state.people.row))
    found = np.zeros((24, len(everyone), 3), np.int32)
    for hour in range(24):
        locate(state, everyone, 24 * day + hour, found[hour])
    return Whereabouts(found[..., 0].astype(np.int8), found[..., 1].copy())


def contact_matrices(
    state: PeopleState, day: Whereabouts, group: np.ndarray, groups: int, rate: ContactRate
) -> np.ndarray:
    """Return the contacts of all people in a day's waking hours, by place, group and other's group.

    A person's contacts are spread evenly over the others in the room, apart from the `site_share`,
    which is spread over the others at the site.

    Args:
        state: The run.
        day: Its people's whereabouts.
        group: By person, the index of their group, such as an age group.
        groups: The number of groups.
        rate: What counts as a contact.
    """
    rule = state.transmission
    contacts = np.zeros((len(rule.site_share), groups, groups))
    for place, at_site in enumerate(rule.site_share):
        before, hourly = None, contacts[place]
        for hour in range(rule.wake, rule.wake + rule.waking_hours):
            here = np.flatnonzero(day.place[hour] == place)
            room = day.room[hour, here]
            if before is None or not all(map(np.array_equal, before, (here, room))):
                others = np.bincount(room)[room] - 1.0
                each = np.where(others > 0, rate(place, others), 0)
                hourly = _spread((1 - at_site) * each, room, group[here], groups)
                if at_site:
                    hourly += _spread(
                        at_site * each, state.rooms.site_of[room], group[here], groups
                    )
            contacts[place], before = contacts[place] + hourly, (here, room)
    return contacts


def _spread(contacts: np.ndarray, room: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """Return people's contacts from group to group, if each's go evenly to the others in a room."""
    with_each = contacts / np.maximum(np.bincount(room)[room] - 1, 1)
    shape = room.max(initial=0) + 1, groups
    made, present = (
        sparse.csr_array((values, (room, group)), shape)
        for values in (with_each, np.ones(len(room)))
    )
    with_self = np.diag(np.bincount(group, with_each, groups))
    return np.maximum((made.T @ present).toarray() - with_self, 0)


def people_met(state: PeopleState, day: Whereabouts, rate: ContactRate) -> np.ndarray:
    """Return the number of different people whom each person meets in a day.

    In each room they are the others who are there in the same waking hour, but at most one for each
    hour of contact, so that nobody meets a whole crowd. Someone met in two rooms counts twice.
    """
    rule, size = state.transmission, day.place.shape[1]
    met = np.zeros(size)
    for place in range(len(rule.site_share)):
        hour, person = np.nonzero(day.place[rule.wake : rule.wake + rule.waking_hours] == place)
        room = day.room[rule.wake + hour, person].astype(np.int64)
        others = np.bincount(24 * room + hour)[24 * room + hour] - 1.0
        hours = pd.DataFrame(
            {"person": person, "room": room, "hours": 1 << hour, "contact": rate(place, others)}
        )
        stays = hours.groupby(["room", "person"], as_index=False, sort=False).sum()
        alike = stays.groupby(["room", "hours"], as_index=False, sort=False).size()
        pairs = alike[["room", "hours"]].merge(alike, on="room", suffixes=("", "_of_others"))
        pairs = pairs[pairs["hours"] & pairs["hours_of_others"] != 0]
        stays = stays.join(pairs.groupby(["room", "hours"])["size"].sum(), on=["room", "hours"])
        met += np.bincount(stays["person"], np.minimum(stays["size"] - 1, stays["contact"]), size)
    return met
