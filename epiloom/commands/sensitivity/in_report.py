"""The sweep that `sensitivity.in_report` adds to the report of a run, for every scenario."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError
from epiloom.commands.sensitivity.methods import values_of
from epiloom.commands.sensitivity.plan import plan_sensitivity
from epiloom.execution.store import Tables
from epiloom.inference.trial import Trial
from epiloom.simulation.study import Point, PreparedStudy

_VALUES = 5  # of a range


class ScenarioSweep(NamedTuple):
    """One scenario's outcome, with one parameter moved at a time."""

    scenario: str
    points: list[Point]
    job: Trial

    def table(self, parts: Iterable[Tables]) -> Tables:
        """Return a row for each point and replicate. One that failed has no outcome."""
        outcomes = np.array([found.values[:, 0] for found in self.job.measurements(parts)])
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
    plan_sensitivity(study)  # so that what is wrong in any scenario is refused
    for scenario in scenarios:
        try:
            plan = plan_sensitivity(study, scenario)
        except InputError:  # it sets the parameter itself
            continue
        count = plan.samples if plan.method == "sweep" else _VALUES
        points = [{p.key: value} for p in plan.parameters for value in values_of(p, count)]
        replicates = plan.replicates[: settings.replicates]
        job = Trial(study, scenario, points, replicates, settings.outcome, [settings.length])
        sweeps.append(ScenarioSweep(scenario, points, job))
    return sweeps
