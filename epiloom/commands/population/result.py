"""The result of `epiloom population`."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from abm_core.report.page import Answer, TextTable
from abm_core.report.words import number
from epiloom.commands.result import Result
from populations.survey import ROLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PopulationResult(Result, command="population"):
    """The people and their rooms, as `Study.population` returns them.

    Example:
        >>> study = epiloom.Study.example("hamburg").with_settings({"people.size": 2000})
        >>> population = study.population()
        >>> population.rooms.columns.tolist()
        ['person', 'place', 'room']
        >>> population.summary().columns.tolist()
        ['role', 'people', 'share', 'age', 'household_size']
    """

    def __repr__(self) -> str:
        return f"<Population of {len(self.people):,}>"

    @cached_property
    def people(self) -> pd.DataFrame:
        """A row per person, with their `household`, `age` in years, `sex`, `role` and more."""
        return self.table("people")

    @cached_property
    def rooms(self) -> pd.DataFrame:
        """A row for each `person` in each `room` of a `place` other than their home."""
        return self.table("rooms")

    @cached_property
    def fit(self) -> pd.DataFrame:
        """A row for each total, in people or households of the real population.

        `target` is the total itself, `weighted` is what the survey's weights give, and `drawn` is
        what the synthetic population gives when scaled up.
        """
        return self.table("fit")

    def summary(self) -> pd.DataFrame:
        """Summarise the people by role.

        Returns:
            A row per `role`, with the number of `people`, their `share` from 0 to 1, their mean
            `age` in years and their mean `household_size`.
        """
        by_role = self.people.groupby(self.people["role"].astype(str))
        summary = by_role.agg(
            people=("age", "size"), age=("age", "mean"), household_size=("household_size", "mean")
        )
        summary.insert(1, "share", summary["people"] / len(self.people))
        return summary.loc[[role for role in ROLES if role in summary.index]].reset_index()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the age pyramid on `ax`, or else in a new pyplot figure, and return the axes."""
        from epiloom.commands.population.figures import draw_pyramid

        ax = self._axes(ax)
        draw_pyramid(ax, self.people)
        return ax

    def _answer(self) -> Answer:
        survey, fit = self.manifest["survey"], self.fit
        error = 100 * (fit["drawn"] - fit["target"]).abs().sum() / fit["target"].sum()
        rows = [
            [r.role, f"{r.people:,}", f"{r.share:.1%}", f"{r.age:.1f}", f"{r.household_size:.2f}"]
            for r in self.summary().itertuples()
        ]
        against = "the totals" if survey["is_reweighted"] else "the survey's own ages and sizes"
        return Answer(
            f"{len(self.people):,} people in {self.people['household'].nunique():,} households",
            f"Drawn from {survey['households']:,} households, with an effective sample size of "
            f"{survey['effective_households']:,.0f}. Overall the people differ from "
            f"{against} by {number(error, 1)} %.",
            TextTable(["Role", "People", "Share", "Mean age", "Household size"], rows),
        )
