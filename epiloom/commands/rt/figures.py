"""The figures of the reproduction number."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.report.style import COLOURS, MUTED, count_axis, date_axis, drawing, new_figure

_HIGHEST_SHOWN = 4  # an outbreak's first estimates would flatten the rest


def draw_estimates(ax: Axes, estimates: pd.DataFrame, in_lockdown: float | None) -> None:
    """Draw the reliable estimates with their credible intervals, and R in lockdown."""
    rows = estimates.set_index("date")
    shown = rows[["mean", "ci_low", "q25", "q75", "ci_high"]].where(rows["reliable"], axis=0)
    with drawing():
        for low, high in (("ci_low", "ci_high"), ("q25", "q75")):
            ax.fill_between(shown.index, shown[low], shown[high], color=COLOURS[0], alpha=0.2, lw=0)
        marker = "o" if len(rows) < 9 else None
        ax.plot(shown.index, shown["mean"], color=COLOURS[0], lw=1.5, marker=marker)
        ax.plot(rows.index[[0, -1]], [1, 1], color=MUTED, lw=0.8)
        if in_lockdown is not None:
            label = f"In lockdown: {in_lockdown:.2f}"
            ax.axhline(in_lockdown, color=COLOURS[1], lw=1, ls="--", label=label)
            ax.legend(loc="upper right")
        usual = max(_HIGHEST_SHOWN, 1.5 * shown["mean"].fillna(0).quantile(0.75))
        ax.set(ylabel="Reproduction number", ylim=(0, min(ax.get_ylim()[1], usual)))
        ax.margins(x=0)
        count_axis(ax)
        date_axis(ax)


def cases_figure(cases: pd.DataFrame) -> Figure:
    """Return the epidemic curve: new cases by date."""
    figure = new_figure(3)
    ax = figure.add_subplot()
    ax.fill_between(cases["date"], cases["new_cases"], step="mid", color=COLOURS[3], lw=0)
    ax.margins(x=0)
    ax.set_ylabel("New cases")
    count_axis(ax)
    date_axis(ax)
    return figure
