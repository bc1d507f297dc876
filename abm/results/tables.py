"""Turn what cohorts report into the rows of `daily.parquet` and its companions."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abm_core.cohort import FLOWS, WHOLE_POPULATION, Report

COMMON_COLUMNS = (
    *FLOWS,
    "cumulative_cases",
    "cumulative_cases_per_100k",
    "incidence",
    "population",
)


class Run(NamedTuple):
    """What the cohorts of one run reported."""

    scenario: str
    replicate: int
    reports: Sequence[Report]

    @property
    def population(self) -> float:
        """Everyone in the run."""
        return sum(report.population.sum() for report in self.reports)

    @property
    def cases_before(self) -> float:
        """The cases reported before the start."""
        return sum(report.cases_before.sum() for report in self.reports)

    def total(self, column: str) -> np.ndarray:
        """Return a count by day, summed over regions and cohorts. It is 0 where none has it."""
        counts = [r.daily[column].sum(axis=1) for r in self.reports if column in r.daily]
        return sum(counts[1:], counts[0]) if counts else 0 * self.total(FLOWS[0])


def daily_column(run: Run, column: str, with_start: bool = False) -> np.ndarray:
    """Return a column for the whole population, by day.

    With `with_start` the value before the first day comes first. Only cumulative cases have one.
    """
    before = np.nan
    if column in ("cumulative_cases", "cumulative_cases_per_100k"):
        values, before = run.total("new_cases").cumsum() + run.cases_before, run.cases_before
        if column.endswith("per_100k"):
            values, before = values * 100_000 / run.population, before * 100_000 / run.population
    elif column == "incidence":
        so_far = run.total("new_cases").cumsum()
        values = (so_far - np.append([0] * 7, so_far)[: len(so_far)]) * 100_000 / run.population
    elif column == "population":
        values = np.full(len(run.total("new_cases")), run.population)
    else:
        values = run.total(column)
    return np.append(before, values) if with_start else values


def tabulate(runs: Sequence[Run], start: date, states: Sequence[str]) -> dict[str, pa.Table]:
    """Return the `daily` table and a table for each breakdown, run after run."""
    blocks: dict[str, list[_Block]] = {"daily": []}
    for run in runs:
        columns = {column: daily_column(run, column) for column in (*COMMON_COLUMNS, *states)}
        blocks["daily"].append(_Block(run, "region", (WHOLE_POPULATION,), columns))
        for report in run.reports:
            for name, breakdown in report.breakdowns.items():
                blocks.setdefault(name, []).append(_Block(run, *breakdown))
    return {name: _stack(listed, start) for name, listed in blocks.items()}


class _Block(NamedTuple):
    """One run's part of a table: arrays by day, or by day and group."""

    run: Run
    by: str
    groups: tuple[str, ...]
    counts: Mapping[str, np.ndarray]


def _stack(blocks: Sequence[_Block], start: date) -> pa.Table:
    """Write blocks as rows, group by group and within that day by day."""
    days = len(next(iter(blocks[0].counts.values())))
    series = [(block.run, group) for block in blocks for group in block.groups]
    of_row = pa.array(np.repeat(np.arange(len(series)), days))
    dates = (np.datetime64(start) + np.arange(days)).astype("datetime64[ms]")
    return pa.table(
        {
            "scenario": pa.array([run.scenario for run, _ in series], pa.string()).take(of_row),
            "replicate": np.repeat([run.replicate for run, _ in series], days),
            blocks[0].by: pa.array([group for _, group in series], pa.string()).take(of_row),
            "date": np.tile(dates, len(series)),
            **{
                column: np.concatenate([block.counts[column].T.ravel() for block in blocks])
                for column in blocks[0].counts
            },
        }
    )
