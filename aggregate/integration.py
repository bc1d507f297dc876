"""The classical Runge-Kutta method, for models that are small enough to need no kernel."""

from collections.abc import Callable

import numpy as np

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
