"""A daily column through time, with a line for each scenario."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.cohort import WHOLE_POPULATION
from abm_core.report.page import Section
from abm_core.report.runs import Runs
from abm_core.report.style import (
    count_axis,
    date_axis,
    label_line_ends,
    line_styles,
    new_figure,
    new_panels,
    short,
)
from abm_core.report.words import capitalised, column_words

_MOST_BANDS = 4  # more would hide each other
_MOST_IN_A_LEGEND = 9


def lines_figure(
    runs: Runs,
    column: str,
    label: str,
    *,
    mean: bool = False,
    beside_table: bool = False,
    region: str = WHOLE_POPULATION,
) -> Figure:
    """Return each scenario's mean, or else its median, with quartiles if there is room for them."""
    styles, lines = line_styles(runs.scenarios, runs.baseline), {}
    figure = new_figure(4.8, 7.2 if beside_table else 9, right=runs.scenarios)
    ax = figure.add_subplot()
    for name, values in runs.curves(column, region=region).items():
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        lines[name] = values.mean(axis=0) if mean else middle
        if not mean and (len(runs.scenarios) <= _MOST_BANDS or name == runs.baseline):
            ax.fill_between(runs.dates, low, high, color=styles[name]["color"], alpha=0.15, lw=0)
    draw_lines(ax, runs, lines, label)
    return figure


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
    """Return a section with a panel for each state."""
    styles = line_styles(runs.scenarios, runs.baseline)
    figure, panels = new_panels(len(states), row_height=2.3)
    figure.subplots_adjust(left=0.12, wspace=0.5)
    for ax, state in zip(panels, states, strict=True):
        lines = [
            ax.plot(runs.dates, values.mean(axis=0), lw=1.5, **styles[name])[0]
            for name, values in runs.curves(state).items()
        ]
        ax.set_title(short(capitalised(column_words(state)), 28))
        ax.margins(x=0)
        count_axis(ax)
        date_axis(ax, most_ticks=4)
    if 1 < len(lines) <= _MOST_IN_A_LEGEND:
        panels[0].legend(lines, [short(name, 20) for name in runs.scenarios], fontsize=8.5)
    text = "The mean over runs, for the whole population. Each panel has its own scale."
    return Section("How did each state change?", text, figure=figure)
