"""A daily column through time, with a line for each scenario."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from abm_core.cohort import WHOLE_POPULATION
from abm_core.report.page import Section, TextTable
from abm_core.report.runs import Runs, modelled
from abm_core.report.style import (
    count_axis,
    date_axis,
    label_line_ends,
    line_styles,
    new_figure,
    new_panels,
    short,
)
from abm_core.report.words import capitalised, column_words, some_of

_MAX_QUARTILES = 4  # scenarios with bands of quartiles, which are wide
_MAX_IN_A_LEGEND = 9
_MAX_STATES = 24


def lines_section(
    runs: Runs,
    title: str,
    text: str,
    column: str,
    label: str,
    *,
    mean: bool = False,
    table: TextTable | None = None,
    region: str = WHOLE_POPULATION,
) -> Section:
    """Return a section with each scenario's mean, or else its median and perhaps quartiles.

    It names the scenarios in which the column is missing, and draws no line for them.
    """
    curves = modelled(runs.curves(column, region=region))
    if not curves:
        return Section(title, runs.note_on_missing(curves).strip())
    styles, lines = line_styles(runs.scenarios, runs.baseline), {}
    figure = new_figure(4.8, 7.2 if table else 9, right=runs.scenarios)
    ax = figure.add_subplot()
    for name, values in curves.items():
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        lines[name] = values.mean(axis=0) if mean else middle
        if not mean and runs.has_band(name, _MAX_QUARTILES):
            ax.fill_between(runs.dates, low, high, color=styles[name]["color"], alpha=0.15, lw=0)
    draw_lines(ax, runs, lines, label)
    return Section(title, text + runs.note_on_missing(curves), table, figure)


def draw_lines(ax: Axes, runs: Runs, lines: Mapping[str, np.ndarray], label: str) -> None:
    """Draw values by day for some scenarios, each named at its last value that is known."""
    styles, ends = line_styles(runs.scenarios, runs.baseline), {}
    for name, line in lines.items():
        ax.plot(runs.dates, line, lw=1.6, **styles[name])
        ends[name] = np.append(np.nan, line[np.isfinite(line)])[-1]
    ax.margins(x=0)
    ax.set_ylabel(label)
    count_axis(ax)
    date_axis(ax)
    label_line_ends(ax, ends, styles)


def states_section(runs: Runs, states: Sequence[str]) -> Section:
    """Return a section with a panel for each state that the whole population has."""
    title, means = "How did each state change?", {}
    for state in states[:_MAX_STATES]:
        means[state] = {
            name: own.mean(axis=0) for name, own in modelled(runs.curves(state)).items()
        }
    notes = ""
    if lacking := [state for state, lines in means.items() if len(lines) < len(runs.scenarios)]:
        notes += (
            f" Lines are left out where a scenario does not model {some_of(lacking)} for everyone."
        )
    if len(states) > _MAX_STATES:
        notes += f" daily.parquet has {len(states) - _MAX_STATES:,} more states."
    means = {state: lines for state, lines in means.items() if lines}
    if not means:
        return Section(title, notes.strip())
    styles, drawn = line_styles(runs.scenarios, runs.baseline), {}
    figure, panels = new_panels(len(means), row_height=2.3)
    figure.subplots_adjust(left=0.12, wspace=0.5)
    for ax, (state, lines) in zip(panels, means.items(), strict=True):
        for name, line in lines.items():
            (drawn[name],) = ax.plot(runs.dates, line, lw=1.5, **styles[name])
        ax.set_title(short(capitalised(column_words(state)), 28))
        ax.margins(x=0)
        count_axis(ax)
        date_axis(ax, most_ticks=4)
    if len(runs.scenarios) > 1 and len(drawn) <= _MAX_IN_A_LEGEND:
        panels[0].legend(drawn.values(), [short(name, 20) for name in drawn], fontsize=8.5)
    text = "The mean over runs, for the whole population. Each panel has its own scale."
    return Section(title, text + notes, figure=figure)
