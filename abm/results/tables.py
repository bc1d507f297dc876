"""Turn what a run counted into the rows of `daily.parquet` and its companions."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from abm.results.counts import TRIGGER_COLUMNS, Run
from abm_core.cohort import WHOLE_POPULATION


class _Block(NamedTuple):
    """One run's part of a table: arrays by day, or by day and group."""

    run: Run
    by: str
    groups: Sequence[str]
    counts: Mapping[str, np.ndarray]


def tabulate(
    runs: Sequence[Run],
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
        columns: Those of `daily`, without its keys.
        regions: Those that get rows of their own, or None for all.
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


def daily_blocks(run: Run, columns: Sequence[str], regions: Sequence[str] | None) -> list[_Block]:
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


def _labelled(run: Run, columns: Mapping[str, Any]) -> pa.Table:
    count = len(next(iter(columns.values())))
    keys = {"scenario": pa.repeat(run.scenario, count), "replicate": np.full(count, run.replicate)}
    return pa.table(keys | dict(columns))
