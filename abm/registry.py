"""The models that a study can hold. Nothing else outside a model's own package names one."""

from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

from abm.people.blueprint import PeopleBlueprint
from abm.people.settings import PeopleSettings
from abm_core.cohort import Blueprint
from abm_core.inputs import Inputs
from abm_core.settings import Settings


class ModelKind(NamedTuple):
    """A model.

    Attributes:
        settings: The class of its section in a study file.
        blueprint: Makes its blueprint from that section, the start, the days and the inputs.
        figures: A module whose `sections(result)` yields its own part of the report. It is
            imported only when a report is written.
    """

    settings: type[Settings]
    blueprint: Callable[[Any, date, int, Inputs], Blueprint]
    figures: str | None = None


MODELS = {
    "people": ModelKind(PeopleSettings, PeopleBlueprint, "abm.people.figures"),
}
