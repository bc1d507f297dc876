"""The heuristic search for the cheapest plan.

From each of several starts it descends on the continuous relaxation, in which a measure can be
taken in part, rounds the result, and switches many variables at once along the gradient. An
iterated local search then polishes the best candidates.

The problem is not convex, so nothing here proves a plan optimal. The budget follows from the size
of the problem and never from a clock, so the plan is reproducible.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_core.draws import Key, below, fold, make_key, uniforms
from abm_core.jit import copy_into, helper, kernel
from aggregate.planning.analysis.problem import (
    Problem,
    best_later_effect,
    evaluate,
    gradient,
    score,
)

_WORK = 4e10  # the budget at an effort of 1, in multiplications: about ten seconds
_MAX_ROUNDS, _MIN_ROUNDS, _MAX_EVALUATIONS = 300, 25, 300_000
_STARTS = (0.5, 0.0, 1.0, None, None)  # the intensity of every measure, or None for random

# The descent on fractional plans.
_FIRST_STEP, _LONGEST_STEP, _TOLERANCE = 0.1, 0.3, 1e-3
_GROWTH, _SHRINKAGE = 1.2, 0.5
_PENALTY = 3.0  # exceeding the cap by 100 % on every day adds this multiple of the cost's scale
_PRICE_STEP = 0.1

# The local search.
_EVALUATIONS_FOR_LATER = 40  # what one `best_later_effect` takes from the budget
_MAX_PERTURBATION = 4  # switches


class Solution(NamedTuple):
    """A solution as `Problem` describes it. The better of two sorts first by excess and cost."""

    excess: float
    cost: float
    later: float
    plan: np.ndarray


def solve(problem: Problem, detailed_days: int, key: Key, effort: float = 1) -> Solution:
    """Return the best plan found. It breaks the cap only if none was found that keeps it."""
    shape, districts = (*problem.costs.shape, detailed_days), problem.costs.shape[1]
    evaluations = effort * _WORK / (len(problem.effect) * (districts**2 + 40 * districts + 200))
    rounds = int(np.clip(evaluations / 12, _MIN_ROUNDS, _MAX_ROUNDS * max(effort, 1)))
    starts = _STARTS[: max(int(evaluations / 4 / rounds), 1)]
    candidates = [(_rounded(problem, np.full(shape, share)), np.zeros(0)) for share in (0.0, 1.0)]
    for number, share in enumerate(starts):
        drawn = uniforms(make_key(key, "start", number), math.prod(shape)).reshape(shape)
        relaxed = drawn if share is None else np.full(shape, share)
        _, prices = _relax(problem, relaxed, relaxed.mean() * problem.later_effects[-1], rounds)
        candidates.append(
            (_follow_gradient(problem, _rounded(problem, relaxed), prices, rounds // 3), prices)
        )

    distinct = {solution.plan.tobytes(): (solution, prices) for solution, prices in candidates}
    ranked = sorted(distinct.values(), key=lambda candidate: candidate[0][:2])
    left = min(evaluations / 8, _MAX_EVALUATIONS * effort)
    ranked = ranked[: max(int(left / (10 * math.prod(shape))), 1)]
    # Without a cap, perturbations seldom find what the starts have missed.
    patience = math.ceil(effort * (150 if problem.capped_days else 8))
    found = [
        _polish(
            problem, *candidate, make_key(key, "search", number), int(left / len(ranked)), patience
        )
        for number, candidate in enumerate(ranked)
    ]
    return min([*found, ranked[0][0]], key=lambda solution: solution[:2])


def _rounded(problem: Problem, relaxed: np.ndarray) -> Solution:
    plan = np.empty_like(relaxed)
    round_plan(problem, relaxed, plan)
    return Solution(*best_later_effect(problem, plan), plan)


def _predicted_changes(problem: Problem, solution: Solution, prices: np.ndarray) -> np.ndarray:
    """Return each switch's predicted change in the cost, or in the excess if there is any."""
    plan = solution.plan
    evaluate(problem, plan, solution.later)
    if solution.excess:
        is_capped = np.arange(len(problem.infected)) < problem.capped_days
        prices = 1.0 * (is_capped & (problem.infected > problem.cap))
        problem = problem._replace(infection_cost=0.0, costs=0 * problem.costs)
    slopes, changes = np.empty_like(plan), np.empty(plan.size)
    prices = prices if len(prices) else np.zeros(len(problem.infected))
    gradient(problem, solution.later, prices, np.empty((6, plan.shape[1])), slopes)
    _predict_changes(problem, plan, slopes, changes)
    return changes


def _follow_gradient(
    problem: Problem, solution: Solution, prices: np.ndarray, rounds: int
) -> Solution:
    """Make the most promising switches together: twice as many after a success, else fewer."""
    count, order = 1 if solution.excess else 64, None
    daily_costs = np.repeat(problem.costs, solution.plan.shape[2]) + 1e-9
    for _ in range(rounds):
        if order is None:
            changes = _predicted_changes(problem, solution, prices)
            changes = changes / daily_costs if solution.excess else changes
            order = np.argsort(changes, kind="stable")[: np.count_nonzero(changes < 0)]
        if not (count := min(count, len(order))):
            break
        plan = solution.plan.copy()
        switch(problem, plan, order[:count])
        trial = Solution(*evaluate(problem, plan, solution.later), solution.later, plan)
        if trial[:2] < solution[:2]:
            solution, count, order = trial, 2 * count, None
        else:
            count //= 4
    return solution


