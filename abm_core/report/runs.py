"""The tables of an experiment, in the shapes that figures need."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.cohort import KEY_COLUMNS, WHOLE_POPULATION
from abm_core.errors import InputError, quote, suggest
from abm_core.report.words import column_words


class Stored(Protocol):
    """A table that may be too large to read at once."""

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Yield the rows in parts of bounded size."""


class Runs:
    """Every replicate of every scenario. It holds no more in memory than it is asked for.

    Attributes:
        study: The resolved study, as nested tables.
        scenarios: The names of those that were run.
        baseline: The study's, which need not be among them.
        dates: The days simulated.
    """

    def __init__(self, manifest: Mapping[str, Any], tables: Mapping[str, Stored]) -> None:
        self.manifest, self.tables = manifest, tables
        self.study = manifest["study"]
        self.scenarios = tuple(manifest["scenarios"])
        self.baseline, self.outcome = self.study["baseline"], self.study["outcome"]
        self.dates = np.datetime64(self.study["start"]) + np.arange(manifest["days"])

    @cached_property
    def ranked(self) -> list[str]:
        """The scenarios by their mean outcome, highest first."""
        outcomes = self.outcomes(self.outcome, last_day_only=True)
        return sorted(outcomes, key=lambda name: -outcomes[name].mean())

    @property
    def featured(self) -> str:
        """The scenario for a figure that has room for only one."""
        return self.baseline if self.baseline in self.scenarios else self.scenarios[0]

    def outcomes(self, column: str, last_day_only: bool = False) -> dict[str, np.ndarray]:
        """Like `curves`, in the region by which the study compares scenarios."""
        return self.curves(column, last_day_only, self.manifest["outcome_region"])

    def words(self, column: str) -> str:
        """Return what the `outcomes` of a column are called in a sentence."""
        return column_words(column, self.study["outcome_region"])

    def curves(
        self, column: str, last_day_only: bool = False, region: str = WHOLE_POPULATION
    ) -> dict[str, np.ndarray]:
        """Return, by scenario, a region's daily column as (replicates, days)."""
        known = [name for name in self.manifest["columns"] if name not in KEY_COLUMNS]
        if column not in known:
            raise InputError(f"There is no column {quote(column)}. {suggest(column, known)}")
        dates = self.dates[-1:] if last_day_only else self.dates
        curves = np.full((len(self.scenarios), self.study["replicates"], len(dates)), np.nan)
        for rows in self.tables["daily"].batches([*KEY_COLUMNS, column]):
            day = (rows["date"].to_numpy() - dates[0]) // np.timedelta64(1, "D")
            wanted = (day >= 0) & pc.equal(rows["region"], region).to_numpy()
            scenario = pc.index_in(rows["scenario"], pa.array(self.scenarios)).to_numpy()
            at = scenario[wanted], rows["replicate"].to_numpy()[wanted], day[wanted]
            curves[at] = rows[column].to_numpy()[wanted]
        return dict(zip(self.scenarios, curves, strict=True))

    def rows(self, table: str, **among: Sequence[Any]) -> pd.DataFrame:
        """Return the rows of a table in which each of the named columns has one of some values."""
        parts = []
        for rows in self.tables[table].batches():
            for column, values in among.items():
                rows = rows.filter(pc.is_in(rows[column], pa.array(values, rows[column].type)))
            parts.append(rows)
        return pa.concat_tables(parts).to_pandas() if parts else pd.DataFrame()

    def means(self, table: str, by: Sequence[str], column: str) -> pd.Series:
        """Return a column's mean over replicates, by scenario and by some other columns."""
        keys = ["scenario", *by]
        sums = None
        for rows in self.tables[table].batches([*keys, column]):
            rows = rows if sums is None else pa.concat_tables([sums, rows])
            sums = rows.group_by(keys, use_threads=False).aggregate([(column, "sum")])
            sums = sums.select([*keys, f"{column}_sum"]).rename_columns([*keys, column])
            sums = sums.cast(rows.schema)
        return pa.table(sums).to_pandas().set_index(keys)[column] / self.study["replicates"]
