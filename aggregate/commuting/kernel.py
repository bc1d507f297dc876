"""The article's equations 1 to 10, by the classical Runge-Kutta method, half a day at a time.

Commuters are at work in the first half of each day, the morning. Nobody is moved between regions.
Instead the kernel computes who is present in each region, and from that the mix of forces of
infection that each region's residents meet. Inner loops run over regions, so that they vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_core.cohort import WEEK
from abm_core.integration import NODES, WEIGHTS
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
    CommutingDisease,
)
from aggregate.commuting.network import CommuterNetwork, multiply, product_buffer

_CONFIRMED = 1  # added to CARRIERS or INFECTED, it gives the row of the confirmed ones
_OF_CARRIERS, _OF_INFECTED = range(2)

# The rows of `border`: today's visitors from the other model of a hybrid, their total
# infectiousness, and the force of infection there times the share of commuters who go there.
VISITORS, INFECTIOUS_VISITORS, FORCE_ACROSS_BORDER = range(3)


class CommutingBuffers(NamedTuple):
    """Working arrays. None of their contents is needed after the current half-day.

    Attributes:
        trial: The compartments at which a Runge-Kutta stage evaluates the derivative.
        slope: That derivative for one age group, by row and region.
        change: The weighted sum of the stages' derivatives so far.
        at_home: The infectious weight of each carrier and of each infected person in their home
            region, by age group and region.
        away: Their weight in other regions, by commuting age group and home region.
        present: The people who are in each region, by age group and region.
        prevalence: The share of those who are infectious and not isolated.
        force: The force of infection per day, by age group and region.
        sent: The input of a product with the commuter network.
        received: Its output.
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
    def like(cls, compartments: np.ndarray, network: CommuterNetwork) -> "CommutingBuffers":
        """Allocate the buffers for an array of compartments and a network."""
        _, ages, regions = shape = compartments.shape
        return cls(
            trial=np.zeros(shape),
            slope=np.zeros((ROWS, regions)),
            change=np.zeros(shape),
            at_home=np.zeros((2, ages, regions)),
            away=np.zeros((2, *network.share.shape)),
            present=np.zeros((ages, regions)),
            prevalence=np.zeros((ages, regions)),
            force=np.zeros((ages, regions)),
            sent=product_buffer(network),
            received=product_buffer(network),
        )


class CommutingState(NamedTuple):
    """Everything that the kernel reads and writes in one run.

    Attributes:
        compartments: The day's flows and the people in each state, by row, age group and region.
        unisolated: Today's shares of carriers and of the infected who are not isolated, by region.
        contacts: Contacts per day under the levers, by own age group, other age group and region.
        tests: The share of each region's commuters who are tested today.
        substeps: The number of Runge-Kutta steps in half a day.
        recent_cases: The cases of the 7 days before the start, by day and region.
        history: The rows at the end of each day, summed over age groups, by row, day and region.
        by_age: The flows summed over regions, by flow, day and age group.
        border: What a hybrid exchanges today, by row, age group and region. Otherwise it is empty.
    """

    compartments: np.ndarray
    unisolated: np.ndarray
    population: np.ndarray
    disease: CommutingDisease
    network: CommuterNetwork
    contacts: np.ndarray
    tests: np.ndarray
    substeps: int
    recent_cases: np.ndarray
    history: np.ndarray
    by_age: np.ndarray
    border: np.ndarray
    buffers: CommutingBuffers


@kernel
def advance(state: CommutingState, first: int, last: int) -> None:
    """Integrate the half-days `first` to `last - 1`, and record the days that they complete."""
    for half in range(first, last):
        day, is_evening = divmod(half, 2)
        _begin_half_day(state, day, not is_evening)
        step = 0.5 / state.substeps
        for substep in range(state.substeps):
            _runge_kutta_step(state, half / 2 + substep * step, step, not is_evening)
        if is_evening:
            _record_day(state, day)


@kernel
def begin_morning(state: CommutingState, day: int) -> None:
    """Test and send out a day's commuters without integrating, so `buffers` shows who leaves."""
    _begin_half_day(state, day, True)


@kernel
def find_morning_force(state: CommutingState, day: int) -> None:
    """After `begin_morning`, put the force of infection within each region into `buffers`."""
    _find_force(state, state.compartments, float(day), True)


@helper
def _begin_half_day(state: CommutingState, day: int, is_morning: bool) -> None:
    if is_morning:
        _update_isolation(state, day)
    _stay_at_home(state)
    if is_morning and len(state.network.ages):
        _test_and_leave(state)


