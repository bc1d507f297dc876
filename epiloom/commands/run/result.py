"""The result of an experiment."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import pandas as pd

from abm_core.errors import InputError, quote
from abm_core.report.page import Answer
from abm_core.report.runs import Runs, modelled
from epiloom.commands.result import Result
from epiloom.commands.run.ranking import ranking
from epiloom.inference.intervals import STUDENT, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RunResult(Result, command="run"):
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
            the baseline, paired by replicate, with its interval. All are NaN for a scenario that
            does not model the outcome.
        """
        runs, column = self._runs, self._column(outcome)
        curves = runs.outcomes(column, last_day_only=True)
        outcomes = {scenario: values[:, -1] for scenario, values in curves.items()}
        sets, method = self.manifest.get("parameter_sets"), self.manifest.get("intervals", STUDENT)
        return summarise(outcomes, runs.baseline, sets, runs.ceilings(column), method)

    def plot(self, column: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each scenario's mean through time, with its 95 % interval and any reported cases.

        Of more than 24 scenarios, those that the report shows are named, and the others are grey.
        Of more than 9, only the baseline has its interval.

        Args:
            column: A column of `daily`. By default the study's outcome.
            ax: Where to draw. By default in a new pyplot figure.
        """
        from epiloom.commands.run.curves import draw_means

        column = self._column(column)
        if not modelled(self._runs.outcomes(column, last_day_only=True)):
            raise InputError(
                f"No scenario models the column {quote(column)} for everyone, so there is nothing "
                "to draw. `daily` has it for the regions that model it."
            )
        ax = self._axes(ax)
        draw_means(ax, self._runs, column)
        return ax

    def _column(self, given: str | None) -> str:
        is_default = isinstance(given, str | None) and not given
        return self._runs.outcome if is_default else cast(str, given)

    def _answer(self) -> Answer:
        return ranking(self)

    @cached_property
    def _runs(self) -> Runs:
        return Runs(self.manifest, self._tables)
