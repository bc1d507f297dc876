"""What `epiloom validate` counts in one replicate: in its infection log, and in its rooms.

All counts are sums, so that those of several replicates can be added. No parameter is read.
"""

from typing import Any

import numpy as np
import pandas as pd

from abm.cohort import People
from abm.mixing import contact_matrices, contact_time, people_met, watch_a_day
from populations.contact_survey import SETTINGS

Sums = dict[str, Any]  # numbers and arrays, by name

LARGEST_HOUSEHOLD = 5  # people. Larger ones are counted with it
OLDEST = 100  # years. Older people are counted with it

_SCHOOLS = ("kindergarten", "school", "university")
_DAY = np.timedelta64(1, "D")


def count_early_infections(log: pd.DataFrame, early: int, household_sizes: np.ndarray) -> Sums:
    """Count what came of the first infections of an outbreak, the initial ones aside.

    Args:
        log: The table `infections` of a run that went on until those had ended.
        early: How many infections count as early.
        household_sizes: By household, its number of people.
    """
    log = log.reset_index(drop=True)
    parent = _infections_of_infectors(log)
    is_caused, has_onset = parent >= 0, log["onset"].notna().to_numpy()
    hours = (log["time"] - log["time"].min()) / np.timedelta64(1, "h")
    # Those of the second half of the run might not be over by its end.
    is_early = is_caused & (np.cumsum(is_caused) <= early) & (hours < 24 * 182).to_numpy()
    offspring = np.bincount(parent[is_caused], minlength=len(log))

    infectees = log[is_caused & is_early[parent]]
    infectors = log.iloc[parent[infectees.index]].set_axis(infectees.index)
    serial = ((infectees["onset"] - infectors["onset"]) / _DAY).dropna()
    incubation = ((log["onset"] - log["time"])[is_early] / _DAY).dropna()
    return {
        "early": is_early.sum(),
        "offspring": offspring[is_early].sum(),
        "offspring_squared": (offspring[is_early] ** 2).sum(),
        "with_symptoms": (is_early & has_onset).sum(),
        "offspring_of_symptomatic": offspring[is_early & has_onset].sum(),
        "before_onset": (infectees["time"] < infectors["onset"]).sum(),
        "generation_days": ((infectees["time"] - infectors["time"]) / _DAY).sum(),
        "serial_days": serial.sum(),
        "serial_pairs": len(serial),
        "weighted_median_incubation": len(incubation) and len(incubation) * incubation.median(),
        **_count_growth((hours[is_caused] // 24).to_numpy(int), early),
        **_count_households(log, parent, is_early, household_sizes),
    }


def _infections_of_infectors(log: pd.DataFrame) -> np.ndarray:
    """Return the row of each infector's latest earlier infection, or -1 without an infector."""
    rows, person = np.arange(len(log)), log["person"].to_numpy(np.int64)
    infector = log["infected_by"].fillna(-1).to_numpy(np.int64)
    order = np.argsort(person * len(log) + rows)
    found = np.searchsorted((person * len(log) + rows)[order], infector * len(log) + rows) - 1
    return np.where(infector >= 0, order[found], -1)


def _count_growth(days: np.ndarray, early: int) -> Sums:
    """Count the infections of the days around the end of the early phase, and a week later."""
    daily = np.append(np.bincount(days), np.zeros(7, int))
    before = (np.cumsum(daily) - daily)[:-7]
    chosen = np.flatnonzero((before >= early / 6) & (before < early))
    return {"infections": daily[chosen].sum(), "a_week_later": daily[chosen + 7].sum()}


def _count_households(
    log: pd.DataFrame, parent: np.ndarray, is_early: np.ndarray, sizes: np.ndarray
) -> Sums:
    """Count, by household size, the housemates of early first cases and those infected by them.

    That is by any chain within the household, and wherever they met.
    """
    household = log["household"].to_numpy()
    is_first = is_early & ~log["household"].duplicated().to_numpy()
    is_within, reached = (parent >= 0) & (household == household[parent]), is_first
    while (more := is_within & reached[parent] & ~reached).any():
        reached = reached | more
    is_housemate = reached & ~is_first & ~log["person"].duplicated().to_numpy()
    size = sizes[household]
    classes, length = np.minimum(size, LARGEST_HOUSEHOLD), LARGEST_HOUSEHOLD + 1
    return {
        "housemates": np.bincount(classes[is_first], size[is_first] - 1, length),
        "housemates_infected": np.bincount(classes[is_housemate], minlength=length),
    }


def count_deaths(people: People) -> Sums:
    """Count the dead after a run in which everyone was infected. Without deaths, count nobody."""
    state = people._state
    dead = state.course.is_dead[state.health.stage]
    return {"dead": dead.sum(), "all_infected": len(dead) * state.course.is_dead.any()}


def count_contacts(people: People) -> Sums:
    """Count contact time by setting and single years of age, and the people met, in a week."""
    state, blueprint = people._state, people._blueprint
    ages, rate = np.minimum(state.people.ages, OLDEST), contact_time(blueprint.settings)
    places, start = blueprint.membership.names, people.model.start
    hours, met = np.zeros((len(places), OLDEST + 1, OLDEST + 1)), np.zeros(2)
    for day in range(7):
        whereabouts = watch_a_day(state, day)
        hours += contact_matrices(state, whereabouts, ages, OLDEST + 1, rate) / 7
        is_weekend = (start.weekday() + day) % 7 >= 5
        met[int(is_weekend)] += people_met(state, whereabouts, rate).sum() / (
            2 if is_weekend else 5
        )

    workplaces = {own.place for own in blueprint.activities.values() if own.is_work}
    setting_of = dict.fromkeys(workplaces, "work") | dict.fromkeys(_SCHOOLS, "school")
    settings = np.array([(setting_of | {"home": "home"}).get(at, "elsewhere") for at in places])
    return {
        "people": np.bincount(ages, minlength=OLDEST + 1),
        "contact_time": np.array([hours[settings == name].sum(axis=0) for name in SETTINGS]),
        "met_on_a_weekday": met[0],
        "met_at_the_weekend": met[1],
    }
