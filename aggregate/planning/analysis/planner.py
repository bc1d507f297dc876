"""From a study's settings to a plan for all its days, made once or on a rolling horizon."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from abm_core.draws import Key, make_key
from abm_core.errors import InputError
from aggregate.planning.analysis.optimiser import Solution, solve
from aggregate.planning.analysis.problem import Problem, evaluate
from aggregate.planning.analysis.proof import share_bounds
from aggregate.planning.blueprint import PlanningBlueprint
from aggregate.planning.kernel import INFECTED, SUSCEPTIBLE


class Course(NamedTuple):
    """A plan for all days, and what comes of it.

    Attributes:
        taken: By measure, district and day.
        states: By day from the start, as the kernel has them.
        deaths: Including those that the last day's infected cause a day later.
    """

    taken: np.ndarray
    states: np.ndarray
    cost: float
    measures_cost: float
    deaths: float


def make_problem(
    blueprint: PlanningBlueprint,
    days: int,
    detailed_days: int,
    state: np.ndarray | None = None,
    running: np.ndarray | None = None,
) -> Problem:
    """Return the problem over so many days, by default from the study's start."""
    settings, network = blueprint.settings, blueprint.network
    states, infected = np.zeros((days + 1, *blueprint.first_state.shape)), np.zeros(days + 1)
    states[0] = blueprint.first_state if state is None else state
    infected[0] = states[0, INFECTED] @ network.population
    bought = _by_value(blueprint)[: 0 if days == detailed_days else None]
    has_cap = settings.max_daily_deaths and settings.death_share
    return Problem(
        network,
        blueprint.effects,
        blueprint.costs,
        np.array([measure.minimum_days for measure in settings.measures.values()]),
        np.zeros(blueprint.costs.shape, np.int64) if running is None else running,
        float(settings.infection_cost),
        np.cumsum([0.0, *blueprint.effects[bought]]),
        np.cumsum([0.0, *blueprint.costs[bought].sum(axis=1)]) * (days - detailed_days),
        (settings.max_daily_deaths or 0) / (settings.death_share * network.removal)
        if has_cap
        else 1.0,
        (days if settings.cap_covers == "horizon" else detailed_days) if has_cap else 0,
        states,
        np.zeros((days, len(network.population))),
        infected,
    )


def _by_value(blueprint: PlanningBlueprint) -> np.ndarray:
    """Return the measures that have an effect, from the cheapest for it to the dearest."""
    useful = np.flatnonzero(blueprint.effects)
    return useful[
        np.argsort(blueprint.costs[useful].sum(axis=1) / blueprint.effects[useful], kind="stable")
    ]


def all_days(blueprint: PlanningBlueprint, solution: Solution, days: int) -> np.ndarray:
    """Return a solution's measures by day, with the cheapest intensities for the later days."""
    taken, bought = np.zeros((*blueprint.costs.shape, days)), _by_value(blueprint)
    effects = blueprint.effects[bought]
    intensities = np.clip((solution.later - (np.cumsum(effects) - effects)) / effects, 0, 1)
    taken[bought] = np.where(intensities > 1 - 1e-12, 1, intensities)[:, None, None]
    taken[..., : solution.taken.shape[2]] = solution.taken
    return taken


def course_of(blueprint: PlanningBlueprint, taken: np.ndarray) -> Course:
    """Follow a plan for all days."""
    problem = make_problem(blueprint, blueprint.days, blueprint.days)
    _, cost = evaluate(problem, taken, 0.0)
    if not np.isfinite(cost):
        day = int(np.argmax((problem.states[:, SUSCEPTIBLE] < 0).any(axis=1)))
        raise blueprint.too_fast(problem.states[day], blueprint.start + timedelta(day - 1))
    deaths = (problem.states[:, INFECTED] @ blueprint.dying).sum()
    spent = np.einsum("md,mdt->", blueprint.costs, taken)
    return Course(taken, problem.states, cost, float(spent), float(deaths))


def make_plan(blueprint: PlanningBlueprint, key: Key, effort: float) -> np.ndarray:
    """Return the measures by district and day.

    Raises:
        InputError: If no plan is found that keeps the cap.
    """
    settings, taken = blueprint.settings, np.zeros((*blueprint.costs.shape, blueprint.days))
    firsts = range(0, blueprint.days, settings.replan_days or blueprint.days)
    state, running = blueprint.first_state, np.zeros(blueprint.costs.shape, np.int64)
    for first in firsts:
        days = min(settings.horizon_days or blueprint.days, blueprint.days - first)
        detailed = min(settings.detailed_days or days, days)
        problem = make_problem(blueprint, days, detailed, state, running)
        solution = solve(problem, detailed, make_key(key, first), effort / len(firsts) ** 0.5)
        evaluate(problem, solution.taken, solution.later)
        if solution.excess:
            raise _broken_cap(blueprint, problem, first)
        kept = min(firsts.step, days)
        taken[..., first : first + kept] = all_days(blueprint, solution, days)[..., :kept]
        state = problem.states[kept]
        for day in range(first, first + kept):
            running = (running + 1) * (taken[..., day] == 1)
    return taken


def _broken_cap(blueprint: PlanningBlueprint, problem: Problem, first: int) -> InputError:
    """Name the first day on which the closest plan breaks the cap, and say if that is certain."""
    day = int(np.argmax(problem.infected > problem.cap))
    cap = blueprint.settings.max_daily_deaths or 0
    deaths = problem.infected[day] / problem.cap * cap
    when = blueprint.start + timedelta(first + day)
    claim = "no plan can" if _must_break(problem) and not first else "no plan was found to"
    return InputError(
        f"planning.max_daily_deaths is {cap:,g}, and {claim} keep to that. The plan that comes "
        f"closest first breaks it on day {first + day + 1}, {when}, with {deaths:,.5g} deaths. "
        "Raise the cap, or add measures"
        + (", or look further ahead with `horizon_days`." if first else ".")
    )


def _must_break(problem: Problem) -> bool:
    """Return whether even the fewest infected that any plan could have break the cap."""
    fewest = share_bounds(problem)[: problem.capped_days, INFECTED, 0] @ problem.network.population
    return bool((fewest > problem.cap).any())
