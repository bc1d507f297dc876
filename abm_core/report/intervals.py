"""A forest plot: named values with their intervals, one a row."""

from typing import Any

from matplotlib.axes import Axes

from abm_core.report.style import INK, MUTED, short


def draw_intervals(
    ax: Axes, names: Any, values: Any, lows: Any, highs: Any, colours: Any, label: str
) -> None:
    """Draw a dot and a line for each name, the first at the top, beside a line at 0."""
    rows = range(len(names))
    ax.axvline(0, color=MUTED, lw=0.8)
    ax.hlines(rows, lows, highs, colours, lw=2)
    ax.scatter(values, rows, color=colours, zorder=3)
    ax.set_yticks(rows, [short(name) for name in names], color=INK)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=label)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x")
