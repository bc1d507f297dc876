"""Generated reports: what the model itself gives at a study's parameters, with noise."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from abm_core.draws import make_key, uniforms
from abm_core.errors import InputError
from aggregate.travel.kernel import DETECTION, FATALITY, INFECTIOUS_DAYS, Alike
from aggregate.travel.reports import Reports
from aggregate.travel.settings import LONGEST_DELAY
from aggregate.travel.world import HOME, Calendar, World, reported

# Every country starts with the shares that Germany had reported by 1 June 2020, except that the
# destinations have half the active cases, which gives about the imports of that summer.
_CONFIRMED, _ACTIVE, _DEAD = (count / 83_019_213 for count in (183_594, 9407, 8555))
_ABROAD = 0.5


def stand_in_reports(calendar: Calendar, populations: np.ndarray, noise: float) -> Reports:
    """Return reports for all of a study's days, after two months in which nothing changed."""
    parameters, days = calendar.parameters, len(calendar.dates)
    active = populations * _ACTIVE * np.where(np.arange(len(populations)) == HOME, 1, _ABROAD)
    totals = np.array([populations * (_CONFIRMED - _ACTIVE) + active, populations * _DEAD])
    countries = [
        calendar.country(index, size, np.full(LONGEST_DELAY + 1, active[index]), *totals[:, index])
        for index, size in enumerate(populations)
    ]
    countries[HOME] = World(calendar, countries).home_with_travel(parameters)

    dates = pd.date_range(end=calendar.dates[-1], periods=LONGEST_DELAY + 1 + days)
    counts = np.empty((2, len(dates), len(countries)))
    for index, (country, own) in enumerate(zip(countries, parameters, strict=True)):
        new = reported(Alike.of(country), own[None])[0]
        if np.isnan(new).any():
            raise InputError(
                "travel: a state falls below 0 at these parameters, so they give no reports."
            )
        draws = ndtri(uniforms(make_key("stand-in", "reports", index), new.size) + 2.0**-54)
        new *= np.exp(noise * draws - noise**2 / 2).reshape(new.shape)
        steady = (
            active[index] / own[INFECTIOUS_DAYS] * np.array([1, own[FATALITY] / own[DETECTION]])
        )
        before = np.outer(steady, np.arange(new.shape[1] - len(dates), 0) + 1)
        counts[..., index] = np.maximum(
            totals[:, index, None] + np.hstack([before, new.cumsum(axis=1)]), 0
        )
    # Only the recoveries up to a country's start are ever read.
    return Reports(*(pd.DataFrame(t, dates) for t in (*counts, counts[0] - counts[1] - active)))
