"""The generation interval of a finished run, from the study in its manifest.

A run stores nothing for this. Each model works its interval out when it is asked.
"""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_core.cohort import WHOLE_POPULATION
from abm_core.errors import InputError
from abm_core.generation import FinishedRun, as_interval
from abm_core.inputs import Inputs
from abm_core.report.runs import Runs
from epiloom.config.registry import MODELS
from epiloom.config.study import StudySettings, is_study_key, load_installed, read_settings
from epiloom.simulation.engine import Simulation
from epiloom.simulation.study import PreparedStudy

_ORIGIN = "The run's study"


class ChosenRun(NamedTuple):
    """The part of a result whose cases are taken.

    Attributes:
        regions: Their keys, or `all`.
    """

    runs: Runs
    scenario: str
    replicate: int
    regions: Collection[str]

    def stored(self, table: str) -> pd.DataFrame | None:
        """Return the run's rows of a table, or None if the result has no such table."""
        if table not in self.runs.tables:
            return None
        return self.runs.rows(table, scenario=[self.scenario], replicate=[self.replicate])


def generation_interval(run: ChosenRun) -> np.ndarray:
    """Return the probabilities by day. Several models are weighted by their cases in the regions.

    Raises:
        InputError: If the interval cannot be known, with the reason.
    """
    settings, inputs = _settings_of(run), Inputs()

    def restart(changes: Mapping[str, Any], further: int) -> Simulation:
        for file in settings.files():
            if inputs.checksum(file) != run.runs.manifest["inputs"].get(str(file)):
                raise InputError(f"{file} has changed since the run.")
        study = PreparedStudy(settings.with_changes(changes, _ORIGIN, Path()), inputs, _ORIGIN)
        return Simulation(study, run.scenario, run.replicate + further)

    weights = dict.fromkeys(settings.sections, 1.0)
    if len(weights) > 1:
        weights = _cases_by_section(restart({}, 0), run.regions)
    parts = []
    for name, weight in weights.items():
        if (function := MODELS[name].generation_interval) is None:
            raise InputError(f"The model [{name}] does not give one.")
        finished = FinishedRun(name, settings.sections[name], settings.length, run.stored, restart)
        parts.append(weight * as_interval(function(finished)))
    days = max(map(len, parts))
    return as_interval(np.sum([np.pad(part, (0, days - len(part))) for part in parts], axis=0))


def _settings_of(run: ChosenRun) -> StudySettings:
    """Return the study with the replicate's parameter set and the scenario's settings put in.

    The scenario is its only one, and keeps just its levers.
    """
    models = run.runs.manifest["models"]
    load_installed(models)
    for name in (name for name in models if name not in MODELS):
        raise InputError(f"The model [{name}] is not registered. Import it first.")
    unused: dict[str, Any] = {"calibration": {}, "sensitivity": {}, "parameter_sets": None}
    settings = read_settings(run.runs.study | unused, _ORIGIN, Path())
    if "parameters" in run.runs.tables:
        sets = run.runs.rows("parameters", replicate=[run.replicate]).drop(columns="replicate")
        settings = settings.with_changes(sets.to_dict("records")[0], _ORIGIN, Path())
    changes = settings.all_scenarios()[run.scenario]
    own = {key: value for key, value in changes.items() if is_study_key(key)}
    levers = {key: value for key, value in changes.items() if key not in own}
    alone = {"grid": {}, "scenarios": {run.scenario: levers}, "baseline": run.scenario}
    return settings.with_changes(own | alone, _ORIGIN, Path())


def _cases_by_section(model: Simulation, regions: Collection[str]) -> dict[str, float]:
    """Run a model, and return the cases in some regions for each section that has any there."""
    model.run()
    cases = {}
    for name, cohort in model.cohorts.items():
        report = cohort.counts()
        by_region = report.by_region("new_cases").sum(axis=0)
        is_wanted = np.isin(cohort.regions, list(regions))
        total = report.add_up(by_region) if WHOLE_POPULATION in regions else by_region @ is_wanted
        if total > 0:
            cases[name] = float(total)
    if not cases:
        raise InputError("It has no cases there, by which to weight its models.")
    return cases
