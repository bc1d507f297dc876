"""The figures of a validation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from abm_core.report.style import COLOURS, drawing, new_figure
from epiloom.commands.validate.properties import WORDING

_LEFT, _RIGHT = -1.5, 2.5  # the ends of the axis, on which every published range runs from 0 to 1


def draw_properties(ax: Axes, summary: pd.DataFrame) -> None:
    """Draw each value and its interval, on a scale on which all published ranges are alike."""
    width = (summary["published_high"] - summary["published_low"]).clip(lower=1e-9)
    value, low, high = (
        ((summary[column] - summary["published_low"]) / width).clip(_LEFT, _RIGHT)
        for column in ("value", "ci_low", "ci_high")
    )
    with drawing():
        ax.axvspan(0, 1, color=COLOURS[2], alpha=0.13, lw=0)
        for row, (at, verdict) in enumerate(zip(value, summary["verdict"], strict=True)):
            colour = COLOURS[1 if verdict.startswith("too") else 0]
            ax.plot([low[row], high[row]], [row, row], color=colour, lw=1.5)
            ax.plot(at, row, {_LEFT: "<", _RIGHT: ">"}.get(at, "o"), color=colour)
        ax.set_yticks(range(len(summary)), [WORDING[name].title for name in summary["property"]])
        ax.set_xticks([_LEFT / 2, 0.5, (1 + _RIGHT) / 2], ["Lower", "Published range", "Higher"])
        ax.tick_params(length=0)
        ax.grid(axis="y", alpha=0.3)
        ax.set(xlim=(_LEFT - 0.1, _RIGHT + 0.1), ylim=(max(len(summary), 1) - 0.5, -0.5))


def properties_figure(summary: pd.DataFrame) -> Figure:
    """Return the figure of `draw_properties`."""
    figure = new_figure(0.27 * len(summary) + 0.9)
    figure.subplots_adjust(left=0.42)
    draw_properties(figure.add_subplot(), summary)
    return figure


def matrices_figure(contacts: pd.DataFrame) -> Figure:
    """Return the contact matrices by setting: the model's, and below them any survey's."""
    sources = [name for name in ("model", "survey") if contacts[name].notna().any()]
    labels = [group.partition("-")[0] for group in contacts["age_group"].unique()]
    by_setting = {
        setting.capitalize(): rows[sources].to_numpy().T.reshape(len(sources), len(labels), -1)
        for setting, rows in contacts.groupby("setting", sort=False)
    }
    by_setting = {"All": np.sum(list(by_setting.values()), axis=0), **by_setting}
    figure = Figure(figsize=(9.6, 1.75 * len(sources) + 1.2), layout="constrained")
    panels = figure.subplots(len(sources), len(by_setting), sharex=True, sharey=True, squeeze=False)
    for column, (setting, matrices) in zip(panels.T, by_setting.items(), strict=True):
        scale = PowerNorm(0.5, 0, np.nan_to_num(matrices).max() or 1)
        for ax, matrix in zip(column, matrices, strict=True):
            cells = ax.pcolormesh(matrix, cmap="Blues", norm=scale)
            ax.set_xticks(range(0, len(labels), 2), labels[::2])
            ax.set_yticks(range(0, len(labels), 2), labels[::2])
        column[0].set_title(setting)
        column[-1].set_xlabel("Contact's age")
        bar = figure.colorbar(cells, ax=list(column), location="bottom", aspect=14, pad=0.03)
        bar.ax.tick_params(labelsize=8)
        bar.ax.locator_params(nbins=3)
    for ax, source in zip(panels[:, 0], sources, strict=True):
        ax.set_ylabel(f"{source.capitalize()}: age")
    return figure
