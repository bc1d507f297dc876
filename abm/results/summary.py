"""Means over replicates, and paired differences from the baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit


def mean_with_interval(values: np.ndarray) -> tuple[float, float, float, float]:
    """Return the mean, the standard deviation and Student's 95 % interval of the mean."""
    mean = float(values.mean())
    if len(values) < 2:
        return mean, np.nan, np.nan, np.nan
    spread = float(values.std(ddof=1))
    margin = stdtrit(len(values) - 1, 0.975) * spread / np.sqrt(len(values))
    return mean, spread, mean - margin, mean + margin


def summarise(outcomes: Mapping[str, np.ndarray], baseline: str) -> pd.DataFrame:
    """Return a row per scenario, highest mean first.

    Args:
        outcomes: By scenario, the outcome of each replicate, in the same order for all.
        baseline: The scenario that the others are set against. Without it there are no differences.
    """
    rows: list[tuple[Any, ...]] = []
    for scenario, values in outcomes.items():
        paired = values - outcomes[baseline] if baseline in outcomes else np.full(1, np.nan)
        difference, _, *interval = mean_with_interval(paired)
        rows.append((scenario, *mean_with_interval(values), difference, *interval, len(values)))
    columns = ["scenario", "mean", "sd", "ci_low", "ci_high"]
    columns += ["difference", "difference_ci_low", "difference_ci_high", "replicates"]
    return pd.DataFrame(sorted(rows, key=lambda row: -row[1]), columns=columns)
