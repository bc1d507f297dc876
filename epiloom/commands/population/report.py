"""The report on a population."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.report.page import Grid, Page, Section
from abm_core.report.ranges import plain_log_ticks
from abm_core.report.style import COLOURS, MUTED, drawing, new_figure, new_panels
from populations import who_lives_with_whom

if TYPE_CHECKING:
    from epiloom.commands.population.result import PopulationResult

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MOST_POINTS = 3000


def report_on(result: "PopulationResult") -> Page:
    """Return the page for a population."""
    scenario, changes = result.manifest["scenario"], result.manifest["survey"]["changes"]
    week = f"In the first week of {scenario}" if scenario else "In a week without measures"
    with drawing():
        pyramid = new_figure(4.4, width=7.2)
        draw_pyramid(pyramid.add_subplot(), result.people)
        sections = [
            Section(*result._answer(), pyramid),
            _fit_section(result),
            Section(
                "Who lives with whom?",
                "The mean number of each role in the household of someone of the row's role, "
                "themselves included.",
                _company_table(result.people),
                _households_figure(result.people),
            ),
            Section("How large are the rooms?", "Members, present or not.", _rooms_table(result)),
            Section(
                "Where are people, hour by hour?",
                f"{week}, with nobody ill. The others are at home.",
                figure=_hours_figure(result.table("hours")),
            ),
            Section(
                "Who meets whom?",
                "Hours a day that someone of the row's age has someone of the column's age as "
                "their contact, over that week. Each place has its own scale.",
                figure=_contacts_figure(result.table("contacts")),
            ),
        ]
    if changes:
        rows = [[change, f"{count:,}"] for change, count in changes.items()]
        table = Grid(["Change", "Respondents"], rows)
        sections.append(Section("What was changed in the survey?", "Before drawing.", table))
    name = result.manifest["study"]["name"]
    return Page(name, "synthetic population", sections, result.manifest, result.warnings)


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


def _fit_section(result: "PopulationResult") -> Section:
    fit = result.fit
    worst = fit.loc[(fit["drawn"] - fit["target"]).abs().nlargest(8).index]
    rows = [
        [
            f"{row.counts}: {row.total}" + ("" if pd.isna(row.zone) else f"\nzone {row.zone}"),
            *(f"{value:,.0f}" for value in (row.target, row.weighted, row.drawn)),
        ]
        for row in worst.itertuples()
    ]
    figure = new_figure(3.8, width=7.2)
    ax = figure.add_subplot()
    ax.axhline(0, color=MUTED, lw=0.8)
    shown = fit[fit["target"] > 0]
    shown = shown.iloc[:: len(shown) // _MOST_POINTS + 1]
    for (unit, totals), colour in zip(shown.groupby("counts"), COLOURS, strict=False):
        missed = 100 * (totals["drawn"] / totals["target"] - 1)
        ax.plot(totals["target"], missed, "o", ms=4, mew=0, alpha=0.7, color=colour, label=unit)
    ax.set(xscale="log", xlabel="Size of the total", ylabel="Drawn less target")
    plain_log_ticks(ax.xaxis, shown["target"].min(), shown["target"].max())
    ax.yaxis.set_major_formatter("{x:+g}%")
    ax.legend()
    is_reweighted = result.manifest["survey"]["is_reweighted"]
    return Section(
        "How well does it fit the totals?"
        if is_reweighted
        else "How well does it match the survey?",
        f"The largest misses among {len(fit):,} totals, which are all in fit.csv. The people "
        "drawn are scaled to the number that the weights stand for.",
        Grid(["Total", "Target", "Weighted", "Drawn"], rows),
        figure,
    )


def _company_table(people: pd.DataFrame) -> Grid:
    company = who_lives_with_whom(people).dropna()
    rows = [[role, *(f"{value:.2f}" for value in row)] for role, row in company.iterrows()]
    return Grid(["Role", *company.columns], rows)


def _households_figure(people: pd.DataFrame) -> Figure:
    sizes = np.minimum(people.drop_duplicates("household")["household_size"], 6)
    figure = new_figure(2.8, width=7.2, top=0.3)
    ax = figure.add_subplot()
    shares = 100 * np.bincount(sizes, minlength=7)[1:] / len(sizes)
    ax.bar_label(ax.bar([*"12345", "6 or more"], shares, color=COLOURS[0]), fmt="{:.1f}%")
    ax.set(xlabel="People in the household", ylabel="Share of households")
    ax.yaxis.set_major_formatter("{x:g}%")
    return figure


def _rooms_table(result: "PopulationResult") -> Grid:
    sizes = {"home": result.people["household"].value_counts()}
    for place, members in result.rooms.groupby("place", observed=True):
        sizes[place] = members["room"].value_counts()
    rows = [
        [
            place,
            f"{len(of):,}",
            f"{of.mean():,.1f}",
            *(f"{q:,.0f}" for q in of.quantile([0, 0.5, 1])),
        ]
        for place, of in sizes.items()
    ]
    return Grid(["Place", "Rooms in use", "Mean", "Smallest", "Median", "Largest"], rows)


def _hours_figure(hours: pd.DataFrame) -> Figure:
    figure = new_figure(3.4, top=0.45)
    ax = figure.add_subplot()
    edges, below = np.arange(7 * 24 + 1), np.zeros(7 * 24)
    away = hours[hours["place"] != "home"].groupby("place", sort=False)["share"]
    for (place, shares), colour in zip(away, cycle(COLOURS[1:]), strict=False):
        above = below + 100 * shares.to_numpy()
        ax.stairs(above, edges, baseline=below, fill=True, color=colour, label=place)
        below = above
    ax.set_xticks(edges[:-1:12], [label for day in _DAYS for label in (day, "12:00")])
    ax.set(xlim=(0, 7 * 24), ylabel="Share of people")
    ax.yaxis.set_major_formatter("{x:g}%")
    if len(away):
        figure.legend(loc="upper right", ncols=7, handlelength=1, fontsize=9)
    return figure


def _contacts_figure(contacts: pd.DataFrame) -> Figure:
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
