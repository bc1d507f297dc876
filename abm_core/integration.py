"""The classical Runge-Kutta method (RK4): its coefficients for kernels, and a solver in numpy."""

from collections.abc import Callable

import numpy as np

NODES = (0.0, 0.5, 0.5, 1.0, 0.0)  # the stages' times as shares of a step, and the next step's
WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)

Derivative = Callable[[np.ndarray, float], np.ndarray]


def runge_kutta(slope: Derivative, state: np.ndarray, day: int, steps: int) -> np.ndarray:
    """Return the state a day later. `slope` takes a state and the time in days."""
    h = 1 / steps
    for time in day + h * np.arange(steps):
        first = slope(state, time)
        second = slope(state + h / 2 * first, time + h / 2)
        third = slope(state + h / 2 * second, time + h / 2)
        fourth = slope(state + h * third, time + h)
        state = state + h / 6 * (first + fourth + 2 * (second + third))
    return state
