"""The generation interval of the planning model."""

import numpy as np

from abm_core.generation import LONGEST_INTERVAL, FinishedRun


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return a geometric distribution from day 1, since the equations take a step a day."""
    return np.append(0, (1 - 1 / run.settings.infectious_days) ** np.arange(LONGEST_INTERVAL))
