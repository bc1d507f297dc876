"""The report's section for a model that brings no figures of its own."""

from collections.abc import Iterator

from abm.results.counts import COMMON_COLUMNS, TRIGGER_COLUMNS
from abm_core.cohort import KEY_COLUMNS
from abm_core.report.page import Section
from abm_core.report.runs import Runs
from abm_core.report.style import count_axis, date_axis, line_styles, new_panels, short
from abm_core.report.words import capitalised, column_words

_MOST_IN_A_LEGEND = 9


def sections(runs: Runs) -> Iterator[Section]:
    """Yield a panel for each state."""
    general = (*KEY_COLUMNS, *COMMON_COLUMNS, *TRIGGER_COLUMNS)
    states = [column for column in runs.manifest["columns"] if column not in general]
    styles = line_styles(runs.scenarios, runs.baseline)
    figure, panels = new_panels(len(states), row_height=2.3)
    figure.subplots_adjust(left=0.13, wspace=0.5)
    for ax, state in zip(panels, states, strict=True):
        lines = [
            ax.plot(runs.dates, values.mean(axis=0), lw=1.5, **styles[name])[0]
            for name, values in runs.curves(state).items()
        ]
        ax.set_title(short(capitalised(column_words(state)), 28))
        ax.margins(x=0)
        count_axis(ax)
        date_axis(ax, most_ticks=4)
    if 1 < len(lines) <= _MOST_IN_A_LEGEND:
        panels[0].legend(lines, [short(name, 20) for name in runs.scenarios], fontsize=8.5)
    yield Section(
        "How did each state change?",
        "The mean over runs, for the whole population. Each panel has its own scale.",
        figure=figure,
    )
