"""The daily columns of one run, from what its cohorts and triggers counted."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from abm_core.cohort import CUMULATIVE_CASES, FLOWS, WEEKLY_CASES, WHOLE_POPULATION, CohortCounts

COMMON_COLUMNS = (*FLOWS, CUMULATIVE_CASES, "cumulative_cases_per_100k", "incidence", "population")
TRIGGER_COLUMNS = ("triggered_regions", "times_triggered", "triggered_days")

_PER_100K = {"cumulative_cases_per_100k": CUMULATIVE_CASES, "incidence": WEEKLY_CASES}


@dataclass(frozen=True)
class RunCounts:
    """What was counted in one run.

    Attributes:
        regions: The keys of the study's regions.
        reports: The counts of each cohort.
        positions: For each cohort, where its regions stand among the study's.
        levels: For each trigger, its level by day and region.
    """

    scenario: str
    replicate: int
    regions: Sequence[str]
    reports: Sequence[CohortCounts]
    positions: Sequence[Any]
    levels: Mapping[str, np.ndarray]

    def course(self, column: str, region: str) -> np.ndarray:
        """Return a column in one region or in `all`: before the first day, and then by day.

        Only cumulative cases have a value before the first day.
        """
        if region == WHOLE_POPULATION:
            days, people = self.total(column), self._people
            before = sum(report.add_up(report.cases_before) for report in self.reports)
        else:
            at = self.regions.index(region)
            days, people, before = (
                self.by_region(column)[:, at],
                self.population[at],
                self.cases_before[at],
            )
        before = before * 100_000 / people if column in _PER_100K else before
        return np.append(before if column.startswith(CUMULATIVE_CASES) else np.nan, days)

    def total(self, column: str) -> np.ndarray:
        """Return a column for the whole population, by day.

        It is NaN unless every cohort with people in that population models it: a part's count is
        not the whole's.
        """
        people = self._people
        if column in _PER_100K:
            return self.total(_PER_100K[column]) * 100_000 / people
        if column == "population":
            return np.full(self._days, people)
        if column in TRIGGER_COLUMNS:
            day, region, is_on = self._switches
            weights = {
                "triggered_regions": 2 * is_on - 1,
                "times_triggered": is_on & (day > 0),
                "triggered_days": (2 * is_on - 1) * self._people_inside[region],
            }
            so_far = np.bincount(day, weights[column], self._days).cumsum()
            return (
                so_far.cumsum() / people if column == "triggered_days" else so_far.astype(np.int64)
            )
        counting = [r for r in self.reports if r.inside is None or r.inside.any()]
        if not all(report.has(column) for report in counting):
            return np.full(self._days, np.nan)
        if any(column in report.means for report in counting):
            sizes = [report.population.sum() for report in counting]
            return np.average([report.total(column) for report in counting], 0, sizes)
        return sum((report.total(column) for report in counting), self._zeros[:, 0])

    def by_region(self, column: str) -> np.ndarray:
        """Return a column by day and region. It is NaN where a region's cohort lacks it."""
        if column in _PER_100K:
            return self.by_region(_PER_100K[column]) * 100_000 / self.population
        if column == "population":
            return np.broadcast_to(self.population, self._zeros.shape)
        if column == "triggered_regions":
            return self._triggered.astype(np.int64)
        if column == "times_triggered":
            active = self._triggered
            return (active > np.concatenate([active[:1], active[:-1]])).cumsum(axis=0)
        if column == "triggered_days":
            return self._triggered.cumsum(axis=0, dtype=float)
        counts = np.zeros(self._zeros.shape, float if self._is_mean(column) else self._zeros.dtype)
        for report, at in zip(self.reports, self.positions, strict=True):
            values = report.by_region(column) if report.has(column) else np.float64(np.nan)
            counts = counts.astype(np.result_type(counts, values), copy=False)
            counts[:, at] += values
        return counts

    def spells(self, start: date) -> dict[str, Any]:
        """Return a row for each stretch of days on which a trigger was at one level in a region."""
        parts = []
        for index, levels in enumerate(self.levels.values()):
            day, region = _changes(levels)
            order = np.argsort(region, kind="stable")
            day, region = day[order], region[order]
            goes_on = np.append(region[1:] == region[:-1], False)[: len(day)]
            last = np.where(goes_on, np.roll(day, -1), len(levels)) - 1
            columns = np.full(len(day), index), region, levels[day, region], day, last
            parts.append([column[levels[day, region] > 0] for column in columns])
        trigger, region, level, first, last = map(np.concatenate, zip(*parts, strict=True))
        return {
            "trigger": pa.array(list(self.levels)).take(trigger),
            "region": pa.array(self.regions).take(region),
            "level": level.astype(np.int64),
            "from": (np.datetime64(start) + first).astype("datetime64[ms]"),
            "to": (np.datetime64(start) + last).astype("datetime64[ms]"),
        }

    def _is_mean(self, column: str) -> bool:
        return any(column in report.means for report in self.reports)

    @cached_property
    def _people(self) -> Any:
        return sum(report.add_up(report.population) for report in self.reports)

    @property
    def _days(self) -> int:
        return len(self.reports[0].daily[FLOWS[0]])

    @cached_property
    def _zeros(self) -> np.ndarray:
        """Zeros by day and region, whole if all cohorts count in whole people."""
        kind = np.result_type(np.int64, *(report.daily[FLOWS[0]] for report in self.reports))
        return np.broadcast_to(kind.type(0), (self._days, len(self.regions)))

    @cached_property
    def cases_before(self) -> np.ndarray:
        """The cases reported before the start, by region."""
        cases = np.zeros(len(self.regions))
        for report, at in zip(self.reports, self.positions, strict=True):
            cases[at] += report.cases_before
        return cases

    @cached_property
    def population(self) -> np.ndarray:
        """The number of people, by region."""
        people = np.zeros(len(self.regions), np.result_type(*(r.population for r in self.reports)))
        for report, at in zip(self.reports, self.positions, strict=True):
            people[at] += report.population
        return people

    @cached_property
    def _people_inside(self) -> np.ndarray:
        people = np.zeros(len(self.regions))
        for report, at in zip(self.reports, self.positions, strict=True):
            people[at] += report.population * (1 if report.inside is None else report.inside)
        return people

    @cached_property
    def _triggered(self) -> np.ndarray:
        """Where some trigger is active, by day."""
        active = [levels > 0 for levels in self.levels.values()]
        return reduce(np.logical_or, active or [np.zeros(self._zeros.shape, bool)])

    @cached_property
    def _switches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The days and regions at which `_triggered` changes, and whether it comes on."""
        day, region = _changes(self._triggered)
        return day, region, self._triggered[day, region]


def _changes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the days and regions whose value is not that of the day before, or at first not 0."""
    later = np.flatnonzero(values[1:] != values[:-1]) + values.shape[1]
    return np.divmod(np.concatenate([np.flatnonzero(values[:1]), later]), values.shape[1])


