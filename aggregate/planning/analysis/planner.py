"""`epiloom optimize`: a plan for all days, made once or on a rolling horizon, and its tables."""

import copy
from collections.abc import Iterator
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_core.analysis import Analysis, AnalysisContext, Findings, ParallelMap
from abm_core.draws import Key, make_key
from abm_core.errors import InputError
from abm_core.limits import check_memory
from aggregate.planning.analysis import proof
from aggregate.planning.analysis.problem import Problem, evaluate
from aggregate.planning.analysis.search import Solution, solve
from aggregate.planning.blueprint import PlanningBlueprint
from aggregate.planning.kernel import INFECTED, SUSCEPTIBLE

PLAN_FORMAT = 1
PLAN, NO_MEASURES, ALL_MEASURES = "plan", "no measures", "all measures"

_TRADE_OFF_EFFORT = 0.03
_TRADE_OFF_POINTS = 9


class PlanOutcome(NamedTuple):
    """A plan for all days, and its consequences.

    Attributes:
        plan: The intensity of each measure, by measure, district and day.
        states: The kernel's state by day, from the start.
        deaths: The deaths, including those that the last day's infected cause a day later.
    """

    plan: np.ndarray
    states: np.ndarray
    cost: float
    measures_cost: float
    deaths: float


def make_problem(
    blueprint: PlanningBlueprint,
    days: int,
    detailed_days: int,
    state: np.ndarray | None = None,
    days_in_force: np.ndarray | None = None,
) -> Problem:
    """Return the problem over so many days, by default from the study's start."""
    settings, network = blueprint.settings, blueprint.network
    states, infected = np.zeros((days + 1, *blueprint.initial_state.shape)), np.zeros(days + 1)
    states[0] = blueprint.initial_state if state is None else state
    infected[0] = states[0, INFECTED] @ network.population
    order = _by_cost_effectiveness(blueprint)[: 0 if days == detailed_days else None]
    cap, capped_days = 1.0, 0
    if settings.max_daily_deaths and settings.death_share:
        cap = settings.max_daily_deaths / (settings.death_share * network.removal)
        capped_days = days if settings.cap_covers == "horizon" else detailed_days
    return Problem(
        network,
        blueprint.effects,
        blueprint.costs,
        np.array([measure.minimum_days for measure in settings.measures.values()]),
        np.zeros(blueprint.costs.shape, np.int64) if days_in_force is None else days_in_force,
        float(settings.infection_cost),
        np.cumsum([0.0, *blueprint.effects[order]]),
        np.cumsum([0.0, *blueprint.costs[order].sum(axis=1)]) * (days - detailed_days),
        cap,
        capped_days,
        states,
        np.zeros((days, len(network.population))),
        infected,
    )


def _by_cost_effectiveness(blueprint: PlanningBlueprint) -> np.ndarray:
    """Return the measures that have an effect, in ascending order of cost for a unit of effect."""
    useful = np.flatnonzero(blueprint.effects)
    cost_of_effect = blueprint.costs[useful].sum(axis=1) / blueprint.effects[useful]
    return useful[np.argsort(cost_of_effect, kind="stable")]


def full_plan(blueprint: PlanningBlueprint, solution: Solution, days: int) -> np.ndarray:
    """Return a solution's measures by day, with the cheapest intensities for the later days."""
    plan, order = np.zeros((*blueprint.costs.shape, days)), _by_cost_effectiveness(blueprint)
    effects = blueprint.effects[order]
    intensities = np.clip((solution.later - (np.cumsum(effects) - effects)) / effects, 0, 1)
    plan[order] = np.where(intensities > 1 - 1e-12, 1, intensities)[:, None, None]
    plan[..., : solution.plan.shape[2]] = solution.plan
    return plan


def simulate_plan(blueprint: PlanningBlueprint, plan: np.ndarray) -> PlanOutcome:
    """Simulate a plan for all days, and return its costs and deaths."""
    problem = make_problem(blueprint, blueprint.days, blueprint.days)
    _, cost = evaluate(problem, plan, 0.0)
    if not np.isfinite(cost):
        day = int(np.argmax((problem.states[:, SUSCEPTIBLE] < 0).any(axis=1)))
        raise blueprint.negative_share_error(
            problem.states[day], blueprint.start + timedelta(day - 1)
        )
    deaths = (problem.states[:, INFECTED] @ blueprint.deaths_if_all_infected).sum()
    spent = np.einsum("md,mdt->", blueprint.costs, plan)
    return PlanOutcome(plan, problem.states, cost, float(spent), float(deaths))


