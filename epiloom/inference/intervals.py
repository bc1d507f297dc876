"""Confidence intervals of means over replicates, and of paired differences from the baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

# A manifest names the method of its `intervals`. One that names none has Student's.
STUDENT, SKEW_ADJUSTED = "student", "skew-adjusted"

_ROUNDING = 1e-9  # of the values' size, by which equations may overstep a bound


def margin(values: np.ndarray, sets: int | None = None) -> np.ndarray:
    """Return the half-width of Student's 95 % interval of the mean over the first axis.

    Args:
        values: The outcomes by replicate, and perhaps by day.
        sets: The number of parameter sets that the replicates take in turn, if any. More replicates
            do not reduce parameter uncertainty, so the variance between the sets' true means, from
            a one-way analysis of variance, is added to the variance of the mean.
    """
    count = len(values)
    if count < 2:
        return np.full(values.shape[1:], np.nan)
    variance = values.var(axis=0, ddof=1) / count + _variance_between(values, sets)
    return stdtrit(count - 1, 0.975) * np.sqrt(variance)


def mean_with_interval(values: np.ndarray, sets: int | None = None) -> tuple[float, float, float]:
    """Return the mean over replicates and Student's 95 % interval, as suits paired differences."""
    mean, half = float(values.mean()), float(margin(values, sets))
    return mean, mean - half, mean + half


def outcome_interval(
    values: np.ndarray, sets: int | None = None, ceiling: Any = np.inf, method: str = SKEW_ADJUSTED
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the 95 % interval of an outcome's mean over replicates (the first axis).

    Outbreaks are skewed, and Student's interval then misses on the side of the long tail and may
    pass 0 on the other. So it is lengthened on the side of the tail by the first Cornish-Fisher
    term of the t statistic, skewness (2 t^2 + 1) / (6 sqrt(n)) standard errors. An arm of length d
    that has room r before a bound then becomes r tanh(d / r): nearly d if the bound is far away,
    and never more than r. For symmetric values far from any bound, this is Student's interval.

    Args:
        values: The outcomes by replicate, and perhaps by day or scenario.
        sets: As for `margin`.
        ceiling: The most that the outcome can be. The least is 0. A bound that some value passes
            is no bound of this outcome, and is ignored.
        method: `STUDENT` leaves Student's interval as it is.
    """
    count, mean, half = len(values), values.mean(axis=0), margin(values, sets)
    if count < 2 or method == STUDENT:
        return mean - half, mean + half
    t, error = stdtrit(count - 1, 0.975), values.std(axis=0, ddof=1) / np.sqrt(count)
    tail = _skewness(values) * (2 * t**2 + 1) / (6 * np.sqrt(count)) * error
    if sets is not None and sets > 1:  # the same term for a quantile of the sets' means
        means = np.array([values[index::sets].mean(axis=0) for index in range(min(sets, count))])
        tail = tail + _skewness(means) * (t**2 - 1) / 6 * np.sqrt(_variance_between(values, sets))
    slack = _ROUNDING * np.abs(values).max(axis=0)
    below = np.where(values.min(axis=0) >= -slack, mean, np.inf)
    above = np.where(values.max(axis=0) <= ceiling + slack, ceiling - mean, np.inf)
    return (
        mean - _bounded_arm(half + np.maximum(-tail, 0), below),
        mean + _bounded_arm(half + np.maximum(tail, 0), above),
    )


def summarise(
    outcomes: Mapping[str, np.ndarray],
    baseline: str,
    sets: int | None,
    ceilings: Mapping[str, Any],
    method: str,
) -> pd.DataFrame:
    """Return a row per scenario, highest mean first, and last those that lack the outcome.

    Args:
        outcomes: By scenario, the outcome of each replicate.
        baseline: The scenario that the others are compared with. Without it differences are NaN.
        sets: As for `margin`.
        ceilings: By scenario, as for `outcome_interval`.
        method: As for `outcome_interval`.
    """
    values = np.array(list(outcomes.values())).T
    paired = values - (outcomes[baseline][:, None] if baseline in outcomes else np.nan)
    ceiling = np.ravel([ceilings[name] for name in outcomes])
    low, high = outcome_interval(values, sets, ceiling, method)
    difference, half = paired.mean(axis=0), margin(paired, sets)
    columns = {
        "scenario": list(outcomes),
        "mean": values.mean(axis=0),
        "sd": values.std(axis=0, ddof=1) if len(values) > 1 else np.nan,
        "ci_low": low,
        "ci_high": high,
        "difference": difference,
        "difference_ci_low": difference - half,
        "difference_ci_high": difference + half,
        "replicates": len(values),
    }
    return pd.DataFrame(columns).sort_values(
        "mean", ascending=False, kind="stable", ignore_index=True
    )


def _variance_between(values: np.ndarray, sets: int | None) -> Any:
    """Estimate the variance of the parameter sets' true means."""
    count = len(values)
    if sets is None or sets < 2:
        return 0.0
    total = values.var(axis=0, ddof=1)
    if sets >= count:
        return total  # one run a set cannot separate stochastic from parameter variation
    groups = [values[index::sets] for index in range(sets)]
    within = sum(len(group) * group.var(axis=0) for group in groups) / (count - sets)
    among = ((count - 1) * total - (count - sets) * within) / (sets - 1)
    usual_size = (count - sum(len(group) ** 2 for group in groups) / count) / (sets - 1)
    return np.maximum(among - within, 0) / usual_size


def _skewness(values: np.ndarray) -> Any:
    """Return the adjusted sample skewness. Unlike SciPy's, it is 0 for constant values."""
    count = len(values)
    if count < 3:
        return 0.0
    spread = values.std(axis=0, ddof=1)
    scores = (values - values.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return (scores * scores * scores).sum(axis=0) * count / ((count - 1) * (count - 2))


def _bounded_arm(arm: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Shorten an interval's arm smoothly, so that it stays within the distance to a bound."""
    with np.errstate(all="ignore"):
        shortened = np.where(room > 0, room * np.tanh(arm / room), 0 * arm)
    return np.where(np.isinf(room), arm, shortened)
