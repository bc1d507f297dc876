"""A job that runs one scenario at many points of its parameters."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError
from epiloom.execution.job import Job
from epiloom.execution.store import Tables
from epiloom.simulation.study import Point, PreparedStudy

_MAX_CACHED_BYTES = 500_000_000


class PointResult(NamedTuple):
    """The values at a point, by replicate and day, and the error message if it failed."""

    values: np.ndarray
    error: str | None


class Trial(Job):
    """Measures a daily column at every point, with common populations and random numbers."""

    def __init__(
        self,
        study: PreparedStudy,
        scenario: str,
        points: Sequence[Point],
        replicates: range,
        column: str,
        days: Sequence[int],
        *,
        repeated: bool = False,
    ) -> None:
        """Plan the job.

        Args:
            study: The study that the points change.
            scenario: Its scenario to run.
            points: For each point, the values by study key.
            replicates: The replicates to run.
            column: The column to measure, in the study's `outcome_region`.
            days: The days after which to measure it, in ascending order. 0 is the start.
            repeated: Whether many small jobs on these replicates follow, so that it pays to cache
                their populations.
        """
        super().__init__(study, len(points), replicates)
        self._scenario, self._points, self._column = scenario, list(points), column
        self._days = [int(day) for day in days]
        self._caches_populations = (
            repeated and len(replicates) * self.memory_needed() < _MAX_CACHED_BYTES
        )

    def identity(self) -> str:
        """Return a text that differs between jobs on one study whose tables can differ."""
        return repr((self._scenario, self._points, self.replicates, self._column, self._days))

    def perform(self, task: int) -> Tables:
        """Run one replicate at some points."""
        indices, replicate = self.content(task)
        region = self.study.scenario(self._scenario).outcome_region
        values = np.full((len(indices), len(self._days)), np.nan)
        errors: list[str | None] = [None] * len(indices)
        for row, index in enumerate(indices):
            try:
                variant = self.study.at(self._points[index])
                run = self._simulate(variant, self._scenario, replicate, days=self._days[-1])
                values[row] = run.course(self._column, region)[self._days]
                if math.isnan(values[row, -1]):
                    errors[row] = f"The model has no {self._column} in {region} at this point."
            except (InputError, ArithmeticError) as error:
                errors[row] = str(error)
        return {
            "values": pa.table({"value": values.ravel()}),
            "errors": pa.table({"error": pa.array(errors, pa.string())}),
        }

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak, from the points at the extremes."""
        extremes = [
            pick(self._points, key=lambda point, key=key: point.get(key, 0))  # type: ignore[misc]
            for key in self._points[-1]
            for pick in (min, max)
        ]
        needs = [self.study.scenario(self._scenario).memory_needed()]
        for point in extremes:
            try:
                needs.append(self.study.at(point).scenario(self._scenario).memory_needed())
            except InputError:  # the point will be marked as failed
                continue
        return max(needs)

    def results(self, parts: Iterable[Tables]) -> Iterator[PointResult]:
        """Yield the result of each point, from the tables of all tasks in order."""
        parts = iter(parts)
        while group := list(islice(parts, len(self.replicates))):
            values = np.stack([part["values"]["value"].to_numpy() for part in group])
            values = values.reshape(len(group), -1, len(self._days))
            errors = zip(*(part["errors"]["error"].to_pylist() for part in group), strict=True)
            for index, messages in enumerate(errors):
                yield PointResult(values[:, index], next(filter(None, messages), None))

    def _shared(self, replicate: int) -> dict[Hashable, Any]:
        if self._caches_populations:
            return self.study.cache.cached(("shared", replicate), dict)
        return super()._shared(replicate)


def check_some_point_runs(
    study: PreparedStudy, scenario: str, points: Sequence[Point], where: str
) -> None:
    """Refuse a design in which no point is a valid study, before any work is done."""
    errors = []
    for point in points[:200]:
        try:
            study.at(point).scenario(scenario)
            return
        except InputError as error:
            errors.append(error)
    raise InputError(f"{where}: no point in these ranges is a valid study. {errors[0]}")
