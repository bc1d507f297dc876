"""The state at the start: a map of incidences, and the people who are ill at those."""

from functools import lru_cache

import numpy as np

from abm_core.cohort import WEEK
from abm_core.draws import Key, distinct, make_key, uniforms
from abm_core.errors import InputError
from abm_core.spans import Span
from aggregate.commuting import disease as states
from aggregate.commuting.disease import Disease
from aggregate.commuting.settings import CommutingSettings

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_COURSE = (states.EXPOSED, states.CARRIERS, states.INFECTED, states.HOSPITAL, states.INTENSIVE)


@lru_cache(8)
def red_shares(written: float | str, maps: int) -> tuple[float, ...]:
    """Return each map's share of red regions.

    They are spread evenly over the range, in an order of which every beginning is spread well too.
    """
    ranks = ((0.5 + _GOLDEN_RATIO * np.arange(maps)) % 1).argsort().argsort()
    return tuple(Span.of(written).at(r / (maps - 1) if maps > 1 else 0.5) for r in ranks.tolist())


def draw_map(settings: CommutingSettings, regions: int, number: int, key: Key) -> np.ndarray:
    """Return each region's incidence on one of a study's maps."""
    key = make_key(key, "map", number)
    share = red_shares(settings.red_share, settings.maps)[number]
    is_red = np.zeros((regions, 1), dtype=bool)
    is_red[distinct(make_key(key, "red"), round(share * regions), regions)] = True
    low, high = np.where(
        is_red, Span.of(settings.red_incidence), Span.of(settings.green_incidence)
    ).T
    return low + (high - low) * uniforms(make_key(key, "incidence"), regions)


def steady_state(
    people: np.ndarray, incidence: np.ndarray, disease: Disease, immune_share: float
) -> np.ndarray:
    """Return the state in which an incidence has long held, alike at all ages.

    Args:
        people: By age group and region.
        incidence: By region.
        disease: The replicate's.
        immune_share: The share of the people who start as recovered.
    """
    rates, leaving = disease.rates, disease.rates.sum(axis=1)
    for_one_infection = np.zeros((states.ROWS, len(people)))  # a day
    entering = np.ones(len(people))
    for state, following in zip(_COURSE, (*_COURSE[1:], states.DEAD), strict=True):
        for_one_infection[state] = entering / leaving[state]
        entering = for_one_infection[state] * rates[state, following]
    cases = for_one_infection[states.CARRIERS] * rates[states.CARRIERS, states.INFECTED]
    for_one_case = np.divide(for_one_infection, cases, out=0 * for_one_infection, where=cases > 0)

    state = for_one_case[:, :, None] * (people * incidence / (WEEK * 100_000))
    state[states.RECOVERED] = immune_share * people
    state[states.SUSCEPTIBLE] = people - state.sum(axis=0)
    if state.min() < 0:
        raise InputError(
            f"commuting: an incidence of {incidence.max():,.0f} at the start needs more people "
            "than are not immune. Lower it, or `immune_share`."
        )
    return state
