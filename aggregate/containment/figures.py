"""The report's sections on this model: the article's Figures 1b, 1c and 2."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from abm_core.report.lines import lines_section
from abm_core.report.page import Section, TextTable
from abm_core.report.runs import Runs, modelled
from abm_core.report.style import (
    COLOURS,
    count_axis,
    date_axis,
    line_styles,
    new_figure,
    new_panels,
    short,
)
from abm_core.report.words import number
from aggregate.containment.blueprint import RESTRICTION_DAYS

_MAX_REPLICATES, _MAX_DOTS, _MAX_COLUMNS = 200, 4000, 4
_DAYS = "Days in lockdown"


def sections(runs: Runs) -> Iterator[Section]:
    """Yield the sections on the regions."""
    rows = runs.rows("restrictions", replicate=range(_MAX_REPLICATES))
    with_this_model = runs.settings_of("containment")
    of_scenario = {
        name: rows[rows["scenario"] == name] for name in runs.ranked if name in with_this_model
    }
    simulated = modelled(runs.curves(RESTRICTION_DAYS, last_day_only=True))
    yield Section(
        "How are the days in lockdown shared out?",
        "Each person counts the days of their region. The table has means over runs. The figure "
        "shows the share of people who exceed each number of days."
        + runs.note_on_missing(simulated),
        _summary_table(runs, of_scenario),
        _exceedance_figure(runs, of_scenario),
    )
    if rows["population"].nunique() > 1:
        yield Section(
            "Do large regions lock down for longer?",
            "A dot for each region in each of the first runs.",
            figure=_sizes_figure(runs, of_scenario),
        )
    yield lines_section(
        runs,
        "How many were infected at a time?",
        "The median run. Bands hold the middle half of the runs.",
        "infected",
        "People infected",
    )
    if not (names := list(simulated)[:_MAX_COLUMNS]):
        return
    yield Section(
        "What did one run look like?",
        "The infected in the first replicate: in the whole population, and in a few regions from "
        "large to small. Shading is lockdown, as high as the share of people in it.",
        figure=_single_run_figure(runs, names),
    )


def _summary_table(runs: Runs, of_scenario: dict[str, pd.DataFrame]) -> TextTable:
    days = runs.curves(RESTRICTION_DAYS, last_day_only=True)
    infections = runs.curves("new_infections")
    infected, rows = runs.curves("infected", last_day_only=True), []
    for name, own in of_scenario.items():
        spreads = [
            np.sqrt(np.cov(run[RESTRICTION_DAYS], aweights=run["population"], ddof=0))
            for _, run in own.groupby("replicate")
        ]
        spread = np.nan if np.isnan(days[name]).all() else np.mean(spreads)
        cells = days[name].mean(), spread, infections[name].sum(axis=1).mean()
        died_out = f"{100 * (infected[name] == 0).mean():.0f} %"
        if np.isnan(infected[name]).all():
            died_out = number(np.nan)
        rows.append([name, *(number(float(cell)) for cell in cells), died_out])
    return TextTable(
        ["Scenario", _DAYS, "SD among people", "Infections", "Runs in which it died out"], rows
    )


def _exceedance_figure(runs: Runs, of_scenario: dict[str, pd.DataFrame]) -> Figure:
    styles, is_crowded = line_styles(runs.scenarios, runs.baseline), len(of_scenario) > 6
    figure = new_figure(4.8, 7.2, right=of_scenario) if is_crowded else new_figure(3.8, 7.2)
    ax = figure.add_subplot()
    most = max(own[RESTRICTION_DAYS].max() for own in of_scenario.values())
    days = np.linspace(0, max(1.05 * most, 1), 300)
    for name, own in of_scenario.items():
        above = [np.average(own[RESTRICTION_DAYS] > day, weights=own["population"]) for day in days]
        ax.plot(days, 100 * np.array(above), lw=1.8, label=short(name), **styles[name])
    ax.set(xlabel=_DAYS, ylabel="People with more days", xlim=(0, days[-1]))
    count_axis(ax)
    ax.yaxis.set_major_formatter("{x:g} %")
    if is_crowded:
        ax.legend(fontsize=7.5, handlelength=1.5, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        ax.legend(fontsize=9)
    return figure


def _sizes_figure(runs: Runs, of_scenario: dict[str, pd.DataFrame]) -> Figure:
    styles = line_styles(runs.scenarios, runs.baseline)
    figure, panels = new_panels(len(of_scenario), row_height=2.4)
    most = max(own[RESTRICTION_DAYS].max() for own in of_scenario.values())
    for ax, (name, own) in zip(panels, of_scenario.items(), strict=True):
        shown = own[own["replicate"] < max(_MAX_DOTS // own["region"].nunique(), 1)]
        dots = {"ms": 3, "mew": 0, "alpha": 0.35, "color": styles[name]["color"]}
        ax.plot(shown["population"] / 1000, shown[RESTRICTION_DAYS], "o", rasterized=True, **dots)
        ax.set(title=short(name, 30), xscale="log", ylim=(0, 1.05 * most + 1))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=8))
        ax.xaxis.set_major_formatter("{x:,.6g}")
        ax.xaxis.set_minor_locator(NullLocator())
        ax.grid(axis="y")
    figure.supxlabel("Inhabitants, in thousands", fontsize=10, y=0)
    figure.supylabel(_DAYS, fontsize=10, x=0.005)
    return figure


def _single_run_figure(runs: Runs, names: Sequence[str]) -> Figure:
    samples = runs.rows("samples", scenario=names)
    sizes = runs.rows("restrictions", replicate=[0]).set_index(["scenario", "region"])["population"]
    infected, restricted = runs.curves("infected"), runs.curves(RESTRICTION_DAYS)
    down = 1 + samples.groupby("scenario")["region"].nunique().max()
    figure = new_figure(1.35 * down + 0.6, top=0.3)
    figure.subplots_adjust(hspace=0.5)
    panels = figure.subplots(down, len(names), sharex=True, squeeze=False)
    for column, name in zip(panels.T, names, strict=True):
        in_lockdown = np.diff(restricted[name][0], prepend=0)
        _draw_infected(column[0], runs, f"{name}: everyone", infected[name][0], in_lockdown)
        regions = samples[samples["scenario"] == name].groupby("region", sort=False)
        for ax, (region, own) in zip(column[1:], regions, strict=False):
            title = f"{region} ({sizes[name, region]:,.0f} people)"
            _draw_infected(ax, runs, title, own["infected"], own["lockdown"])
        date_axis(column[-1], most_ticks=5)
    figure.supylabel("People infected", fontsize=10, x=0.005)
    return figure


def _draw_infected(
    ax: Axes, runs: Runs, title: str, infected: np.ndarray, lockdown: np.ndarray
) -> None:
    shading = {"color": COLOURS[1], "alpha": 0.3, "lw": 0, "step": "pre"}
    ax.fill_between(runs.dates, lockdown, transform=ax.get_xaxis_transform(), **shading)  # type: ignore[arg-type]
    ax.plot(runs.dates, infected, lw=0.9, color=COLOURS[0])
    ax.set_title(short(title, 34), size=9)
    ax.margins(x=0)
    ax.set_ylim(top=1.1 * max(np.max(infected), 1))
    ax.locator_params(axis="y", nbins=3, integer=True)
    count_axis(ax)
