"""A daily column through time, with a line for each scenario."""

import numpy as np
from matplotlib.figure import Figure

from abm_core.report.runs import Runs
from abm_core.report.style import count_axis, date_axis, label_line_ends, line_styles, new_figure

_MOST_BANDS = 4  # more would hide each other


def lines_figure(
    runs: Runs, column: str, label: str, *, mean: bool = False, beside_table: bool = False
) -> Figure:
    """Return each scenario's mean, or else its median, with quartiles if there is room for them."""
    styles, ends = line_styles(runs.scenarios, runs.baseline), {}
    figure = new_figure(4.8, 7.2 if beside_table else 9, right=runs.scenarios)
    ax = figure.add_subplot()
    for name, values in runs.curves(column).items():
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        line = values.mean(axis=0) if mean else middle
        ends[name] = line[-1]
        ax.plot(runs.dates, line, lw=1.6, **styles[name])
        if not mean and (len(runs.scenarios) <= _MOST_BANDS or name == runs.baseline):
            ax.fill_between(runs.dates, low, high, color=styles[name]["color"], alpha=0.15, lw=0)
    ax.margins(x=0)
    ax.set_ylabel(label)
    count_axis(ax)
    date_axis(ax)
    label_line_ends(ax, ends, styles)
    return figure