class _Block(NamedTuple):
    """One run's part of a table: arrays by day, or by day and group."""

    run: RunCounts
    by: str
    groups: Sequence[str]
    counts: Mapping[str, np.ndarray]


def tabulate(
    runs: Sequence[RunCounts],
    start: date,
    columns: Sequence[str],
    regions: Sequence[str] | None,
    whole: bool,
    incomplete: Collection[str] = (),
) -> dict[str, pa.Table]:
    """Return the `daily` table and the cohorts' other tables, run after run.

    Args:
        runs: What was counted.
        start: The first date.
        columns: The columns of `daily`, without its keys.
        regions: The regions that get rows of their own, or None for all.
        whole: Whether all runs count whole people. If not, all counts are written as floats.
        incomplete: Columns that may be missing in these or other runs of the same table. They are
            floats in all of them.
    """
    blocks: dict[str, list[_Block]] = {"daily": []}
    others: dict[str, list[pa.Table]] = {}
    for run in runs:
        blocks["daily"] += daily_blocks(run, columns, regions)
        listed: dict[str, Any] = {"triggers": run.spells(start)} if run.levels else {}
        for report in run.reports:
            for name, breakdown in report.breakdowns.items():
                blocks.setdefault(name, []).append(_Block(run, *breakdown))
            listed |= report.tables
        for name, table in listed.items():
            others.setdefault(name, []).append(_labelled(run, table))
    stacked = {name: stack(listed, start, whole, incomplete) for name, listed in blocks.items()}
    return stacked | {name: pa.concat_tables(tables) for name, tables in others.items()}


def daily_blocks(
    run: RunCounts, columns: Sequence[str], regions: Sequence[str] | None
) -> list[_Block]:
    """Return the whole population's rows, then the regions' if there is more than one."""
    blocks = [_Block(run, "region", [WHOLE_POPULATION], {c: run.total(c) for c in columns})]
    wanted = set(run.regions if regions is None else regions) - {WHOLE_POPULATION}
    if wanted and len(run.regions) > 1:
        chosen = [index for index, region in enumerate(run.regions) if region in wanted]
        at = slice(None) if len(chosen) == len(run.regions) else chosen
        counts = {column: run.by_region(column)[:, at] for column in columns}
        blocks.append(_Block(run, "region", [run.regions[index] for index in chosen], counts))
    return blocks


def stack(
    blocks: Sequence[_Block], start: date, whole: bool, incomplete: Collection[str] = ()
) -> pa.Table:
    """Write blocks as rows, group by group and within that day by day. See `tabulate`."""
    days = len(next(iter(blocks[0].counts.values())))
    series = [(block.run, group) for block in blocks for group in block.groups]
    of_row = pa.array(np.repeat(np.arange(len(series)), days))
    dates = (np.datetime64(start) + np.arange(days)).astype("datetime64[ms]")

    def joined(column: str) -> np.ndarray | pa.Array:
        values = np.concatenate([block.counts[column].T.ravel() for block in blocks])
        if column in incomplete:  # as nulls, which R and SQL read as missing too
            return pa.array(values.astype(float, copy=False), from_pandas=True)
        return values if whole or column in TRIGGER_COLUMNS else values.astype(float, copy=False)

    return pa.table(
        {
            "scenario": pa.array([run.scenario for run, _ in series], pa.string()).take(of_row),
            "replicate": np.repeat([run.replicate for run, _ in series], days),
            blocks[0].by: pa.array([group for _, group in series], pa.string()).take(of_row),
            "date": np.tile(dates, len(series)),
            **{column: joined(column) for column in blocks[0].counts},
        }
    )


def _labelled(run: RunCounts, columns: Mapping[str, Any]) -> pa.Table:
    count = len(next(iter(columns.values())))
    keys = {"scenario": pa.repeat(run.scenario, count), "replicate": np.full(count, run.replicate)}
    return pa.table(keys | dict(columns))
