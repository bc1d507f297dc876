"""What a fit says of the home: its course with and without travel, and a forecast."""

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK
from abm_core.fitting.misses import bad_misses
from aggregate.travel.analysis.fitting import Fit, Posterior
from aggregate.travel.blueprint import TravelBlueprint
from aggregate.travel.kernel import LATENT_DAYS, Alike
from aggregate.travel.world import HOME, reported

_DRAWS_SHOWN = 200


def seven_day_r(cases: np.ndarray, lag: int) -> np.ndarray:
    """Return equation 24: a week's cases over those of the week that ends `lag` days earlier."""
    weekly = pd.Series(cases).rolling(WEEK).sum()
    weekly = weekly.where(weekly >= 0)  # a correction can outweigh a week's reports
    return (weekly / weekly.shift(lag).where(lambda cases: cases > 0)).to_numpy()


def misses_of(simulated: np.ndarray, reported: np.ndarray, fitted: int) -> dict[str, float]:
    """Return the bad misses of some new counts by day, the first `fitted` of which were fitted."""
    days = np.arange(np.isfinite(reported).sum())  # the reports can end before the study does
    totals = np.nan_to_num(simulated[days]).cumsum(), reported[days].cumsum()
    return bad_misses(days, *totals, start=0, fitted=fitted)


def home_courses(
    blueprint: TravelBlueprint, fit: Fit, posterior: Posterior
) -> tuple[pd.DataFrame, dict[str, float | None]]:
    """Return the home's days under each assumption about travel, and what they add up to."""
    calendar, home, fitted = blueprint.world.calendar, fit.countries.first, fit.days
    best, steps = fit.rows(posterior.best[None]), np.arange(len(home.pressure))[:, None]
    draws = posterior.draws.reshape(-1, len(posterior.best))
    totals = [
        counts[HOME].reindex(calendar.dates.insert(0, calendar.history_dates(HOME)[-1]))
        for counts in (blueprint.reports.confirmed, blueprint.reports.deaths)
    ]
    has_travel = any(name.startswith("traveller_risk") for name in fit.names)
    until = {"with travel": np.inf, "no travel": 0, "travel ends": fitted * calendar.steps_per_day}
    new = {
        name: reported(Alike.of(home._replace(pressure=home.pressure * (steps < end))), best)[0]
        for name, end in until.items()
    }
    new["reported"] = np.diff(totals)
    before, lag = np.array([[home.confirmed], [home.dead]]), max(round(best[0, LATENT_DAYS]), 1)

    def table(name: str, counts: np.ndarray) -> pd.DataFrame:
        cases, deaths = before + counts.cumsum(axis=1)
        columns = {"new_cases": counts[0], "cumulative_cases": cases, "dead": deaths}
        return pd.DataFrame(
            {"course": name, "date": calendar.dates, **columns, "r7": seven_day_r(counts[0], lag)}
        )

    tables = [table(name, counts) for name, counts in new.items()]
    spread = before + reported(
        fit.countries, fit.rows(draws[:: -(-len(draws) // _DRAWS_SHOWN)])
    ).cumsum(axis=2)
    for name, (cases, deaths) in zip(
        ("low", "high"), np.nanquantile(spread, [0.025, 0.975], axis=0), strict=True
    ):
        tables.append(
            pd.DataFrame(
                {"course": name, "date": calendar.dates, "cumulative_cases": cases, "dead": deaths}
            )
        )
    cases_owed, deaths_owed = (new["with travel"] - new["no travel"])[:, :fitted].sum(axis=1)
    sums = {"cases_from_travel": cases_owed, "deaths_from_travel": deaths_owed}
    if not has_travel:
        sums = dict.fromkeys(sums, np.nan)
    for name in until:
        later = new[name][0, fitted:]
        sums[f"forecast_{name.replace(' ', '_')}"] = later.sum() if len(later) else np.nan
    return pd.concat(tables), {
        name: float(value) if np.isfinite(value) else None for name, value in sums.items()
    }
