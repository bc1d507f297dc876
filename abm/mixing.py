"""Contact matrices measured from where people are."""

import numpy as np

from abm import kernel
from abm.world import World


def watch_a_day(
    world: World, day: int, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of people at each place in each hour of a day, and the day's contacts.

    In a waking hour in company a person has one contact, picked from the others in the room. The
    contacts are those of one person, by place, own group and other group.

    Args:
        world: One whose levers are known for that day.
        day: The day.
        group: By person.
        groups: How many there are.
    """
    rules, everyone, places = world.rules, np.arange(len(group)), len(world.measures.risk)
    shares, contacts = np.zeros((24, places)), np.zeros((places, groups, groups))
    before, met = None, contacts
    for hour in range(24):
        found = np.zeros((len(everyone), 3), np.int64)
        kernel.locate(world, everyone, 24 * day + hour, found)
        at = [found[:, 0] == place for place in range(places)]
        shares[hour] = np.mean(at, axis=1)
        if 0 <= hour - rules.wake < rules.waking_hours:
            if before is None or not np.array_equal(found, before):
                met = np.array([_picks(found[here, 1], group[here], groups) for here in at])
            contacts, before = contacts + met, found
    return shares, contacts / np.maximum(np.bincount(group, minlength=groups), 1)[:, None]


def _picks(room: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """Return how many of one hour's picks go from each group to each."""
    counts = np.bincount(room * groups + group, minlength=(room.max(initial=0) + 1) * groups)
    counts = counts.reshape(-1, groups)
    counts = counts[counts.sum(axis=1) > 1].astype(float)
    chances = counts / (counts.sum(axis=1, keepdims=True) - 1)
    return chances.T @ counts - np.diag(chances.sum(axis=0))
