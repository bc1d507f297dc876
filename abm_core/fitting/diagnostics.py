"""Diagnostics of a fit: whether its chains have converged, and whether it follows the reports."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK
from abm_core.report.words import number

CONVERGENCE_TITLES = ("R-hat", "Effective draws")

_MAX_R_HAT, _MIN_EFFECTIVE_DRAWS = 1.05, 100
_TAILS = (0.05, 0.95)

_BAD_SHARE = 0.25  # of the reported rise
_BAD_SHARE_OF_NEW = 0.4  # of the reported new counts
_POISSON_SDS = 3  # a smaller error may be Poisson noise
_WORSE_THAN_FITTED = 2  # the held-out RMSE over the fitted one

# Each kind of poor fit, with the words that follow "misses the reported cases" in a sentence.
MISSES = {
    "fitted": "on the fitted days",
    "shape": "from week to week",
    "held_out": "on the held-out days",
}


def describe_draws(draws: np.ndarray) -> pd.DataFrame:
    """Return a row for each parameter, from draws by chain, step and parameter.

    The columns are the `mean`, `sd` and central 95 % interval of the draws, the rank-normalised and
    folded split `r_hat`, the bulk and tail effective sample sizes (Vehtari et al. 2021, Bayesian
    Analysis 16(2)), and whether those three show that the chains have `converged`.
    """
    flat = draws.reshape(-1, draws.shape[2])
    low, high = np.quantile(flat, [0.025, 0.975], axis=0)
    r_hat, bulk, tail = np.transpose(
        [_diagnose(draws[..., index]) for index in range(flat.shape[1])]
    )
    columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0), "ci_low": low, "ci_high": high}
    columns |= {"r_hat": r_hat, "effective_draws": bulk, "effective_tail_draws": tail}
    converged = (r_hat <= _MAX_R_HAT) & (np.minimum(bulk, tail) >= _MIN_EFFECTIVE_DRAWS)
    return pd.DataFrame(columns | {"converged": converged})


def convergence_warning(subject: str, rows: pd.DataFrame) -> str:
    """Return the warning for rows of `describe_draws` that have not converged."""
    fewest = rows[["effective_draws", "effective_tail_draws"]].min(axis=None)
    return (
        f"The chains have not converged for {subject}: R-hat is up to "
        f"{rows['r_hat'].fillna(np.inf).max():.2f} and should be at most {_MAX_R_HAT}, and there "
        f"are as few as {fewest:,.0f} effective draws in the bulk or the tails where "
        f"{_MIN_EFFECTIVE_DRAWS} are needed. Do not trust those intervals. Raise "
        "calibration.samples."
    )


def convergence_cells(row: Mapping[str, Any]) -> list[str]:
    """Return a report's cells under `CONVERGENCE_TITLES`, for a row of `describe_draws`."""
    draws = f"{row['effective_draws']:,.0f}"
    if "effective_tail_draws" in row:  # results of the first release lack it
        draws += f"\n{row['effective_tail_draws']:,.0f} in the tails"
    return [number(row["r_hat"] or np.nan, 1), draws]


def _diagnose(chains: np.ndarray) -> tuple[float, float, float]:
    """Return R-hat, and the effective sample sizes in the bulk and in the tails."""
    from arviz_stats.base import array_stats  # slow to import, as it loads scipy.stats

    length = chains.shape[1] // 2
    if length < 2 or not np.ptp([chains[:, :length], chains[:, -length:]], axis=2).any():
        return np.nan, 0.0, 0.0  # ArviZ would count every draw of chains that never moved
    with np.errstate(divide="ignore", invalid="ignore"):  # folding can leave a constant
        return (
            float(array_stats.rhat(chains, method="rank")),
            float(array_stats.ess(chains, method="bulk")),
            float(array_stats.ess(chains, method="tail", prob=_TAILS)),
        )


def bad_misses(
    days: np.ndarray, simulated: np.ndarray, reported: np.ndarray, start: float, fitted: int
) -> dict[str, float]:
    """Return the `MISSES` in which a fit is poor, each with its error as a share of the reports.

    All counts are cumulative, and of real people.

    Args:
        days: The day of each report, counted from the start.
        simulated: The fitted count on each of those days.
        reported: The reported count on each of those days.
        start: The count at the start.
        fitted: The number of reports that were fitted. The later ones were held out.
    """
    errors, misses = simulated - reported, {}
    fitted_error = _root_mean_square(errors[:fitted])
    counted = reported - min(start, reported[0])
    if share := _cumulative_miss(fitted_error, counted[:fitted], earlier=0):
        misses["fitted"] = share
    elif share := _weekly_miss(days[:fitted], simulated[:fitted], reported[:fitted]):
        misses["shape"] = share
    if fitted < len(reported):
        error = _root_mean_square(errors[fitted:])
        share = _cumulative_miss(error, counted[fitted:], earlier=counted[fitted - 1])
        if share and ("fitted" in misses or error > _WORSE_THAN_FITTED * fitted_error):
            misses["held_out"] = share
    return misses


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _cumulative_miss(error: float, counted: np.ndarray, earlier: float) -> float:
    """Return an RMSE as a share of the rise in the counts since `earlier`, or 0 if it is small."""
    rise, total = (max(_root_mean_square(counts), 1) for counts in (counted - earlier, counted))
    return error / rise if error > max(_BAD_SHARE * rise, _POISSON_SDS * total**0.5) else 0.0


def _weekly_miss(days: np.ndarray, simulated: np.ndarray, reported: np.ndarray) -> float:
    """Return the relative error in new cases by week, where weekday effects cancel, or else 0."""
    _, firsts = np.unique((days - days[0]) // WEEK, return_index=True)
    new = np.diff(reported[firsts]).clip(0)
    error, total = np.abs(np.diff(simulated[firsts]) - new).sum(), max(new.sum(), 1)
    poisson_noise = _POISSON_SDS * np.sqrt(np.maximum(new, 1)).sum()
    return float(error / total) if error > max(_BAD_SHARE_OF_NEW * total, poisson_noise) else 0.0
