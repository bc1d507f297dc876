"""Loss functions, which measure how far a simulation is from the reports. Lower is better."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from epiloom.config.sections import CalibrationSettings
from epiloom.inference.observations import Target

UserLoss = Callable[[pd.Series, pd.Series], float]

_MIN_EXPECTED = 0.01  # cases. A few replicates can give 0 where the true mean is only small


class Loss(NamedTuple):
    """A loss function with its name.

    Attributes:
        name: What it is called in a sentence.
        score: Takes the simulated cumulative cases per 100,000 at every report and a slice of the
            reports, and returns the loss on that slice.
        is_rmse: Whether it is the RMSE. Metropolis takes any other as a negative log-likelihood.
    """

    name: str
    score: Callable[[np.ndarray, slice], float]
    is_rmse: bool = False


def rmse(target: Target, simulated: np.ndarray, reports: slice = slice(None)) -> float:
    """Return the root mean square error of cumulative cases per 100,000."""
    errors = (target.bridged(simulated) - target.per_100k)[reports][~target.is_gap[reports]]
    return float(np.sqrt(np.mean(errors**2)))


def count_loss(target: Target, simulated: np.ndarray, reports: slice, dispersion: float) -> float:
    """Return the negative log-likelihood of the new cases from one report to the next.

    They are negative binomial with variance mean + mean² / dispersion, and so Poisson if that is
    infinite. A report that corrects the total downwards is left out.
    """
    opening = target.earlier_cases if target.opens_at_start else np.nan
    cases = np.where(target.is_gap, np.nan, np.diff(target.cases, prepend=opening))[reports]
    mean = target.new(simulated)[reports] * target.inhabitants / 100_000
    cases, mean = cases[cases >= 0], np.maximum(mean[cases >= 0], _MIN_EXPECTED)
    if np.isinf(dispersion):
        return float(np.sum(mean - cases * np.log(mean) + gammaln(cases + 1)))
    log_binomial = gammaln(cases + dispersion) - gammaln(dispersion) - gammaln(cases + 1)
    odds = mean / dispersion
    return float(
        -np.sum(log_binomial + cases * np.log(odds) - (cases + dispersion) * np.log1p(odds))
    )


def choose_loss(settings: CalibrationSettings, target: Target, user_loss: UserLoss | None) -> Loss:
    """Return the user's function as a loss if there is one, or else the study's loss."""
    if user_loss is not None:
        dates = pd.DatetimeIndex(target.dates, name="date")

        def by_user(simulated: np.ndarray, reports: slice) -> float:
            series = (
                pd.Series(v, dates, copy=True).iloc[reports][~target.is_gap[reports]]
                for v in (target.bridged(simulated), target.per_100k)
            )
            return float(user_loss(*series))

        return Loss(f"loss {getattr(user_loss, '__name__', type(user_loss).__name__)}", by_user)
    if settings.loss == "rmse":
        return Loss("RMSE per 100,000", lambda simulated, at: rmse(target, simulated, at), True)
    dispersion = np.inf if settings.loss == "poisson" else settings.dispersion
    name = f"{'Poisson' if settings.loss == 'poisson' else settings.loss} negative log-likelihood"
    return Loss(name, lambda simulated, at: count_loss(target, simulated, at, dispersion))
