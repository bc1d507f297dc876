"""Contact matrices measured from where people are."""

import numpy as np

from abm.contacts import locate
from abm.state import PeopleState


def watch_a_day(
    state: PeopleState, day: int, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of people at each place in each hour of a day, and the day's contacts.

    In each waking hour, a person who is not alone has one contact, picked uniformly from the others
    in the room. The contacts are the expected number for one person, by place, the person's group
    and the contact's group.

    Args:
        state: A run whose levers are known for that day.
        day: The day, counted from the start of the run.
        group: By person, the index of their group, such as an age group.
        groups: The number of groups.
    """
    rules, everyone, places = state.rules, np.arange(len(group)), len(state.measures.risk)
    shares, contacts = np.zeros((24, places)), np.zeros((places, groups, groups))
    found_before, hourly = None, contacts
    for hour in range(24):
        found = np.zeros((len(everyone), 3), np.int64)
        locate(state, everyone, 24 * day + hour, found)
        at = [found[:, 0] == place for place in range(places)]
        shares[hour] = np.mean(at, axis=1)
        if 0 <= hour - rules.wake < rules.waking_hours:
            if found_before is None or not np.array_equal(found, found_before):
                hourly = np.array([_contacts(found[here, 1], group[here], groups) for here in at])
            contacts, found_before = contacts + hourly, found
    return shares, contacts / np.maximum(np.bincount(group, minlength=groups), 1)[:, None]


def _contacts(room: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """Return the expected number of contacts in one hour, from each group to each group."""
    counts = np.bincount(room * groups + group, minlength=(room.max(initial=0) + 1) * groups)
    counts = counts.reshape(-1, groups)
    counts = counts[counts.sum(axis=1) > 1].astype(float)
    weights = counts / (counts.sum(axis=1, keepdims=True) - 1)
    return weights.T @ counts - np.diag(weights.sum(axis=0))
