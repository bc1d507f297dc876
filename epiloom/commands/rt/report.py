"""The report on the reproduction number."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.report.page import Page, Section
from abm_core.report.style import COLOURS, MUTED, count_axis, date_axis, drawing, new_figure
from epiloom.commands.rt.estimator import QUANTILES

if TYPE_CHECKING:
    from epiloom.commands.rt.result import RtResult

_HIGHEST_SHOWN = 4  # an outbreak's first estimates would flatten the rest


def report_on(result: "RtResult") -> Page:
    """Return the page for an estimate."""
    with drawing():
        figure = new_figure(4.2, width=7.2)
        draw_estimates(figure.add_subplot(), result)
        sections = [
            Section(*result._answer(), figure),
            Section(
                "What does it rest on?",
                "New cases by date. R lags behind infections by the time that a case takes to be "
                "reported, and it is too low on the last days if their reports are incomplete.",
                figure=_cases_figure(result),
            ),
        ]
    name = result.manifest["study"]["name"]
    return Page(name, "reproduction number", sections, result.manifest, result.warnings)


def draw_estimates(ax: Axes, result: "RtResult") -> None:
    """Draw the reliable estimates, and R in lockdown."""
    rows = result.summary().set_index("date")
    shown = rows[["mean", *QUANTILES]].where(rows["reliable"], axis=0)
    with drawing():
        for low, high in (("ci_low", "ci_high"), ("q25", "q75")):
            ax.fill_between(shown.index, shown[low], shown[high], color=COLOURS[0], alpha=0.2, lw=0)
        ax.plot(
            shown.index,
            shown["mean"],
            color=COLOURS[0],
            lw=1.5,
            marker="o" if len(rows) < 9 else None,
        )
        ax.plot(rows.index[[0, -1]], [1, 1], color=MUTED, lw=0.8)
        if (lowest := result.in_lockdown) is not None:
            ax.axhline(lowest, color=COLOURS[1], lw=1, ls="--", label=f"In lockdown: {lowest:.2f}")
            ax.legend(loc="upper right")
        usual = max(_HIGHEST_SHOWN, 1.5 * shown["mean"].fillna(0).quantile(0.75))
        ax.set(ylabel="Reproduction number", ylim=(0, min(ax.get_ylim()[1], usual)))
        ax.margins(x=0)
        count_axis(ax)
        date_axis(ax)


def _cases_figure(result: "RtResult") -> Figure:
    cases, figure = result.table("cases"), new_figure(3)
    ax = figure.add_subplot()
    ax.fill_between(cases["date"], cases["new_cases"], step="mid", color=COLOURS[3], lw=0)
    ax.margins(x=0)
    ax.set_ylabel("New cases")
    count_axis(ax)
    date_axis(ax)
    return figure