@helper
def _update_isolation(state: CommutingState, day: int) -> None:
    """Set the unisolated shares (xi) from each region's incidence, along half a cosine wave."""
    for region in range(len(state.population)):
        cases = 0.0
        for past in range(day - WEEK, day):
            if past < 0:
                cases += state.recent_cases[past + WEEK, region]
            else:
                cases += state.history[CASES, past, region]
        incidence = cases * 100_000 / state.population[region]
        for who in (_OF_CARRIERS, _OF_INFECTED):
            curve = state.disease.unisolated[who]
            progress = min(max((incidence - curve[2]) / (curve[3] - curve[2]), 0.0), 1.0)
            wave = (1 - math.cos(math.pi * progress)) / 2 if 0 < progress < 1 else progress
            state.unisolated[who, region] = curve[0] + (curve[1] - curve[0]) * wave


@helper
def _stay_at_home(state: CommutingState) -> None:
    """Count everyone alive as present where they live."""
    buffers = state.buffers
    for age in range(len(buffers.present)):
        _set_scaled(buffers.present[age], 1.0, state.compartments[SUSCEPTIBLE, age])
        for row in range(EXPOSED, DEAD):
            _add_scaled(buffers.present[age], 1.0, state.compartments[row, age])
        for who in (_OF_CARRIERS, _OF_INFECTED):
            _set_scaled(buffers.at_home[who, age], 1.0, state.unisolated[who])


@helper
def _test_and_leave(state: CommutingState) -> None:
    """Test the commuters, confirm those who test positive, and count the others where they work."""
    compartments, buffers, network = state.compartments, state.buffers, state.network
    for index, age in enumerate(network.ages):
        for region in range(len(state.population)):
            share = network.share[index, region]
            detection = state.tests[region] * state.disease.test_sensitivity
            leaving = share * (
                compartments[SUSCEPTIBLE, age, region]
                + compartments[EXPOSED, age, region]
                + compartments[RECOVERED, age, region]
            )
            for who, row in ((_OF_CARRIERS, CARRIERS), (_OF_INFECTED, INFECTED)):
                unisolated = state.unisolated[who, region]
                would_commute = share * unisolated if who == _OF_INFECTED else share
                before, confirmed = compartments[row, age, region], would_commute * detection
                compartments[row, age, region] = before * (1 - confirmed)
                compartments[row + _CONFIRMED, age, region] += before * confirmed
                leaving += before * (would_commute - confirmed)
                infectiousness = unisolated / max(1 - confirmed, 1e-300)
                buffers.at_home[who, age, region] = infectiousness * (1 - share)
                buffers.away[who, index, region] = infectiousness * share * (1 - detection)
            buffers.sent[index, region] = leaving
            buffers.present[age, region] -= leaving
    multiply(network.outward, buffers.sent, buffers.received)
    for index, age in enumerate(network.ages):
        _add_scaled(buffers.present[age], 1.0, buffers.received[index])


@helper
def _runge_kutta_step(state: CommutingState, time: float, step: float, is_morning: bool) -> None:
    """Advance the compartments by `step` days from `time`, in days since the start."""
    compartments, buffers = state.compartments, state.buffers
    for stage in range(4):
        trial = buffers.trial if stage else compartments
        _find_force(state, trial, time + NODES[stage] * step, is_morning)
        if is_morning and len(state.network.ages):
            _mix_forces(state)
        weight, to_next_stage = WEIGHTS[stage] * step, NODES[stage + 1] * step
        for age in range(compartments.shape[1]):
            _find_slope(state, trial, age)
            for row in range(ROWS):
                now, change = compartments[row, age], buffers.change[row, age]
                slope = buffers.slope[row]
                if stage == 3:
                    for i in range(len(now)):
                        now[i] += change[i] + weight * slope[i]
                        change[i] = 0.0
                    continue
                _add_scaled(change, weight, slope)
                if SUSCEPTIBLE <= row < RECOVERED:  # no flow depends on the other rows
                    following = buffers.trial[row, age]
                    for i in range(len(now)):
                        following[i] = now[i] + to_next_stage * slope[i]


