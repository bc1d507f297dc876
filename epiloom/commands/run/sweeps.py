"""The part of a report that shows each scenario's outcome across a parameter's range."""

from collections.abc import Iterator

import numpy as np

from abm_core.report.page import Section
from abm_core.report.ranges import label_range
from abm_core.report.runs import Runs
from abm_core.report.style import count_axis, label_line_ends, line_styles, new_figure
from abm_core.report.words import capitalised, counted
from epiloom.inference.intervals import outcome_interval


def sweep_sections(runs: Runs) -> Iterator[Section]:
    """Yield a section for each parameter that was swept."""
    if "sweep" not in runs.tables:
        return
    styles = line_styles(runs.scenarios, runs.baseline)
    swept, ceilings = runs.rows("sweep").dropna(subset="outcome"), runs.ceilings(runs.outcome)
    for key, rows in swept.groupby("parameter", sort=False):
        figure, ends = new_figure(4, right=runs.scenarios), {}
        ax = figure.add_subplot()
        for name, own in rows.groupby("scenario", sort=False):
            outcomes = own.groupby("value")["outcome"]
            mean, ends[name] = outcomes.mean(), outcomes.mean().iloc[-1]
            ax.plot(mean, marker="o", ms=4, **styles[name])
            if runs.has_band(name):
                band = [outcome_interval(v.to_numpy(), None, ceilings[name]) for _, v in outcomes]
                colour = styles[name]["color"]
                ax.fill_between(mean.index, *np.transpose(band), color=colour, alpha=0.15, lw=0)
        low, high = rows["value"].min(), rows["value"].max()
        scale = "log" if 0 < 50 * low < high else "linear"
        label_range(ax, "x", {"key": key, "low": low, "high": high, "scale": scale})
        ax.set_ylabel(capitalised(runs.words(runs.outcome)))
        count_axis(ax)
        label_line_ends(ax, ends, styles)
        yield Section(
            f"How does the answer change with {key}?",
            f"Means of {counted(rows['replicate'].nunique(), 'replicate')} at each value. Bands "
            "are 95 % intervals.",
            figure=figure,
        )
