"""The exact simulation of equation 9, at a cost for each event that no number of regions changes.

Every infected person is removed at rate k and attempts an infection at rate b. An attempt goes to
their own region, or with chance xi to one drawn by population. It succeeds with that region's
susceptible share, times the presence q of each side. The total rate thus depends only on the number
infected, so the pending event stays valid when a lockdown begins or ends.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_core.draws import below, fold, uniform
from abm_core.jit import copy_into, helper, kernel, unsigned, wide

INFECTED, LOWEST, HIGHEST, SUSCEPTIBLE, NEW = range(5)  # the rows of the counts
EVENTS, DAY = range(2)  # of the counters

_WAIT, _PERSON, _KIND, _TARGET = range(4)  # the purposes of an event's draws


class Contacts(NamedTuple):
    """What is the same throughout a run.

    Attributes:
        rate: The events an hour of one infected person: (b + k) / 24.
        removal: The share of those that are removals.
        leakiness: The share of attempts that go to the whole population (xi).
        population: By region.
        keep: Walker's table for drawing a region by population: the chance of keeping each column,
        alias: and the region to take otherwise.
    """

    rate: float
    removal: float
    leakiness: float
    population: np.ndarray
    keep: np.ndarray
    alias: np.ndarray


class World(NamedTuple):
    """All that the kernel reads and writes.

    Attributes:
        counts: By row and region, with a last column for their sum. `LOWEST` and `HIGHEST` are of
            the infected since midnight, and `NEW` counts the day's infections.
        yesterday: The first three rows, as they stood at the last midnight.
        homes: The region of each infected person, in no order.
        pending: The hour of the next event.
        history: New infections, new cases, susceptible, infected and removed, by day and region.
        totals: The same, for all regions together.
    """

    contacts: Contacts
    key: np.uint64
    presence: np.ndarray
    counts: np.ndarray
    yesterday: np.ndarray
    homes: np.ndarray
    pending: np.ndarray
    counters: np.ndarray
    history: np.ndarray
    totals: np.ndarray


@kernel
def advance(world: World, until: int) -> bool:
    """Simulate up to an hour. Return False, earlier, if `homes` needs more room."""
    while True:
        midnight = 24 * (world.counters[DAY] + 1)
        stop = min(until, midnight)
        _take_events(world, stop)
        if world.pending[0] < stop:
            return False
        if stop < midnight:
            return True
        _end_day(world)


@kernel
def redraw_pending(world: World, hour: int) -> None:
    """Draw the wait for the next event afresh, as the number infected was changed from outside."""
    wait = -math.log(1 - uniform(fold(fold(world.key, _WAIT), world.counters[EVENTS])))
    world.counters[EVENTS] += 1
    infected = world.counts[INFECTED, -1]
    world.pending[0] = hour + wait / (world.contacts.rate * infected) if infected else math.inf


@helper
def _take_events(world: World, stop: int) -> None:
    """Take the events before an hour, or as many as `homes` is sure to have room for."""
    contacts, counts, homes, presence = world.contacts, world.counts, world.homes, world.presence
    infected, susceptible, new = counts[INFECTED], counts[SUSCEPTIBLE], counts[NEW]
    lowest, highest = counts[LOWEST], counts[HIGHEST]
    total, least, most = wide(infected[-1]), lowest[-1], highest[-1]
    event, hour = world.counters[EVENTS], world.pending[0]
    wait_key, person_key = fold(world.key, _WAIT), fold(world.key, _PERSON)
    kind_key, target_key = fold(world.key, _KIND), fold(world.key, _TARGET)
    # One draw says what kind of event it is and, by where it lies in that band, if it succeeds.
    leaking = (1 - contacts.removal) * contacts.leakiness
    own_from = contacts.removal + leaking
    following = uniform(fold(kind_key, event))
    while hour < stop and total < len(homes):
        kind, following = following, uniform(fold(kind_key, event + 1))
        wait = -math.log(1 - uniform(fold(wait_key, event)))
        person = unsigned(below(fold(person_key, event), total))
        source = unsigned(homes[person])
        if kind < contacts.removal:
            total -= 1
            homes[person] = homes[unsigned(total)]
            infected[source] = now = infected[source] - 1
            lowest[source], least = min(lowest[source], now), min(least, total)
        else:
            region, along, band = source, kind - own_from, 1 - own_from
            if along < 0:
                region = _by_population(contacts, fold(target_key, event))
                along, band = kind - contacts.removal, leaking
            chance = presence[source] * presence[region] * susceptible[region]
            if along * contacts.population[region] < band * chance:
                homes[unsigned(total)] = region
                total += 1
                susceptible[region] -= 1
                new[region] += 1
                infected[region] = now = infected[region] + 1
                highest[region], most = max(highest[region], now), max(most, total)
        hour = hour + wait / (contacts.rate * total) if total else math.inf
        event += 1
    infected[-1], lowest[-1], highest[-1] = total, least, most
    world.counters[EVENTS], world.pending[0] = event, hour


@helper
def _by_population(contacts: Contacts, key: np.uint64) -> np.uint64:
    along = uniform(key) * len(contacts.keep)
    column = unsigned(int(along))
    is_kept, alias = along - column < contacts.keep[column], unsigned(contacts.alias[column])
    return column if is_kept else alias


@helper
def _end_day(world: World) -> None:
    """Write the day into the history, and start the next."""
    counts, day, population = world.counts, world.counters[DAY], world.contacts.population
    for column, row in enumerate((NEW, NEW, SUSCEPTIBLE, INFECTED)):
        copy_into(world.history[column, day], counts[row])
    removed, susceptible, infected = world.history[-1, day], counts[SUSCEPTIBLE], counts[INFECTED]
    for region in range(len(removed)):
        removed[region] = population[region] - susceptible[region] - infected[region]
    for column in range(len(world.history)):
        world.totals[column, day] = world.history[column, day].sum()
    for row in (INFECTED, LOWEST, HIGHEST):
        copy_into(world.yesterday[row], counts[row])
    copy_into(counts[LOWEST], infected)
    copy_into(counts[HIGHEST], infected)
    counts[NEW][:] = 0
    world.counters[DAY] += 1