def make_plan(blueprint: PlanningBlueprint, key: Key, effort: float) -> np.ndarray:
    """Return the measures by district and day.

    Raises:
        InputError: If no plan is found that keeps the cap.
    """
    settings, plan = blueprint.settings, np.zeros((*blueprint.costs.shape, blueprint.days))
    firsts = range(0, blueprint.days, settings.replan_days or blueprint.days)
    state, days_in_force = blueprint.initial_state, np.zeros(blueprint.costs.shape, np.int64)
    for first in firsts:
        days = min(settings.horizon_days or blueprint.days, blueprint.days - first)
        detailed = min(settings.detailed_days or days, days)
        problem = make_problem(blueprint, days, detailed, state, days_in_force)
        solution = solve(problem, detailed, make_key(key, first), effort / len(firsts) ** 0.5)
        evaluate(problem, solution.plan, solution.later)
        if solution.excess:
            raise _cap_error(blueprint, problem, first)
        kept = min(firsts.step, days)
        plan[..., first : first + kept] = full_plan(blueprint, solution, days)[..., :kept]
        state = problem.states[kept]
        for day in range(first, first + kept):
            days_in_force = (days_in_force + 1) * (plan[..., day] == 1)
    return plan


def _cap_error(blueprint: PlanningBlueprint, problem: Problem, first: int) -> InputError:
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
    fewest = (
        proof.share_bounds(problem)[: problem.capped_days, INFECTED, 0] @ problem.network.population
    )
    return bool((fewest > problem.cap).any())


def optimise(context: AnalysisContext, _: ParallelMap) -> Findings:
    """Find the cheapest plan, and compare it with taking no measures and taking all."""
    blueprint: PlanningBlueprint = context.blueprint
    settings, shape = blueprint.settings, (*blueprint.costs.shape, blueprint.days)
    check_memory(int(np.prod(shape)) * 400, "This plan")
    references = {
        NO_MEASURES: simulate_plan(blueprint, np.zeros(shape)),
        ALL_MEASURES: simulate_plan(blueprint, np.ones(shape)),
    }
    outcome = simulate_plan(blueprint, make_plan(blueprint, context.key, settings.effort))
    outcome, proof_facts = _try_to_prove(blueprint, outcome)
    outcomes = {PLAN: outcome} | references

    dates = pd.date_range(blueprint.start, periods=blueprint.days)
    infected = {name: each.states[:, INFECTED] for name, each in outcomes.items()}
    summary = pd.DataFrame(
        {
            "plan": name,
            "cost": each.cost,
            "measures_cost": each.measures_cost,
            "deaths": each.deaths,
            "most_daily_deaths": (infected[name][:-1] @ blueprint.deaths_if_all_infected).max(),
        }
        for name, each in outcomes.items()
    )
    index = pd.MultiIndex.from_product(
        [settings.measures, blueprint.regions, dates], names=["measure", "region", "date"]
    )
    tables = {
        "summary": summary,
        "calendar": pd.Series(outcome.plan.ravel(), index).reset_index(name="intensity"),
        "districts": pd.DataFrame(
            {
                "region": blueprint.regions,
                "name": blueprint.country.regions.names,
                "population": blueprint.network.population,
            }
        ),
        "course": pd.concat(
            pd.DataFrame(
                {
                    "plan": name,
                    "date": dates,
                    "infected": shares[1:] @ blueprint.network.population,
                    "daily_deaths": shares[:-1] @ blueprint.deaths_if_all_infected,
                }
            )
            for name, shares in infected.items()
        ),
    }
    if context.for_report:
        tables["trade_off"] = _trade_off(context, references)
    facts = {
        "format": PLAN_FORMAT,
        **{key: float(summary[key][0]) for key in summary.columns[1:]},
        "max_daily_deaths": settings.max_daily_deaths,
        "infection_cost": settings.infection_cost,
        **proof_facts,
    }
    replay: dict[str, Any] = {
        "timetable": _timetable(blueprint, outcome.plan, dates),
        "levers": {},
        "triggers": {},
        "scenarios": {"baseline": {"description": "The plan"}, "no_measures": {"measure.*": 0}},
        "grid": {},
        "baseline": "baseline",
    }
    warnings = list(_plan_warnings(blueprint, outcome, summary.set_index("plan")))
    return Findings(facts, tables, replay, {"Plan": _describe(blueprint)}, warnings)


ANALYSIS = Analysis(
    optimise,
    "aggregate.planning.analysis.report",
    "the cheapest plan",
    ("timetable.csv", "study.toml"),
)


