"""Summaries of a fit: posterior draws, intervals from the Hessian, and information criteria."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from abm_core.fitting.diagnostics import describe_draws


class Posterior(NamedTuple):
    """A sample from the posterior distribution of some parameters.

    Attributes:
        names: The names of the parameters.
        best: The values with the highest likelihood.
        draws: The values after the warm-up, by chain, step and parameter.
    """

    names: Sequence[str]
    best: np.ndarray
    draws: np.ndarray

    def summary(self) -> pd.DataFrame:
        """Return a row for each `parameter`, with its `best` value and `describe_draws`."""
        rows = pd.DataFrame({"parameter": self.names, "best": self.best})
        return rows.join(describe_draws(self.draws))

    def draws_table(self) -> pd.DataFrame:
        """Return a row for each `chain` and `draw`, with a column for each parameter."""
        chains, steps, _ = self.draws.shape
        index = pd.MultiIndex.from_product([range(chains), range(steps)], names=["chain", "draw"])
        return pd.DataFrame(self.draws.reshape(chains * steps, -1), index, self.names).reset_index()


def hessian_intervals(
    log_likelihood: Callable[[np.ndarray], np.ndarray], best: np.ndarray, steps: np.ndarray
) -> pd.DataFrame:
    """Return the half-widths of asymptotic 95 % intervals, with a row for each parameter.

    A half-width is the square root of a chi-squared quantile times the diagonal of the inverse
    Hessian of the negative log-likelihood. `pointwise` holds for one parameter, and `simultaneous`
    for all at once. Both are NaN if `best` is not a local maximum.

    Args:
        log_likelihood: Returns the log-likelihood of each row of parameter values.
        best: The maximum-likelihood estimate.
        steps: Each parameter's step in the central differences. A step of 0 holds it fixed.
    """
    offsets, variances = np.diag(steps)[steps > 0] / 2, np.full(len(best), np.nan)
    first, second = np.triu_indices(count := len(offsets))
    corners = [best + a * offsets[first] + b * offsets[second] for a in (1, -1) for b in (1, -1)]
    if count and np.isfinite(values := log_likelihood(np.concatenate(corners))).all():
        hessian = np.empty((count, count))  # in units of the steps
        hessian[first, second] = hessian[second, first] = [-1, 1, 1, -1] @ values.reshape(4, -1)
        if np.linalg.eigvalsh(hessian).min() > 0:
            variances[steps > 0] = np.linalg.inv(hessian).diagonal() * steps[steps > 0] ** 2
    kinds = {"pointwise": 1, "simultaneous": len(best)}
    return pd.DataFrame({kind: np.sqrt(chdtri(n, 0.05) * variances) for kind, n in kinds.items()})


def is_on_a_bound(best: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return which coordinates in the unit cube are within half a standard deviation of 0 or 1."""
    return np.minimum(best, 1 - best) < 0.5 * sd


def information_criteria(
    log_likelihood: float, parameters: int, observations: int
) -> dict[str, float]:
    """Return the log-likelihood with the BIC and the AIC, of which lower values are better."""
    return {
        "log_likelihood": log_likelihood,
        "bic": float(parameters * np.log(observations) - 2 * log_likelihood),
        "aic": 2 * parameters - 2 * log_likelihood,
    }
