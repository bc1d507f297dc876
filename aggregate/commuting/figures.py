"""The report's sections on this model: the article's Figures 3, 4, 6 and 7, and hospital load."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from abm_core.report.lines import lines_section
from abm_core.report.maps import maps_figure
from abm_core.report.page import Section, TextTable
from abm_core.report.runs import Runs
from abm_core.report.style import COLOURS, INK, count_axis, new_figure, short
from abm_core.report.words import counted, number
from aggregate.commuting.blueprint import red_shares

_INCIDENCE = "Cases in 7 days per 100,000"
_MEDIAN = "The median run. Bands hold the middle half of the runs."
_MAP_COLOURS = {  # blue up to the article's threshold of 12, and red beyond it
    **{0: "#f1f6fa", 2: "#d3e5f1", 5: "#a6cbe3"},
    **{12: "#fddbb0", 25: "#f7a35c", 50: "#dd5a34", 100: "#a81c22", 200: "#5a0a18"},
}
_MAX_MAPS, _MAX_DAYS = 4, 8


def sections(runs: Runs) -> Iterator[Section]:
    """Yield the sections on the regions."""
    starts = {name: _red_shares_of(own) for name, own in runs.settings_of("commuting").items()}
    featured = runs.featured if runs.featured in starts else next(iter(starts))
    same_maps = [name for name in runs.ranked if starts.get(name) == starts[featured]]
    of_maps = starts[featured][: runs.study["replicates"]]
    shares = 100 * pd.Series(of_maps, dtype=float).sort_values(kind="stable")  # by the map's number
    days = _map_days(runs, featured)
    if days and "shapes" in runs.tables:
        yield from _map_sections(runs, featured, same_maps, shares)
    if runs.outcome != "incidence":
        title = "How high was the national incidence?"
        yield lines_section(runs, title, _MEDIAN, "incidence", _INCIDENCE)
    if shares.nunique() > 1 and (later := [day for day in _evenly_spaced(days, _MAX_DAYS) if day]):
        yield Section(
            "How much does the start matter?",
            f"The national incidence in {featured} on each map: the median run, with the "
            "middle half of the runs as a band.",
            figure=_by_map_figure(runs.curves("incidence")[featured], shares, later),
        )
    if shares.nunique() > 1 and "times_triggered" in runs.manifest["columns"]:
        yield Section(
            "How many new lockdowns did each start bring?",
            "The median number of times that a trigger came into force in a region after the "
            f"first day.{_note_on_left_out(runs, same_maps)}",
            figure=_lockdowns_figure(runs, same_maps, shares),
        )
    yield lines_section(
        runs,
        "How full were the hospitals?",
        "People in hospital outside intensive care: the median run. Bands hold the middle half of "
        "the runs. The table has the medians of each run's peaks and of its deaths.",
        "hospital",
        "People in hospital",
        table=_hospital_table(runs),
    )
    title = "How full was intensive care?"
    yield lines_section(runs, title, _MEDIAN, "intensive_care", "People in intensive care")


def _red_shares_of(settings: Mapping[str, Any]) -> tuple[float | None, ...]:
    """Return each map's share of red regions, or a single None if runs start from no map."""
    if settings["cases"] or settings["red_share"] is None or settings["maps"] is None:
        return (None,)
    return red_shares(settings["red_share"], settings["maps"])


def _map_days(runs: Runs, scenario: str) -> list[int]:
    days = runs.sections[scenario]["commuting"]["map_days"] or ()
    return sorted({min(day, len(runs.dates)) for day in days})


def _evenly_spaced(items: Sequence[int], most: int) -> list[int]:
    """Return at most `most` items, evenly spaced from the first to the last."""
    at = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[index] for index in at]


def _note_on_left_out(runs: Runs, names: Sequence[str]) -> str:
    count = len(runs.scenarios) - len(names)
    return f" Left out for having other maps: {counted(count, 'scenario')}." if count else ""


