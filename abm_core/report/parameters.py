"""Figures about parameters: axes that show a range, and elasticities through time."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from abm_core.report.style import MUTED, date_axis, line_styles, short


def label_range(ax: Axes, axis: str, searched: Mapping[str, Any]) -> None:
    """Label and scale the axis `x` or `y` for one of the `ranges` in a manifest."""
    scale = "log" if searched["scale"] == "log" else "linear"
    ax.set(**{f"{axis}label": short(searched["key"]), f"{axis}scale": scale})
    ax.update_datalim([(searched["low"],) * 2, (searched["high"],) * 2], axis == "x", axis == "y")
    if scale == "log":
        plain_log_ticks(getattr(ax, f"{axis}axis"), searched["low"], searched["high"])
    else:
        getattr(ax, f"{axis}axis").set_major_locator(
            ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=searched["scale"] == "integer")
        )


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a log axis with plain numbers."""
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 8 * low else range(1, 10)
    axis.set_major_locator(ticker.LogLocator(subs=tuple(steps)))
    axis.set_major_formatter("{x:,.6g}")
    axis.set_minor_locator(ticker.NullLocator())


def draw_elasticities(ax: Axes, rows: pd.DataFrame, most_ticks: int = 8) -> None:
    """Draw a line for each parameter, from rows of `parameter`, `date` and `elasticity`."""
    styles = line_styles(rows["parameter"].unique(), baseline="")
    ax.axhline(0, color=MUTED, lw=0.8)
    for key, line in rows.groupby("parameter", sort=False):
        label = short(key.partition(".")[2])
        ax.plot(line["date"], line["elasticity"], lw=1.6, label=label, **styles[key])
    ax.margins(x=0)
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.grid(axis="y")
    date_axis(ax, most_ticks)
