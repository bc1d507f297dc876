"""The result of an experiment."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.report.page import Answer
from abm.report.ranking import ranking
from abm.results.result import Result
from abm.results.summary import summarise
from abm.results.tables import KEY_COLUMNS, WHOLE_POPULATION
from abm_core.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RunResult(Result):
    """Every replicate of every scenario, as `Study.run` returns them."""

    def __repr__(self) -> str:
        study = self.manifest["study"]
        return (
            f"<Result of {study['name']!r}: {len(self.scenarios)} scenarios, "
            f"{study['replicates']} replicates>"
        )

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios that were run."""
        return tuple(self.manifest["scenarios"])

    @cached_property
    def daily(self) -> pd.DataFrame:
        """A row per scenario, replicate, region and date, with the state at the end of the date."""
        return self.table("daily")

    def summary(self, outcome: str | None = None) -> pd.DataFrame:
        """Rank the scenarios by an outcome on the last day, highest first.

        Args:
            outcome: A column of `daily`. By default the study's outcome.

        Returns:
            A row per scenario: `mean`, `sd`, the mean's 95 % interval, and the `difference` from
            the baseline, paired by replicate, with its interval.
        """
        curves = self._curves(outcome or self._outcome, last_day_only=True)
        outcomes = {scenario: values[:, -1] for scenario, values in curves.items()}
        sets = self.manifest.get("parameter_sets")
        return summarise(outcomes, self.manifest["study"]["baseline"], sets)

    def plot(self, column: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each scenario's mean through time, with its 95 % interval and any reported cases.

        Args:
            column: A column of `daily`. By default the study's outcome.
            ax: Where to draw. By default in a new pyplot figure.
        """
        from abm.report.curves import draw_means

        ax = self._axes(ax)
        draw_means(ax, self, column or self._outcome)
        return ax

    def _answer(self) -> Answer:
        return ranking(self)

    @property
    def _outcome(self) -> str:
        return self.manifest["study"]["outcome"]

    @property
    def _dates(self) -> np.ndarray:
        return np.datetime64(self.manifest["study"]["start"]) + np.arange(self.manifest["days"])

    def _curves(self, column: str, last_day_only: bool = False) -> dict[str, np.ndarray]:
        """Return, by scenario, a column for the whole population as (replicates, days)."""
        known = [name for name in self.manifest["columns"] if name not in KEY_COLUMNS]
        if column not in known:
            raise InputError(f"There is no column {quote(column)}. {suggest(column, known)}")
        first = self.manifest["days"] - 1 if last_day_only else 0
        shape = (self.manifest["study"]["replicates"], self.manifest["days"] - first)
        curves = np.full((len(self.scenarios), *shape), np.nan)
        for rows in self._tables["daily"].batches([*KEY_COLUMNS, column]):
            day = (rows["date"].to_numpy() - self._dates[first]) // np.timedelta64(1, "D")
            wanted = (day >= 0) & pc.equal(rows["region"], WHOLE_POPULATION).to_numpy()
            scenario = pc.index_in(rows["scenario"], pa.array(self.scenarios)).to_numpy()
            at = scenario[wanted], rows["replicate"].to_numpy()[wanted], day[wanted]
            curves[at] = rows[column].to_numpy()[wanted]
        return dict(zip(self.scenarios, curves, strict=True))

    def _mean_breakdown(self, table: str, by: str, column: str) -> pd.Series:
        """Return a breakdown's mean over replicates, by scenario, group and date."""
        keys = ["scenario", by, "date"]
        sums = None
        for rows in self._tables[table].batches([*keys, column]):
            rows = rows if sums is None else pa.concat_tables([sums, rows])
            sums = rows.group_by(keys, use_threads=False).aggregate([(column, "sum")])
            sums = sums.select([*keys, f"{column}_sum"]).rename_columns([*keys, column])
            sums = sums.cast(rows.schema)
        frame = pa.table(sums).to_pandas().set_index(keys)
        return frame[column] / self.manifest["study"]["replicates"]
