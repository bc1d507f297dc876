"""The models that a study can hold. Nothing else outside a model's own package names one."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from functools import partial
from importlib import import_module, metadata
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

from abm.people.blueprint import PeopleBlueprint
from abm.people.settings import PeopleSettings
from abm_core.cohort import Blueprint
from abm_core.errors import InputError, quote
from abm_core.inputs import Inputs
from abm_core.settings import Settings, is_word
from aggregate.commuting.blueprint import CommutingBlueprint
from aggregate.commuting.settings import CommutingSettings
from aggregate.containment.blueprint import ContainmentBlueprint
from aggregate.containment.settings import ContainmentSettings
from aggregate.custom.blueprint import CustomBlueprint
from aggregate.custom.settings import Compartments, check_model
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
        generation_interval: As `module:name`, a function that gets a `FinishedRun` and returns the
            infections that one person causes by day since their own, in any unit.
    """

    settings: type[Settings]
    blueprint: Callable[[Any, date, int, Inputs], Blueprint]
    figures: str | None = None
    commands: Mapping[str, str] = MappingProxyType({})
    generation_interval: str | None = None


MODELS = {
    "people": ModelKind(
        PeopleSettings,
        PeopleBlueprint,
        "abm.people.figures",
        {"population": "abm.people.synthesis.command:build_population"},
        "abm.people.generation:generation_interval",
    ),
    "commuting": ModelKind(
        CommutingSettings,
        CommutingBlueprint,
        "aggregate.commuting.figures",
        generation_interval="aggregate.commuting.generation:generation_interval",
    ),
    "containment": ModelKind(
        ContainmentSettings,
        ContainmentBlueprint,
        "aggregate.containment.figures",
        generation_interval="aggregate.containment.generation:generation_interval",
    ),
    "travel": ModelKind(
        TravelSettings,
        TravelBlueprint,
        "aggregate.travel.figures",
        {
            "calibrate": "aggregate.travel.analysis.staged:ANALYSIS",
            "sensitivity": "aggregate.travel.analysis.influence:ANALYSIS",
        },
        "aggregate.travel.generation:generation_interval",
    ),
    "planning": ModelKind(
        PlanningSettings,
        PlanningBlueprint,
        "aggregate.planning.figures",
        {"optimize": "aggregate.planning.analysis.findings:ANALYSIS"},
        "aggregate.planning.generation:generation_interval",
    ),
}


_Own = TypeVar("_Own", bound=type[Compartments])


def register(section: str) -> Callable[[_Own], _Own]:
    """Return a decorator that lets studies have a subclass of `Compartments` as this section."""
    from abm.studies.settings import StudySettings

    is_taken = hasattr(StudySettings, section) or section in StudySettings.model_fields
    if (
        is_taken
        or section in MODELS.keys() - own_models()
        or not is_word(section)
        or section[0] == "_"
    ):
        raise InputError(f"{quote(section)} is not free to use as a section. Choose another word.")

    def add(model: _Own) -> _Own:
        check_model(model)
        MODELS[section] = ModelKind(
            model,
            partial(CustomBlueprint, section),
            "aggregate.custom.figures",
            generation_interval="aggregate.custom.generation:generation_interval",
        )
        return model

    return add


def own_models() -> dict[str, Any]:
    """Return the classes that users have registered, by section."""
    return {name: m.settings for name, m in MODELS.items() if issubclass(m.settings, Compartments)}


def load_installed(sections: Iterable[str]) -> None:
    """Import the models that installed packages offer for sections that are not known yet."""
    for section in set(sections) - MODELS.keys():
        for entry in metadata.entry_points(group="epiloom.models", name=section):
            register(section)(entry.load())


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
