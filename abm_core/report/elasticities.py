"""Elasticities through time, with a line for each parameter."""

import pandas as pd
from matplotlib.axes import Axes

from abm_core.report.style import MUTED, date_axis, line_styles, short


def draw_elasticities(ax: Axes, rows: pd.DataFrame, most_ticks: int = 8) -> None:
    """Draw rows of `parameter`, `date` and `elasticity`."""
    styles = line_styles(rows["parameter"].unique(), baseline="")
    ax.axhline(0, color=MUTED, lw=0.8)
    for key, own in rows.groupby("parameter", sort=False):
        label = short(key.partition(".")[2])
        ax.plot(own["date"], own["elasticity"], lw=1.6, label=label, **styles[key])
    ax.margins(x=0)
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.grid(axis="y")
    date_axis(ax, most_ticks)
