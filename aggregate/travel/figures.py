"""The countries' part of a report."""

from collections.abc import Iterator

from abm_core.report.lines import lines_section, states_section
from abm_core.report.page import Section
from abm_core.report.runs import Runs
from aggregate.travel.kernel import COMPARTMENTS


def sections(runs: Runs) -> Iterator[Section]:
    """Yield the sections on the home country."""
    yield lines_section(
        runs,
        "How many infections did travellers bring?",
        "Travellers infected abroad, not counting the people whom they then infected at home.",
        "imported",
        "Infections imported so far",
        mean=True,
    )
    yield states_section(runs, list(COMPARTMENTS))
