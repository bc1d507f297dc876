"""The result of an experiment."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from abm.report.ranking import ranking
from abm.results.result import Result
from abm.results.summary import summarise
from abm_core.report.page import Answer
from abm_core.report.runs import Runs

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
        curves = self._runs.outcomes(outcome or self._runs.outcome, last_day_only=True)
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
        draw_means(ax, self._runs, column or self._runs.outcome)
        return ax

    def _answer(self) -> Answer:
        return ranking(self)

    @cached_property
    def _runs(self) -> Runs:
        return Runs(self.manifest, self._tables)
