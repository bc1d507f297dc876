"""Germany and its states: their names, populations and age distribution."""

from functools import cache

import numpy as np

from abm_core.bundled import bundled
from abm_core.tables.table import plain_name
from populations.survey import MAX_AGE

GERMANY = "Germany"
_TABLE = bundled("german_states")
STATES = {state["names"][0]: int(number) for number, state in _TABLE.items()}

_INHABITANTS = {state["names"][0]: state["inhabitants"] for state in _TABLE.values()}
_INHABITANTS[GERMANY] = sum(_INHABITANTS.values())
_USUAL_NAME = {
    plain_name(alias): state["names"][0]
    for number, state in _TABLE.items()
    for alias in (*state["names"], f"DE-{state['names'][-1]}", number, number.zfill(2))
} | dict.fromkeys(("germany", "deutschland"), GERMANY)


def usual_name(region: str) -> str:
    """Return a state's standard name from any spelling or number, and other names unchanged."""
    return _USUAL_NAME.get(plain_name(region), region)


def inhabitants(region: str) -> int | None:
    """Return the population of Germany or a state at the end of 2019, or None for other names."""
    return _INHABITANTS.get(usual_name(region))


def single_years(groups: list[int], oldest: int = 99) -> np.ndarray:
    """Split five-year age groups into single years. The group 85+ declines by a fifth a year."""
    tail = 0.8 ** np.arange(oldest - 84)
    return np.concatenate([np.repeat(groups[:-1], 5) / 5, groups[-1] * tail / tail.sum()])


@cache
def people_by_age() -> np.ndarray:
    """Return Germany's people of each age at the end of 2019."""
    figures = bundled("germany")["regions"][GERMANY]
    return single_years(np.add(figures["men"], figures["women"]).tolist(), MAX_AGE)
