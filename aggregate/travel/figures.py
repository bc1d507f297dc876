"""The countries' part of a report."""

from collections.abc import Iterator

from abm_core.report.lines import lines_section, states_section
from abm_core.report.page import Section
from abm_core.report.runs import Runs
from aggregate.travel.cohort import ROWS_OF_STATES


def sections(runs: Runs) -> Iterator[Section]:
    """Yield the sections on the home."""
    yield lines_section(
        runs,
        "How many infections did travellers bring?",
        "Those infected abroad, without the ones that they then caused at home.",
        "imported",
        "Infections imported so far",
        mean=True,
    )
    yield states_section(runs, list(ROWS_OF_STATES))
