"""spotpy's samplers, kept to the unit cube.

We give them exact bounds, which they would otherwise estimate by chance, and keep scales, failures
and storage to ourselves. They print and use the global generators, so both are fenced off.
"""

import io
import random
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

import numpy as np
import spotpy

from abm_core.draws import Key

_FAILED = 1e100  # a loss that is worse than any other, and still safe to add and square


class _EnoughError(Exception):
    """Ends a sampler once we have what we need of it."""


class _UnitCube:
    """A spotpy setup whose simulation is the loss itself."""

    def __init__(self, dimensions: int, loss: Callable[[np.ndarray], float]) -> None:
        exact = {"minbound": 0.0, "maxbound": 1.0, "step": 0.1, "optguess": 0.5}
        self._axes = [spotpy.parameter.Uniform(f"x{i}", 0, 1, **exact) for i in range(dimensions)]
        self._loss = loss

    def parameters(self) -> np.ndarray:
        return spotpy.parameter.generate(self._axes)

    def simulation(self, vector: Iterable[float]) -> list[float]:
        return [self._loss(np.array(list(vector), dtype=float))]

    def evaluation(self) -> list[float]:
        return [0.0]

    def objectivefunction(
        self, simulation: list[float], evaluation: Any, params: Any = None
    ) -> float:
        return simulation[0]


@contextmanager
def _fenced() -> Iterator[None]:
    states = random.getstate(), np.random.get_state()
    try:
        with redirect_stdout(io.StringIO()), np.errstate(all="ignore"), suppress(_EnoughError):
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])


def _sampler(algorithm: Any, setup: _UnitCube, key: Key) -> Any:
    return algorithm(setup, dbformat="ram", save_sim=False, random_state=int(key) % 2**32)


def latin_hypercube(samples: int, dimensions: int, key: Key) -> np.ndarray:
    """Return a row for each point, with one point in each of `samples` slices of every axis."""
    points: list[np.ndarray] = []

    def collect(jobs: Iterable[tuple[int, np.ndarray]]) -> None:
        points.extend(vector.copy() for _, vector in jobs)
        raise _EnoughError

    collect.start = lambda: None  # type: ignore[attr-defined]
    with _fenced():
        sampler = _sampler(spotpy.algorithms.lhs, _UnitCube(dimensions, lambda _: 0.0), key)
        sampler.repeat = collect
        sampler.sample(samples)
    return np.array(points)


def first_population(dimensions: int) -> tuple[int, int]:
    """Return SCE-UA's number of complexes, and how many random points it starts from."""
    complexes = max(4, dimensions + 1)
    return complexes, complexes * (2 * dimensions + 1)


def shuffled_complex_evolution(
    loss: Callable[[np.ndarray], float], most: int, dimensions: int, key: Key
) -> None:
    """Minimise a loss by SCE-UA (Duan, Sorooshian and Gupta 1992), calling it at most so often."""
    calls, stdout = 0, sys.stdout

    def counted(unit: np.ndarray) -> float:
        nonlocal calls
        if (calls := calls + 1) > most:
            raise _EnoughError
        state = np.random.get_state()
        with redirect_stdout(stdout):
            value = loss(unit)
        np.random.set_state(state)  # a user's loss may draw from it, or seed it
        return value if np.isfinite(value) else _FAILED

    with _fenced():
        sampler = _sampler(spotpy.algorithms.sceua, _UnitCube(dimensions, counted), key)
        # It counts some calls twice, so its own budget is set out of reach.
        sampler.sample(10 * most + 1000, ngs=first_population(dimensions)[0], peps=1e-4)
