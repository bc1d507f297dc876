"""The districts' part of a report."""

from collections.abc import Iterator

from abm_core.report.lines import states_section
from abm_core.report.page import Section, TextTable
from abm_core.report.runs import Runs, modelled
from abm_core.report.words import number


def sections(runs: Runs) -> Iterator[Section]:
    """Yield the sections on costs and states."""
    columns = [
        runs.curves(name, last_day_only=True) for name in ("cost", "measures_cost", "deaths")
    ]
    rows = [[name, *(number(column[name].mean()) for column in columns)] for name in runs.ranked]
    yield Section(
        "What does each scenario cost?",
        "The measures and the infections together, over all days."
        + runs.note_on_missing(modelled(columns[0])),
        TextTable(["Scenario", "Cost", "Of that, measures", "Deaths"], rows),
    )
    yield states_section(runs, ("susceptible", "infected", "dead"))
