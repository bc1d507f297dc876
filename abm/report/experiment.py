"""The report on an experiment."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm.registry import MODELS
from abm.report.curves import draw_means, spread_figure
from abm.report.page import Page, Section
from abm.report.ranking import headline, ranking_caption, ranking_table
from abm.report.style import INK, MUTED, drawing, line_styles, new_figure, short
from abm.report.timetable import timetable_figure
from abm.report.words import column_words, number
from abm.results.result import Result


def report_on(result: Result) -> Page:
    """Return the page for a result."""
    manifest = result.manifest
    with drawing():
        sections = list(_general_sections(result))
        for name, model in MODELS.items():
            if model.figures and manifest["study"].get(name):
                sections += import_module(model.figures).sections(result)
    return Page(
        manifest["study"]["name"], "scenarios compared", sections, manifest, manifest["stand_ins"]
    )


def _general_sections(result: Result) -> Iterator[Section]:
    summary, outcome = result.summary(), result._outcome
    baseline = result.manifest["study"]["baseline"]
    means = new_figure(5.6, width=7.2, right=result.scenarios)
    draw_means(means.add_subplot(), result, outcome)
    yield Section(
        headline(result, summary), ranking_caption(result), ranking_table(result, summary), means
    )

    compared = summary[(summary["scenario"] != baseline) & summary["difference_ci_low"].notna()]
    if len(compared):
        unclear = compared[compared["difference_ci_low"] * compared["difference_ci_high"] <= 0]
        yield Section(
            f"How sure are the differences from {baseline}?",
            "A replicate has the same people and the same luck in every scenario, so each is set "
            "against its own baseline. "
            + (
                f"The 95 % interval includes 0 for {', '.join(unclear['scenario'])}."
                if len(unclear)
                else "No 95 % interval includes 0."
            )
            + " The intervals cover chance, not doubt about the model.",
            figure=_differences_figure(result, compared),
        )

    yield Section(
        "How much do single runs vary?",
        "The median run, with the middle 50 % and 90 % of runs. Each panel has its own scale."
        + _against_reports(result),
        figure=spread_figure(result, outcome, list(summary["scenario"])),
    )

    levers = result.table("levers")
    if len(levers):
        order = sorted(result.scenarios, key=lambda name: name != baseline)
        yield Section(
            "What was in force when?",
            f"The levers in {order[0]}, then those that each other scenario sets differently. "
            "Darker is stricter.",
            figure=timetable_figure(levers, order, result._dates),
        )


def _against_reports(result: Result) -> str:
    column, baseline = "cumulative_cases_per_100k", result.manifest["study"]["baseline"]
    if "observed" not in result._tables or baseline not in result.scenarios:
        return ""
    mean = pd.Series(result._curves(column)[baseline].mean(axis=0), result._dates)
    gaps = (result.table("observed").set_index("date")[column] - mean).dropna()
    if gaps.empty:
        return ""
    return (" Dots are the reported cases." if result._outcome == column else "") + (
        f" The mean of {baseline} misses the reported cases by "
        f"{number(np.sqrt((gaps**2).mean()))} per 100,000 (root mean square)."
    )


def _differences_figure(result: Result, compared: pd.DataFrame) -> Figure:
    styles = line_styles(result.scenarios, result.manifest["study"]["baseline"])
    figure = new_figure(0.3 * len(compared) + 0.9, left=compared["scenario"])
    ax = figure.add_subplot()
    colours, rows = [styles[name]["color"] for name in compared["scenario"]], range(len(compared))
    ax.axvline(0, color=MUTED, lw=0.8)
    ax.hlines(rows, compared["difference_ci_low"], compared["difference_ci_high"], colours, lw=2)
    ax.scatter(compared["difference"], rows, color=colours, zorder=3)
    ax.set_yticks(rows, [short(name) for name in compared["scenario"]], color=INK)
    ax.set(
        ylim=(len(compared) - 0.5, -0.5), xlabel=f"Difference in {column_words(result._outcome)}"
    )
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x")
    return figure
