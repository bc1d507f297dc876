"""The search for the cheapest plan: relax from several starts, round, and improve.

The problem is not convex, so nothing here proves a plan to be the cheapest. How long it searches
follows from the size of the problem and never from a clock, so the plan can be reproduced.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_core.draws import Key, make_key, uniforms
from aggregate.planning.analysis import moves
from aggregate.planning.analysis.problem import Problem, best_later, evaluate, gradient
from aggregate.planning.analysis.relaxation import relax, round_plan

_WORK = 4e10  # at an effort of 1, in multiplications of the matrix's kind: ten seconds or so
_MOST_ROUNDS, _FEWEST_ROUNDS, _MOST_EVALUATIONS = 300, 25, 300_000
_STARTS = (0.5, 0.0, 1.0, None, None)  # how much of every measure; None is at random


class Solution(NamedTuple):
    """A plan as `Problem` describes it. The better of two sorts first by its first two fields."""

    excess: float
    cost: float
    later: float
    taken: np.ndarray


def solve(problem: Problem, detailed_days: int, key: Key, effort: float = 1) -> Solution:
    """Return the best plan found. It breaks the cap only if none was found that keeps it."""
    shape, districts = (*problem.costs.shape, detailed_days), problem.costs.shape[1]
    evaluations = effort * _WORK / (len(problem.effect) * (districts**2 + 40 * districts + 200))
    rounds = int(np.clip(evaluations / 12, _FEWEST_ROUNDS, _MOST_ROUNDS * max(effort, 1)))
    starts = _STARTS[: max(int(evaluations / 4 / rounds), 1)]
    candidates = [(_rounded(problem, np.full(shape, share)), np.zeros(0)) for share in (0.0, 1.0)]
    for number, share in enumerate(starts):
        drawn = uniforms(make_key(key, "start", number), math.prod(shape)).reshape(shape)
        relaxed = drawn if share is None else np.full(shape, share)
        _, prices = relax(problem, relaxed, relaxed.mean() * problem.later_effects[-1], rounds)
        candidates.append(
            (_follow_gradient(problem, _rounded(problem, relaxed), prices, rounds // 3), prices)
        )

    distinct = {solution.taken.tobytes(): (solution, prices) for solution, prices in candidates}
    ranked = sorted(distinct.values(), key=lambda candidate: candidate[0][:2])
    left = min(evaluations / 8, _MOST_EVALUATIONS * effort)
    ranked = ranked[: max(int(left / (10 * math.prod(shape))), 1)]
    # Without a cap, kicks seldom find what the starts have missed.
    patience = math.ceil(effort * (150 if problem.capped_days else 8))
    found = [
        _search(
            problem, *candidate, make_key(key, "search", number), int(left / len(ranked)), patience
        )
        for number, candidate in enumerate(ranked)
    ]
    return min([*found, ranked[0][0]], key=lambda solution: solution[:2])


def _rounded(problem: Problem, relaxed: np.ndarray) -> Solution:
    taken = np.empty_like(relaxed)
    round_plan(problem, relaxed, taken)
    return Solution(*best_later(problem, taken), taken)


def _predicted(problem: Problem, solution: Solution, prices: np.ndarray) -> np.ndarray:
    """Return what each switch is expected to do: to the cost, or to the excess if there is any."""
    taken = solution.taken
    evaluate(problem, taken, solution.later)
    if solution.excess:
        is_capped = np.arange(len(problem.infected)) < problem.capped_days
        prices = 1.0 * (is_capped & (problem.infected > problem.cap))
        problem = problem._replace(infection_cost=0.0, costs=0 * problem.costs)
    slopes, changes = np.empty_like(taken), np.empty(taken.size)
    prices = prices if len(prices) else np.zeros(len(problem.infected))
    gradient(problem, solution.later, prices, np.empty((6, taken.shape[1])), slopes)
    moves.predict_changes(problem, taken, slopes, changes)
    return changes


def _follow_gradient(
    problem: Problem, solution: Solution, prices: np.ndarray, rounds: int
) -> Solution:
    """Make the most promising switches together: twice as many after a success, else fewer."""
    count, order = 1 if solution.excess else 64, None
    daily_costs = np.repeat(problem.costs, solution.taken.shape[2]) + 1e-9
    for _ in range(rounds):
        if order is None:
            changes = _predicted(problem, solution, prices)
            changes = changes / daily_costs if solution.excess else changes
            order = np.argsort(changes, kind="stable")[: np.count_nonzero(changes < 0)]
        if not (count := min(count, len(order))):
            break
        taken = solution.taken.copy()
        moves.switch(problem, taken, order[:count])
        trial = Solution(*evaluate(problem, taken, solution.later), solution.later, taken)
        if trial[:2] < solution[:2]:
            solution, count, order = trial, 2 * count, None
        else:
            count //= 4
    return solution


def _search(
    problem: Problem,
    solution: Solution,
    prices: np.ndarray,
    key: Key,
    evaluations: int,
    patience: int,
) -> Solution:
    order = np.argsort(_predicted(problem, solution, prices), kind="stable")
    plans = np.array([solution.taken] * 3)
    return Solution(*moves.search(problem, plans, order, key, evaluations, patience), plans[0])
