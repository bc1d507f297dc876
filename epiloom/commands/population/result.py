"""A synthetic population as a result."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from abm_core.report.page import Answer, Grid
from abm_core.report.words import number
from epiloom.commands.result import Result
from populations.survey import ROLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PopulationResult(Result, command="population"):
    """The people and their rooms, as `Study.population` returns them."""

    def __repr__(self) -> str:
        return f"<Population of {len(self.people):,}>"

    @cached_property
    def people(self) -> pd.DataFrame:
        """A row per person."""
        return self.table("people")

    @cached_property
    def rooms(self) -> pd.DataFrame:
        """A row for each `person` in each `room` of a `place` other than their home."""
        return self.table("rooms")

    @cached_property
    def fit(self) -> pd.DataFrame:
        """A row for each total, with its `target`, `weighted` and `drawn` value."""
        return self.table("fit")

    def summary(self) -> pd.DataFrame:
        """Return a row per role: its people, their share, mean age and mean household size."""
        by_role = self.people.groupby(self.people["role"].astype(str))
        summary = by_role.agg(
            people=("age", "size"), age=("age", "mean"), household_size=("household_size", "mean")
        )
        summary.insert(1, "share", summary["people"] / len(self.people))
        return summary.loc[[role for role in ROLES if role in summary.index]].reset_index()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the age pyramid."""
        from epiloom.commands.population.report import draw_pyramid

        ax = self._axes(ax)
        draw_pyramid(ax, self.people)
        return ax

    def _answer(self) -> Answer:
        survey, fit = self.manifest["survey"], self.fit
        missed = 100 * (fit["drawn"] - fit["target"]).abs().sum() / fit["target"].sum()
        rows = [
            [r.role, f"{r.people:,}", f"{r.share:.1%}", f"{r.age:.1f}", f"{r.household_size:.2f}"]
            for r in self.summary().itertuples()
        ]
        against = "the totals" if survey["is_reweighted"] else "the survey's own ages and sizes"
        return Answer(
            f"{len(self.people):,} people in {self.people['household'].nunique():,} households",
            f"Drawn from {survey['households']:,} households, which their weights make worth "
            f"{survey['effective_households']:,.0f} (the effective sample size). Over all they "
            f"miss {against} by {number(missed, 1)} %.",
            Grid(["Role", "People", "Share", "Mean age", "Household size"], rows),
        )
