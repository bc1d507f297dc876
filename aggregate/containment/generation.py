"""The generation interval of the containment model."""

import numpy as np

from abm_core.generation import FinishedRun, transmission_by_day


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return an exponential, since people are infectious from their infection to their removal."""
    rates = np.array([[0, 1 / run.settings.infectious_days], [0, 0]])
    return transmission_by_day(rates, np.array([1, 0]), entry=0)
