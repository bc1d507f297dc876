"""Equations 1 to 10 by the classical Runge-Kutta method, half a day at a time.

Commuters are away in the first half of each day. Nobody is moved: we work out who is present in
each region, and the mix of forces of infection that each region's residents meet.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_core.cohort import WEEK
from abm_core.jit import helper, kernel
from aggregate.commuting.disease import (
    CARRIERS,
    CASES,
    DEAD,
    EXPOSED,
    INFECTED,
    INFECTIONS,
    RECOVERED,
    ROWS,
    SUSCEPTIBLE,
    Disease,
)
from aggregate.commuting.network import Network, carry, room_to_carry
from aggregate.integration import NODES, WEIGHTS

_CONFIRMED = 1  # how far a state's confirmed twin lies from it
_OF_CARRIERS, _OF_INFECTED = range(2)

# What a border with another cohort brings today: its visitors, the sum of their infectiousness,
# and the force on a region's commuters who cross it, times their share of all its commuters.
VISITORS, INFECTIOUS_VISITORS, FORCE_ACROSS = range(3)


class Scratch(NamedTuple):
    """Room to work in. Nothing in it outlasts half a day.

    Attributes:
        at_home: How much each carrier and each infected person counts in the region where they
            live, by age group and region.
        away: How much they count in other regions, by commuting age group and region.
        present: The people in each region, by age group.
    """

    trial: np.ndarray
    slope: np.ndarray
    change: np.ndarray
    at_home: np.ndarray
    away: np.ndarray
    present: np.ndarray
    prevalence: np.ndarray
    force: np.ndarray
    sent: np.ndarray
    received: np.ndarray

    @classmethod
    def like(cls, state: np.ndarray, network: Network) -> "Scratch":
        """Make room for a state and a network."""
        grid, commuting = state.shape[1:], network.share.shape
        shapes = (
            state.shape,
            (ROWS, grid[1]),
            state.shape,
            (2, *grid),
            (2, *commuting),
            *[grid] * 3,
        )
        return cls._make([*map(np.zeros, shapes), room_to_carry(network), room_to_carry(network)])


class World(NamedTuple):
    """All that the kernel reads and writes.

    Attributes:
        state: By row of `ROWS`, age group and region.
        unisolated: Today's shares of carriers and of the infected, by region.
        contacts: A day under the levers, by own age group, other age group and region.
        tests: The share of each region's commuters who are tested today.
        substeps: How many steps make half a day.
        history: The state's rows at the end of each day, by region.
        by_age: The flows of each day, by age group.
        across: What a border brings, by row, age group and region. Without one it has no ages.
    """

    state: np.ndarray
    unisolated: np.ndarray
    population: np.ndarray
    disease: Disease
    network: Network
    contacts: np.ndarray
    tests: np.ndarray
    substeps: int
    recent_cases: np.ndarray
    history: np.ndarray
    by_age: np.ndarray
    across: np.ndarray
    scratch: Scratch


@kernel
def advance(world: World, first: int, last: int) -> None:
    """Live through the half-days from number `first` up to `last`."""
    for half in range(first, last):
        day, is_evening = divmod(half, 2)
        _begin_half(world, day, not is_evening)
        step = 0.5 / world.substeps
        for substep in range(world.substeps):
            _take_step(world, half / 2 + substep * step, step, not is_evening)
        if is_evening:
            _record(world, day)


@kernel
def set_out(world: World, day: int) -> None:
    """Begin a morning and go no further, so that `scratch` shows who leaves."""
    _begin_half(world, day, True)


@kernel
def find_morning_force(world: World, day: int) -> None:
    """After `set_out`, put the force of infection within each region into `scratch`."""
    _find_force(world, world.state, float(day), True)


@helper
def _begin_half(world: World, day: int, is_morning: bool) -> None:
    if is_morning:
        _update_isolation(world, day)
    _stay_at_home(world)
    if is_morning and len(world.network.ages):
        _test_and_leave(world)


@helper
def _update_isolation(world: World, day: int) -> None:
    """Move the unisolated shares along half a cosine wave in each region's incidence."""
    for region in range(len(world.population)):
        cases = 0.0
        for past in range(day - WEEK, day):
            is_before = past < 0
            cases += (
                world.recent_cases[past + WEEK, region]
                if is_before
                else world.history[CASES, past, region]
            )
        incidence = cases * 100_000 / world.population[region]
        for who in (_OF_CARRIERS, _OF_INFECTED):
            curve = world.disease.unisolated[who]
            along = min(max((incidence - curve[2]) / (curve[3] - curve[2]), 0.0), 1.0)
            wave = (1 - math.cos(math.pi * along)) / 2 if 0 < along < 1 else along
            world.unisolated[who, region] = curve[0] + (curve[1] - curve[0]) * wave


