"""The result of `epiloom run`, and the ranking of scenarios with which its report opens."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import pandas as pd

from abm_core.errors import InputError, quote
from abm_core.report.page import Answer, TextTable
from abm_core.report.runs import Runs, modelled
from abm_core.report.words import capitalised, counted, interval, number
from epiloom.commands.result import Result
from epiloom.inference.intervals import STUDENT, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RunResult(Result, command="run"):
    """Every replicate of every scenario, as `Study.run` returns them.

    Example:
        >>> study = epiloom.Study.example("hamburg").with_settings({"replicates": 4})
        >>> result = study.run(scenarios=["baseline", "no_quarantine"])
        >>> result.summary()["scenario"].tolist()
        ['no_quarantine', 'baseline']
        >>> result.daily.columns[:4].tolist()
        ['scenario', 'replicate', 'region', 'date']
        >>> result.plot("incidence").get_ylabel()
        'Cases in 7 days per 100,000'
    """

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
            A row per `scenario`, in the unit of the column: `mean` and `sd` over the `replicates`,
            and the mean's 95 % confidence interval from `ci_low` to `ci_high`. `difference` is
            from the baseline, paired by replicate, between `difference_ci_low` and
            `difference_ci_high`. The values are NaN if a scenario does not model the outcome.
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

        Returns:
            The Matplotlib axes.
        """
        from epiloom.commands.run.figures import draw_means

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
        runs, summary = self._runs, self.summary()
        return Answer(_headline(runs, summary), _caption(runs, summary), _table(runs, summary))

    @cached_property
    def _runs(self) -> Runs:
        return Runs(self.manifest, self._tables)


def _table(runs: Runs, summary: pd.DataFrame) -> TextTable:
    """Return the summary as text."""
    baseline, typical = runs.study["baseline"], summary["mean"].abs().median()
    labels, rows = runs.labels, []
    for row in summary[summary["scenario"].isin(list(labels))].itertuples():
        paired = interval(row.difference_ci_low, row.difference_ci_high, typical, signed=True)
        rows.append(
            [
                f"{labels[row.scenario]}\n{runs.manifest['scenarios'][row.scenario]}",
                f"{number(row.mean, typical)}\n{interval(row.ci_low, row.ci_high, typical)}",
                number(row.sd, typical),
                ""
                if row.scenario == baseline
                else f"{number(row.difference, typical, True)}\n{paired}",
            ]
        )
    if runs.study["replicates"] == 1:
        return TextTable(["Scenario", "Value", "Difference"], [row[:2] + row[3:] for row in rows])
    return TextTable(["Scenario", "Mean", "SD", "Difference"], rows)


def _caption(runs: Runs, summary: pd.DataFrame) -> str:
    """Say what the table's numbers are."""
    study = runs.study
    what = f"{runs.words(study['outcome'])} on {runs.dates[-1]}"
    if study["replicates"] == 1:
        caption, paired = f"{capitalised(what)}, in a single run.", ""
    else:
        caption = f"Mean {what} over {study['replicates']:,} replicates, with 95 % intervals."
        paired = ", paired by replicate"
    if (sets := runs.manifest.get("parameter_sets", 0)) > 1:
        caption += f" They include the spread over {counted(sets, 'parameter set')}."
    known = set(summary.dropna(subset="mean")["scenario"])
    caption += runs.note_on_missing(known)
    if (shown := len(runs.labels)) < len(summary):
        caption += (
            f" Of {len(summary):,} scenarios, {shown} are shown, with their ranks: the highest, "
            "the lowest and some between. summary.csv and daily.parquet have them all."
        )
    if study["baseline"] not in known:
        cause = "lacks the outcome" if study["baseline"] in runs.scenarios else "was not run"
        return f"{caption} There are no differences, as {study['baseline']} {cause}."
    return f"{caption} Differences are from {study['baseline']}{paired}."


def _headline(runs: Runs, summary: pd.DataFrame) -> str:
    """Return the largest difference from the baseline, in one line."""
    study, summary = runs.study, summary.dropna(subset="mean")
    outcome = runs.words(study["outcome"])
    if summary.empty:
        return f"The outcome, {outcome}, is not modelled for everyone in any scenario"
    if len(summary) == 1 or study["baseline"] not in set(summary["scenario"]):
        top = summary.iloc[0]
        return f"{top.scenario}: {number(top['mean'])} {outcome}"
    base = summary.set_index("scenario")["mean"][study["baseline"]]
    shown = summary[summary["scenario"].isin(list(runs.labels))]  # includes both extremes
    largest = shown.loc[shown["difference"].abs().idxmax()]
    if largest.difference == 0:
        return f"No scenario differs from {study['baseline']}: {number(base)} {outcome}"
    verb = "gives" if len(summary) == 2 else "makes the largest difference:"
    includes_zero = largest.difference_ci_low * largest.difference_ci_high <= 0
    return (
        f"{largest.scenario} {verb} {number(largest['mean'])} {outcome}, against {number(base)} in "
        f"{study['baseline']}{', though that may be due to chance' if includes_zero else ''}"
    )
