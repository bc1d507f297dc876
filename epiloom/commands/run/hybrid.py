"""The report's section on a region that another model has taken over."""

from collections.abc import Iterator

from abm_core.report.lines import lines_section
from abm_core.report.page import Section
from abm_core.report.runs import Runs


def hybrid_sections(runs: Runs) -> Iterator[Section]:
    """Yield a section, if any scenario is a hybrid."""
    for region, name in runs.manifest["guests"].items():
        yield lines_section(
            runs,
            f"What happened in {name}?",
            "The median run. Bands hold the middle half of the runs. Single people bring no cases "
            "from before the start, so their first week rises from 0.",
            "incidence",
            "Cases in 7 days per 100,000",
            region=region,
        )
