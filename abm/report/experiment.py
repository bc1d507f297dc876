"""The report on an experiment."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm.registry import MODELS
from abm.report.curves import draw_means, spread_figure
from abm.report.hybrid import hybrid_sections
from abm.report.sweeps import sweep_sections
from abm.report.timetable import timetable_figure
from abm.report.triggers import trigger_sections
from abm.results.run import RunResult
from abm_core.report.intervals import draw_intervals
from abm_core.report.page import Page, Section
from abm_core.report.style import drawing, line_styles, new_figure
from abm_core.report.words import number


def report_on(result: RunResult) -> Page:
    """Return the page for a result."""
    manifest = result.manifest
    with drawing():
        sections = list(_general_sections(result))
        modules = (model.figures for name, model in MODELS.items() if name in manifest["models"])
        for module in dict.fromkeys(filter(None, modules)):
            sections += import_module(module).sections(result._runs)
    return Page(
        manifest["study"]["name"], "scenarios compared", sections, manifest, result.warnings
    )


def _general_sections(result: RunResult) -> Iterator[Section]:
    summary, outcome = result.summary(), result._runs.outcome
    baseline = result.manifest["study"]["baseline"]
    means = new_figure(5.6, width=7.2, right=result.scenarios)
    draw_means(means.add_subplot(), result._runs, outcome)
    yield Section(*result._answer(), means)

    compared = summary[(summary["scenario"] != baseline) & summary["difference_ci_low"].notna()]
    if len(compared):
        unclear = compared[compared["difference_ci_low"] * compared["difference_ci_high"] <= 0]
        yield Section(
            f"How sure are the differences from {baseline}?",
            "A replicate has the same start and the same luck in every scenario, so each is set "
            "against its own baseline. "
            + (
                f"The 95 % interval includes 0 for {', '.join(unclear['scenario'])}."
                if len(unclear)
                else "No 95 % interval includes 0."
            )
            + (
                " The intervals cover chance and the parameter sets, not other doubts."
                if "parameter_sets" in result.manifest
                else " The intervals cover what replicates draw, and no other doubts."
            ),
            figure=_differences_figure(result, compared),
        )

    title, shown = "What does each scenario do?", ""
    if result.manifest["study"]["replicates"] > 1:
        title = "How much do single runs vary?"
        shown = "The median run, with the middle 50 % and 90 % of runs. "
    yield Section(
        title,
        f"{shown}Each panel has its own scale.{_against_reports(result)}",
        figure=spread_figure(result._runs, outcome, result._runs.ranked),
    )

    yield from hybrid_sections(result._runs)
    yield from sweep_sections(result._runs)
    yield from trigger_sections(result._runs)

    levers = result.table("levers")
    if len(levers):
        order = sorted(result.scenarios, key=lambda name: name != baseline)
        yield Section(
            "What was planned for when?",
            f"The levers in {order[0]}, then those that each other scenario sets differently. "
            "Darker is stricter.",
            figure=timetable_figure(levers, order, result._runs.dates),
        )


def _against_reports(result: RunResult) -> str:
    column, baseline = "cumulative_cases_per_100k", result.manifest["study"]["baseline"]
    if "observed" not in result._tables or baseline not in result.scenarios:
        return ""
    mean = pd.Series(result._runs.outcomes(column)[baseline].mean(axis=0), result._runs.dates)
    gaps = (result.table("observed").set_index("date")[column] - mean).dropna()
    if gaps.empty:
        return ""
    return (" Dots are the reported cases." if result._runs.outcome == column else "") + (
        f" The mean of {baseline} misses the reported cases by "
        f"{number(np.sqrt((gaps**2).mean()))} per 100,000 (root mean square)."
    )


def _differences_figure(result: RunResult, compared: pd.DataFrame) -> Figure:
    styles = line_styles(result.scenarios, result.manifest["study"]["baseline"])
    figure = new_figure(0.3 * len(compared) + 0.9, left=compared["scenario"])
    ax = figure.add_subplot()
    colours = [styles[name]["color"] for name in compared["scenario"]]
    values = compared["difference"], compared["difference_ci_low"], compared["difference_ci_high"]
    label = f"Difference in {result._runs.words(result._runs.outcome)}"
    draw_intervals(ax, compared["scenario"], *values, colours, label)
    return figure
