"""Reading a series from 125,000 and from a million rows, beside pandas reading the file."""

import csv
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from harness import Scorecard, median_seconds, one_core

import epiloom

AGES = ("00-14", "15-59", "60+", "00+")
DAYS, COUNTIES_A_STATE = 625, 24


def write_reports(file: Path, states: int, quoting: int) -> int:
    """Write new cases and deaths by county and age, with totals for states and for all ages."""
    generator, tables = np.random.default_rng(1), []
    dates = pd.date_range("2020-03-01", periods=DAYS).strftime("%Y-%m-%d")
    for state in range(10, 10 + states):
        counts = generator.poisson(
            generator.uniform(5, 50, (COUNTIES_A_STATE, 1, 3)), (COUNTIES_A_STATE, DAYS, 3)
        )
        counts = np.concatenate([counts, counts.sum(axis=2, keepdims=True)], axis=2)
        counts = np.concatenate([counts, counts.sum(axis=0, keepdims=True)])
        keys = [*(f"{state}{county:03}" for county in range(COUNTIES_A_STATE)), str(state)]
        index = pd.MultiIndex.from_product([keys, dates, AGES], names=["key", "date", "age_group"])
        table = pd.DataFrame({"new_cases": counts.ravel()}, index).reset_index()
        tables.append(table.assign(name="Area " + table["key"], new_deaths=counts.ravel() // 40))
    rows = pd.concat(tables)
    rows.to_csv(file, index=False, quoting=quoting)
    is_total = (rows["age_group"] == "00+") & (rows["key"].str.len() == 2)
    return int(rows["new_cases"][is_total].sum())


def total_of(file: Path) -> float:
    """Return all cases in a file, as a user would."""
    return epiloom.read_series(file).total().sum()


def peak_bytes(file: Path) -> int:
    """Return the most that numpy and Python hold while a file is read, and that Arrow does."""
    pool = pa.proxy_memory_pool(pa.default_memory_pool())
    usual = pa.default_memory_pool()
    pa.set_memory_pool(pool)
    tracemalloc.start()
    total_of(file)
    peak = tracemalloc.get_traced_memory()[1] + pool.max_memory()
    tracemalloc.stop()
    pa.set_memory_pool(usual)
    return peak


def main() -> int:
    """Print the figures, and return 1 if a target is missed."""
    card = Scorecard("pandas", "pyarrow")
    with tempfile.TemporaryDirectory() as folder, one_core():
        file, costs = Path(folder, "reports.csv"), {}
        for states, quoting in (
            (2, csv.QUOTE_MINIMAL),
            (16, csv.QUOTE_NONNUMERIC),
            (16, csv.QUOTE_MINIMAL),
        ):
            expected, rows = (
                write_reports(file, states, quoting),
                states * (COUNTIES_A_STATE + 1) * DAYS * len(AGES),
            )
            if total_of(file) != expected:
                sys.exit(f"Read {total_of(file):,.0f} cases, and not {expected:,}.")
            ours = median_seconds(partial(total_of, file), 5)
            theirs = median_seconds(partial(pd.read_csv, file), 5)
            what = f"{rows:,} rows{', quoted' * (quoting == csv.QUOTE_NONNUMERIC)}"
            card.note(f"{what}: epiloom, pandas", f"{ours:.2f} s, {theirs:.2f} s")
            if rows >= 1_000_000:
                card.at_most(f"{what}: times pandas.read_csv", ours / theirs, 3)
            costs[states] = ours / rows, peak_bytes(file) / rows
        card.note("Bytes a row, of a million", f"{costs[16][1]:.0f}")
        for index, what in enumerate(("Time", "Memory")):
            card.at_most(
                f"{what} a row, a million over 125,000", costs[16][index] / costs[2][index], 1.25
            )
    return int(card.missed)


if __name__ == "__main__":
    sys.exit(main())
