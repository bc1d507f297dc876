"""By how many per cent an outcome moves for each per cent of a parameter."""

import numpy as np

_STEP = 1e-5


def factors(parameters: int) -> np.ndarray:
    """Return what to multiply the parameters by: a row for each run that `elasticities` needs."""
    return 1 + _STEP * np.concatenate(
        [np.zeros((1, parameters)), np.eye(parameters), -np.eye(parameters)]
    )


def elasticities(outcomes: np.ndarray) -> np.ndarray:
    """Return central differences by parameter, from the outcomes of any shape of those runs.

    Where the outcome is 0 they are NaN.
    """
    middle, (higher, lower) = outcomes[0], np.split(outcomes[1:], 2)
    return (higher - lower) / (2 * _STEP * np.where(middle == 0, np.nan, middle))
