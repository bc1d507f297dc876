"""`epiloom optimize`: the plan, what it is worth, and the timetable that replays it."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from abm_core.analysis import Analysis, AnalysisContext, Findings, ShareOut
from abm_core.limits import check_memory
from aggregate.planning.analysis import proof
from aggregate.planning.analysis.planner import Course, all_days, course_of, make_plan, make_problem
from aggregate.planning.blueprint import PlanningBlueprint
from aggregate.planning.kernel import INFECTED

PLAN_FORMAT = 1
PLAN, NOTHING, EVERYTHING = "plan", "no measures", "all measures"

_TRADE_OFF_EFFORT = 0.03
_TRADE_OFF_POINTS = 9


def optimise(context: AnalysisContext, _: ShareOut) -> Findings:
    """Find the cheapest plan, and set it beside doing nothing and doing everything."""
    blueprint: PlanningBlueprint = context.blueprint
    settings, shape = blueprint.settings, (*blueprint.costs.shape, blueprint.days)
    check_memory(int(np.prod(shape)) * 400, "This plan")
    plain = {
        NOTHING: course_of(blueprint, np.zeros(shape)),
        EVERYTHING: course_of(blueprint, np.ones(shape)),
    }
    course = course_of(blueprint, make_plan(blueprint, context.key, settings.effort))
    course, certainty = _try_to_prove(blueprint, course)
    courses = {PLAN: course} | plain

    dates = pd.date_range(blueprint.start, periods=blueprint.days)
    infected = {name: own.states[:, INFECTED] for name, own in courses.items()}
    summary = pd.DataFrame(
        {
            "plan": name,
            "cost": own.cost,
            "measures_cost": own.measures_cost,
            "deaths": own.deaths,
            "most_daily_deaths": (infected[name][:-1] @ blueprint.dying).max(),
        }
        for name, own in courses.items()
    )
    index = pd.MultiIndex.from_product(
        [settings.measures, blueprint.regions, dates], names=["measure", "region", "date"]
    )
    tables = {
        "summary": summary,
        "calendar": pd.Series(course.taken.ravel(), index).reset_index(name="intensity"),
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
                    "daily_deaths": shares[:-1] @ blueprint.dying,
                }
            )
            for name, shares in infected.items()
        ),
    }
    if context.for_report:
        tables["trade_off"] = _trade_off(context, plain)
    facts = {
        "format": PLAN_FORMAT,
        **{key: float(summary[key][0]) for key in summary.columns[1:]},
        "max_daily_deaths": settings.max_daily_deaths,
        "infection_cost": settings.infection_cost,
        **certainty,
    }
    replay = {"timetable": _timetable(blueprint, course.taken, dates), "levers": {}, "triggers": {}}
    replay |= {
        "scenarios": {"baseline": {"description": "The plan"}, "no_measures": {"measure.*": 0}}
    }
    replay |= {"grid": {}, "baseline": "baseline"}
    warnings = list(_warnings(blueprint, course, summary.set_index("plan")))
    return Findings(facts, tables, replay, {"Plan": _describe(blueprint)}, warnings)


ANALYSIS = Analysis(
    optimise,
    "aggregate.planning.analysis.report",
    "the cheapest plan",
    ("timetable.csv", "study.toml"),
)


def _warnings(blueprint: PlanningBlueprint, course: Course, rows: pd.DataFrame) -> Iterator[str]:
    people, taken = course.states[:, INFECTED] @ blueprint.network.population, course.taken
    if people[-1] > max(2 * people.min(), people[-2]) and taken[..., -1].mean() < taken.mean() / 2:
        yield (
            "The plan lets go towards its end, and infections rise, since nothing after the last "
            "day has a cost. Plan for more days than you mean to act on."
        )
    keeps_cap = rows["most_daily_deaths"] <= (blueprint.settings.max_daily_deaths or np.inf) * (
        1 + 1e-9
    )
    if not keeps_cap[PLAN]:
        yield (
            "The cap holds only on the detailed days. Later, "
            f"{rows['most_daily_deaths'][PLAN]:,.0f} "
            'die in a day. To keep it throughout, set planning.cap_covers = "horizon".'
        )
    for name in rows.index[keeps_cap & (rows["cost"] < course.cost * (1 - 1e-9))]:
        yield f"The plan costs more than {name}. Look further ahead, or raise planning.effort."


def _try_to_prove(blueprint: PlanningBlueprint, course: Course) -> tuple[Course, dict[str, Any]]:
    """Return the better of this plan and any that a proof turns up, and what is certain of it."""
    settings, days = blueprint.settings, blueprint.days
    detailed = min(settings.detailed_days or days, days)
    is_tiny = detailed == days and course.taken.size <= proof.MOST_TO_ENUMERATE
    if settings.replan_days or not (is_tiny or settings.proof_seconds):
        return course, {"optimal": False, "proof": None, "lower_bound": None}
    problem = make_problem(blueprint, days, detailed)
    found = (
        proof.enumerate_plans(problem, days)
        if is_tiny
        else proof.ask_scip(problem, detailed, settings.proof_seconds)
    )
    if found.solution and not found.solution.excess and found.solution.cost < course.cost:
        course = course_of(blueprint, all_days(blueprint, found.solution, days))
    is_optimal = found.is_complete and course.cost <= found.bound * (1 + 2 * proof.GAP)
    method = "enumeration" if is_tiny else "SCIP"
    return course, {
        "optimal": is_optimal,
        "proof": method,
        "lower_bound": min(found.bound, course.cost),
    }


def _trade_off(context: AnalysisContext, plain: dict[str, Course]) -> pd.DataFrame:
    """Return quick plans without a cap, at costs of infection around that at which measures pay."""
    blueprint: PlanningBlueprint = context.blueprint
    spared = (plain[NOTHING].states - plain[EVERYTHING].states)[1:, INFECTED].sum(axis=0)
    even = plain[EVERYTHING].measures_cost / max(spared @ blueprint.network.population, 1e-9)
    rows = []
    for price in even * np.geomspace(0.2, 50, _TRADE_OFF_POINTS):
        other = copy.copy(blueprint)
        changes = {
            "infection_cost": price,
            "max_daily_deaths": None,
            "replan_days": None,
            "horizon_days": None,
        }
        other.settings = blueprint.settings.model_copy(update=changes)
        course = course_of(other, make_plan(other, context.key, _TRADE_OFF_EFFORT))
        rows.append((price, course.measures_cost, course.deaths))
    return pd.DataFrame(rows, columns=["infection_cost", "measures_cost", "deaths"])


def _timetable(
    blueprint: PlanningBlueprint, taken: np.ndarray, dates: pd.DatetimeIndex
) -> pd.DataFrame:
    """Return a row for each date and district with a change, or one for all if they are alike."""
    rows = []
    for day, when in enumerate(dates.strftime("%Y-%m-%d")):
        today = taken[..., day].T
        has_changed = (today != taken[..., day - 1].T).any(axis=1) | (day == 0)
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
