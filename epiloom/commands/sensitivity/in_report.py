"""The sweep that `sensitivity.in_report` adds to the report of a run, for every scenario."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError
from epiloom.commands.sensitivity.methods import sweep_values
from epiloom.commands.sensitivity.plan import plan_sensitivity
from epiloom.execution.store import Tables
from epiloom.inference.trial import Trial
from epiloom.simulation.study import Point, PreparedStudy

_DEFAULT_VALUES = 5  # for each parameter


class ScenarioSweep(NamedTuple):
    """One scenario's outcome, with one parameter moved at a time."""

    scenario: str
    points: list[Point]
    job: Trial

    def table(self, parts: Iterable[Tables]) -> Tables:
        """Return a row for each point and replicate. One that failed has no outcome."""
        outcomes = np.array([result.values[:, 0] for result in self.job.results(parts)])
        keys, values = zip(*(next(iter(point.items())) for point in self.points), strict=True)
        replicates = len(self.job.replicates)
        columns = {
            "scenario": pa.repeat(self.scenario, outcomes.size),
            "replicate": np.tile(self.job.replicates, len(keys)),
            "parameter": np.repeat(keys, replicates),
            "value": np.repeat(values, replicates).astype(float),
            "outcome": outcomes.ravel(),
        }
        return {"sweep": pa.table(columns)}


def plan_sweeps(study: PreparedStudy, scenarios: Sequence[str]) -> list[ScenarioSweep]:
    """Return a sweep for each scenario in which the parameters have an effect."""
    settings, sweeps = study.settings, []
    if not settings.sensitivity.in_report:
        return []
    plan_sensitivity(study)  # refuses mistakes that do not depend on the scenario
    for scenario in scenarios:
        try:
            plan = plan_sensitivity(study, scenario)
        except InputError:  # the scenario overrides the parameter
            continue
        count = plan.samples if plan.method == "sweep" else _DEFAULT_VALUES
        points = [{p.key: value} for p in plan.parameters for value in sweep_values(p, count)]
        replicates = plan.replicates[: settings.replicates]
        job = Trial(study, scenario, points, replicates, settings.outcome, [settings.length])
        sweeps.append(ScenarioSweep(scenario, points, job))
    return sweeps
