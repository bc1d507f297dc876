"""The sections of the report of a synthetic population."""

from collections.abc import Iterator

import pandas as pd

from abm_core.report.page import Section, TextTable
from abm_core.report.style import new_figure
from epiloom.commands.population import figures
from epiloom.commands.population.result import PopulationResult
from populations import who_lives_with_whom


def sections(result: PopulationResult) -> Iterator[Section]:
    """Yield the ages, the fit, the households, the rooms, the week and the contacts."""
    scenario = result.manifest["scenario"]
    week = f"In the first week of {scenario}" if scenario else "In a week without measures"
    pyramid = new_figure(4.4, width=7.2)
    figures.draw_pyramid(pyramid.add_subplot(), result.people)
    yield Section(*result._answer(), pyramid)
    yield _fit_section(result)
    yield Section(
        "Who lives with whom?",
        "The mean number of each role in the household of someone of the row's role, "
        "themselves included.",
        _housemates_table(result.people),
        figures.households_figure(result.people),
    )
    yield Section("How large are the rooms?", "Members, present or not.", _rooms_table(result))
    yield Section(
        "Where are people, hour by hour?",
        f"{week}, with nobody ill. The others are at home.",
        figure=figures.hours_figure(result.table("hours")),
    )
    yield Section(
        "Who meets whom?",
        "Contact time of someone of the row's age with people of the column's age, in hours a "
        "day over that week: the hours in a room times the others present, up to the place's "
        "contacts at once. Each place has its own scale.",
        figure=figures.contacts_figure(result.table("contacts")),
    )
    if changes := result.manifest["survey"]["changes"]:
        rows = [[change, f"{count:,}"] for change, count in changes.items()]
        table = TextTable(["Change", "Respondents"], rows)
        yield Section("What was changed in the survey?", "Before drawing.", table)


def _fit_section(result: PopulationResult) -> Section:
    fit = result.fit
    worst = fit.loc[(fit["drawn"] - fit["target"]).abs().nlargest(8).index]
    rows = [
        [
            f"{row.counts}: {row.total}" + ("" if pd.isna(row.zone) else f"\nzone {row.zone}"),
            *(f"{value:,.0f}" for value in (row.target, row.weighted, row.drawn)),
        ]
        for row in worst.itertuples()
    ]
    is_reweighted = result.manifest["survey"]["is_reweighted"]
    return Section(
        "How well does it fit the totals?"
        if is_reweighted
        else "How well does it match the survey?",
        f"The largest errors among {len(fit):,} totals, which are all in fit.csv. The people "
        "drawn are scaled to the number that the weights stand for.",
        TextTable(["Total", "Target", "Weighted", "Drawn"], rows),
        figures.fit_figure(fit),
    )


def _housemates_table(people: pd.DataFrame) -> TextTable:
    housemates = who_lives_with_whom(people).dropna()
    rows = [[role, *(f"{value:.2f}" for value in row)] for role, row in housemates.iterrows()]
    return TextTable(["Role", *housemates.columns], rows)


def _rooms_table(result: PopulationResult) -> TextTable:
    sizes = {"home": result.people["household"].value_counts()}
    for place, members in result.rooms.groupby("place", observed=True):
        sizes[place] = members["room"].value_counts()
    rows = [
        [
            place,
            f"{len(size):,}",
            f"{size.mean():,.1f}",
            *(f"{q:,.0f}" for q in size.quantile([0, 0.5, 1])),
        ]
        for place, size in sizes.items()
    ]
    return TextTable(["Place", "Rooms in use", "Mean", "Smallest", "Median", "Largest"], rows)
