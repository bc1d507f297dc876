"""The result of estimating the reproduction number."""

from typing import TYPE_CHECKING

import pandas as pd

from abm_core.report.page import Answer, TextTable
from abm_core.report.words import interval, number
from epiloom.commands.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RtResult(Result, command="rt"):
    """The reproduction number through time, as `estimate_rt` returns it.

    Example:
        >>> import pandas as pd
        >>> falling = [round(5000 * 0.95**day) for day in range(60)]
        >>> cases = pd.Series(falling, pd.date_range("2021-03-01", periods=60))
        >>> rt = epiloom.estimate_rt(cases, counts="daily", serial_mean=4, serial_sd=2)
        >>> round(rt.in_lockdown, 1)
        0.8
    """

    def __repr__(self) -> str:
        return f"<{self._answer().headline}>"

    @property
    def in_lockdown(self) -> float | None:
        """R in lockdown: the mean of the ten lowest estimates over windows of 14 days.

        Only windows with at least 100 cases count. It is None unless that mean is below 1.
        """
        lowest = self.manifest["in_lockdown"]
        return lowest["r"] if lowest else None

    def summary(self) -> pd.DataFrame:
        """Return the posterior of R for each window.

        Returns:
            The rows of `rt.csv`: a window's last `date`, `window_start` and `cases`; R's `mean`
            and `sd`; its quantiles `ci_low` (2.5 %), `q25`, `median`, `q75` and `ci_high`
            (97.5 %); and whether the estimate is `reliable`.
        """
        return self.table("rt")

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the reliable estimates with their 50 and 95 % credible intervals.

        Args:
            ax: Where to draw. By default in a new pyplot figure.

        Returns:
            The Matplotlib axes.
        """
        from epiloom.commands.rt.figures import draw_estimates

        ax = self._axes(ax)
        draw_estimates(ax, self.summary(), self.in_lockdown)
        return ax

    def _answer(self) -> Answer:
        window, rows = self.manifest["study"]["window"], self.summary()
        caption = (
            f"Posterior means over the {window} days up to each date, with 95 % credible intervals."
            f" Serial interval: {self.manifest['understood']['Serial interval']}."
        )
        titles, rows = ["Estimate", "Date", "R"], rows[rows["reliable"]]
        if rows.empty:
            return Answer(
                "There are too few cases to estimate R", caption, TextTable(titles, [], 2)
            )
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
        return Answer(
            f"R was {mean} ({spread}) on {cells[0][1]}", caption, TextTable(titles, cells, 2)
        )
