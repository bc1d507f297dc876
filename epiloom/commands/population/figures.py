"""The figures of a synthetic population."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.report.parameters import plain_log_ticks
from abm_core.report.style import AREA_COLOURS, COLOURS, MUTED, drawing, new_figure, new_panels

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MAX_POINTS = 3000


def draw_pyramid(ax: Axes, people: pd.DataFrame) -> None:
    """Draw the shares of men and women by five-year age group."""
    with drawing():
        for sex, side, colour in (("male", -1, COLOURS[3]), ("female", 1, COLOURS[1])):
            shares = 100 * np.bincount(people["age"][people["sex"] == sex] // 5) / len(people)
            ax.barh(5 * np.arange(len(shares)) + 2.5, side * shares, 4.5, color=colour, label=sex)
        widest = max(map(abs, ax.get_xlim()))
        ax.set(xlim=(-widest, widest), xlabel="Share of all people", ylabel="Age")
        ax.set_ylim(bottom=0)
        ax.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}%")
        ax.legend(loc="upper right")


def fit_figure(fit: pd.DataFrame) -> Figure:
    """Return the relative error of each total against its size."""
    figure = new_figure(3.8, width=7.2)
    ax = figure.add_subplot()
    ax.axhline(0, color=MUTED, lw=0.8)
    shown = fit[fit["target"] > 0]
    shown = shown.iloc[:: len(shown) // _MAX_POINTS + 1]
    for (unit, totals), colour in zip(shown.groupby("counts"), COLOURS, strict=False):
        errors = 100 * (totals["drawn"] / totals["target"] - 1)
        ax.plot(totals["target"], errors, "o", ms=4, mew=0, alpha=0.7, color=colour, label=unit)
    ax.set(xscale="log", xlabel="Size of the total", ylabel="Drawn minus target")
    plain_log_ticks(ax.xaxis, shown["target"].min(), shown["target"].max())
    ax.yaxis.set_major_formatter("{x:+g}%")
    ax.legend()
    return figure


def households_figure(people: pd.DataFrame) -> Figure:
    """Return the distribution of household sizes."""
    sizes = np.minimum(people.drop_duplicates("household")["household_size"], 6)
    figure = new_figure(2.8, width=7.2, top=0.3)
    ax = figure.add_subplot()
    shares = 100 * np.bincount(sizes, minlength=7)[1:] / len(sizes)
    ax.bar_label(ax.bar([*"12345", "6 or more"], shares, color=COLOURS[0]), fmt="{:.1f}%")
    ax.set(xlabel="People in the household", ylabel="Share of households")
    ax.yaxis.set_major_formatter("{x:g}%")
    return figure


def hours_figure(hours: pd.DataFrame) -> Figure:
    """Return the share of people in each place other than home, for each hour of the week."""
    figure = new_figure(3.4, top=0.45)
    ax = figure.add_subplot()
    edges, below = np.arange(7 * 24 + 1), np.zeros(7 * 24)
    away = hours[hours["place"] != "home"].groupby("place", sort=False)["share"]
    for (place, shares), colour in zip(away, cycle(AREA_COLOURS[1:]), strict=False):
        above = below + 100 * shares.to_numpy()
        ax.stairs(above, edges, baseline=below, fill=True, color=colour, label=place)
        below = above
    ax.set_xticks(edges[:-1:12], [label for day in _DAYS for label in (day, "12:00")])
    ax.set(xlim=(0, 7 * 24), ylabel="Share of people")
    ax.yaxis.set_major_formatter("{x:g}%")
    if len(away):
        figure.legend(loc="upper right", ncols=7, handlelength=1, fontsize=9)
    return figure


def contacts_figure(contacts: pd.DataFrame) -> Figure:
    """Return a contact matrix by age group for each place."""
    groups, places = contacts["age_group"].unique(), contacts.groupby("place", sort=False)
    figure, panels = new_panels(len(places), row_height=2.7)
    ticks = range(0, len(groups), -(-len(groups) // 5))
    labels = [groups[tick].partition("-")[0] for tick in ticks]
    for ax, (place, rows) in zip(panels, places, strict=True):
        matrix = rows["contacts"].to_numpy().reshape(len(groups), -1)
        cells = ax.pcolormesh(matrix, cmap="Blues", vmin=0, vmax=matrix.max() or 1)
        figure.colorbar(cells, ax=ax, pad=0.03).ax.tick_params(labelsize=8)
        ax.set_title(place)
        ax.set_xticks(ticks, labels)
        ax.set_yticks(ticks, labels)
    figure.subplots_adjust(hspace=0.3, right=0.95)
    figure.supxlabel("Age of the contact", fontsize=10, y=0.005)
    figure.supylabel("Age", fontsize=10, x=0.03)
    return figure