def _polish(
    problem: Problem,
    solution: Solution,
    prices: np.ndarray,
    key: Key,
    evaluations: int,
    patience: int,
) -> Solution:
    """Improve a solution by iterated local search."""
    order = np.argsort(_predicted_changes(problem, solution, prices), kind="stable")
    plans = np.array([solution.plan] * 3)
    return Solution(
        *_iterated_local_search(problem, plans, order, key, evaluations, patience), plans[0]
    )


def _relax(
    problem: Problem, plan: np.ndarray, later: float, rounds: int
) -> tuple[float, np.ndarray]:
    """Improve a fractional plan in place. Return its `later`, and the cap's multipliers by day."""
    prices, slopes = np.zeros((2, len(problem.infected))), np.zeros((3, *plan.shape))
    adjoint = np.zeros((6, plan.shape[1]))
    return _resilient_descent(problem, plan, later, rounds, prices, adjoint, slopes), prices[1]


@kernel
def _resilient_descent(
    problem: Problem,
    plan: np.ndarray,
    later: float,
    rounds: int,
    prices: np.ndarray,
    adjoint: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """Descend by Rprop (Riedmiller and Braun 1993), with an augmented Lagrangian for the cap.

    Each variable has its own step size and follows only the sign of its derivative, because the
    derivatives of an epidemic span many orders of magnitude.
    """
    size, most = plan.size, problem.later_effects[-1]
    flat, slope = plan.reshape(size), slopes[0].reshape(size)
    steps, before = slopes[1].reshape(size), slopes[2].reshape(size)
    steps[:] = _FIRST_STEP
    later_step, later_before = _FIRST_STEP, 0.0
    everything = problem.costs.sum() * len(problem.effect)
    for _ in range(rounds):
        excess, cost = score(problem, plan, later)
        if cost == math.inf:
            break
        scale = _PENALTY * max(everything, cost) / max(problem.capped_days, 1) / problem.cap
        for day in range(problem.capped_days):
            violation = scale * min(problem.infected[day] / problem.cap - 1, 3.0)
            prices[0, day] = max(prices[1, day] + violation, 0.0)
            prices[1, day] = max(prices[1, day] + _PRICE_STEP * violation, 0.0)
        by_later = gradient(problem, later, prices[0], adjoint, slopes[0])
        moved = 0.0
        for i in range(size):
            value, steps[i], before[i] = _resilient_step(flat[i], slope[i], steps[i], before[i])
            pending = steps[i] * (before[i] == 0) * (0 < value < 1)
            moved, flat[i] = max(moved, abs(value - flat[i]), pending), value
        if most > 0:
            value, later_step, later_before = _resilient_step(
                later / most, by_later, later_step, later_before
            )
            moved, later = max(moved, abs(value - later / most)), value * most
        if moved < _TOLERANCE and excess == 0 and problem.capped_days == 0:
            break
    return later


@helper
def _resilient_step(
    value: float, slope: float, step: float, before: float
) -> tuple[float, float, float]:
    """Return a variable's next value and step, and the slope to remember."""
    if slope * before < 0:
        return value, max(step * _SHRINKAGE, _TOLERANCE / 2), 0.0
    if slope * before > 0:
        step = min(step * _GROWTH, _LONGEST_STEP)
    return min(max(value - math.copysign(step, slope), 0.0), 1.0), step, slope


@kernel
def round_plan(problem: Problem, relaxed: np.ndarray, plan: np.ndarray) -> None:
    """Round a fractional plan by sum-up rounding (Sager 2005), keeping the minimum durations.

    The days of each measure so far stay close to the sum of the fractions so far.
    """
    days = plan.shape[2]
    for measure in range(len(plan)):
        minimum = problem.minimum_days[measure]
        for district in range(plan.shape[1]):
            wanted, run = relaxed[measure, district], problem.days_in_force[measure, district]
            deficit = 0.0
            for day in range(days):
                if run:
                    is_on = run < minimum or deficit + wanted[day] >= 0.5
                else:
                    ahead = wanted[day : day + minimum].sum()
                    fits = day + minimum <= days
                    is_on = fits and deficit + wanted[day] >= 0.5 and deficit + ahead >= minimum / 2
                plan[measure, district, day] = is_on
                deficit, run = deficit + wanted[day] - is_on, (run + 1) * is_on


@helper
def _days_to_switch(problem: Problem, plan: np.ndarray, index: int) -> tuple[np.ndarray, int, int]:
    """Return the days that must switch with one variable, to keep the minimum durations.

    The result is the measure's days in that district, and the start and end of those to switch. The
    range is empty if the variable cannot switch.
    """
    series, day = divmod(index, plan.shape[2])
    measure, district = divmod(series, plan.shape[1])
    days, minimum = plan[measure, district], problem.minimum_days[measure]
    earlier, first, end = problem.days_in_force[measure, district], day, day + 1
    if minimum == 1:
        return days, first, end
    if not days[day]:
        follows_a_run = days[day - 1] > 0 if day else earlier > 0
        if follows_a_run or (end < len(days) and days[end] > 0):
            return days, first, end
        first = min(day, len(days) - minimum)
        return (days, first, first + minimum) if first >= 0 else (days, 0, 0)
    while first and days[first - 1]:
        first -= 1
    while end < len(days) and days[end]:
        end += 1
    carried = 0 if first else earlier
    is_head_whole = carried + day - first >= minimum
    if carried and not is_head_whole:
        return days, 0, 0
    return days, day if is_head_whole else first, day + 1 if end - day - 1 >= minimum else end


@kernel
def switch(problem: Problem, plan: np.ndarray, indices: np.ndarray) -> None:
    """Switch some variables, by their positions in the flattened plan."""
    for index in indices:
        _switch(problem, plan, index)


@helper
def _switch(problem: Problem, plan: np.ndarray, index: int) -> None:
    days, first, end = _days_to_switch(problem, plan, index)
    days[first:end] = 1 - days[index % len(days)]


@kernel
def _predict_changes(
    problem: Problem, plan: np.ndarray, slopes: np.ndarray, changes: np.ndarray
) -> None:
    """Fill in the change in cost that the gradient predicts for switching each variable."""
    flat = slopes.reshape(slopes.size)
    for index in range(len(changes)):
        days, first, end = _days_to_switch(problem, plan, index)
        day, change = index % len(days), 0.0
        for other in range(first, end):
            change += flat[index - day + other] * (1 - days[day] - days[other])
        changes[index] = change


@kernel
def _iterated_local_search(
    problem: Problem,
    plans: np.ndarray,
    order: np.ndarray,
    key: Key,
    evaluations: int,
    patience: int,
) -> tuple[float, float, float]:
    """Descend by single switches, and again after each random perturbation.

    Args:
        problem: The instance.
        plans: The plan, which is improved in place, and scratch space for two more.
        order: All variables, the most promising first. It is shuffled for each perturbation.
        key: The key of the random numbers.
        evaluations: The approximate budget of evaluations.
        patience: How many perturbations in a row may bring no improvement.

    Returns:
        The excess over the cap, the cost, and `later`.
    """
    best, trial, spare = plans[0], plans[1], plans[2]
    _copy(trial, best)
    found, left = _local_descent(problem, trial, spare, order, evaluations)
    _copy(best, trial)
    perturbation = failures = 0
    while left > 0 and failures < patience:
        draw_key = fold(key, perturbation)
        for i in range(len(order) - 1, 0, -1):
            other = below(fold(draw_key, i), i + 1)
            order[i], order[other] = order[other], order[i]
        _copy(trial, best)
        for i in range(min(1 + perturbation % _MAX_PERTURBATION, len(order))):
            _switch(problem, trial, order[len(order) - 1 - i])  # the descent tries these last
        outcome, left = _local_descent(problem, trial, spare, order, left)
        perturbation, failures = perturbation + 1, failures + 1
        if _is_better(outcome, found):
            found, failures = outcome, 0
            _copy(best, trial)
    return found


@kernel
def _local_descent(
    problem: Problem, plan: np.ndarray, spare: np.ndarray, order: np.ndarray, left: int
) -> tuple[tuple[float, float, float], int]:
    """Take every switch that helps until none does. Return the outcome and the evaluations left."""
    is_coupled = problem.capped_days > plan.shape[2] + 1  # the cap then ties `later` to the rest
    now = best_later_effect(problem, plan)
    kept = spare[0, 0]
    while left > 0:
        left -= _EVALUATIONS_FOR_LATER
        start = now
        for index in order:
            days, first, end = _days_to_switch(problem, plan, index)
            if left <= 0 or first == end:
                continue
            for day in range(first, end):
                kept[day] = days[day]
            _switch(problem, plan, index)
            if is_coupled and left > _EVALUATIONS_FOR_LATER * len(order):
                outcome, left = best_later_effect(problem, plan), left - _EVALUATIONS_FOR_LATER
            else:
                excess, cost = score(problem, plan, now[2])
                outcome, left = (excess, cost, now[2]), left - 1
            if _is_better(outcome, now):
                now = outcome
            else:
                for day in range(first, end):
                    days[day] = kept[day]
        if not _is_better(now, start):
            break
        outcome = best_later_effect(problem, plan)
        now = outcome if _is_better(outcome, now) else now
    return now, left


@helper
def _is_better(outcome: tuple[float, float, float], other: tuple[float, float, float]) -> bool:
    """Compare first by the excess and then by the cost, ignoring rounding errors."""
    if outcome[0] != other[0]:
        return outcome[0] < other[0]
    return outcome[1] < other[1] * (1 - 1e-13)


@helper
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    copy_into(target.reshape(target.size), source.reshape(source.size))