@helper
def _stay_at_home(world: World) -> None:
    """Count everyone alive as present where they live."""
    scratch = world.scratch
    for age in range(len(scratch.present)):
        _set(scratch.present[age], 1.0, world.state[SUSCEPTIBLE, age])
        for row in range(EXPOSED, DEAD):
            _add(scratch.present[age], 1.0, world.state[row, age])
        for who in (_OF_CARRIERS, _OF_INFECTED):
            _set(scratch.at_home[who, age], 1.0, world.unisolated[who])


@helper
def _test_and_leave(world: World) -> None:
    """Test the commuters, confirm those who are found, and count the others where they work."""
    state, scratch, network = world.state, world.scratch, world.network
    for index, age in enumerate(network.ages):
        for region in range(len(world.population)):
            share = network.share[index, region]
            found = world.tests[region] * world.disease.test_sensitivity
            leaving = share * (
                state[SUSCEPTIBLE, age, region]
                + state[EXPOSED, age, region]
                + state[RECOVERED, age, region]
            )
            for who, row in ((_OF_CARRIERS, CARRIERS), (_OF_INFECTED, INFECTED)):
                unisolated = world.unisolated[who, region]
                setting_out = share * unisolated if who == _OF_INFECTED else share
                before, confirmed = state[row, age, region], setting_out * found
                state[row, age, region] = before * (1 - confirmed)
                state[row + _CONFIRMED, age, region] += before * confirmed
                leaving += before * (setting_out - confirmed)
                each = unisolated / max(1 - confirmed, 1e-300)
                scratch.at_home[who, age, region] = each * (1 - share)
                scratch.away[who, index, region] = each * share * (1 - found)
            scratch.sent[index, region] = leaving
            scratch.present[age, region] -= leaving
    carry(network.outward, scratch.sent, scratch.received)
    for index, age in enumerate(network.ages):
        _add(scratch.present[age], 1.0, scratch.received[index])


@helper
def _take_step(world: World, time: float, step: float, is_morning: bool) -> None:
    state, scratch = world.state, world.scratch
    for stage in range(4):
        trial = scratch.trial if stage else state
        _find_force(world, trial, time + NODES[stage] * step, is_morning)
        if is_morning and len(world.network.ages):
            _mix_forces(world)
        weight, reach = WEIGHTS[stage] * step, NODES[stage + 1] * step
        for age in range(state.shape[1]):
            _find_slope(world, trial, age)
            for row in range(ROWS):
                now, change, slope = state[row, age], scratch.change[row, age], scratch.slope[row]
                if stage == 3:
                    for i in range(len(now)):
                        now[i] += change[i] + weight * slope[i]
                        change[i] = 0.0
                    continue
                _add(change, weight, slope)
                if SUSCEPTIBLE <= row < RECOVERED:  # no flow depends on the other rows
                    following = scratch.trial[row, age]
                    for i in range(len(now)):
                        following[i] = now[i] + reach * slope[i]


