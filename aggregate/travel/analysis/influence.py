"""`epiloom sensitivity` for travel: elasticities, and where which kind of measure matters more."""

from functools import partial

import numpy as np
import pandas as pd
from pydantic import ValidationError

from abm_core.analysis import Analysis, AnalysisContext, Findings, ShareOut
from abm_core.errors import InputError
from abm_core.fitting.elasticity import Differences
from aggregate.travel.blueprint import TravelBlueprint
from aggregate.travel.cohort import ROWS_OF_STATES
from aggregate.travel.kernel import INFECTED, RATES, Country
from aggregate.travel.settings import TravelSettings
from aggregate.travel.world import HOME, by_day, solve

_POINTS = 41  # along each side of the map


def analyse(context: AnalysisContext, _: ShareOut) -> Findings:
    """Vary the home's parameters around the study's. The destinations stay as they are."""
    blueprint: TravelBlueprint = context.blueprint
    calendar = blueprint.world.calendar
    home, own = blueprint.world.home_with_travel(calendar.parameters), calendar.parameters[HOME]
    kinds = pd.Series(calendar.names).str.rstrip("0123456789_")
    of_place, names = pd.factorize(kinds)
    differences = Differences("travel." + names, partial(_is_allowed, blueprint.settings))
    tracks = np.array(
        [by_day(home, solve(home, own * row[of_place])) for row in differences.factors]
    )
    if np.isnan(tracks).any():
        raise InputError(
            "travel: a state falls below 0 at the study's parameters. `epiloom run` says where."
        )
    days_infected = tracks[:, INFECTED, 1:].sum(axis=1)
    by_state = differences.elasticities(tracks[:, list(ROWS_OF_STATES.values()), 1:])
    index = pd.MultiIndex.from_product(
        ["travel." + names, ROWS_OF_STATES, calendar.dates], names=["parameter", "state", "date"]
    )
    summary = pd.DataFrame(
        {
            "parameter": "travel." + names,
            "influence": differences.elasticities(days_infected),
        }
    )
    summary[[f"{state}_at_end" for state in ROWS_OF_STATES]] = by_state[..., -1]
    transmission, risk = (
        own[RATES : RATES + calendar.periods].mean(),
        own[RATES + calendar.periods :].mean(),
    )
    tables = {
        "summary": summary.sort_values("influence", key=abs, ascending=False, kind="stable"),
        "elasticities": pd.Series(by_state.ravel(), index).reset_index(name="elasticity"),
        "map": _map(
            home, own, (kinds == "transmission").to_numpy(), (kinds == "traveller_risk").to_numpy()
        ),
    }
    facts = {"transmission": float(transmission), "traveller_risk": float(risk)}
    values = {name: np.ravel(getattr(blueprint.settings, name)) for name in names}
    topics = {
        "Sensitivity": "elasticities at "
        + "; ".join(f"{n} {', '.join(f'{v:g}' for v in own)}" for n, own in values.items())
    }
    warnings = differences.warnings(days_infected, [not own.any() for own in values.values()])
    return Findings(facts, tables, topics=topics, warnings=list(warnings))


ANALYSIS = Analysis(analyse, "aggregate.travel.analysis.influence_report", "sensitivity")


def _is_allowed(settings: TravelSettings, key: str, factor: float) -> bool:
    """Return whether a key stays within its bounds when its values are multiplied by a factor."""
    name = key.removeprefix("travel.")
    changed = np.multiply(getattr(settings, name), factor).tolist()
    try:
        TravelSettings.model_validate(settings.model_dump() | {name: changed})
    except ValidationError:
        return False
    return True


def _map(
    home: Country, own: np.ndarray, is_transmission: np.ndarray, is_risk: np.ndarray
) -> pd.DataFrame:
    """Return both sides of equations 29 and 31 on a grid of constant transmissions and risks."""
    transmissions = np.linspace(0, max(0.15, 2 * own[is_transmission].mean()), _POINTS)
    risks = np.linspace(0, max(6, 2 * own[is_risk].mean()), _POINTS)

    def infected(transmission: float, risk: float) -> np.ndarray:
        row = np.select([is_transmission, is_risk], [transmission, risk], own)
        return by_day(home, solve(home, row))[INFECTED, 1:]

    grid = np.array(
        [[infected(transmission, risk) for risk in risks] for transmission in transmissions]
    )
    columns = dict(
        zip(
            ("transmission", "traveller_risk"),
            np.meshgrid(transmissions, risks, indexing="ij"),
            strict=True,
        )
    )
    for axis, (name, values) in enumerate(list(columns.items())):
        step = values.max() / (_POINTS - 1)
        slope = np.gradient(grid, step, axis=axis, edge_order=2)
        variation = np.abs(slope).sum(axis=2)
        so_far = step * (variation.cumsum(axis) - (variation + variation.take([0], axis)) / 2)
        with np.errstate(invalid="ignore"):  # 0 / 0 along the axes
            columns[f"elasticity_to_{name}"] = values * np.abs(slope.sum(axis=2)) / grid.sum(axis=2)
            columns[f"variation_by_{name}"] = values * variation / so_far
    return pd.DataFrame({name: values[1:, 1:].ravel() for name, values in columns.items()})
