"""The models that a study can hold. Nothing else outside a model's own package names one."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from functools import partial
from importlib import import_module
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from abm import cohort as people
from abm import generation as people_generation
from abm.blueprint import PeopleBlueprint
from abm.settings import PeopleSettings
from abm_core.cohort import Blueprint, BuildCohort
from abm_core.errors import InputError
from abm_core.generation import FinishedRun
from abm_core.inputs import Inputs
from abm_core.settings import Settings
from aggregate.commuting import cohort as commuting
from aggregate.commuting.blueprint import CommutingBlueprint
from aggregate.commuting.settings import CommutingSettings
from aggregate.containment import cohort as containment
from aggregate.containment.blueprint import ContainmentBlueprint
from aggregate.containment.settings import ContainmentSettings
from aggregate.custom import cohort as custom
from aggregate.custom.blueprint import CustomBlueprint
from aggregate.custom.settings import Compartments, check_model
from aggregate.planning import cohort as planning
from aggregate.planning.blueprint import PlanningBlueprint
from aggregate.planning.settings import PlanningSettings
from aggregate.travel import cohort as travel
from aggregate.travel.blueprint import TravelBlueprint
from aggregate.travel.settings import TravelSettings


class ModelKind(NamedTuple):
    """A model.

    Attributes:
        settings: The class of its section in a study file.
        blueprint: Makes its blueprint from that section, the start, the days and the inputs.
        cohort: Builds the cohort of one run from the blueprint.
        figures: A module whose `sections(runs)` yields its own part of the report. It is
            imported only when a report is written.
        commands: Its own analyses, each as `module:name`, by the name of the command. Each is an
            `Analysis`.
        generation_interval: Returns the infections that one person causes in a finished run, by
            day since their own, in any unit.
    """

    settings: type[Settings]
    blueprint: Callable[[Any, date, int, Inputs], Blueprint]
    cohort: BuildCohort
    figures: str | None = None
    commands: Mapping[str, str] = MappingProxyType({})
    generation_interval: Callable[[FinishedRun], np.ndarray] | None = None


MODELS = {
    "people": ModelKind(
        PeopleSettings,
        PeopleBlueprint,
        people.build_cohort,
        "abm.figures",
        generation_interval=people_generation.generation_interval,
    ),
    "commuting": ModelKind(
        CommutingSettings,
        CommutingBlueprint,
        commuting.build_cohort,
        "aggregate.commuting.figures",
        generation_interval=commuting.generation_interval,
    ),
    "containment": ModelKind(
        ContainmentSettings,
        ContainmentBlueprint,
        containment.build_cohort,
        "aggregate.containment.figures",
        generation_interval=containment.generation_interval,
    ),
    "travel": ModelKind(
        TravelSettings,
        TravelBlueprint,
        travel.build_cohort,
        "aggregate.travel.figures",
        {
            "calibrate": "aggregate.travel.analysis.staged:ANALYSIS",
            "sensitivity": "aggregate.travel.analysis.influence:ANALYSIS",
        },
        travel.generation_interval,
    ),
    "planning": ModelKind(
        PlanningSettings,
        PlanningBlueprint,
        planning.build_cohort,
        "aggregate.planning.figures",
        {"optimize": "aggregate.planning.analysis.findings:ANALYSIS"},
        planning.generation_interval,
    ),
}


def add_own_model(section: str, model: type[Compartments]) -> None:
    """Check a user's model, and let studies have it as a section."""
    check_model(model)
    MODELS[section] = ModelKind(
        model,
        partial(CustomBlueprint, section),
        custom.build_cohort,
        "aggregate.custom.figures",
        generation_interval=custom.generation_interval,
    )


def own_models() -> dict[str, Any]:
    """Return the classes that users have registered, by section."""
    return {name: m.settings for name, m in MODELS.items() if issubclass(m.settings, Compartments)}


def imported(target: str) -> Any:
    """Return what a `ModelKind` names as `module:name`."""
    module, _, name = target.partition(":")
    return getattr(import_module(module), name)


def has_own_command(name: str, sections: Iterable[str]) -> bool:
    """Return whether one of a study's models answers a command itself."""
    return any(name in MODELS[section].commands for section in sections)


def own_command(name: str, sections: Iterable[str]) -> tuple[str, Any]:
    """Return the first of a study's models that answers a command, and what it answers with."""
    for section in sections:
        if target := MODELS[section].commands.get(name):
            return section, imported(target)
    options = " or ".join(f"[{key}]" for key, model in MODELS.items() if name in model.commands)
    raise InputError(f"`{name}` needs a study with a section {options}.")
