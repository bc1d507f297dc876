"""The people's part of a report: who became a case, and where they were infected."""

from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from abm.report.shares import shares_figure
from abm_core.report.page import Section
from abm_core.report.runs import Runs
from abm_core.report.style import (
    COLOURS,
    count_axis,
    date_axis,
    label_line_ends,
    line_styles,
    new_figure,
)

_OLD = 60


def sections(runs: Runs) -> Iterator[Section]:
    """Yield the sections on age and place, if there were any cases."""
    order = runs.ranked
    by_age = runs.means("ages", ["age_group", "date"], "new_cases")
    if not by_age.any():
        return
    ages = _totals(by_age, order)
    shades = colormaps["cividis"](np.linspace(1, 0, ages.shape[1]))
    yield Section(
        "Who became a case?",
        "Cases during the study by age group, over all replicates.",
        figure=shares_figure(ages, list(shades), "Share of cases"),
    )

    first_ages = {group: int(group.rstrip("+").partition("-")[0]) for group in ages.columns}
    if old := [group for group, age in first_ages.items() if age >= _OLD]:
        yield Section(
            f"What share of cases were {first_ages[old[0]]} or older?",
            "Of all cases from the start up to each date. The first are the initial infections, "
            "drawn at random from all ages.",
            figure=_share_through_time(runs, by_age, old, first_ages[old[0]]),
        )

    places = _totals(runs.means("places", ["place"], "new_cases"), order)
    yield Section(
        "Where were they infected?",
        "Cases during the study by place of infection. Outside means the initial infections.",
        figure=shares_figure(
            places, list(islice(cycle(COLOURS), places.shape[1])), "Share of cases"
        ),
    )


def _totals(counts: pd.Series, scenarios: list[str]) -> pd.DataFrame:
    """Add up the days, giving a row per scenario and a column per group."""
    groups = counts.index.unique(1)
    return counts.groupby(level=[0, 1]).sum().unstack().reindex(scenarios, columns=groups).fillna(0)


def _share_through_time(runs: Runs, cases: pd.Series, old: list[str], age: int) -> Figure:
    def so_far(counts: pd.Series) -> pd.DataFrame:
        return counts.groupby(level=["date", "scenario"]).sum().unstack().cumsum()

    shares = 100 * so_far(cases[cases.index.isin(old, level=1)]) / so_far(cases)
    styles = line_styles(runs.scenarios, runs.baseline)
    figure = new_figure(4.2, right=runs.scenarios)
    ax = figure.add_subplot()
    for name in shares:
        ax.plot(shares.index, shares[name], lw=1.8, **styles[name])
    ax.margins(x=0)
    ax.set_ylabel(f"Share of cases aged {age} or more")
    count_axis(ax)
    ax.yaxis.set_major_formatter("{x:g}%")
    date_axis(ax)
    label_line_ends(ax, shares.iloc[-1].to_dict(), styles)
    return figure
