"""The models that a study can hold. Nothing else outside a model's own package names one."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from importlib import import_module
from types import MappingProxyType
from typing import Any, NamedTuple

from abm.people.blueprint import PeopleBlueprint
from abm.people.settings import PeopleSettings
from abm_core.cohort import Blueprint
from abm_core.errors import InputError
from abm_core.inputs import Inputs
from abm_core.settings import Settings
from aggregate.commuting.blueprint import CommutingBlueprint
from aggregate.commuting.settings import CommutingSettings
from aggregate.containment.blueprint import ContainmentBlueprint
from aggregate.containment.settings import ContainmentSettings
from aggregate.planning.blueprint import PlanningBlueprint
from aggregate.planning.settings import PlanningSettings
from aggregate.travel.blueprint import TravelBlueprint
from aggregate.travel.settings import TravelSettings


class ModelKind(NamedTuple):
    """A model.

    Attributes:
        settings: The class of its section in a study file.
        blueprint: Makes its blueprint from that section, the start, the days and the inputs.
        figures: A module whose `sections(runs)` yields its own part of the report. It is
            imported only when a report is written.
        commands: Its own analyses, each as `module:name`, by the name of the command. Outside
            `abm` that is an `Analysis`.
    """

    settings: type[Settings]
    blueprint: Callable[[Any, date, int, Inputs], Blueprint]
    figures: str | None = None
    commands: Mapping[str, str] = MappingProxyType({})


MODELS = {
    "people": ModelKind(
        PeopleSettings,
        PeopleBlueprint,
        "abm.people.figures",
        {"population": "abm.people.synthesis.command:build_population"},
    ),
    "commuting": ModelKind(CommutingSettings, CommutingBlueprint, "aggregate.commuting.figures"),
    "containment": ModelKind(
        ContainmentSettings, ContainmentBlueprint, "aggregate.containment.figures"
    ),
    "travel": ModelKind(
        TravelSettings,
        TravelBlueprint,
        None,
        {
            "calibrate": "aggregate.travel.staged:ANALYSIS",
            "sensitivity": "aggregate.travel.influence:ANALYSIS",
        },
    ),
    "planning": ModelKind(
        PlanningSettings,
        PlanningBlueprint,
        None,
        {"optimize": "aggregate.planning.analysis:ANALYSIS"},
    ),
}


def has_own_command(name: str, sections: Iterable[str]) -> bool:
    """Return whether one of a study's models answers a command itself."""
    return any(name in MODELS[section].commands for section in sections)


def own_command(name: str, sections: Iterable[str]) -> tuple[str, Any]:
    """Return the first of a study's models that answers a command, and what it answers with."""
    for section in sections:
        if target := MODELS[section].commands.get(name):
            module, _, function = target.partition(":")
            return section, getattr(import_module(module), function)
    options = " or ".join(f"[{key}]" for key, model in MODELS.items() if name in model.commands)
    raise InputError(f"`{name}` needs a study with a section {options}.")
