"""The report's section on a user's model."""

from collections.abc import Iterator

from abm_core.report.lines import states_section
from abm_core.report.page import Section
from abm_core.report.runs import Runs


def sections(runs: Runs) -> Iterator[Section]:
    """Yield one section, with a panel for each state."""
    yield states_section(runs, runs.manifest["states"])
