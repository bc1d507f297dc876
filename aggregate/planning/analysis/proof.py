"""Exact methods, which prove a plan optimal or find a cheaper one: enumeration and SCIP."""

from itertools import groupby, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from abm_core.errors import InputError
from aggregate.planning.analysis.problem import Problem, best_later_effect, evaluate
from aggregate.planning.analysis.search import Solution
from aggregate.planning.kernel import INFECTED, SUSCEPTIBLE

GAP = 1e-5  # of the cost, within which SCIP counts a plan as the cheapest
MAX_TO_ENUMERATE = 12  # variables
_MAX_FOR_SCIP = 200_000  # terms of the forces of infection


class Proof(NamedTuple):
    """The best solution that a method found, a lower bound on the cost, and whether it finished."""

    solution: Solution | None
    bound: float
    is_complete: bool


def enumerate_plans(problem: Problem, days: int) -> Proof:
    """Try every plan of a problem that has only detailed days."""

    def has_whole_runs(series: tuple[float, ...], minimum: int) -> bool:
        return all(len(list(run)) >= minimum for is_on, run in groupby(series) if is_on)

    options = [
        [series for series in product((0.0, 1.0), repeat=days) if has_whole_runs(series, minimum)]
        for minimum in np.repeat(problem.minimum_days, problem.costs.shape[1])
    ]
    plans = (np.reshape(plan, (*problem.costs.shape, days)) for plan in product(*options))
    solutions = (Solution(*evaluate(problem, plan, 0.0), 0.0, plan) for plan in plans)
    best = min(solutions, key=lambda solution: solution[:2])
    return Proof(best, best.cost, True)


def share_bounds(problem: Problem) -> np.ndarray:
    """Return bounds on the state under any plan, by day, row, bound (lower, upper) and district.

    The rows are the susceptible and the infected shares, and the day before's force of infection.
    """
    network, least_contact = problem.network, 1 - 2 * problem.effects.sum()
    bounds = np.zeros((len(problem.states), 3, 2, len(network.population)))
    bounds[0, :2] = problem.states[0, [SUSCEPTIBLE, INFECTED], None]
    for (susceptible, infected, _), after in pairwise(bounds):
        after[2] = force = np.minimum(infected @ network.transposed * [[least_contact], [1]], 1)
        after[SUSCEPTIBLE] = susceptible * (1 - force[::-1])
        after[INFECTED] = infected * (1 - network.removal) + force * susceptible
        after[INFECTED] = np.minimum(after[INFECTED], 1 - after[SUSCEPTIBLE, 0])
    return bounds


def scip_model(problem: Problem, detailed_days: int) -> tuple[Any, np.ndarray, float]:
    """Return equations 6 to 14 for SCIP, its binary variables, and the unit of its objective."""
    try:
        import pyscipopt  # an optional dependency
    except ImportError:
        raise InputError(
            "planning.proof_seconds needs SCIP. In epiloom's folder, run: pip install '.[scip]'"
        ) from None
    network, days, total = problem.network, len(problem.effect), pyscipopt.quicksum
    if np.count_nonzero(network.rates) * days > _MAX_FOR_SCIP:
        raise InputError("This plan is far too large for SCIP. Remove planning.proof_seconds.")
    model, (measures, districts) = pyscipopt.Model(), problem.costs.shape
    model.hideOutput()
    model.setParam("numerics/feastol", 1e-7)  # an epidemic multiplies an early error
    plan = np.empty((measures, districts, detailed_days), object)
    for index in np.ndindex(plan.shape):
        plan[index] = model.addVar(vtype="B")
    for (measure, district, day), variable in np.ndenumerate(plan):
        begins = variable - (plan[measure, district, day - 1] if day else 0)
        for following in range(day + 1, day + problem.minimum_days[measure]):
            model.addCons(
                begins <= (plan[measure, district, following] if following < detailed_days else 0)
            )
    later = np.array([[model.addVar(ub=1)] * districts for _ in range(measures)])

    unit, cost, bounds = float(network.population.sum()), [], share_bounds(problem)
    susceptible, infected = problem.states[0, [SUSCEPTIBLE, INFECTED]].tolist()
    for day in range(days):
        today = plan[..., day] if day < detailed_days else later
        effect = [
            total(q * y for q, y in zip(problem.effects, taken, strict=True)) for taken in today.T
        ]
        before = susceptible, infected
        susceptible, infected, forces = (
            [model.addVar(lb=low, ub=high) for low, high in row.T] for row in bounds[day + 1]
        )
        for i, (rates, force) in enumerate(zip(network.rates, forces, strict=True)):
            terms = (
                rates[j] * (1 - effect[i] - effect[j]) * before[1][j] for j in np.flatnonzero(rates)
            )
            model.addCons(force == total(terms))
            model.addCons(susceptible[i] == before[0][i] - force * before[0][i])
            removed = network.removal * before[1][i]
            model.addCons(infected[i] + susceptible[i] == before[1][i] + before[0][i] - removed)
        share = total(size / unit * i for size, i in zip(network.population, infected, strict=True))
        if day + 1 < problem.capped_days:
            model.addCons(share <= problem.cap / unit)
        cost += [problem.infection_cost * share, *(today * (problem.costs / unit)).flat]
    model.setObjective(total(cost))
    return model, plan, unit


def solution_of(problem: Problem, model: Any, variables: np.ndarray) -> Solution:
    """Return SCIP's best plan, with its cost worked out by our own kernel."""
    best = model.getBestSol()
    plan = np.reshape([round(best[variable]) for variable in variables.flat], variables.shape) * 1.0
    return Solution(*best_later_effect(problem, plan), plan)


def ask_scip(problem: Problem, detailed_days: int, seconds: float) -> Proof:
    """Let SCIP search and bound for some time."""
    model, variables, unit = scip_model(problem, detailed_days)
    model.setParam("limits/time", seconds)
    model.setParam("limits/gap", GAP)
    model.optimize()
    solution = solution_of(problem, model, variables) if model.getNSols() else None
    is_complete = model.getStatus() in ("optimal", "gaplimit")
    return Proof(solution, max(model.getDualbound() * unit, 0.0), is_complete)