def _plan_warnings(
    blueprint: PlanningBlueprint, outcome: PlanOutcome, rows: pd.DataFrame
) -> Iterator[str]:
    people, plan = outcome.states[:, INFECTED] @ blueprint.network.population, outcome.plan
    if people[-1] > max(2 * people.min(), people[-2]) and plan[..., -1].mean() < plan.mean() / 2:
        yield (
            "The plan lifts measures near its end, and infections rise, since nothing after the "
            "last day has a cost. Plan for more days than you mean to act on."
        )
    cap = blueprint.settings.max_daily_deaths or np.inf
    keeps_cap = rows["most_daily_deaths"] <= cap * (1 + 1e-9)
    if not keeps_cap[PLAN]:
        yield (
            "The cap holds only on the detailed days. Later, "
            f"{rows['most_daily_deaths'][PLAN]:,.0f} "
            'die in a day. To keep it throughout, set planning.cap_covers = "horizon".'
        )
    for name in rows.index[keeps_cap & (rows["cost"] < outcome.cost * (1 - 1e-9))]:
        yield f"The plan costs more than {name}. Look further ahead, or raise planning.effort."


def _try_to_prove(
    blueprint: PlanningBlueprint, outcome: PlanOutcome
) -> tuple[PlanOutcome, dict[str, Any]]:
    """Run an exact method if one applies. Return the better plan, and what was proven."""
    settings, days = blueprint.settings, blueprint.days
    detailed = min(settings.detailed_days or days, days)
    is_tiny = detailed == days and outcome.plan.size <= proof.MAX_TO_ENUMERATE
    if settings.replan_days or not (is_tiny or settings.proof_seconds):
        return outcome, {"optimal": False, "proof": None, "lower_bound": None}
    problem = make_problem(blueprint, days, detailed)
    if is_tiny:
        method, found = "enumeration", proof.enumerate_plans(problem, days)
    else:
        method, found = "SCIP", proof.ask_scip(problem, detailed, settings.proof_seconds)
    if found.solution and not found.solution.excess and found.solution.cost < outcome.cost:
        outcome = simulate_plan(blueprint, full_plan(blueprint, found.solution, days))
    is_optimal = found.is_complete and outcome.cost <= found.bound * (1 + 2 * proof.GAP)
    bound = min(found.bound, outcome.cost)
    return outcome, {"optimal": is_optimal, "proof": method, "lower_bound": bound}


def _trade_off(context: AnalysisContext, references: dict[str, PlanOutcome]) -> pd.DataFrame:
    """Return quick plans without a cap, at costs of infection around the break-even point."""
    blueprint: PlanningBlueprint = context.blueprint
    spared = (references[NO_MEASURES].states - references[ALL_MEASURES].states)[1:, INFECTED].sum(
        axis=0
    )
    break_even = references[ALL_MEASURES].measures_cost / max(
        spared @ blueprint.network.population, 1e-9
    )
    rows = []
    for price in break_even * np.geomspace(0.2, 50, _TRADE_OFF_POINTS):
        other = copy.copy(blueprint)
        unset = dict.fromkeys(("max_daily_deaths", "replan_days", "horizon_days"))
        other.settings = blueprint.settings.model_copy(update={"infection_cost": price, **unset})
        outcome = simulate_plan(other, make_plan(other, context.key, _TRADE_OFF_EFFORT))
        rows.append((price, outcome.measures_cost, outcome.deaths))
    return pd.DataFrame(rows, columns=["infection_cost", "measures_cost", "deaths"])


def _timetable(
    blueprint: PlanningBlueprint, plan: np.ndarray, dates: pd.DatetimeIndex
) -> pd.DataFrame:
    """Return a row for each date and district with a change, or one for all if they agree."""
    rows = []
    for day, when in enumerate(dates.strftime("%Y-%m-%d")):
        today = plan[..., day].T
        has_changed = (today != plan[..., day - 1].T).any(axis=1) | (day == 0)
        if has_changed.any() and (today == today[0]).all():
            rows.append((when, "all", *today[0]))
        else:
            rows += [(when, blueprint.regions[i], *today[i]) for i in np.flatnonzero(has_changed)]
    table = pd.DataFrame(
        rows, columns=["date", "region", *(lever.name for lever in blueprint.levers)]
    )
    return table.map(
        lambda value: value if isinstance(value, str) else repr(float(value)).removesuffix(".0")
    )


def _describe(blueprint: PlanningBlueprint) -> str:
    settings = blueprint.settings
    words = ["each measure on or off, by district and day"]
    if settings.detailed_days and settings.detailed_days < blueprint.days:
        words[0] += f" for {settings.detailed_days} days, and then at one intensity everywhere"
    if settings.replan_days:
        ahead = f"{settings.horizon_days} days ahead" if settings.horizon_days else "to the end"
        words.append(f"made afresh every {settings.replan_days} days, looking {ahead}")
    if settings.max_daily_deaths:
        words.append(
            f"at most {settings.max_daily_deaths:,g} deaths a day over the {settings.cap_covers}"
        )
    return "; ".join(words)
