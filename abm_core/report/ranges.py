"""Axes that show a parameter's range."""

from collections.abc import Mapping
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes

from abm_core.report.style import short


def label_range(ax: Axes, axis: str, searched: Mapping[str, Any]) -> None:
    """Fit the axis `x` or `y` to a range as the manifest lists it."""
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
