"""The result of estimating the reproduction number."""

from typing import TYPE_CHECKING

import pandas as pd

from abm_core.report.page import Answer, Grid
from abm_core.report.words import interval, number
from epiloom.commands.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RtResult(Result, command="rt"):
    """The reproduction number through time, as `estimate_rt` returns it."""

    def __repr__(self) -> str:
        return f"<{self._answer().headline}>"

    @property
    def in_lockdown(self) -> float | None:
        """The mean of the ten lowest estimates over 14 days with 100 cases, if that is below 1."""
        lowest = self.manifest["in_lockdown"]
        return lowest["r"] if lowest else None

    def summary(self) -> pd.DataFrame:
        """Return a row for each window, by its last `date`, with R's mean and quantiles."""
        return self.table("rt")

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the reliable estimates with their 50 and 95 % credible intervals."""
        from epiloom.commands.rt.report import draw_estimates

        ax = self._axes(ax)
        draw_estimates(ax, self)
        return ax

    def _answer(self) -> Answer:
        window, rows = self.manifest["study"]["window"], self.summary()
        caption = (
            f"Posterior means over the {window} days up to each date, with 95 % credible intervals."
            f" Serial interval: {self.manifest['understood']['Serial interval']}."
        )
        titles, rows = ["Estimate", "Date", "R"], rows[rows["reliable"]]
        if rows.empty:
            return Answer("There are too few cases to estimate R", caption, Grid(titles, [], 2))
        picked = {
            "Latest": rows.iloc[-1],
            "Highest": rows.loc[rows["mean"].idxmax()],
            "Lowest": rows.loc[rows["mean"].idxmin()],
        }
        cells = [
            [
                name,
                f"{row['date']:%Y-%m-%d}",
                f"{number(row['mean'], 1)}\n{interval(row['ci_low'], row['ci_high'], 1)}",
            ]
            for name, row in picked.items()
        ]
        if lowest := self.manifest["in_lockdown"]:
            cells.append(
                [
                    "In lockdown",
                    f"{lowest['dates'][0]} to {lowest['dates'][-1]}",
                    number(lowest["r"], 1),
                ]
            )
            caption += " R in lockdown is the mean of the ten lowest estimates over 14 days."
        mean, _, spread = cells[0][2].partition("\n")
        return Answer(f"R was {mean} ({spread}) on {cells[0][1]}", caption, Grid(titles, cells, 2))
