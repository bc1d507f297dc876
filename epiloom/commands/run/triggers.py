"""The part of a report that says what the triggers did."""

from collections.abc import Iterator

import numpy as np

from abm_core.report.lines import lines_section
from abm_core.report.page import Grid, Section
from abm_core.report.runs import Runs
from abm_core.report.words import interval, number


def trigger_sections(runs: Runs) -> Iterator[Section]:
    """Yield a section, if any scenario has a trigger."""
    if "triggers" not in runs.tables:
        return
    is_one_region = runs.manifest["regions"] == 1
    columns = [
        runs.curves(name, last_day_only=True) for name in ("triggered_days", "times_triggered")
    ]
    rows = [[name, *(_quartiles(column[name]) for column in columns)] for name in runs.ranked]
    label = "Share of runs under a trigger" if is_one_region else "Regions under a trigger"
    yield lines_section(
        runs,
        "When were triggered measures in force?",
        "The table has medians and quartiles: of the days that the average person spent under a "
        "trigger, and of the times that one came into force in a region after the first day. "
        "The figure shows the mean over runs.",
        "triggered_regions",
        label,
        mean=True,
        table=Grid(["Scenario", "Days under a trigger", "Times newly triggered"], rows),
    )


def _quartiles(values: np.ndarray) -> str:
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    like = max(high, 10)
    return f"{number(median, like)} ({interval(low, high, like)})"
