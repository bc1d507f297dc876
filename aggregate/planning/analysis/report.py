"""The report on a plan."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.analysis import Findings
from abm_core.report.page import Answer, Section, TextTable
from abm_core.report.style import (
    COLOURS,
    INK,
    MUTED,
    date_axis,
    new_figure,
    new_panels,
    short,
)
from abm_core.report.words import number
from aggregate.planning.analysis.planner import ALL_MEASURES, NO_MEASURES, PLAN

_STYLES = {PLAN: (INK, "-"), NO_MEASURES: (COLOURS[1], "--"), ALL_MEASURES: (COLOURS[3], ":")}
_MOST_NAMED = 24  # rows of the calendar


def answer(findings: Findings) -> Answer:
    """Return the plan's cost and deaths, beside those of no measures and of all measures."""
    facts, rows = findings.facts, findings.tables["summary"]
    if facts["optimal"]:
        caption = f"It is the cheapest, as {facts['proof']} proves."
    elif facts["lower_bound"]:
        caption = f"SCIP proves only that no plan costs less than {facts['lower_bound']:,.0f}."
    else:
        caption = "It is the cheapest that was found, which proves nothing about other plans."
    cells = [[row[0], *map(number, row[1:])] for row in rows.itertuples(index=False)]
    titles = ["Plan", "Cost", "Of that, measures", "Deaths", "Most in a day"]
    headline = f"The plan costs {number(facts['cost'])}, with {number(facts['deaths'])} deaths"
    most, cap = facts["most_daily_deaths"], facts["max_daily_deaths"] or np.inf
    keeping_cap = rows[rows["most_daily_deaths"] <= cap * (1 + 1e-9)]
    if most > cap * (1 + 1e-9):
        headline += ". It breaks the cap after the detailed days"
    elif len(cheaper := keeping_cap["plan"][keeping_cap["cost"] < facts["cost"] * (1 - 1e-9)]):
        headline += f". That costs more than {cheaper.iloc[0]}"
    return Answer(headline, caption, TextTable(titles, cells))


def draw(ax: Axes, findings: Findings) -> None:
    """Draw the plan as a calendar: a band for each measure, with a row for each district."""
    calendar, districts = findings.tables["calendar"], findings.tables["districts"]
    measures, days = calendar["measure"].unique(), dates.date2num(calendar["date"].unique())
    taken = calendar["intensity"].to_numpy().reshape(len(measures), len(districts), len(days))
    is_named = taken[..., 0].size <= _MOST_NAMED
    order = np.arange(len(districts))
    if not is_named:
        order = np.argsort(-taken.sum(axis=(0, 2)), kind="stable")
    style: dict[str, Any] = {"cmap": "Blues", "vmin": -0.08, "vmax": 1.15}
    has_grid = is_named and len(days) < 60
    style |= {"edgecolors": "white", "lw": 0.5} if has_grid else {"rasterized": True}
    rows = 1 + np.arange(len(districts) + 1) / len(districts) * 4  # under the measure's name
    for band, (measure, intensities) in enumerate(zip(measures, taken, strict=True)):
        ax.pcolormesh([*days, days[-1] + 1], 5 * band + rows, intensities[order], **style)
        ax.text(days[0], 5 * band + 0.85, short(measure), weight="bold", size=9)
    middles = [
        5 * band + row for band in range(len(measures)) for row in (rows[1:] + rows[:-1]) / 2
    ]
    names = [short(name, 11) for name in districts["name"]] * len(measures)
    ax.set_yticks(middles if is_named else [], names if is_named else [], color=INK, size=8.5)
    ax.set(
        ylim=(5 * len(measures), 0),
        ylabel="" if is_named else "Districts, by their days under measures",
    )
    ax.set_title("Dark is in force", loc="right", color=MUTED, size=9, y=0.96)
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "top", "right"]].set_visible(False)
    date_axis(ax)


def sections(findings: Findings) -> Iterator[Section]:
    """Yield the sections after the answer."""
    yield Section(
        "What does the epidemic do, with and without the plan?",
        "The scales are logarithmic. timetable.csv, beside this file, has the plan itself.",
        figure=_course_figure(findings),
    )
    yield Section(
        "What do fewer deaths cost?",
        "Each dot is a quickly made plan without a cap, at another cost for an infected person and "
        f"day, which stands beside it. The study's is {findings.facts['infection_cost']:,g}.",
        figure=_trade_off_figure(findings),
    )


def _course_figure(findings: Findings) -> Figure:
    figure, panels = new_panels(2, row_height=2.6)
    for ax, column, title in zip(
        panels, ("infected", "daily_deaths"), ("People infected", "Deaths a day"), strict=True
    ):
        for name, rows in findings.tables["course"].groupby("plan", sort=False):
            colour, dashes = _STYLES[name]
            ax.plot(rows["date"], rows[column], dashes, color=colour, lw=1.8, label=name)
        if column == "daily_deaths" and (cap := findings.facts["max_daily_deaths"]):
            ax.axhline(cap, color=MUTED, lw=0.8, label="cap")
        if (findings.tables["course"][column] > 0).all():
            ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:,.10g}")
        ax.yaxis.set_minor_formatter(lambda *_: "")
        ax.set_title(title)
        ax.margins(x=0)
        ax.grid(axis="y")
        date_axis(ax, most_ticks=5)
    panels[1].legend(fontsize=9)
    return figure


def _trade_off_figure(findings: Findings) -> Figure:
    points, figure = findings.tables["trade_off"], new_figure(4.2)
    ax = figure.add_subplot()
    ax.plot(points["measures_cost"], points["deaths"], "o-", color=COLOURS[0], ms=5, lw=1)
    spans = findings.tables["summary"][["measures_cost", "deaths"]].max().to_numpy() + 1e-9
    last = None  # the last point with a label
    for price, *point in points.itertuples(index=False):
        if last is None or np.abs((point - last) / spans).max() > 0.05:
            ax.annotate(number(price), tuple(point), (6, 5), textcoords="offset points", size=8.5)
            last = np.array(point)
    for row, marker in zip(findings.tables["summary"].itertuples(), "*sD", strict=True):
        at, size = (row.measures_cost, row.deaths), 14 if row.plan == PLAN else 9
        ax.plot(*at, marker, label=row.plan, ms=size, mfc="none", mec=_STYLES[row.plan][0], mew=1.5)
    ax.set(xlabel="Cost of the measures", ylabel="Deaths")
    if points["deaths"].min() > 0:
        ax.set_yscale("log")
    figure.subplots_adjust(left=0.13, right=0.93)
    ax.xaxis.set_major_formatter("{x:,.15g}")
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.yaxis.set_minor_formatter(lambda *_: "")
    ax.locator_params(axis="x", nbins=4)
    ax.grid(axis="y")
    ax.legend()
    return figure
