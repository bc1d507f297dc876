"""The results of a calibration: the general one, and that of a model's own fit."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from abm_core.fitting.diagnostics import CONVERGENCE_TITLES, convergence_cells
from abm_core.report.page import Answer, TextTable
from abm_core.report.words import capitalised, counted, number
from epiloom.commands.model_analysis import ModelAnalysisResult
from epiloom.commands.result import BaseCalibrationResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CalibrationResult(BaseCalibrationResult, command="calibrate"):
    """The best point and all others that were tried, as `Study.calibrate` returns them.

    Parameter values are in the units of their study keys. The loss is in cases per 100,000 for
    `rmse`, and is otherwise a negative log-likelihood or the value of your own function.

    Example:
        >>> few = {"calibration.samples": 10, "calibration.fresh_replicates": 2, "replicates": 2}
        >>> result = epiloom.Study.example("hamburg").with_settings(few).calibrate()
        >>> bool(result.loss == result.samples["loss"].min())
        True
        >>> result.summary().columns.tolist()
        ['parameter', 'best', 'accepted_low', 'accepted_high', 'low', 'high']
    """

    def __repr__(self) -> str:
        return f"<Calibration: {self.parameters}, loss {self.loss:.4g}>"

    @property
    def accepted(self) -> pd.DataFrame:
        """The accepted points, best first, in the form that `parameter_sets` takes.

        There is a column for each parameter, the `loss`, and a `weight`. The weights add up to 1.
        """
        rows = self.samples[self.samples["accepted"]].sort_values("loss", kind="stable")
        return rows[[*self.parameters, "loss", "weight"]].reset_index(drop=True)

    def summary(self) -> pd.DataFrame:
        """Return a row for each `parameter`, with values in the unit of its study key.

        The columns are the `best` value, the range of the accepted points (`accepted_low` and
        `accepted_high`), and the range that was searched (`low` and `high`).
        """
        accepted = self.accepted
        return pd.DataFrame(
            {
                "parameter": (key := searched["key"]),
                "best": self.parameters[key],
                "accepted_low": accepted[key].min(),
                "accepted_high": accepted[key].max(),
                "low": searched["low"],
                "high": searched["high"],
            }
            for searched in self.manifest["ranges"]
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the fitted and the reported cumulative cases per 100,000, by date.

        Args:
            ax: The Matplotlib axes to draw in. By default those of a new figure.

        Returns:
            The axes.
        """
        from epiloom.commands.calibrate.figures import draw_fit  # loads matplotlib

        ax = self._axes(ax)
        draw_fit(ax, self.table("fitted"), self.table("observed"))
        return ax

    def _answer(self) -> Answer:
        fit, name = self.fit, self.fit["loss_name"]
        scores = [f"{number(fit['loss'])} at the best of {counted(len(self.samples), 'point')}"]
        if fit["fresh_loss"] is not None:
            fresh = counted(fit["fresh_replicates"], "fresh replicate")
            scores.append(f"{number(fit['fresh_loss'])} there on {fresh}")
        if fit["held_out_loss"] is not None:
            scores.append(f"{number(fit['held_out_loss'])} on the held-out dates")
        caption, posterior = f"{capitalised(name)}: {'; '.join(scores)}.", fit.get("posterior")
        if posterior:
            titles = ["Parameter", "Best", "95 % of draws", *CONVERGENCE_TITLES]
        else:
            titles = ["Parameter", "Best", "Accepted"]
            accepted = counted(len(self.accepted), "point")
            caption += f" Accepted: {accepted}, up to {number(fit['accept_loss'])}."
        rows = []
        for row in self.summary().itertuples():
            low, high, diagnostics = row.accepted_low, row.accepted_high, []
            if posterior:
                draws = posterior[row.parameter]
                low, high, diagnostics = draws["ci_low"], draws["ci_high"], convergence_cells(draws)
            label = f"{row.parameter}\nsearched from {row.low:.10g} to {row.high:.10g}"
            best, low, high = (_format_value(value, row) for value in (row.best, low, high))
            rows.append([label, best, f"{low} to {high}", *diagnostics])
        return Answer(self._headline(), caption, TextTable(titles, rows))

    def _headline(self) -> str:
        """State the RMSE, and any reason not to trust the fit even if that is small."""
        fit, misses = self.fit, self.fit.get("bad_misses", {})
        words = f"The fit misses the reported cases by {number(fit['fresh_rmse'])} per 100,000"
        if "fitted" in misses:
            words += ", which is a poor fit"
        if "shape" in misses:
            words += ", and follows them poorly from week to week"
        if "held_out" in misses:
            words += f", and by {number(fit['held_out_rmse'])} on the held-out days"
        if len(fit.get("without_effect", ())) == len(self.parameters):
            words += ". No parameter moves the loss"
        elif not all(row["converged"] for row in fit.get("posterior", {}).values()):
            words += ". The chains have not converged"
        return words


class ModelFitResult(
    ModelAnalysisResult, BaseCalibrationResult, command="calibrate", of_model=True
):
    """The staged fit of `[travel]`, as `Study.calibrate` returns it when no parameter is listed.

    `summary` has a row for each of the models A, B and C, with its loss J, which has no unit, its
    BIC and AIC, and the reported cases and deaths that travel caused. `parameters`, `loss` and
    `study` are those of the model that `travel.model` names.

    Example:
        >>> quick = {"calibration.samples": 10, "travel.destination_detection": 0.3}
        >>> result = epiloom.Study.example("travel").with_settings(quick).calibrate(workers=1)
        >>> result.summary()["model"].tolist()
        ['A', 'B', 'C']
    """

    answer_file = "fit.json"


def _format_value(value: float, row: Any) -> str:
    """Write a value with the digits that its range calls for."""
    return f"{value:.0f}" if value % 1 == 0 else number(value, min(row.high - row.low, abs(value)))
