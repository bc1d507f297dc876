"""Whether a fit misses its reports badly. The arguments are cumulative counts of real people."""

import numpy as np

from abm_core.cohort import WEEK

_BAD_SHARE = 0.25  # of the reported rise
_BAD_SHARE_OF_NEW = 0.4  # of the reported new counts
_BEYOND_CHANCE = 3  # standard deviations of a Poisson count
_WORSE_THAN_FITTED = 2

# Each way to miss, with the words that follow "misses the reported cases" in a sentence.
MISSES = {
    "fitted": "on the fitted days",
    "shape": "from week to week",
    "held_out": "on the held-out days",
}


def bad_misses(
    days: np.ndarray, simulated: np.ndarray, reported: np.ndarray, start: float, fitted: int
) -> dict[str, float]:
    """Return those of the `MISSES` that are bad, each as a share of what was reported.

    Args:
        days: Those of the reports, counted from the start.
        simulated: The fit's count at each report.
        reported: The reports' own.
        start: The count at the start.
        fitted: How many of the reports were fitted. The others were held out.
    """
    errors, found = simulated - reported, {}
    fitted_error = _root_mean_square(errors[:fitted])
    counted = reported - min(start, reported[0])
    if share := _share_if_bad(fitted_error, counted[:fitted], earlier=0):
        found["fitted"] = share
    elif share := _share_of_new_if_bad(days[:fitted], simulated[:fitted], reported[:fitted]):
        found["shape"] = share
    if fitted < len(reported):
        error = _root_mean_square(errors[fitted:])
        share = _share_if_bad(error, counted[fitted:], earlier=counted[fitted - 1])
        if share and ("fitted" in found or error > _WORSE_THAN_FITTED * fitted_error):
            found["held_out"] = share
    return found


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _share_if_bad(error: float, counted: np.ndarray, earlier: float) -> float:
    """Set an error against the rise of some totals since an earlier one, and against chance."""
    rise, total = (max(_root_mean_square(own), 1) for own in (counted - earlier, counted))
    return error / rise if error > max(_BAD_SHARE * rise, _BEYOND_CHANCE * total**0.5) else 0.0


def _share_of_new_if_bad(days: np.ndarray, simulated: np.ndarray, reported: np.ndarray) -> float:
    """Compare the new counts of whole weeks, in which the weekdays' pattern cancels."""
    _, firsts = np.unique((days - days[0]) // WEEK, return_index=True)
    new = np.diff(reported[firsts]).clip(0)
    error, total = np.abs(np.diff(simulated[firsts]) - new).sum(), max(new.sum(), 1)
    by_chance = _BEYOND_CHANCE * np.sqrt(np.maximum(new, 1)).sum()
    return float(error / total) if error > max(_BAD_SHARE_OF_NEW * total, by_chance) else 0.0