@helper
def _find_force(state: CommutingState, trial: np.ndarray, time: float, is_morning: bool) -> None:
    """Compute the force of infection within each region for trial compartments (equation 1)."""
    buffers, network, disease = state.buffers, state.network, state.disease
    prevalence, force = buffers.prevalence, buffers.force
    for age in range(len(force)):
        _count_infectious(prevalence[age], trial, age, buffers.at_home, age)
    if is_morning and len(network.ages):
        for index, age in enumerate(network.ages):
            _count_infectious(buffers.sent[index], trial, age, buffers.away, index)
        multiply(network.outward, buffers.sent, buffers.received)
        for index, age in enumerate(network.ages):
            _add_scaled(prevalence[age], 1.0, buffers.received[index])
    for age in range(len(force)):
        infectious, present = prevalence[age], buffers.present[age]
        if is_morning and state.border.shape[1]:
            for region in range(len(present)):
                infectious[region] += state.border[INFECTIOUS_VISITORS, age, region]
                everyone = present[region] + state.border[VISITORS, age, region]
                infectious[region] /= max(everyone, 1e-9)
        else:
            for region in range(len(present)):
                infectious[region] /= max(present[region], 1e-9)

    season = 1 + disease.seasonality * math.sin(
        math.pi * ((disease.first_day + time) / 182.5 + 0.5)
    )
    for age in range(len(force)):
        on_age, transmission = force[age], season * disease.transmission[age]
        on_age[:] = 0.0
        for other in range(len(force)):
            contacts, infectious = state.contacts[age, other], prevalence[other]
            for region in range(len(on_age)):
                on_age[region] += transmission * contacts[region] * infectious[region]


@helper
def _mix_forces(state: CommutingState) -> None:
    """Turn the force of infection within each region into the mean force on its residents."""
    buffers, network = state.buffers, state.network
    for index, age in enumerate(network.ages):
        _set_scaled(buffers.sent[index], 1.0, buffers.force[age])
    multiply(network.homeward, buffers.sent, buffers.received)
    for index, age in enumerate(network.ages):
        on_age, share, at_work = buffers.force[age], network.share[index], buffers.received[index]
        for region in range(len(on_age)):
            on_age[region] += share[region] * (at_work[region] - on_age[region])
        if state.border.shape[1]:
            for region in range(len(on_age)):
                on_age[region] += share[region] * state.border[FORCE_ACROSS_BORDER, age, region]


@helper
def _count_infectious(
    counts: np.ndarray, compartments: np.ndarray, age: int, weights: np.ndarray, index: int
) -> None:
    carriers, of_carriers = compartments[CARRIERS, age], weights[_OF_CARRIERS, index]
    infected, of_infected = compartments[INFECTED, age], weights[_OF_INFECTED, index]
    for region in range(len(carriers)):
        counts[region] = (
            of_carriers[region] * carriers[region] + of_infected[region] * infected[region]
        )


@helper
def _find_slope(state: CommutingState, trial: np.ndarray, age: int) -> None:
    """Compute one age group's derivative: the inflows less the outflows of each state."""
    slope, rates = state.buffers.slope, state.disease.rates
    infections, force = slope[INFECTIONS], state.buffers.force[age]
    susceptible = trial[SUSCEPTIBLE, age]
    for region in range(len(force)):
        infections[region] = force[region] * susceptible[region]
    _set_scaled(slope[SUSCEPTIBLE], -1.0, infections)
    for row in range(EXPOSED, ROWS):
        leaving = rates[row, :, age].sum()
        _set_scaled(slope[row], -leaving, trial[row, age])
        for origin in range(EXPOSED, row):
            if rates[origin, row, age] > 0:
                _add_scaled(slope[row], rates[origin, row, age], trial[origin, age])
    _add_scaled(slope[EXPOSED], 1.0, infections)
    _set_scaled(slope[CASES], rates[CARRIERS, INFECTED, age], trial[CARRIERS, age])
    _add_scaled(slope[CASES], rates[CARRIERS, INFECTED, age], trial[CARRIERS + _CONFIRMED, age])


@helper
def _record_day(state: CommutingState, day: int) -> None:
    """Write the day into the history, and start counting the next day's flows."""
    for row in range(ROWS):
        for age in range(state.compartments.shape[1]):
            counts = state.compartments[row, age]
            _add_scaled(state.history[row, day], 1.0, counts)
            if row < SUSCEPTIBLE:
                state.by_age[row, day, age] = counts.sum()
                counts[:] = 0.0


@helper
def _set_scaled(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(values)):
        target[i] = factor * values[i]


@helper
def _add_scaled(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * values[i]
