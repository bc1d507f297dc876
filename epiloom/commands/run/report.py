"""The report on an experiment."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm_core.report.intervals import draw_intervals
from abm_core.report.page import Page, Section
from abm_core.report.runs import Runs
from abm_core.report.style import COLOURS, INK, count_axis, drawing, line_styles, new_figure, short
from abm_core.report.words import capitalised, number
from epiloom.commands.run.curves import draw_means, spread_figure
from epiloom.commands.run.hybrid import hybrid_sections
from epiloom.commands.run.result import RunResult
from epiloom.commands.run.sweeps import sweep_sections
from epiloom.commands.run.timetable import timetable_figure
from epiloom.commands.run.triggers import trigger_sections
from epiloom.config.registry import MODELS

_MOST_NAMED = 8  # scenarios, in a sentence


def report_on(result: RunResult, settings: Mapping[str, Mapping[str, Any]]) -> Page:
    """Return the page for a result, given `Runs.sections` for the scenarios that it shows."""
    manifest, runs = result.manifest, result._runs.shown(settings)
    with drawing():
        sections = [*_outcome_sections(result, runs), *_measures_sections(runs)]
        modules = (model.figures for name, model in MODELS.items() if runs.settings_of(name))
        for module in dict.fromkeys(filter(None, modules)):
            sections += import_module(module).sections(runs)
    return Page(
        manifest["study"]["name"], "scenarios compared", sections, manifest, result.warnings
    )


def _outcome_sections(result: RunResult, runs: Runs) -> Iterator[Section]:
    summary = result.summary().dropna(subset="mean")
    if summary.empty:
        yield Section(*result._answer())
        return
    means = new_figure(5.6, width=7.2, right=runs.scenarios)
    draw_means(means.add_subplot(), runs, runs.outcome)
    yield Section(*result._answer(), means)

    summary["label"] = summary["scenario"].map(result._runs.labels)
    shown = summary.dropna(subset="label")
    if len(runs.scenarios) < len(result.scenarios):
        yield Section(
            f"How do all {len(result.scenarios):,} scenarios compare?",
            "Each scenario's mean by its rank, with any 95 % interval as a band. Dots are the "
            f"{len(shown)} that the rest of this report shows. summary.csv has them all.",
            figure=_ranks_figure(runs, summary),
        )

    compared = summary[(summary["label"] != runs.baseline) & summary["difference_ci_low"].notna()]
    if compared["label"].notna().any():
        unclear = compared[compared["difference_ci_low"] * compared["difference_ci_high"] <= 0]
        names = ", ".join(unclear["label"].dropna())
        if len(unclear) > _MOST_NAMED or unclear["label"].isna().any():
            names = f"{len(unclear):,} of the {len(compared):,} other scenarios"
        yield Section(
            f"How sure are the differences from {runs.baseline}?",
            "A replicate has the same start and the same luck in every scenario, so each is set "
            "against its own baseline. "
            + (
                f"The 95 % interval includes 0 for {names}."
                if names
                else "No 95 % interval includes 0."
            )
            + (
                " The intervals cover chance and the parameter sets, not other doubts."
                if "parameter_sets" in runs.manifest
                else " The intervals cover what replicates draw, and no other doubts."
            ),
            figure=_differences_figure(runs, compared.dropna(subset="label")),
        )

    title, text = "What does each scenario do?", ""
    if runs.study["replicates"] > 1:
        title = "How much do single runs vary?"
        text = "The median run, with the middle 50 % and 90 % of runs. "
    yield Section(
        title,
        f"{text}Each panel has its own scale.{_against_reports(runs)}",
        figure=spread_figure(runs, runs.outcome, shown["label"].tolist()),
    )


def _measures_sections(runs: Runs) -> Iterator[Section]:
    yield from hybrid_sections(runs)
    yield from sweep_sections(runs)
    yield from trigger_sections(runs)

    levers = runs.rows("levers")
    if len(levers):
        order = sorted(runs.scenarios, key=lambda name: name != runs.baseline)
        has_ranges = (levers["low"] < levers["high"]).any()
        yield Section(
            "What was planned for when?",
            f"The levers in {order[0]}, then those that each other scenario sets differently. "
            "Darker is stricter."
            + " Within a range, each replicate has its own value."
            * int(has_ranges),
            figure=timetable_figure(levers, order, runs.dates),
        )


def _against_reports(runs: Runs) -> str:
    column = "cumulative_cases_per_100k"
    if "observed" not in runs.tables or runs.baseline not in runs.scenarios:
        return ""
    mean = pd.Series(runs.outcomes(column)[runs.baseline].mean(axis=0), runs.dates)
    gaps = (runs.rows("observed").set_index("date")[column] - mean).dropna()
    if gaps.empty:
        return ""
    return (" Dots are the reported cases." if runs.outcome == column else "") + (
        f" The mean of {runs.baseline} misses the reported cases by "
        f"{number(np.sqrt((gaps**2).mean()))} per 100,000 (root mean square)."
    )


def _ranks_figure(runs: Runs, summary: pd.DataFrame) -> Figure:
    figure, ranks = new_figure(3.6), np.arange(1, len(summary) + 1)
    ax = figure.add_subplot(xlabel="Rank", ylabel=capitalised(runs.words(runs.outcome)))
    ax.fill_between(
        ranks, summary["ci_low"], summary["ci_high"], color=COLOURS[0], alpha=0.15, lw=0
    )
    is_shown = summary["label"].notna().tolist()
    ax.plot(ranks, summary["mean"], "o-", markevery=is_shown, ms=4, color=COLOURS[0])
    for mean in summary.loc[summary["label"] == runs.baseline, "mean"]:
        ax.axhline(mean, color=INK, lw=0.8, label=short(runs.baseline))
        ax.legend(loc="upper right")
    ax.margins(x=0.01)
    count_axis(ax)
    return figure


def _differences_figure(runs: Runs, compared: pd.DataFrame) -> Figure:
    styles = line_styles(runs.scenarios, runs.baseline)
    figure = new_figure(0.3 * len(compared) + 0.9, left=compared["label"])
    ax = figure.add_subplot()
    colours = [styles[name]["color"] for name in compared["label"]]
    values = compared["difference"], compared["difference_ci_low"], compared["difference_ci_high"]
    label = f"Difference in {runs.words(runs.outcome)}"
    draw_intervals(ax, compared["label"], *values, colours, label)
    return figure
