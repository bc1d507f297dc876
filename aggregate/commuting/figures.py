"""The regions' part of a report: the article's Figures 3, 4, 6 and 7, and the hospitals' load."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from abm_core.report.lines import lines_figure
from abm_core.report.maps import maps_figure
from abm_core.report.page import Grid, Section
from abm_core.report.runs import Runs
from abm_core.report.style import COLOURS, INK, count_axis, new_figure, short
from abm_core.report.words import number
from aggregate.commuting.start import red_shares

_INCIDENCE = "Cases in 7 days per 100,000"
_STEPS = {  # blue up to the article's threshold of 12, and red beyond it
    **{0: "#f1f6fa", 2: "#d3e5f1", 5: "#a6cbe3"},
    **{12: "#fddbb0", 25: "#f7a35c", 50: "#dd5a34", 100: "#a81c22", 200: "#5a0a18"},
}
_MOST_MAPS, _MOST_SCENARIOS = 4, 24


def sections(runs: Runs) -> Iterator[Section]:
    """Yield the sections on the regions."""
    settings = runs.study["commuting"]
    of_maps = red_shares(settings["red_share"], settings["maps"])[: runs.study["replicates"]]
    of_maps = (np.nan,) if settings["cases"] else of_maps
    shares = 100 * pd.Series(of_maps).sort_values(kind="stable")  # by the map's number
    days = sorted({min(day, len(runs.dates)) for day in settings["map_days"]})
    if days and "shapes" in runs.tables:
        yield from _maps(runs, shares, days)
    if runs.outcome != "incidence":
        yield Section(
            "How high was the national incidence?",
            "The median run. Bands hold the middle half of the runs.",
            figure=lines_figure(runs, "incidence", _INCIDENCE),
        )
    if shares.nunique() > 1 and (later := [day for day in days if day]):
        yield Section(
            "How much does the start matter?",
            f"The national incidence in {runs.featured} on each map: the median run, with the "
            "middle half of the runs as a band.",
            figure=_by_map_figure(runs, shares, later),
        )
    if shares.nunique() > 1 and "times_triggered" in runs.manifest["columns"]:
        yield Section(
            "How many new lockdowns did each start bring?",
            "The median number of times that a trigger came into force in a region after the "
            "first day.",
            figure=_lockdowns_figure(runs, shares),
        )
    yield Section(
        "How full were the hospitals?",
        "People in hospital outside intensive care: the median run. Bands hold the middle half of "
        "the runs. The table has the medians of each run's peaks and of its deaths.",
        _load_table(runs),
        lines_figure(runs, "hospital", "People in hospital", beside_table=True),
    )
    yield Section(
        "How full was intensive care?",
        "The median run. Bands hold the middle half of the runs.",
        figure=lines_figure(runs, "intensive_care", "People in intensive care"),
    )


def _maps(runs: Runs, shares: pd.Series, days: Sequence[int]) -> Iterator[Section]:
    shapes, maps = runs.rows("shapes"), len(shares)
    chosen = shares.index[
        np.unique(np.linspace(0, len(shares) - 1, _MOST_MAPS).round()).astype(int)
    ]

    def medians(number: int, scenarios: Sequence[str], days: Sequence[int]) -> pd.Series:
        replicates = range(number, runs.study["replicates"], maps)
        rows = runs.rows("maps", day=days, scenario=scenarios, replicate=replicates)
        # A region that another model has taken over is only in the daily table.
        if guests := list(runs.manifest["guests"]):
            own = runs.rows("daily", region=guests, scenario=scenarios, replicate=replicates)
            own["day"] = (own["date"] - runs.dates[0]).dt.days + 1
            rows = pd.concat([rows, own.loc[own["day"].isin(days), rows.columns]])
        return rows.groupby(["scenario", "day", "region"])["incidence"].median()

    of_map = {number: medians(number, [runs.featured], days)[runs.featured] for number in chosen}
    panels = [
        (
            f"Day {day}" + (f", {shares[n]:.3g} % red" if maps > 1 else ""),
            of_map[n][day],
        )
        for day in days
        for n in chosen
    ]
    across = len(chosen) if len(chosen) > 1 else min(len(days), 4)
    yield Section(
        "Where were the cases?",
        f"Each region's median incidence in {runs.featured}, over the runs from one start.",
        figure=maps_figure(shapes, panels, across, _STEPS, _INCIDENCE),
    )
    if len(runs.scenarios) > 1 and (day := next((day for day in days if day), 0)):
        names = runs.ranked[::-1][:_MOST_SCENARIOS]
        of_scenario = medians(chosen[-1], names, [day])
        yield Section(
            f"What did each scenario make of one start by day {day}?",
            "Each region's median incidence"
            + (f" after the start with {shares[chosen[-1]]:.3g} % red regions" if maps > 1 else "")
            + ", from the lowest outcome up.",
            figure=maps_figure(
                shapes,
                [(name, of_scenario[name][day]) for name in names],
                len(names) if len(names) <= 4 else 4 if len(names) <= 16 else 6,
                _STEPS,
                _INCIDENCE,
            ),
        )


def _by_map(values: np.ndarray, shares: pd.Series, quantiles: Sequence[float]) -> np.ndarray:
    """Return quantiles over the replicates that start on each map."""
    return np.transpose([np.quantile(values[n :: len(shares)], quantiles) for n in shares.index])


def _by_map_figure(runs: Runs, shares: pd.Series, days: Sequence[int]) -> Figure:
    incidence = runs.curves("incidence")[runs.featured]
    figure = new_figure(3.8)
    ax = figure.add_subplot()
    for day, colour in zip((1, *days), (INK, *COLOURS[1:]), strict=False):
        low, median, high = _by_map(incidence[:, day - 1], shares, [0.25, 0.5, 0.75])
        ax.plot(shares, median, "o-", ms=3, color=colour, label=f"After day {day}")
        ax.fill_between(shares, low, high, color=colour, alpha=0.15, lw=0)
    ax.set(xlabel="Red regions at the start", ylabel=_INCIDENCE)
    ax.xaxis.set_major_formatter("{x:g} %")
    ax.legend(loc="upper left")
    count_axis(ax)
    return figure


def _lockdowns_figure(runs: Runs, shares: pd.Series) -> Figure:
    counts = runs.curves("times_triggered", last_day_only=True)
    names = sorted(counts, key=lambda name: counts[name].mean())[: 2 * _MOST_SCENARIOS]
    medians = np.array([_by_map(counts[name], shares, [0.5])[0] for name in names])
    figure = new_figure(0.25 * len(names) + 0.8, left=names)
    ax, norm = figure.add_subplot(), PowerNorm(0.5, 0, max(medians.max(), 1))
    ax.imshow(medians, colormaps["Blues"], norm, aspect="auto", interpolation="none")
    if len(shares) <= 30:
        for (row, column), value in np.ndenumerate(medians):
            colour = "white" if norm(value) > 0.6 else INK
            ax.text(column, row, f"{value:.0f}", ha="center", va="center", size=7, color=colour)
    ticks = range(0, len(shares), -(-len(shares) // 7))
    ax.set_xticks(ticks, [f"{shares.iloc[tick]:.3g} %" for tick in ticks])
    ax.set_yticks(range(len(names)), [short(name) for name in names], color=INK)
    ax.set_xlabel("Red regions at the start")
    ax.tick_params(axis="y", length=0)
    ax.spines[:].set_visible(False)
    return figure


def _load_table(runs: Runs) -> Grid:
    columns = [runs.curves(column) for column in ("hospital", "intensive_care", "dead")]
    rows = [
        [name, *(number(np.median(column[name].max(axis=1))) for column in columns)]
        for name in runs.ranked
    ]
    return Grid(["Scenario", "Peak in hospital", "Peak in intensive care", "Deaths"], rows)