def _map_sections(
    runs: Runs, featured: str, same_maps: Sequence[str], shares: pd.Series
) -> Iterator[Section]:
    shapes, maps, every_day = runs.rows("shapes"), len(shares), _map_days(runs, featured)
    chosen, days = (
        _evenly_spaced(shares.index.tolist(), _MAX_MAPS),
        _evenly_spaced(every_day, _MAX_DAYS),
    )

    def medians(number: int, scenarios: Sequence[str], days: Sequence[int]) -> pd.Series:
        replicates = range(number, runs.study["replicates"], maps)
        rows = runs.rows("maps", day=days, scenario=scenarios, replicate=replicates)
        # A region that a hybrid's other model has replaced is only in the daily table.
        if guests := list(runs.manifest["guests"]):
            own = runs.rows("daily", region=guests, scenario=scenarios, replicate=replicates)
            own["day"] = (own["date"] - runs.dates[0]).dt.days + 1
            rows = pd.concat([rows, own.loc[own["day"].isin(days), rows.columns]])
        return rows.groupby(["scenario", "day", "region"])["incidence"].median()

    of_map = {number: medians(number, [featured], days)[featured] for number in chosen}
    panels = [
        (f"Day {day}" + (f", {shares[n]:.3g} % red" if maps > 1 else ""), of_map[n][day])
        for day in days
        for n in chosen
    ]
    across = len(chosen) if len(chosen) > 1 else min(len(days), 4)
    yield Section(
        "Where were the cases?",
        f"Each region's median incidence in {featured}, over the runs from one start. Any "
        "that are grey have no value."
        + (f" maps.parquet has all {len(every_day):,} days." if days != every_day else ""),
        figure=maps_figure(shapes, panels, across, _MAP_COLOURS, _INCIDENCE),
    )
    day = next((day for day in days if day), 0)
    names = [name for name in same_maps[::-1] if day in _map_days(runs, name)]
    if day and len(names) > 1:
        of_scenario = medians(chosen[-1], names, [day])
        yield Section(
            f"How did the scenarios differ by day {day}, from the same start?",
            "Each region's median incidence"
            + (f" after the start with {shares[chosen[-1]]:.3g} % red regions" if maps > 1 else "")
            + ", from the lowest outcome up" * (runs.with_outcome.keys() >= set(names))
            + f".{_note_on_left_out(runs, names)}",
            figure=maps_figure(
                shapes,
                [(name, of_scenario[name][day]) for name in names],
                len(names) if len(names) <= 4 else 4 if len(names) <= 16 else 6,
                _MAP_COLOURS,
                _INCIDENCE,
            ),
        )


def _quantiles_by_map(
    values: np.ndarray, shares: pd.Series, quantiles: Sequence[float]
) -> np.ndarray:
    """Return quantiles over the replicates that start on each map."""
    return np.transpose([np.quantile(values[n :: len(shares)], quantiles) for n in shares.index])


def _by_map_figure(incidence: np.ndarray, shares: pd.Series, days: Sequence[int]) -> Figure:
    figure = new_figure(3.8)
    ax = figure.add_subplot()
    for day, colour in zip((1, *days), (INK, *COLOURS[1:]), strict=False):
        low, median, high = _quantiles_by_map(incidence[:, day - 1], shares, [0.25, 0.5, 0.75])
        ax.plot(shares, median, "o-", ms=3, color=colour, label=f"After day {day}")
        ax.fill_between(shares, low, high, color=colour, alpha=0.15, lw=0)
    ax.set(xlabel="Red regions at the start", ylabel=_INCIDENCE)
    ax.xaxis.set_major_formatter("{x:g} %")
    ax.legend(loc="upper left")
    count_axis(ax)
    return figure


def _lockdowns_figure(runs: Runs, scenarios: Sequence[str], shares: pd.Series) -> Figure:
    counts = runs.curves("times_triggered", last_day_only=True)
    names = sorted(scenarios, key=lambda name: counts[name].mean())
    medians = np.array([_quantiles_by_map(counts[name], shares, [0.5])[0] for name in names])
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


def _hospital_table(runs: Runs) -> TextTable:
    columns = [runs.curves(column) for column in ("hospital", "intensive_care", "dead")]
    rows = [
        [name, *(number(np.median(column[name].max(axis=1))) for column in columns)]
        for name in runs.ranked
    ]
    return TextTable(["Scenario", "Peak in hospital", "Peak in intensive care", "Deaths"], rows)
