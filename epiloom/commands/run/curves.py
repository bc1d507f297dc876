"""Figures of a result's daily values."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.report.runs import Runs, modelled
from abm_core.report.style import (
    INK,
    MUTED,
    count_axis,
    date_axis,
    drawing,
    label_line_ends,
    line_styles,
    new_panels,
    short,
)
from abm_core.report.words import capitalised, some_of
from epiloom.inference.intervals import STUDENT, outcome_interval


def draw_means(ax: Axes, runs: Runs, column: str) -> None:
    """Draw each scenario's mean, with the mean's 95 % interval as a band."""
    curves, dates, ceilings = modelled(runs.outcomes(column)), runs.dates, runs.ceilings(column)
    labels = runs.labels
    styles = line_styles(list(labels.values()), labels.get(runs.baseline, ""))
    sets, method = runs.manifest.get("parameter_sets"), runs.manifest.get("intervals", STUDENT)
    marker, ends = "o" if len(dates) == 1 else None, {}
    with drawing():
        for name, values in curves.items():
            mean = values.mean(axis=0)
            if name not in labels:
                ax.plot(dates, mean, lw=0.5, marker=marker, color="#cccccc", zorder=0.9)
                continue
            style, ends[labels[name]] = styles[labels[name]], mean[-1]
            ax.plot(dates, mean, lw=1.8, marker=marker, **style)
            if len(values) > 1 and runs.has_band(name):
                low, high = outcome_interval(values, sets, ceilings[name], method)
                ax.fill_between(dates, low, high, color=style["color"], alpha=0.15, lw=0)
        if lacking := [short(name, 24) for name in runs.scenarios if name not in curves]:
            note = f"Not modelled in {some_of(lacking, 2)}"
            ax.text(0.99, 0.01, note, transform=ax.transAxes, ha="right", color=MUTED, size=9)
        if _draw_reported(ax, runs, column):
            ax.legend(loc="upper left")
        ax.margins(x=0)
        ax.spines[["top", "right"]].set_visible(False)  # the axes may be the user's
        ax.set_ylabel(capitalised(runs.words(column)))
        count_axis(ax)
        date_axis(ax)
        label_line_ends(ax, ends, styles)


def spread_figure(runs: Runs, column: str, order: list[str]) -> Figure:
    """Return a panel for each scenario, with the median and the middle 50 and 90 % of runs."""
    curves, dates = runs.outcomes(column), runs.dates
    styles = line_styles(runs.scenarios, runs.baseline)
    across = 3 if len(order) <= 9 else 4
    figure, panels = new_panels(len(order), row_height=1.9, most_across=across)
    figure.subplots_adjust(wspace=0.1 * (across + 1))
    for ax, name in zip(panels, order, strict=True):
        quantiles = np.quantile(curves[name], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        for low, high in ((0, 4), (1, 3)):
            colour = styles[name]["color"]
            ax.fill_between(dates, quantiles[low], quantiles[high], color=colour, alpha=0.2, lw=0)
        ax.plot(dates, quantiles[2], color=styles[name]["color"])
        _draw_reported(ax, runs, column, size=2.5)
        ax.margins(x=0)
        ax.set_title(short(name, 96 // across))
        ax.locator_params(axis="y", nbins=4)
        count_axis(ax)
        date_axis(ax, most_ticks=5)
    figure.supylabel(capitalised(runs.words(column)), fontsize=10, x=0.005)
    return figure


def _draw_reported(ax: Axes, runs: Runs, column: str, size: float = 4) -> bool:
    """Add the reported cases as dots, if there are any that compare with this column."""
    if column != "cumulative_cases_per_100k" or "observed" not in runs.tables:
        return False
    observed = runs.rows("observed")
    size = size if len(observed) < 40 else size / 2
    ax.plot(
        observed["date"], observed[column], "o", ms=size, mfc="white", mec=INK, label="reported"
    )
    return True
