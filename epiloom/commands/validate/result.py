"""The result of `epiloom validate`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm_core.report.page import Answer, TextTable
from abm_core.report.words import number
from epiloom.commands.result import Result
from epiloom.commands.validate.properties import WORDING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WITHIN, NEAR, TOO_LOW, TOO_HIGH = "within", "borderline", "too low", "too high"


class ValidationResult(Result, command="validate"):
    """The measured properties of a study's people, as `Study.validate` returns them.

    Example:
        >>> study = epiloom.Study.example("hamburg").with_settings({"validation.replicates": 2})
        >>> verdicts = study.validate().summary().set_index("property")["verdict"]
        >>> verdicts["household_attack_rate"]
        'too high'
    """

    def __repr__(self) -> str:
        return f"<Validation: {self._answer().headline}>"

    @cached_property
    def properties(self) -> pd.DataFrame:
        """A row for each `property`, as in `properties.csv`.

        It has the measured `value` with its 95 % interval from `ci_low` to `ci_high`, and the range
        from `published_low` to `published_high` with its `source`. Shares run from 0 to 1, and
        times are in days. What the model does not have, such as deaths, is missing.
        """
        return self.table("properties")

    def summary(self) -> pd.DataFrame:
        """Judge each property that has both a value and a published range.

        Returns:
            Those rows of `properties`, with a `verdict`: `within`, `too low`, `too high`, or
            `borderline` if the value lies outside the range and its interval reaches into it.
        """
        rows = self.properties.dropna(subset=["value", "published_low"]).reset_index(drop=True)
        return rows.assign(verdict=[_verdict(row) for row in rows.itertuples()])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the values against their ranges on `ax`, or in a new figure, and return the axes."""
        from epiloom.commands.validate.figures import draw_properties

        ax = self._axes(ax)
        draw_properties(ax, self.summary())
        return ax

    def _answer(self) -> Answer:
        summary, scenario = self.summary(), self.manifest["scenario"]
        unlike = summary[summary["verdict"].isin([TOO_LOW, TOO_HIGH])]
        headline = f"The model is unlike the world in {len(unlike)} of {len(summary)} properties"
        if scenario:
            headline = (
                f"Under {scenario}, {len(unlike)} of {len(summary)} properties are out of range"
            )
        elif unlike.empty:
            headline = f"None of {len(summary)} properties is clearly outside its published range"
        verdicts = dict(zip(summary["property"], summary["verdict"], strict=True))
        rows = [
            [
                WORDING[row.property].title,
                verdicts.get(row.property, ""),
                in_words(row.property, row.value)
                + _range(row.property, row.ci_low, row.ci_high, "\n"),
                _range(row.property, row.published_low, row.published_high),
            ]
            for row in self.properties.dropna(subset="value").itertuples()
        ]
        titles = "; ".join(WORDING[name].title.lower() for name in unlike["property"])
        found = f"It is unlike the world in: {titles}. " if titles and not scenario else ""
        runs = self.manifest["study"]["validation"]["replicates"]
        return Answer(
            headline,
            f"{found}Measured in {runs} outbreaks among {self.manifest['people']:,} people, "
            + (
                "under that scenario's measures, which most published ranges are without"
                if scenario
                else "without measures"
            )
            + ". Contacts are those of the study's first week. "
            + "Each value has its 95 % interval underneath.",
            TextTable(["Property", "Verdict", "Model", "Published"], rows, text_columns=2),
        )


def in_words(name: str, value: float, with_unit: bool = True) -> str:
    """Return a property's value with its unit."""
    unit = WORDING[name].unit
    return number(value * (100 if unit == "%" else 1)) + (f" {unit}" if unit and with_unit else "")


def _range(name: str, low: float, high: float, before: str = "") -> str:
    return "" if pd.isna(low) else f"{before}{in_words(name, low, False)} to {in_words(name, high)}"


def _verdict(row: Any) -> str:
    if row.published_low <= row.value <= row.published_high:
        return WITHIN
    if row.ci_high >= row.published_low and row.ci_low <= row.published_high:
        return NEAR
    return TOO_LOW if row.value < row.published_low else TOO_HIGH
