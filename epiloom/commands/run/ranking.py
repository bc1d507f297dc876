"""The ranked table of scenarios, for the report and the terminal."""

from typing import TYPE_CHECKING

import pandas as pd

from abm_core.report.page import Answer, Grid
from abm_core.report.words import capitalised, counted, interval, number

if TYPE_CHECKING:
    from epiloom.commands.run.result import RunResult


def ranking(result: "RunResult") -> Answer:
    """Return the scenarios in order, with the largest difference as the headline."""
    summary = result.summary()
    return Answer(_headline(result, summary), _caption(result, summary), _table(result, summary))


def _table(result: "RunResult", summary: pd.DataFrame) -> Grid:
    """Return the summary as text."""
    baseline, like = result.manifest["study"]["baseline"], summary["mean"].abs().median()
    labels, rows = result._runs.labels, []
    for row in summary[summary["scenario"].isin(list(labels))].itertuples():
        paired = interval(row.difference_ci_low, row.difference_ci_high, like, signed=True)
        rows.append(
            [
                f"{labels[row.scenario]}\n{result.manifest['scenarios'][row.scenario]}",
                f"{number(row.mean, like)}\n{interval(row.ci_low, row.ci_high, like)}",
                number(row.sd, like),
                ""
                if row.scenario == baseline
                else f"{number(row.difference, like, True)}\n{paired}",
            ]
        )
    if result.manifest["study"]["replicates"] == 1:
        return Grid(["Scenario", "Value", "Difference"], [row[:2] + row[3:] for row in rows])
    return Grid(["Scenario", "Mean", "SD", "Difference"], rows)


def _caption(result: "RunResult", summary: pd.DataFrame) -> str:
    """Say what the table's numbers are."""
    study = result.manifest["study"]
    what = f"{result._runs.words(study['outcome'])} on {result._runs.dates[-1]}"
    if study["replicates"] == 1:
        caption, paired = f"{capitalised(what)}, in a single run.", ""
    else:
        caption = f"Mean {what} over {study['replicates']:,} replicates, with 95 % intervals."
        paired = ", paired by replicate"
    if (sets := result.manifest.get("parameter_sets", 0)) > 1:
        caption += f" They include the spread over {counted(sets, 'parameter set')}."
    known = set(summary.dropna(subset="mean")["scenario"])
    caption += result._runs.note_on_missing(known)
    if (shown := len(result._runs.labels)) < len(summary):
        caption += (
            f" Of {len(summary):,} scenarios, {shown} are shown, with their ranks: the highest, "
            "the lowest and some between. summary.csv and daily.parquet have them all."
        )
    if study["baseline"] not in known:
        cause = "lacks the outcome" if study["baseline"] in result.scenarios else "was not run"
        return f"{caption} There are no differences, as {study['baseline']} {cause}."
    return f"{caption} Differences are from {study['baseline']}{paired}."


def _headline(result: "RunResult", summary: pd.DataFrame) -> str:
    """Return the answer in one line."""
    study, summary = result.manifest["study"], summary.dropna(subset="mean")
    outcome = result._runs.words(study["outcome"])
    if summary.empty:
        return f"The outcome, {outcome}, is not modelled for everyone in any scenario"
    if len(summary) == 1 or study["baseline"] not in set(summary["scenario"]):
        top = summary.iloc[0]
        return f"{top.scenario}: {number(top['mean'])} {outcome}"
    base = summary.set_index("scenario")["mean"][study["baseline"]]
    shown = summary[summary["scenario"].isin(list(result._runs.labels))]  # both ends are in it
    most = shown.loc[shown["difference"].abs().idxmax()]
    if most.difference == 0:
        return f"No scenario differs from {study['baseline']}: {number(base)} {outcome}"
    verb = "gives" if len(summary) == 2 else "makes the largest difference:"
    is_unsure = most.difference_ci_low * most.difference_ci_high <= 0
    return (
        f"{most.scenario} {verb} {number(most['mean'])} {outcome}, against {number(base)} in "
        f"{study['baseline']}{', though that may be chance' if is_unsure else ''}"
    )
