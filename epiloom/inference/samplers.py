"""Latin hypercube sampling and SCE-UA in the unit cube, by spotpy.

spotpy sees only positions and losses. Parameter scales, failed points and storage stay with the
caller.
"""

import io
import random
import sys
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout, suppress
from typing import Any

import numpy as np

from abm_core.draws import Key

_FAILED = 1e100  # a loss that is worse than any other, and still safe to add and square


class _BudgetSpentError(Exception):
    """Ends a search that has used all its evaluations."""


class _SpotpySetup:
    """A model in the form that spotpy documents. Its simulation is the loss itself."""

    def __init__(self, parameters: list[Any], loss: Callable[[np.ndarray], float]) -> None:
        self.parameters, self._loss = parameters, loss

    def simulation(self, vector: Iterable[float]) -> list[float]:
        return [self._loss(np.array(list(vector), dtype=float))]

    def evaluation(self) -> list[float]:
        return [0.0]

    def objectivefunction(self, simulation: list[float], **_: Any) -> float:
        return simulation[0]


def _run_spotpy(
    algorithm: str, loss: Callable[[np.ndarray], float], dimensions: int, key: Key, **options: Any
) -> None:
    """Run an algorithm silently, and restore the global random generators, which it seeds."""
    import spotpy  # only a calibration needs it, so it stays out of start-up

    python_state, numpy_state = random.getstate(), np.random.get_state()
    # Without these, spotpy estimates the bounds from a random sample.
    exact = {"minbound": 0.0, "maxbound": 1.0, "step": 0.1, "optguess": 0.5}
    try:
        axes = [spotpy.parameter.Uniform(f"x{i}", 0, 1, **exact) for i in range(dimensions)]
        with redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            sampler = getattr(spotpy.algorithms, algorithm)(
                _SpotpySetup(axes, loss), dbformat="noData", random_state=int(key) % 2**32
            )
            sampler.sample(**options)
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def latin_hypercube(samples: int, dimensions: int, key: Key) -> np.ndarray:
    """Return a row for each point, with one point in each of `samples` strata of every axis.

    The points are only recorded here, so that the caller can run them in parallel.
    """
    points = []

    def record(position: np.ndarray) -> float:
        points.append(position)
        return 0.0

    _run_spotpy("lhs", record, dimensions, key, repetitions=samples)
    return np.array(points)


def first_population(dimensions: int) -> tuple[int, int]:
    """Return SCE-UA's number of complexes, and how many random points it starts from."""
    complexes = max(4, dimensions + 1)
    return complexes, complexes * (2 * dimensions + 1)


def shuffled_complex_evolution(
    loss: Callable[[np.ndarray], float], budget: int, dimensions: int, key: Key
) -> None:
    """Minimise a loss by SCE-UA (Duan, Sorooshian and Gupta 1992), in at most `budget` calls."""
    calls, stdout = 0, sys.stdout

    def budgeted(position: np.ndarray) -> float:
        nonlocal calls
        if (calls := calls + 1) > budget:
            raise _BudgetSpentError
        state = np.random.get_state()
        with redirect_stdout(stdout):
            value = loss(position)
        np.random.set_state(state)  # a user's loss may draw from it, or seed it
        return value if np.isfinite(value) else _FAILED

    # spotpy counts some calls twice, so its own budget is set out of reach.
    options = {"repetitions": 10 * budget + 1000, "ngs": first_population(dimensions)[0]}
    with suppress(_BudgetSpentError):
        _run_spotpy("sceua", budgeted, dimensions, key, peps=1e-4, **options)
