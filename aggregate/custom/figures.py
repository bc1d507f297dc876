"""A user's model's part of a report."""

from collections.abc import Iterator

from abm_core.report.lines import states_section
from abm_core.report.page import Section
from abm_core.report.runs import Runs


def sections(runs: Runs) -> Iterator[Section]:
    """Yield a panel for each state."""
    yield states_section(runs, runs.manifest["states"])
