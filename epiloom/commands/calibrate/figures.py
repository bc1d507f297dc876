"""Figures that compare a calibration's `fitted` table with its `observed` table."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from abm_core.report.style import COLOURS, INK, count_axis, date_axis, drawing

FIT_COLOUR, MARK_COLOUR = COLOURS[:2]

_CASES = "cumulative_cases_per_100k"


def draw_fit(ax: Axes, fitted: pd.DataFrame, observed: pd.DataFrame) -> None:
    """Draw the cumulative cases of the best point's fresh replicates against the reports."""
    with drawing():
        band = fitted["date"], fitted["percentile_5"], fitted["percentile_95"]
        ax.fill_between(*band, color=FIT_COLOUR, alpha=0.12, lw=0, label="middle 90 % of runs")
        ax.plot(fitted["date"], fitted["mean"], color=FIT_COLOUR, lw=2, label="mean of fresh runs")
        _draw_reports(ax, observed, observed[_CASES])
        ax.set_ylabel("Cumulative cases per 100,000")
        ax.legend(loc="lower right")


def draw_new_cases(ax: Axes, fitted: pd.DataFrame, observed: pd.DataFrame) -> None:
    """Draw the new cases a day from one report to the next, as fitted and as reported."""
    simulated = fitted.set_index("date")["mean"][observed["date"]].to_numpy()
    days = observed["date"].diff().dt.days
    new = np.diff(simulated, prepend=np.nan) / days
    ax.plot(observed["date"], new, color=FIT_COLOUR, lw=2, label="mean of fresh runs")
    _draw_reports(ax, observed, observed[_CASES].diff() / days)
    ax.set_ylabel("New cases a day per 100,000")
    ax.legend(loc="upper right")


def _draw_reports(ax: Axes, observed: pd.DataFrame, values: pd.Series) -> None:
    size = 5 if len(observed) < 40 else 3
    for held_out, colour, label in (
        (False, INK, "reported"),
        (True, MARK_COLOUR, "reported, held out"),
    ):
        if (rows := observed["held_out"] == held_out).any():
            style: dict[str, Any] = {"ms": size, "mfc": "white", "mec": colour, "label": label}
            ax.plot(observed["date"][rows], values[rows], "s" if held_out else "o", **style)
    ax.margins(x=0.01)
    count_axis(ax)
    date_axis(ax)
