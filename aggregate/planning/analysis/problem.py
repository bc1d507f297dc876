"""Equations 6 to 14: the cost of a plan, how far it breaks the cap, and the gradient of both."""

import math
from typing import NamedTuple

import numpy as np

from abm_core.jit import helper, kernel
from aggregate.planning.kernel import INFECTED, Network, step, step_back

_GRID, _REFINEMENTS = 8, 36
_GOLDEN = (math.sqrt(5) - 1) / 2


class Problem(NamedTuple):
    """One instance, with room to work in.

    A plan has two parts. `taken` is by measure, district and detailed day. After those days all
    districts share one intensity of each measure, which matters to the epidemic only by its summed
    effect. So the second part is just that number, `later`, bought as cheaply as it can be.

    Attributes:
        costs: Of a day, by measure and district.
        shortest: Each measure's least run of days.
        running: For how many days each measure has been in force in each district already.
        later_effects: The corners of the cheapest cost of the later days against their effect.
        later_costs: The costs at those.
        cap: The most people who may be infected at the start of a day.
        capped_days: On how many days that holds.
        states: By day from the start, as the kernel has them. Only the first is given.
        effect: By day and district.
        infected: The people infected at the start of each day, and at the end.
    """

    network: Network
    effects: np.ndarray
    costs: np.ndarray
    shortest: np.ndarray
    running: np.ndarray
    infection_cost: float
    later_effects: np.ndarray
    later_costs: np.ndarray
    cap: float
    capped_days: int
    states: np.ndarray
    effect: np.ndarray
    infected: np.ndarray


@kernel
def evaluate(problem: Problem, taken: np.ndarray, later: float) -> tuple[float, float]:
    """Return by how much a plan breaks the cap, as a share summed over days, and its cost."""
    return score(problem, taken, later)


@helper
def score(problem: Problem, taken: np.ndarray, later: float) -> tuple[float, float]:
    """Like `evaluate`, for other kernels."""
    spent = live_detailed_days(problem, taken)
    return live_later_days(problem, taken.shape[2], later, spent)


@kernel
def live_detailed_days(problem: Problem, taken: np.ndarray) -> float:
    """Simulate the detailed days, and return the cost of their measures, or infinity."""
    spent, days = 0.0, taken.shape[2]
    for district in range(taken.shape[1]):
        for day in range(days):
            effect = 0.0
            for measure in range(len(taken)):
                effect += taken[measure, district, day] * problem.effects[measure]
                spent += taken[measure, district, day] * problem.costs[measure, district]
            problem.effect[day, district] = effect
    return spent if _live(problem, 0, days) else math.inf


@kernel
def live_later_days(
    problem: Problem, first: int, later: float, spent: float
) -> tuple[float, float]:
    """Simulate the days after the detailed ones, and return what `evaluate` does."""
    problem.effect[first:] = later
    if spent == math.inf or not _live(problem, first, len(problem.effect)):
        return math.inf, math.inf
    excess = 0.0
    for day in range(problem.capped_days):
        excess += max(problem.infected[day] / problem.cap - 1, 0.0)
    corner, slope = _segment(problem, later)
    spent += problem.later_costs[corner] + slope * (later - problem.later_effects[corner])
    return excess, spent + problem.infection_cost * problem.infected[1:].sum()


@kernel
def _live(problem: Problem, first: int, last: int) -> bool:
    is_possible, population = True, problem.network.population
    for day in range(first, last):
        is_possible &= step(
            problem.network, problem.effect[day], problem.states[day], problem.states[day + 1]
        )
        infected = 0.0
        for district in range(len(population)):
            infected += population[district] * problem.states[day + 1, INFECTED, district]
        problem.infected[day + 1] = infected
    return is_possible


@helper
def _segment(problem: Problem, later: float) -> tuple[int, float]:
    """Return the corner of the later cost that lies below an effect, and the slope from there."""
    effects, costs, corner = problem.later_effects, problem.later_costs, 0
    if len(effects) == 1:
        return 0, 0.0
    while corner < len(effects) - 2 and effects[corner + 1] <= later:
        corner += 1
    return corner, (costs[corner + 1] - costs[corner]) / (effects[corner + 1] - effects[corner])


@kernel
def gradient(
    problem: Problem, later: float, prices: np.ndarray, adjoint: np.ndarray, slopes: np.ndarray
) -> float:
    """Differentiate the plan that was evaluated last, in one pass backwards.

    Args:
        problem: The instance.
        later: As it was evaluated.
        prices: What one more infected person at the start of each day costs, beyond the usual.
        adjoint: Six rows of room, by district.
        slopes: Gets the derivatives by `taken`.

    Returns:
        The derivative by `later`.
    """
    network, states, by_effect = problem.network, problem.states, adjoint[5]
    by_later = _segment(problem, later)[1]
    adjoint[:] = 0.0
    for day in range(len(problem.effect) - 1, -1, -1):
        for district in range(len(by_effect)):
            price = problem.infection_cost + prices[day + 1]
            adjoint[INFECTED, district] += price * network.population[district]
        step_back(network, problem.effect[day], states[day], states[day + 1], adjoint, by_effect)
        if day >= slopes.shape[2]:
            by_later += by_effect.sum()
            continue
        for measure in range(len(slopes)):
            for district in range(len(by_effect)):
                saved = by_effect[district] * problem.effects[measure]
                slopes[measure, district, day] = problem.costs[measure, district] + saved
    return by_later


@kernel
def best_later(problem: Problem, taken: np.ndarray) -> tuple[float, float, float]:
    """Return the least excess and cost that any `later` gives these detailed days, and that value.

    It is searched on a grid with all the corners, then by golden section around the best point.
    """
    spent, first, most = (
        live_detailed_days(problem, taken),
        taken.shape[2],
        problem.later_effects[-1],
    )
    best, at = live_later_days(problem, first, 0.0, spent), 0.0
    if most == 0:
        return best[0], best[1], at
    for point in range(1, _GRID + len(problem.later_effects) - 1):
        later = most * point / _GRID if point < _GRID else problem.later_effects[point - _GRID + 1]
        found = live_later_days(problem, first, later, spent)
        if found < best:
            best, at = found, later
    low, high = max(at - most / _GRID, 0.0), min(at + most / _GRID, most)
    for _ in range(_REFINEMENTS):
        is_above = high - at > at - low
        later = at + (1 - _GOLDEN) * ((high if is_above else low) - at)
        found = live_later_days(problem, first, later, spent)
        if found < best:
            low, high = (at, high) if is_above else (low, at)
            best, at = found, later
        else:
            low, high = (low, later) if is_above else (later, high)
    return best[0], best[1], at
