"""Improve a plan of whole measures: many moves at once by the gradient, then one by one exactly."""

import numpy as np

from abm_core.draws import Key, below, fold
from abm_core.jit import copy_into, helper, kernel
from aggregate.planning.analysis.problem import Problem, best_later, score

_EVALUATIONS_FOR_LATER = 40
_MOST_IN_A_KICK = 4


@helper
def _span(problem: Problem, taken: np.ndarray, index: int) -> tuple[np.ndarray, int, int]:
    """Return the days that switch with one variable, so that every run stays long enough.

    They come as the measure's days in its district, with the first and the end of those to switch.
    There are none if the variable cannot switch.
    """
    series, day = divmod(index, taken.shape[2])
    measure, district = divmod(series, taken.shape[1])
    days, shortest = taken[measure, district], problem.shortest[measure]
    running, first, end = problem.running[measure, district], day, day + 1
    if shortest == 1:
        return days, first, end
    if not days[day]:
        touches = (days[day - 1] > 0 if day else running > 0) or (end < len(days) and days[end] > 0)
        if touches:
            return days, first, end
        first = min(day, len(days) - shortest)
        return (days, first, first + shortest) if first >= 0 else (days, 0, 0)
    while first and days[first - 1]:
        first -= 1
    while end < len(days) and days[end]:
        end += 1
    carried = 0 if first else running
    is_head_whole = carried + day - first >= shortest
    if carried and not is_head_whole:
        return days, 0, 0
    return days, day if is_head_whole else first, day + 1 if end - day - 1 >= shortest else end


@kernel
def switch(problem: Problem, taken: np.ndarray, indices: np.ndarray) -> None:
    """Switch some variables, by their positions in the flattened plan."""
    for index in indices:
        _switch(problem, taken, index)


@helper
def _switch(problem: Problem, taken: np.ndarray, index: int) -> None:
    days, first, end = _span(problem, taken, index)
    days[first:end] = 1 - days[index % len(days)]


@kernel
def predict_changes(
    problem: Problem, taken: np.ndarray, slopes: np.ndarray, changes: np.ndarray
) -> None:
    """Work out what the gradient says that switching each variable does to the cost."""
    flat = slopes.reshape(slopes.size)
    for index in range(len(changes)):
        days, first, end = _span(problem, taken, index)
        day, change = index % len(days), 0.0
        for other in range(first, end):
            change += flat[index - day + other] * (1 - days[day] - days[other])
        changes[index] = change


@kernel
def search(
    problem: Problem,
    plans: np.ndarray,
    order: np.ndarray,
    key: Key,
    evaluations: int,
    patience: int,
) -> tuple[float, float, float]:
    """Descend by single switches, and again after each random kick (iterated local search).

    Args:
        problem: The instance.
        plans: The plan, which is improved in place, and room for two more.
        order: All variables, the most promising first. It is shuffled after each kick.
        key: Of the kicks.
        evaluations: About how many to spend at most.
        patience: How many kicks in a row may bring nothing.

    Returns:
        The excess over the cap, the cost, and `later`.
    """
    best, trial, spare = plans[0], plans[1], plans[2]
    _copy(trial, best)
    found, left = _descend(problem, trial, spare, order, evaluations)
    _copy(best, trial)
    kick = idle = 0
    while left > 0 and idle < patience:
        kick_key = fold(key, kick)
        for i in range(len(order) - 1, 0, -1):
            other = below(fold(kick_key, i), i + 1)
            order[i], order[other] = order[other], order[i]
        _copy(trial, best)
        for i in range(min(1 + kick % _MOST_IN_A_KICK, len(order))):
            _switch(problem, trial, order[len(order) - 1 - i])  # the last to be tried back
        outcome, left = _descend(problem, trial, spare, order, left)
        kick, idle = kick + 1, idle + 1
        if _is_better(outcome, found):
            found, idle = outcome, 0
            _copy(best, trial)
    return found


@kernel
def _descend(
    problem: Problem, taken: np.ndarray, spare: np.ndarray, order: np.ndarray, left: int
) -> tuple[tuple[float, float, float], int]:
    """Take every switch that helps until none does. Return the outcome and the evaluations left."""
    is_coupled = problem.capped_days > taken.shape[2] + 1  # the cap then ties `later` to the rest
    now = best_later(problem, taken)
    kept = spare[0, 0]
    while left > 0:
        left -= _EVALUATIONS_FOR_LATER
        start = now
        for index in order:
            days, first, end = _span(problem, taken, index)
            if left <= 0 or first == end:
                continue
            for day in range(first, end):
                kept[day] = days[day]
            _switch(problem, taken, index)
            if is_coupled and left > _EVALUATIONS_FOR_LATER * len(order):
                outcome, left = best_later(problem, taken), left - _EVALUATIONS_FOR_LATER
            else:
                excess, cost = score(problem, taken, now[2])
                outcome, left = (excess, cost, now[2]), left - 1
            if _is_better(outcome, now):
                now = outcome
            else:
                for day in range(first, end):
                    days[day] = kept[day]
        if not _is_better(now, start):
            break
        outcome = best_later(problem, taken)
        now = outcome if _is_better(outcome, now) else now
    return now, left


@helper
def _is_better(outcome: tuple[float, float, float], other: tuple[float, float, float]) -> bool:
    """Put keeping the cap first, and pass over differences that are only rounding."""
    if outcome[0] != other[0]:
        return outcome[0] < other[0]
    return outcome[1] < other[1] * (1 - 1e-13)


@helper
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    copy_into(target.reshape(target.size), source.reshape(source.size))
