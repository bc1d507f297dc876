"""Read every input of a study, and say what was understood."""

from collections.abc import Iterable

from abm_core.limits import check_memory
from epiloom.commands.calibrate.plan import describe_calibration
from epiloom.commands.describe import describe
from epiloom.commands.sensitivity.plan import describe_sensitivity
from epiloom.commands.study_warnings import warnings_on
from epiloom.simulation.study import PreparedStudy


def check(study: PreparedStudy, chosen: Iterable[str] | None) -> dict[str, str]:
    """Return a text for each topic, and any `Warnings` last, for some scenarios or all."""
    names = study.chosen(chosen)
    check_memory(study.memory_needed(names))
    study.regions_with_rows(names, 1)  # which refuses a wrong `region_rows`
    topics = describe(study, *names) | {"Replicates": f"{study.settings.replicates:,}"}
    topics |= describe_calibration(study) | describe_sensitivity(study)
    warnings = warnings_on(study, *names)
    return topics | ({"Warnings": "\n".join(warnings)} if warnings else {})
