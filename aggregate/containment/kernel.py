"""The compiled parts of the containment model: the exact simulation, and the mean-field equations.

The exact simulation is of the article's equation 9. Every infected person is removed at rate k and
attempts an infection at rate b. An attempt goes to their own region or, with probability xi, to one
drawn in proportion to population. It succeeds with that region's susceptible share, times the
presence q of each side. The total rate thus depends only on the number infected. So the pending
event stays valid when a lockdown begins or ends, and an event's cost does not depend on the number
of regions.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_core.draws import below, fold, uniform
from abm_core.integration import NODES, WEIGHTS
from abm_core.jit import copy_into, helper, kernel, unsigned, wide

INFECTED, LOWEST, HIGHEST, SUSCEPTIBLE, NEW = range(5)  # the rows of `ExactState.counts`
EVENTS, DAY = range(2)  # the entries of `ExactState.counters`
MEAN_SUSCEPTIBLE, MEAN_INFECTED, MEAN_NEW = range(3)  # the rows of the mean-field compartments

# Lockdown is added up in whole millionths, so that pausing a run cannot change the sum's rounding.
LOCKDOWN_UNITS = 1_000_000

_WAIT, _PERSON, _KIND, _TARGET = range(4)  # the purposes of an event's random numbers


class ContainmentParameters(NamedTuple):
    """The constants of the exact simulation.

    Attributes:
        rate: The events per hour of one infected person: (b + k) / 24.
        removal: The share of those events that are removals.
        leakiness: The share of attempts that go to the whole population (xi).
        population: The inhabitants, by region.
        keep: For Walker's alias method of drawing a region by population: the probability of
            keeping each column of the table.
        alias: The region that is drawn if a column is not kept.
    """

    rate: float
    removal: float
    leakiness: float
    population: np.ndarray
    keep: np.ndarray
    alias: np.ndarray


class ExactState(NamedTuple):
    """Everything that the exact simulation reads and writes in one run.

    Attributes:
        key: The key from which the events' random numbers are derived.
        presence: The factor q on each region's contacts, which is 1 without lockdown.
        counts: By row and region, with a last column for their sum. `LOWEST` and `HIGHEST` are of
            the infected since midnight, and `NEW` counts the day's infections.
        yesterday: The first three rows, as they stood at the last midnight.
        homes: The region of each infected person, in no order.
        pending: The time of the next event, in hours since the start.
        counters: The number of events so far, and the current day.
        history: New infections, new cases, susceptible, infected and removed, by day and region.
        totals: The same, for all regions together.
    """

    parameters: ContainmentParameters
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
def advance_exact(state: ExactState, until: int) -> bool:
    """Simulate up to the hour `until`. Stop early and return False if `homes` is full."""
    while True:
        midnight = 24 * (state.counters[DAY] + 1)
        stop = min(until, midnight)
        _simulate_events(state, stop)
        if state.pending[0] < stop:
            return False
        if stop < midnight:
            return True
        _end_day(state)


@kernel
def redraw_pending(state: ExactState, hour: int) -> None:
    """Draw a new waiting time for the next event, after imports or a change of the key."""
    wait = -math.log(1 - uniform(fold(fold(state.key, _WAIT), state.counters[EVENTS])))
    state.counters[EVENTS] += 1
    infected = state.counts[INFECTED, -1]
    state.pending[0] = hour + wait / (state.parameters.rate * infected) if infected else math.inf


@helper
def _simulate_events(state: ExactState, stop: int) -> None:
    """Simulate the events before the hour `stop`, or until `homes` is full."""
    parameters, counts = state.parameters, state.counts
    homes, presence = state.homes, state.presence
    infected, susceptible, new = counts[INFECTED], counts[SUSCEPTIBLE], counts[NEW]
    lowest, highest = counts[LOWEST], counts[HIGHEST]
    total, least, most = wide(infected[-1]), lowest[-1], highest[-1]
    event, hour = state.counters[EVENTS], state.pending[0]
    wait_key, person_key = fold(state.key, _WAIT), fold(state.key, _PERSON)
    kind_key, target_key = fold(state.key, _KIND), fold(state.key, _TARGET)
    # One uniform number picks the kind of event: a removal, an attempt in the whole population or
    # a local attempt. Its position within that kind's band decides whether an attempt succeeds.
    leaking = (1 - parameters.removal) * parameters.leakiness
    local_from = parameters.removal + leaking
    next_kind = uniform(fold(kind_key, event))
    while hour < stop and total < len(homes):
        kind, next_kind = next_kind, uniform(fold(kind_key, event + 1))
        wait = -math.log(1 - uniform(fold(wait_key, event)))
        person = unsigned(below(fold(person_key, event), total))
        source = unsigned(homes[person])
        if kind < parameters.removal:
            total -= 1
            homes[person] = homes[unsigned(total)]
            infected[source] = now = infected[source] - 1
            lowest[source], least = min(lowest[source], now), min(least, total)
        else:
            region, position, band = source, kind - local_from, 1 - local_from
            if position < 0:
                region = _draw_region(parameters, fold(target_key, event))
                position, band = kind - parameters.removal, leaking
            success = presence[source] * presence[region] * susceptible[region]
            if position * parameters.population[region] < band * success:
                homes[unsigned(total)] = region
                total += 1
                susceptible[region] -= 1
                new[region] += 1
                infected[region] = now = infected[region] + 1
                highest[region], most = max(highest[region], now), max(most, total)
        hour = hour + wait / (parameters.rate * total) if total else math.inf
        event += 1
    infected[-1], lowest[-1], highest[-1] = total, least, most
    state.counters[EVENTS], state.pending[0] = event, hour


@helper
def _draw_region(parameters: ContainmentParameters, key: np.uint64) -> np.uint64:
    """Draw a region with a probability in proportion to its population."""
    position = uniform(key) * len(parameters.keep)
    column = unsigned(int(position))
    is_kept, alias = position - column < parameters.keep[column], unsigned(parameters.alias[column])
    return column if is_kept else alias


@helper
def _end_day(state: ExactState) -> None:
    """Write the day into the history, and start the next."""
    counts, day, population = state.counts, state.counters[DAY], state.parameters.population
    for column, row in enumerate((NEW, NEW, SUSCEPTIBLE, INFECTED)):
        copy_into(state.history[column, day], counts[row])
    removed, susceptible, infected = state.history[-1, day], counts[SUSCEPTIBLE], counts[INFECTED]
    for region in range(len(removed)):
        removed[region] = population[region] - susceptible[region] - infected[region]
    for column in range(len(state.history)):
        state.totals[column, day] = state.history[column, day].sum()
    for row in (INFECTED, LOWEST, HIGHEST):
        copy_into(state.yesterday[row], counts[row])
    copy_into(counts[LOWEST], infected)
    copy_into(counts[HIGHEST], infected)
    counts[NEW][:] = 0
    state.counters[DAY] += 1


@kernel
def advance_mean_field(
    compartments: np.ndarray,
    population: np.ndarray,
    presence: np.ndarray,
    rates: tuple[float, float, float],
    substeps: int,
    buffers: np.ndarray,
    history: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Integrate equations 3 and 4 over the half-days `first` to `last - 1`, and record the days.

    `rates` has the attempts and the removals per infected person and day (b, k), and the leakiness.
    """
    for half in range(first, last):
        for _ in range(substeps):
            _runge_kutta_step(compartments, population, presence, rates, 0.5 / substeps, buffers)
        if half % 2:
            for region in range(len(population)):
                susceptible = compartments[MEAN_SUSCEPTIBLE, region]
                infected, new = compartments[MEAN_INFECTED, region], compartments[MEAN_NEW, region]
                removed = max(population[region] - susceptible - infected, 0.0)
                for column, count in enumerate((new, new, susceptible, infected, removed)):
                    history[column, half // 2, region] = count
                compartments[MEAN_NEW, region] = 0.0


@helper
def _runge_kutta_step(
    compartments: np.ndarray,
    population: np.ndarray,
    presence: np.ndarray,
    rates: tuple[float, float, float],
    step: float,
    buffers: np.ndarray,
) -> None:
    contact, removal, leakiness = rates
    susceptible, infected = compartments[MEAN_SUSCEPTIBLE], compartments[MEAN_INFECTED]
    trial_susceptible, trial_infected = buffers[0], buffers[1]
    infecting, removing = buffers[2], buffers[3]  # people per day, at the latest stage
    infections, removals = buffers[4], buffers[5]  # people, in the whole step
    everyone = population.sum()
    buffers[4:] = 0.0
    for stage in range(4):
        reach, national = NODES[stage] * step, 0.0
        for j in range(len(population)):
            trial_susceptible[j] = susceptible[j] - reach * infecting[j]
            trial_infected[j] = infected[j] + reach * (infecting[j] - removing[j])
            national += presence[j] * trial_infected[j]
        for j in range(len(population)):
            local = presence[j] * trial_infected[j] / population[j]
            prevalence = (1 - leakiness) * local + leakiness * national / everyone
            infecting[j] = contact * presence[j] * trial_susceptible[j] * prevalence
            removing[j] = removal * trial_infected[j]
            infections[j] += WEIGHTS[stage] * step * infecting[j]
            removals[j] += WEIGHTS[stage] * step * removing[j]
    for j in range(len(population)):
        susceptible[j] -= infections[j]
        infected[j] += infections[j] - removals[j]
        compartments[MEAN_NEW, j] += infections[j]


@kernel
def apply_lockdown(
    lever: np.ndarray, absence: float, presence: np.ndarray, lockdown: np.ndarray
) -> None:
    """Set each region's presence q from the lever, and the lever in `LOCKDOWN_UNITS`."""
    for region in range(len(lever)):
        presence[region] = 1 - absence * lever[region]
        lockdown[region] = int(lever[region] * LOCKDOWN_UNITS + 0.5)


@kernel
def add_lockdown_days(
    days: np.ndarray, locked: np.ndarray, lockdown: np.ndarray, first: int, last: int
) -> None:
    """Add the hours `first` to `last - 1` to `locked`, and write each midnight's total in days."""
    while first < last:
        stop = min(last, first + 24 - first % 24)
        for region in range(len(locked)):
            locked[region] += (stop - first) * lockdown[region]
        if stop % 24 == 0:
            today = days[first // 24]
            for region in range(len(locked)):
                today[region] = locked[region] / (24 * LOCKDOWN_UNITS)
        first = stop
