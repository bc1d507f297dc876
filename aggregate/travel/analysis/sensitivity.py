"""`epiloom sensitivity` for travel: elasticities, and a map of transmission against risk."""

from functools import partial

import numpy as np
import pandas as pd
from pydantic import ValidationError

from abm_core.analysis import Analysis, AnalysisContext, Findings, ParallelMap
from abm_core.errors import InputError
from abm_core.fitting.elasticity import FiniteDifferences
from aggregate.travel.blueprint import TravelBlueprint
from aggregate.travel.kernel import COMPARTMENTS, INFECTED, CountryInputs
from aggregate.travel.settings import TravelSettings
from aggregate.travel.solver import HOME, TravelCalendar, by_day, solve

_POINTS = 41  # along each side of the map


def analyse(context: AnalysisContext, _: ParallelMap) -> Findings:
    """Vary the home's parameters around the study's values. The destinations stay as they are."""
    blueprint: TravelBlueprint = context.blueprint
    calendar = blueprint.calendar
    home, base = blueprint.home_with_travel(calendar.parameters), calendar.parameters[HOME]
    # The transmission rates of all periods move together, and so do the risks of all months.
    name_of_entry, names = pd.factorize(pd.Series(calendar.names).str.rstrip("0123456789_"))
    keys = "travel." + names
    differences = FiniteDifferences(keys, partial(_is_allowed, blueprint.settings))
    rows = [base * factors[name_of_entry] for factors in differences.factors]
    runs = np.array([by_day(home, solve(home, row)) for row in rows])
    if np.isnan(runs).any():
        raise InputError(
            "travel: a state falls below 0 at the study's parameters. `epiloom run` says where."
        )
    person_days = runs[:, INFECTED, 1:].sum(axis=1)
    states = runs[:, list(COMPARTMENTS.values()), 1:]
    summary = pd.DataFrame({"parameter": keys, "influence": differences.elasticities(person_days)})
    at_end = differences.elasticities(states[..., -1])
    summary[[f"{state}_at_end" for state in COMPARTMENTS]] = at_end
    tables = {
        "summary": summary.sort_values("influence", key=abs, ascending=False, kind="stable"),
        "elasticities": differences.table(states, state=list(COMPARTMENTS), date=calendar.dates),
        "map": _map(home, base, calendar),
    }
    facts = {
        "transmission": float(base[calendar.transmissions].mean()),
        "traveller_risk": float(base[calendar.risks].mean()),
    }
    values = {name: np.ravel(getattr(blueprint.settings, name)) for name in names}
    listed = (f"{name} {', '.join(f'{v:g}' for v in values[name])}" for name in names)
    topics = {"Sensitivity": f"elasticities at {'; '.join(listed)}"}
    warnings = differences.warnings(person_days, [not values[name].any() for name in names])
    return Findings(facts, tables, topics=topics, warnings=list(warnings))


ANALYSIS = Analysis(analyse, "aggregate.travel.analysis.sensitivity_report", "sensitivity")


def _is_allowed(settings: TravelSettings, key: str, factor: float) -> bool:
    """Return whether a key stays within its bounds when its values are multiplied by a factor."""
    name = key.removeprefix("travel.")
    changed = np.multiply(getattr(settings, name), factor).tolist()
    try:
        TravelSettings.model_validate(settings.model_dump() | {name: changed})
    except ValidationError:
        return False
    return True


def _map(home: CountryInputs, base: np.ndarray, calendar: TravelCalendar) -> pd.DataFrame:
    """Return both sides of equations 29 and 31 on a grid of constant transmissions and risks."""
    transmissions = np.linspace(0, max(0.15, 2 * base[calendar.transmissions].mean()), _POINTS)
    risks = np.linspace(0, max(6, 2 * base[calendar.risks].mean()), _POINTS)

    def infected(transmission: float, risk: float) -> np.ndarray:
        row = base.copy()
        row[calendar.transmissions], row[calendar.risks] = transmission, risk
        return by_day(home, solve(home, row))[INFECTED, 1:]

    grid = np.array([[infected(rate, risk) for risk in risks] for rate in transmissions])
    across, up = np.meshgrid(transmissions, risks, indexing="ij")
    columns = {"transmission": across, "traveller_risk": up}
    for axis, (name, values) in enumerate(list(columns.items())):
        step = values.max() / (_POINTS - 1)
        slope = np.gradient(grid, step, axis=axis, edge_order=2)
        variation = np.abs(slope).sum(axis=2)
        so_far = step * (variation.cumsum(axis) - (variation + variation.take([0], axis)) / 2)
        with np.errstate(invalid="ignore"):  # 0 / 0 along the axes
            columns[f"elasticity_to_{name}"] = values * np.abs(slope.sum(axis=2)) / grid.sum(axis=2)
            columns[f"variation_by_{name}"] = values * variation / so_far
    return pd.DataFrame({name: values[1:, 1:].ravel() for name, values in columns.items()})
