"""Means over replicates, and paired differences from the baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit


def margin(values: np.ndarray, sets: int | None = None) -> np.ndarray:
    """Return half the width of the 95 % interval around a mean over replicates (the first axis).

    Args:
        values: By replicate, and perhaps by day.
        sets: How many parameter sets the replicates take in turn, if any. More replicates cannot
            shrink doubt about parameters, so the variance between the sets' true means is then
            added to that of the mean. A one-way analysis of variance estimates it.
    """
    count = len(values)
    if count < 2:
        return np.full(values.shape[1:], np.nan)
    total = values.var(axis=0, ddof=1)
    between: Any = 0.0
    if sets is not None and sets >= count:
        between = total  # with one run a set, chance cannot be told from parameters
    elif sets is not None and sets > 1:
        groups = [values[index::sets] for index in range(sets)]
        within = sum(len(group) * group.var(axis=0) for group in groups) / (count - sets)
        among = ((count - 1) * total - (count - sets) * within) / (sets - 1)
        usual_size = (count - sum(len(group) ** 2 for group in groups) / count) / (sets - 1)
        between = np.maximum(among - within, 0) / usual_size
    return stdtrit(count - 1, 0.975) * np.sqrt(total / count + between)


def mean_with_interval(values: np.ndarray, sets: int | None = None) -> tuple[float, float, float]:
    """Return the mean over replicates, and the ends of its 95 % interval."""
    mean, half = float(values.mean()), float(margin(values, sets))
    return mean, mean - half, mean + half


def summarise(outcomes: Mapping[str, np.ndarray], baseline: str, sets: int | None) -> pd.DataFrame:
    """Return a row per scenario, highest mean first.

    Args:
        outcomes: By scenario, the outcome of each replicate.
        baseline: The scenario that the others are set against. Without it there are no differences.
        sets: As for `margin`.
    """
    rows: list[tuple[Any, ...]] = []
    for scenario, values in outcomes.items():
        mean, low, high = mean_with_interval(values, sets)
        spread = values.std(ddof=1) if len(values) > 1 else np.nan
        paired = values - outcomes[baseline] if baseline in outcomes else np.full(1, np.nan)
        rows.append(
            (scenario, mean, spread, low, high, *mean_with_interval(paired, sets), len(values))
        )
    columns = ["scenario", "mean", "sd", "ci_low", "ci_high"]
    columns += ["difference", "difference_ci_low", "difference_ci_high", "replicates"]
    return pd.DataFrame(sorted(rows, key=lambda row: -row[1]), columns=columns)
