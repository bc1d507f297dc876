"""Let measures be taken in part, descend to a good plan of that kind, and round it."""

import math

import numpy as np

from abm_core.jit import helper, kernel
from aggregate.planning.analysis.problem import Problem, gradient, score

_FIRST_STEP, _LONGEST_STEP, _SETTLED = 0.1, 0.3, 1e-3
_GROWTH, _SHRINKAGE = 1.2, 0.5
_STIFFNESS = 3.0  # of the cap: breaking it by 100 % on every day adds that multiple of the scale
_PRICE_STEP = 0.1


def relax(
    problem: Problem, taken: np.ndarray, later: float, rounds: int
) -> tuple[float, np.ndarray]:
    """Improve a fractional plan in place. Return its `later`, and the cap's prices by day."""
    prices, slopes = np.zeros((2, len(problem.infected))), np.zeros((3, *taken.shape))
    adjoint = np.zeros((6, taken.shape[1]))
    return _descend(problem, taken, later, rounds, prices, adjoint, slopes), prices[1]


@kernel
def _descend(
    problem: Problem,
    taken: np.ndarray,
    later: float,
    rounds: int,
    prices: np.ndarray,
    adjoint: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """Descend by resilient steps (Riedmiller and Braun 1993), under an augmented Lagrangian.

    Each variable has its own step and follows only the sign of its slope, for the slopes of an
    epidemic span many orders of magnitude.
    """
    size, most = taken.size, problem.later_effects[-1]
    flat, slope = taken.reshape(size), slopes[0].reshape(size)
    steps, before = slopes[1].reshape(size), slopes[2].reshape(size)
    steps[:] = _FIRST_STEP
    later_step, later_before = _FIRST_STEP, 0.0
    everything = problem.costs.sum() * len(problem.effect)
    for _ in range(rounds):
        excess, cost = score(problem, taken, later)
        if cost == math.inf:
            break
        scale = _STIFFNESS * max(everything, cost) / max(problem.capped_days, 1) / problem.cap
        for day in range(problem.capped_days):
            pressure = scale * min(problem.infected[day] / problem.cap - 1, 3.0)
            prices[0, day] = max(prices[1, day] + pressure, 0.0)
            prices[1, day] = max(prices[1, day] + _PRICE_STEP * pressure, 0.0)
        by_later = gradient(problem, later, prices[0], adjoint, slopes[0])
        moved = 0.0
        for i in range(size):
            value, steps[i], before[i] = _move(flat[i], slope[i], steps[i], before[i])
            moved, flat[i] = (
                max(moved, abs(value - flat[i]), steps[i] * (before[i] == 0) * (0 < value < 1)),
                value,
            )
        if most > 0:
            value, later_step, later_before = _move(
                later / most, by_later, later_step, later_before
            )
            moved, later = max(moved, abs(value - later / most)), value * most
        if moved < _SETTLED and excess == 0 and problem.capped_days == 0:
            break
    return later


@helper
def _move(value: float, slope: float, step: float, before: float) -> tuple[float, float, float]:
    """Return a variable's next value and step, and the slope to remember."""
    if slope * before < 0:
        return value, max(step * _SHRINKAGE, _SETTLED / 2), 0.0
    if slope * before > 0:
        step = min(step * _GROWTH, _LONGEST_STEP)
    return min(max(value - math.copysign(step, slope), 0.0), 1.0), step, slope


@kernel
def round_plan(problem: Problem, relaxed: np.ndarray, taken: np.ndarray) -> None:
    """Round so that each measure's days so far stay close to the fractions' sum, in whole runs.

    That is sum-up rounding (Sager 2005), looking ahead over the shortest run.
    """
    days = taken.shape[2]
    for measure in range(len(taken)):
        shortest = problem.shortest[measure]
        for district in range(taken.shape[1]):
            wanted, owed, run = relaxed[measure, district], 0.0, problem.running[measure, district]
            for day in range(days):
                if run:
                    is_on = run < shortest or owed + wanted[day] >= 0.5
                else:
                    ahead = wanted[day : day + shortest].sum()
                    fits = day + shortest <= days
                    is_on = fits and owed + wanted[day] >= 0.5 and owed + ahead >= shortest / 2
                taken[measure, district, day] = is_on
                owed, run = owed + wanted[day] - is_on, (run + 1) * is_on
