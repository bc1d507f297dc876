"""The results of a sensitivity analysis: the general one, and that of a model's own analysis."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from abm_core.report.page import Answer, TextTable
from abm_core.report.words import column_words, interval, number
from epiloom.commands.model_analysis import ModelAnalysisResult
from epiloom.commands.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LISTED = 30  # parameters, in a report and in the terminal

# By method: what its influence is called and means, and the titles of its other columns.
_WORDS = {
    "sweep": (
        "Change",
        "The change in {outcome} from each parameter's least value to its greatest, with the "
        "others as the study has them.",
        {"lowest_mean": "Lowest mean", "highest_mean": "Highest mean"},
    ),
    "morris": (
        "Mean absolute effect",
        "The effect on {outcome} of crossing each parameter's range, over random values of the "
        "others (Morris). A large spread means curvature or interaction.",
        {"mu": "Mean effect", "sigma": "Spread"},
    ),
    "sobol": (
        "Total index",
        "The share of the variance in {outcome} that each parameter contributes to, and the share "
        "that it causes alone (Sobol).",
        {"first_order": "Alone"},
    ),
    "elasticity": (
        "Elasticity",
        "The per cent by which {outcome} moves for 1 % more of each parameter, at the study's "
        "values.",
        {},
    ),
}


class SensitivityResult(Result, command="sensitivity"):
    """The parameters in order of influence, as `Study.sensitivity` returns them.

    Example:
        >>> ranges = {"sensitivity.parameters": {"planning.death_share": [0.01, 0.1]}}
        >>> result = epiloom.Study.example("ruhr-plan").with_settings(ranges).sensitivity()
        >>> result.summary()["parameter"].tolist()
        ['planning.death_share']
        >>> len(result.samples)  # the study itself, and five values
        6
    """

    def __repr__(self) -> str:
        return f"<Sensitivity by {self._method}: {', '.join(self.summary()['parameter'])}>"

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row for every point: its values, and the `mean` outcome with a 95 % interval.

        The mean is over replicates, on the last day, in the unit of the study's `outcome`.
        """
        return self.table("samples")

    def summary(self) -> pd.DataFrame:
        """Return a row per `parameter` with its `influence` and a 95 % interval, largest first.

        The influence is in the unit of the study's `outcome` for `sweep` and `morris`, a share of
        the variance for `sobol`, and per cent for each per cent for `elasticity`.
        """
        return self.table("ranking")

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each parameter's influence with its interval.

        Args:
            ax: The Matplotlib axes to draw in. By default those of a new figure.

        Returns:
            The axes.
        """
        from abm_core.report.intervals import draw_intervals  # both load matplotlib
        from abm_core.report.style import COLOURS, drawing

        ax, rows = self._axes(ax), self.summary()[:MOST_LISTED]
        label = _WORDS[self._method][0]
        if self._method in ("sweep", "morris"):
            label += f", {self._outcome}"
        with drawing():
            values = rows["influence"], rows["ci_low"], rows["ci_high"]
            draw_intervals(ax, rows["parameter"], *values, COLOURS[0], label)
        return ax

    @property
    def _method(self) -> str:
        return self.manifest["study"]["sensitivity"]["method"]

    @property
    def _outcome(self) -> str:
        return column_words(*map(self.manifest["study"].get, ("outcome", "outcome_region")))

    def _answer(self) -> Answer:
        title, meaning, others = _WORDS[self._method]
        summary, outcome = self.summary(), self._outcome
        top, signed = summary.iloc[0], self._method in ("sweep", "elasticity")
        like = abs(top["influence"]) if abs(top["influence"]) > 0 else 1.0
        rows = [
            [
                row["parameter"],
                f"{number(row['influence'], like, signed)}\n"
                + interval(row["ci_low"], row["ci_high"], like, signed),
                *(number(row[column], like) for column in others),
            ]
            for _, row in summary.head(MOST_LISTED).iterrows()
        ]
        is_clear = (
            not (summary["ci_low"] * summary["ci_high"] <= 0).all() and abs(top["influence"]) > 0
        )
        return Answer(
            f"{top['parameter']} has the most influence on {outcome}"
            if is_clear
            else f"No parameter has a clear influence on {outcome}",
            meaning.format(outcome=outcome)
            + " Intervals are 95 %." * (self._method != "elasticity")
            + f" These are the first {MOST_LISTED} of {len(summary):,}. sensitivity.csv has all."
            * (len(summary) > MOST_LISTED),
            TextTable(["Parameter", title, *others.values()], rows),
        )


class ModelSensitivityResult(ModelAnalysisResult, command="sensitivity", of_model=True):
    """The elasticities of `[travel]`, as `Study.sensitivity` returns them without parameters.

    `summary` has a row for each `parameter` of the home country. Its `influence` is the percentage
    change in the person-days of infection for a change of 1 % in the parameter. The further columns
    give the same for each compartment on the last day.

    Example:
        >>> result = epiloom.Study.example("travel").sensitivity()
        >>> "travel.traveller_risk" in result.summary()["parameter"].tolist()
        True
    """

    answer_file = "sensitivity.csv"
