"""The result of a calibration."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm_core.report.page import Answer, Grid
from abm_core.report.words import capitalised, counted, number
from epiloom.commands.result import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TAILS = "effective_tail_draws"  # which the first results lack


class CalibrationResult(Fitted, command="calibrate"):
    """The best point and every other, as `Study.calibrate` returns them."""

    def __repr__(self) -> str:
        return f"<Calibration: {self.parameters}, loss {self.loss:.4g}>"

    @property
    def accepted(self) -> pd.DataFrame:
        """The accepted points, best first, in the form that `parameter_sets` takes."""
        rows = self.samples[self.samples["accepted"]].sort_values("loss", kind="stable")
        return rows[[*self.parameters, "loss", "weight"]].reset_index(drop=True)

    def summary(self) -> pd.DataFrame:
        """Return each parameter's best value, with the ranges that were accepted and searched."""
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
        """Draw the best point's fresh runs against the reported cases."""
        from epiloom.commands.calibrate.report import draw_fit

        ax = self._axes(ax)
        draw_fit(ax, self)
        return ax

    def _answer(self) -> Answer:
        fit, name = self.fit, self.fit["loss_name"]
        scores = [f"{number(fit['loss'])} at the best of {counted(len(self.samples), 'point')}"]
        if fit["fresh_loss"] is not None:
            fresh = counted(fit["fresh_replicates"], "fresh replicate")
            scores.append(f"{number(fit['fresh_loss'])} there on {fresh}")
        if fit["held_out_loss"] is not None:
            scores.append(f"{number(fit['held_out_loss'])} on the held-out dates")
        caption = (
            f"{capitalised(name)}: {'; '.join(scores)}. Accepted: "
            f"{counted(len(self.accepted), 'point')}, up to {number(fit['accept_loss'])}."
        )
        rows = [
            [
                f"{row.parameter}\nsearched from {row.low:.10g} to {row.high:.10g}",
                _within(row.best, row),
                f"{_within(row.accepted_low, row)} to {_within(row.accepted_high, row)}",
            ]
            for row in self.summary().itertuples()
        ]
        titles = ["Parameter", "Best", "Accepted"]
        if posterior := fit.get("posterior"):
            caption = f"{capitalised(name)}: {'; '.join(scores)}."
            titles[2:] = ["95 % of draws", "R-hat", "Effective draws"]
            for cells, row, own in zip(
                rows, self.summary().itertuples(), posterior.values(), strict=True
            ):
                spread = f"{_within(own['ci_low'], row)} to {_within(own['ci_high'], row)}"
                cells[2:] = [
                    spread,
                    number(own["r_hat"] or math.nan, 1),
                    f"{own['effective_draws']:,.0f}"
                    + (f"\n{own[_TAILS]:,.0f} in the tails" if _TAILS in own else ""),
                ]
        return Answer(self._headline(), caption, Grid(titles, rows))

    def _headline(self) -> str:
        """Give the miss, and whatever would keep a reader from trusting a small one."""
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


def _within(value: float, row: Any) -> str:
    """Write a value with the digits that its range calls for."""
    return f"{value:.0f}" if value % 1 == 0 else number(value, min(row.high - row.low, abs(value)))
