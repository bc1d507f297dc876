"""What the best fit's likelihood says by itself: intervals from its curvature, and criteria."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import chdtri


def hessian_intervals(
    log_likelihood: Callable[[np.ndarray], np.ndarray], best: np.ndarray, steps: np.ndarray
) -> pd.DataFrame:
    """Return half the widths of asymptotic 95 % intervals, with a row for each parameter.

    They are the root of a chi-squared quantile times the diagonal of the inverse Hessian of minus
    the log-likelihood. `pointwise` holds for one parameter, and `simultaneous` for all at once.
    They are NaN if the likelihood has no peak there.

    Args:
        log_likelihood: For each row of points.
        best: Where it is highest.
        steps: For each parameter, that of the central differences. At 0 it is held where it is.
    """
    moves, variances = np.diag(steps)[steps > 0] / 2, np.full(len(best), np.nan)
    first, second = np.triu_indices(count := len(moves))
    corners = [best + a * moves[first] + b * moves[second] for a in (1, -1) for b in (1, -1)]
    if count and np.isfinite(values := log_likelihood(np.concatenate(corners))).all():
        scaled = np.empty((count, count))  # in units of the steps
        scaled[first, second] = scaled[second, first] = [-1, 1, 1, -1] @ values.reshape(4, -1)
        if np.linalg.eigvalsh(scaled).min() > 0:
            variances[steps > 0] = np.linalg.inv(scaled).diagonal() * steps[steps > 0] ** 2
    kinds = {"pointwise": 1, "simultaneous": len(best)}
    return pd.DataFrame({kind: np.sqrt(chdtri(n, 0.05) * variances) for kind, n in kinds.items()})


def is_on_a_bound(best: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return which of a position's parts are within half their spread of the unit cube's faces."""
    return np.minimum(best, 1 - best) < 0.5 * sd


def criteria(log_likelihood: float, parameters: int, observations: int) -> dict[str, float]:
    """Return the Bayesian and Akaike's information criterion. Lower is better."""
    return {
        "log_likelihood": log_likelihood,
        "bic": float(parameters * np.log(observations) - 2 * log_likelihood),
        "aic": 2 * parameters - 2 * log_likelihood,
    }
