"""The optimisation problem (equations 6 to 14): a plan's cost, its excess, and the gradient."""

import math
from typing import NamedTuple

import numpy as np

from abm_core.jit import helper, kernel
from aggregate.planning.kernel import INFECTED, DistrictNetwork, step, step_back

_GRID, _REFINEMENTS = 8, 36  # points and golden-section steps in the search for `later`
_GOLDEN = (math.sqrt(5) - 1) / 2


class Problem(NamedTuple):
    """One instance of the problem, with scratch space.

    A solution has two parts. The array `plan` has the intensity of each measure, by measure,
    district and detailed day. After those days all districts share one intensity of each measure,
    which acts on the epidemic only through the summed effect. So the second part is that one
    number, `later`, bought as cheaply as possible. The cost of `later` is piecewise linear.

    Attributes:
        effects: The effect of each measure.
        costs: The cost of a day, by measure and district.
        minimum_days: The least number of consecutive days of each measure.
        days_in_force: How long each measure has already been in force in each district.
        later_effects: The values of `later` at the knots of its cost.
        later_costs: The cost of all later days at those knots.
        cap: The most people who may be infected at the start of a day.
        capped_days: The number of days, from the first, on which the cap holds.
        states: The kernel's state by day. The first is given, and an evaluation fills the others.
        effect: Receives the summed effects, by day and district.
        infected: Receives the people infected at the start of each day, and at the end.
    """

    network: DistrictNetwork
    effects: np.ndarray
    costs: np.ndarray
    minimum_days: np.ndarray
    days_in_force: np.ndarray
    infection_cost: float
    later_effects: np.ndarray
    later_costs: np.ndarray
    cap: float
    capped_days: int
    states: np.ndarray
    effect: np.ndarray
    infected: np.ndarray


@kernel
def evaluate(problem: Problem, plan: np.ndarray, later: float) -> tuple[float, float]:
    """Return a plan's excess over the cap, as a share of it summed over days, and its cost."""
    return score(problem, plan, later)


@helper
def score(problem: Problem, plan: np.ndarray, later: float) -> tuple[float, float]:
    """Like `evaluate`, for other kernels."""
    spent = _run_detailed_days(problem, plan)
    return _run_later_days(problem, plan.shape[2], later, spent)


@kernel
def _run_detailed_days(problem: Problem, plan: np.ndarray) -> float:
    """Simulate the detailed days. Return the cost of their measures, or infinity if invalid."""
    spent, days = 0.0, plan.shape[2]
    for district in range(plan.shape[1]):
        for day in range(days):
            effect = 0.0
            for measure in range(len(plan)):
                effect += plan[measure, district, day] * problem.effects[measure]
                spent += plan[measure, district, day] * problem.costs[measure, district]
            problem.effect[day, district] = effect
    return spent if _run_days(problem, 0, days) else math.inf


@kernel
def _run_later_days(
    problem: Problem, first: int, later: float, spent: float
) -> tuple[float, float]:
    """Simulate the days after the detailed ones, and return what `evaluate` does."""
    problem.effect[first:] = later
    if spent == math.inf or not _run_days(problem, first, len(problem.effect)):
        return math.inf, math.inf
    excess = 0.0
    for day in range(problem.capped_days):
        excess += max(problem.infected[day] / problem.cap - 1, 0.0)
    knot, slope = _segment(problem, later)
    spent += problem.later_costs[knot] + slope * (later - problem.later_effects[knot])
    return excess, spent + problem.infection_cost * problem.infected[1:].sum()


@kernel
def _run_days(problem: Problem, first: int, last: int) -> bool:
    is_valid, population = True, problem.network.population
    for day in range(first, last):
        is_valid &= step(
            problem.network, problem.effect[day], problem.states[day], problem.states[day + 1]
        )
        infected = 0.0
        for district in range(len(population)):
            infected += population[district] * problem.states[day + 1, INFECTED, district]
        problem.infected[day + 1] = infected
    return is_valid


@helper
def _segment(problem: Problem, later: float) -> tuple[int, float]:
    """Return the knot of the later days' cost that lies below an effect, and the slope there."""
    effects, costs, knot = problem.later_effects, problem.later_costs, 0
    if len(effects) == 1:
        return 0, 0.0
    while knot < len(effects) - 2 and effects[knot + 1] <= later:
        knot += 1
    return knot, (costs[knot + 1] - costs[knot]) / (effects[knot + 1] - effects[knot])


@kernel
def gradient(
    problem: Problem, later: float, prices: np.ndarray, adjoint: np.ndarray, slopes: np.ndarray
) -> float:
    """Differentiate the cost of the plan that was evaluated last, in one backward pass.

    Args:
        problem: The instance.
        later: The value with which it was evaluated.
        prices: By day, the penalty for one more infected person at its start, which enforces the
            cap.
        adjoint: Scratch space of six rows, by district.
        slopes: Receives the derivatives with respect to the plan.

    Returns:
        The derivative with respect to `later`.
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
def best_later_effect(problem: Problem, plan: np.ndarray) -> tuple[float, float, float]:
    """Return the least excess and cost that any `later` gives a plan, and that value.

    The search tries a grid and all the knots, and refines the best point by golden section.
    """
    spent = _run_detailed_days(problem, plan)
    first, most = plan.shape[2], problem.later_effects[-1]
    best, at = _run_later_days(problem, first, 0.0, spent), 0.0
    if most == 0:
        return best[0], best[1], at
    for point in range(1, _GRID + len(problem.later_effects) - 1):
        later = most * point / _GRID if point < _GRID else problem.later_effects[point - _GRID + 1]
        found = _run_later_days(problem, first, later, spent)
        if found < best:
            best, at = found, later
    low, high = max(at - most / _GRID, 0.0), min(at + most / _GRID, most)
    for _ in range(_REFINEMENTS):
        is_above = high - at > at - low
        later = at + (1 - _GOLDEN) * ((high if is_above else low) - at)
        found = _run_later_days(problem, first, later, spent)
        if found < best:
            low, high = (at, high) if is_above else (low, at)
            best, at = found, later
        else:
            low, high = (low, later) if is_above else (later, high)
    return best[0], best[1], at
