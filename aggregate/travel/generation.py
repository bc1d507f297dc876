"""The generation interval of the travel model, at the home's parameters."""

import numpy as np

from abm_core.generation import FinishedRun, transmission_by_day


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return that of an exponential latent stage and an exponential infectious one.

    The delayed deaths of equation 1 take `fatality` times `days_to_death` off the mean time from
    the end of latency to a transmission. The infectious stage is shortened to match.
    """
    settings = run.settings
    lost = min(settings.fatality * settings.days_to_death, settings.infectious_days / 2)
    rates = np.diag([1 / settings.latent_days, 1 / (settings.infectious_days - lost)], k=1)
    return transmission_by_day(rates, np.array([0, 1, 0]), entry=0)
