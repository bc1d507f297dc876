"""The sections of the report of the reproduction number."""

from collections.abc import Iterator

from abm_core.report.page import Section
from abm_core.report.style import new_figure
from epiloom.commands.rt.figures import cases_figure, draw_estimates
from epiloom.commands.rt.result import RtResult


def sections(result: RtResult) -> Iterator[Section]:
    """Yield the estimates, and the cases that they are based on."""
    figure = new_figure(4.2, width=7.2)
    draw_estimates(figure.add_subplot(), result.summary(), result.in_lockdown)
    yield Section(*result._answer(), figure)
    yield Section(
        "Which cases is it based on?",
        "New cases by date. R lags behind infections by the time that a case takes to be "
        "reported, and it is too low on the last days if their reports are incomplete.",
        figure=cases_figure(result.table("cases")),
    )