@helper
def _find_force(world: World, trial: np.ndarray, time: float, is_morning: bool) -> None:
    """Work out the force of infection within each region in a trial state: equation 1."""
    scratch, network, disease = world.scratch, world.network, world.disease
    prevalence, force = scratch.prevalence, scratch.force
    for age in range(len(force)):
        _count_infectious(prevalence[age], trial, age, scratch.at_home, age)
    if is_morning and len(network.ages):
        for index, age in enumerate(network.ages):
            _count_infectious(scratch.sent[index], trial, age, scratch.away, index)
        carry(network.outward, scratch.sent, scratch.received)
        for index, age in enumerate(network.ages):
            _add(prevalence[age], 1.0, scratch.received[index])
    for age in range(len(force)):
        infectious, present = prevalence[age], scratch.present[age]
        if is_morning and world.across.shape[1]:
            for region in range(len(present)):
                infectious[region] += world.across[INFECTIOUS_VISITORS, age, region]
                everyone = present[region] + world.across[VISITORS, age, region]
                infectious[region] /= max(everyone, 1e-9)
        else:
            for region in range(len(present)):
                infectious[region] /= max(present[region], 1e-9)

    season = 1 + disease.seasonality * math.sin(
        math.pi * ((disease.first_day + time) / 182.5 + 0.5)
    )
    for age in range(len(force)):
        on_age, chance = force[age], season * disease.transmission[age]
        on_age[:] = 0.0
        for other in range(len(force)):
            contacts, infectious = world.contacts[age, other], prevalence[other]
            for region in range(len(on_age)):
                on_age[region] += chance * contacts[region] * infectious[region]


@helper
def _mix_forces(world: World) -> None:
    """Turn the force within each region into that on its residents, some of whom are elsewhere."""
    scratch, network = world.scratch, world.network
    for index, age in enumerate(network.ages):
        _set(scratch.sent[index], 1.0, scratch.force[age])
    carry(network.homeward, scratch.sent, scratch.received)
    for index, age in enumerate(network.ages):
        on_age, share, at_work = scratch.force[age], network.share[index], scratch.received[index]
        for region in range(len(on_age)):
            on_age[region] += share[region] * (at_work[region] - on_age[region])
        if world.across.shape[1]:
            for region in range(len(on_age)):
                on_age[region] += share[region] * world.across[FORCE_ACROSS, age, region]


@helper
def _count_infectious(
    counts: np.ndarray, state: np.ndarray, age: int, weights: np.ndarray, index: int
) -> None:
    carriers, of_carriers = state[CARRIERS, age], weights[_OF_CARRIERS, index]
    infected, of_infected = state[INFECTED, age], weights[_OF_INFECTED, index]
    for region in range(len(carriers)):
        counts[region] = (
            of_carriers[region] * carriers[region] + of_infected[region] * infected[region]
        )


@helper
def _find_slope(world: World, trial: np.ndarray, age: int) -> None:
    """Add each flow of one age group to its destination, and take it from its origin."""
    slope, rates = world.scratch.slope, world.disease.rates
    infections, force, susceptible = (
        slope[INFECTIONS],
        world.scratch.force[age],
        trial[SUSCEPTIBLE, age],
    )
    for region in range(len(force)):
        infections[region] = force[region] * susceptible[region]
    _set(slope[SUSCEPTIBLE], -1.0, infections)
    for state in range(EXPOSED, ROWS):
        leaving = rates[state, :, age].sum()
        _set(slope[state], -leaving, trial[state, age])
        for origin in range(EXPOSED, state):
            if rates[origin, state, age] > 0:
                _add(slope[state], rates[origin, state, age], trial[origin, age])
    _add(slope[EXPOSED], 1.0, infections)
    _set(slope[CASES], rates[CARRIERS, INFECTED, age], trial[CARRIERS, age])
    _add(slope[CASES], rates[CARRIERS, INFECTED, age], trial[CARRIERS + _CONFIRMED, age])


@helper
def _record(world: World, day: int) -> None:
    """Write the day into the history, and start counting the next day's flows."""
    for row in range(ROWS):
        for age in range(world.state.shape[1]):
            counts = world.state[row, age]
            _add(world.history[row, day], 1.0, counts)
            if row < SUSCEPTIBLE:
                world.by_age[row, day, age] = counts.sum()
                counts[:] = 0.0


@helper
def _set(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(values)):
        target[i] = factor * values[i]


@helper
def _add(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * values[i]
