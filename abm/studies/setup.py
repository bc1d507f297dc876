"""One scenario of a study with all its inputs read: what a run is built from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abm.registry import MODELS
from abm.results.tables import COMMON_COLUMNS
from abm.studies.settings import DESCRIPTION, StudySettings, is_study_key
from abm_core.cohort import KEY_COLUMNS, Blueprint
from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Inputs
from abm_core.settings import Settings, validate
from schedules.catalogue import Catalogue
from schedules.timeline import Override, Timeline
from schedules.timetable import Change, read_timetable


@dataclass(frozen=True)
class Setup:
    """A scenario, ready to run.

    Attributes:
        sections: The models' settings, with the scenario's changes.
        blueprints: By the name of their section.
        timetable: The changes that its timetable file lists.
        timeline: The levers through time, with all overrides.
    """

    sections: Mapping[str, Settings]
    blueprints: Mapping[str, Blueprint]
    timetable: list[Change]
    timeline: Timeline

    @property
    def states(self) -> tuple[str, ...]:
        """The cohorts' own columns of the daily table."""
        return tuple(dict.fromkeys(s for plan in self.blueprints.values() for s in plan.states))

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        return sum(blueprint.memory_needed() for blueprint in self.blueprints.values())


class Setups:
    """Prepares a study's scenarios when they are first asked for."""

    def __init__(self, settings: StudySettings, inputs: Inputs, origin: str) -> None:
        self._settings, self._inputs, self._origin = settings, inputs, origin
        own = Inputs()  # unlike `inputs`, not shared with other studies
        self.once, self.lately = own.once, own.lately

    def __getitem__(self, scenario: str) -> Setup:
        names = self._settings.scenario_names
        if scenario not in names:
            raise InputError(f"There is no scenario {quote(scenario)}. {suggest(scenario, names)}")
        try:
            return self.once(("scenario", scenario), lambda: self._prepare(scenario))
        except InputError as error:
            if f"scenarios.{scenario}" in str(error) or scenario == self._settings.baseline:
                raise
            self[self._settings.baseline]  # which raises, if the scenario is not to blame
            raise InputError(f"In the scenario {quote(scenario)}: {error}") from None

    def _prepare(self, scenario: str) -> Setup:
        settings, where = self._settings, f"{self._origin}: scenarios.{scenario}"
        changes = {
            k: v for k, v in settings.scenarios.get(scenario, {}).items() if k != DESCRIPTION
        }
        if own := {key: changes.pop(key) for key in list(changes) if is_study_key(key)}:
            settings = settings.with_changes(own, where, Path())
        blueprints = self.once(("blueprints", repr(own)), lambda: self._blueprints(settings))
        levers = [lever for blueprint in blueprints.values() for lever in blueprint.levers]
        regions = tuple(region for blueprint in blueprints.values() for region in blueprint.regions)
        catalogue = self._inputs.once(
            ("catalogue", tuple(lever.name for lever in levers), regions),
            lambda: Catalogue(levers, regions),
        )
        for key in (key for key in changes if not catalogue.knows(key)):
            for name, section in settings.sections.items():
                if key.partition(".")[0] in type(section).model_fields:
                    raise InputError(f"{where}: {quote(key)} is no lever. Write {name}.{key}.")
        timetable = self._timetable(settings, catalogue)
        overrides = [
            *_overrides(settings.levers, f"{self._origin}: levers"),
            *_overrides(changes, where),
        ]
        period = settings.start, settings.length
        timeline = self._inputs.lately(
            ("timeline", catalogue, period, settings.timetable, tuple(overrides)),
            lambda: Timeline(catalogue, *period, timetable, overrides),
        )
        setup = Setup(settings.sections, blueprints, timetable, timeline)
        self._check_columns(setup)
        return setup

    def _blueprints(self, settings: StudySettings) -> dict[str, Blueprint]:
        return {
            name: MODELS[name].blueprint(section, settings.start, settings.length, self._inputs)
            for name, section in settings.sections.items()
        }

    def _timetable(self, settings: StudySettings, catalogue: Catalogue) -> list[Change]:
        file = settings.timetable
        if file is None:
            return []
        year = settings.start.year if settings.start.year == settings.last_date.year else None
        return self._inputs.once(
            ("timetable", file, catalogue, year),
            lambda: read_timetable(self._inputs.open(file), catalogue, year),
        )

    def _check_columns(self, setup: Setup) -> None:
        for state in setup.states:
            if state in (*KEY_COLUMNS, *COMMON_COLUMNS):
                raise InputError(
                    f"{self._origin}: {quote(state)} is a column of every result, so no stage or "
                    "state can have that name. Choose another."
                )
        outcome, columns = self._settings.outcome, (*COMMON_COLUMNS, *setup.states)
        if outcome not in columns:
            raise InputError(
                f"{self._origin}: the outcome {quote(outcome)} is no column of the daily table. "
                f"{suggest(outcome, columns)}"
            )


def _overrides(written: Mapping[str, Any], where: str) -> Iterator[tuple[str, Override, str]]:
    """Yield each override in a table of levers, with the lever's name and where it stands."""
    for name, value in written.items():
        if isinstance(value, list | tuple) and not value:
            raise InputError(f"{where}.{name} is an empty list. Give it a value, or remove it.")
        for entry in value if isinstance(value, list | tuple) else [value]:
            values = entry if isinstance(entry, Mapping) else {"value": entry}
            yield name, validate(Override, values, f"{where}.{name}", Path()), f"{where}.{name}"
