"""The estimator of Cori, Ferguson, Fraser and Cauchemez 2013, Am J Epidemiol 178(9)."""

import numpy as np
import pandas as pd
from scipy import special

from epiloom.commands.rt.serial import SerialIntervals

QUANTILES = {"ci_low": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "ci_high": 0.975}

# With a prior of shape 1, fewer cases leave the estimate a coefficient of variation above 0.3.
_ENOUGH_CASES = 11
_MOST_CORRECTED = 0.2  # of a window's cases
_HALVINGS = 40


def posterior(
    cases: pd.Series,
    moved: pd.Series,
    serial: SerialIntervals,
    window: int,
    prior: tuple[float, float],
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Estimate R over every window that begins after the first day.

    Args:
        cases: New cases on every date.
        moved: How many of those come from corrections, or were lost to them.
        serial: Each interval gives a gamma posterior. The estimate is their mixture.
        window: Its days.
        prior: The mean and the standard deviation of a gamma.

    Returns:
        A row for each window, and its gammas' shape, and their rates by interval.
    """
    counts = cases.to_numpy(dtype=float)
    infectious = [np.convolve(counts, chances)[: len(counts)] for chances in serial.chances]
    in_window, corrected, *pressure = np.lib.stride_tricks.sliding_window_view(
        np.array([counts, moved[: len(counts)], *infectious])[:, 1:], window, axis=1
    ).sum(axis=2)
    shape = (prior[0] / prior[1]) ** 2 + in_window
    rates = prior[0] / prior[1] ** 2 + np.array(pressure)
    means = shape / rates
    mean = serial.weights @ means
    rows = {
        "date": cases.index[window:],
        "window_start": cases.index[1 : len(cases) - window + 1],
        "cases": in_window,
        "mean": mean,
        "sd": np.sqrt(serial.weights @ (means / rates + (means - mean) ** 2)),
        "reliable": (np.minimum(in_window, serial.weights @ pressure) >= _ENOUGH_CASES)
        & (corrected <= _MOST_CORRECTED * in_window),
    }
    return pd.DataFrame(rows), shape, rates


def quantiles(shape: np.ndarray, rates: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Return the `QUANTILES` of mixtures of gammas, by bisection between those of their parts."""
    found = {}
    for name, level in QUANTILES.items():
        of_parts = special.gammaincinv(shape, level) / rates
        low, high = of_parts.min(axis=0), of_parts.max(axis=0)
        for _ in range(_HALVINGS):
            if np.allclose(low, high, rtol=1e-7, atol=0):
                break
            middle = (low + high) / 2
            is_below = weights @ special.gammainc(shape, rates * middle) < level
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        found[name] = (low + high) / 2
    return found
