"""The classical Runge-Kutta method: its weights for kernels, and whole for small models."""

from collections.abc import Callable

import numpy as np

NODES = (0.0, 0.5, 0.5, 1.0, 0.0)  # where in a step each stage looks, and then the next step
WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)

Slope = Callable[[np.ndarray, float], np.ndarray]


def runge_kutta(slope: Slope, state: np.ndarray, day: int, steps: int) -> np.ndarray:
    """Return the state a day later. `slope` takes a state and the days since the start."""
    h = 1 / steps
    for time in day + h * np.arange(steps):
        first = slope(state, time)
        second = slope(state + h / 2 * first, time + h / 2)
        third = slope(state + h / 2 * second, time + h / 2)
        fourth = slope(state + h * third, time + h)
        state = state + h / 6 * (first + fourth + 2 * (second + third))
    return state
