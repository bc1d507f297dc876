"""The contract by which a model gives its generation interval, and that of linear equations.

The interval is the intrinsic one: how one person's transmission is spread over the days since
their infection, whatever the growth of the epidemic. It is an array of probabilities by the number
of midnights between an infection and one that it causes, from 0.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_core.errors import InputError

LONGEST_INTERVAL = 3650  # days

_NEGLIGIBLE = 1e-7  # of all transmission


class FinishedRun(NamedTuple):
    """One replicate of one scenario, from which a model works out its generation interval.

    Attributes:
        section: The model's name in the study.
        settings: That section, with the scenario's changes and the replicate's parameter set.
        days: The run's length.
        stored: Returns the run's rows of a table of its result, or None if there is no such table.
        restart: Returns a `Model` at the run's start, with some study keys changed and so many
            replicates further on. It raises `InputError` if an input is gone or has changed.
    """

    section: str
    settings: Any
    days: int
    stored: Callable[[str], pd.DataFrame | None]
    restart: Callable[[Mapping[str, Any], int], Any]


def mean_over_infections(model: Any, section: str, read: Callable[[Any], np.ndarray]) -> np.ndarray:
    """Run a model to its end, and return the mean of something over a cohort's infections.

    `read` gets the cohort at the end of each day, and returns an array whose last axis is its
    regions. A run without infections gives the plain mean.
    """
    cohort, total, infections = model.cohorts[section], 0.0, 0.0
    for day in range(model.end_hour // 24):
        model.run(days=1)
        new = cohort.history["new_infections"][day] + 1e-12
        total, infections = total + read(cohort) @ new, infections + new.sum()
    return np.asarray(total / infections)


def transmission_by_day(rates: np.ndarray, infectiousness: np.ndarray, entry: int) -> np.ndarray:
    """Return the infections that one person causes, by day since their own.

    The person's infection falls at a uniformly random time of day 0.

    Args:
        rates: A day, from each state to each other. The diagonal is passed over.
        infectiousness: The infections that someone causes a day, by state.
        entry: The state in which an infection begins.
    """
    from scipy.linalg import expm

    count = len(rates)
    # Two more states integrate the transmission once and twice, which splits it between two days.
    generator = np.zeros((count + 2, count + 2))
    generator[:count, :count] = rates - np.diag(rates.sum(axis=1))
    generator[:count, count], generator[count, count + 1] = infectiousness, 1
    one_day = expm(generator)[:count]
    state, caused = np.eye(count)[entry], np.zeros(LONGEST_INTERVAL + 1)
    for day in range(LONGEST_INTERVAL):
        after = state @ one_day
        state, (whole, before_midnight) = after[:count], after[count:]
        caused[day] += before_midnight
        caused[day + 1] += whole - before_midnight
    return np.maximum(caused, 0)


def as_interval(caused: np.ndarray) -> np.ndarray:
    """Return infections by day since the infector's as probabilities, without an empty tail."""
    if not caused.sum() > 0:
        raise InputError("Nobody in it infects anybody.")
    chances = caused / caused.sum()
    if len(chances) > LONGEST_INTERVAL and chances[-2] > _NEGLIGIBLE:
        raise InputError("People in it stay infectious for years, or for good.")
    remaining = chances[::-1].cumsum()[::-1]
    return chances[remaining > _NEGLIGIBLE]
