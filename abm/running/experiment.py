"""`epiloom run`: every replicate of every scenario."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from itertools import chain

import pyarrow as pa

from abm.calibration.target import load_target
from abm.results.manifest import make_manifest
from abm.results.result import KIND, Result
from abm.results.store import Tables, store, write_csv
from abm.results.tables import COMMON_COLUMNS, KEY_COLUMNS, WHOLE_POPULATION, tabulate
from abm.running.job import Job
from abm.running.workbench import Options, Workbench
from abm.studies.describe import describe, describe_scenario, stand_ins
from abm.study import Study
from abm_core.limits import check_memory

_FILES = ("daily.parquet", "summary.csv", "report.html")
_BYTES_A_DAY = 2_000  # of one run's rows in memory, over all tables


class Experiment(Job):
    """A job whose variants are scenarios."""

    def __init__(self, study: Study, scenarios: Sequence[str]) -> None:
        super().__init__(len(scenarios), range(study._settings.replicates))
        self._study, self._scenarios = study, scenarios
        states = (state for name in scenarios for state in study._setups[name].states)
        self.states = tuple(dict.fromkeys(states))

    def perform(self, task: int) -> Tables:
        """Run one replicate of some scenarios."""
        variants, replicate = self.content(task)
        runs = [self._simulate(self._study, self._scenarios[i], replicate) for i in variants]
        return tabulate(runs, self._study._settings.start, self.states)

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        return max(self._study._setups[name].memory_needed() for name in self._scenarios)


def run_experiment(study: Study, scenarios: Sequence[str], options: Options) -> Result:
    """Run some of a study's scenarios."""
    settings, job = study._settings, Experiment(study, scenarios)
    if options.out is None:
        check_memory(job.runs * settings.length * _BYTES_A_DAY, "Without `out`, the result")
    manifest = make_manifest(
        study,
        KIND,
        scenarios={name: describe_scenario(settings, name) for name in scenarios},
        days=settings.length,
        columns=[*KEY_COLUMNS, *COMMON_COLUMNS, *job.states],
    )
    manifest |= {"understood": describe(study), "stand_ins": stand_ins(study, tuple(scenarios))}
    inputs = {"levers": _levers_table(study, scenarios)}
    if target := load_target(study):
        inputs["observed"] = target.table()

    with Workbench(options, manifest, _FILES, job) as bench:
        if not bench.finished:
            parts = bench.carry_out(job, "runs", "Simulating")
            result = Result(manifest, store(chain(parts, [inputs]), bench.staging))
            if bench.staging is None:
                return result
            from abm.report.experiment import report_on

            write_csv(result.summary(), bench.staging / "summary.csv")
            report_on(result).write(bench.staging / "report.html")
            bench.publish()
        return Result.load(str(options.out))


def _levers_table(study: Study, scenarios: Sequence[str]) -> pa.Table:
    """List, for each scenario, the dates on which a lever takes a new value."""
    midnight = datetime.combine(study._settings.start, time())
    rows = [
        (
            name,
            region or WHOLE_POPULATION,
            midnight + timedelta(hours=hour),
            lever.name,
            value,
            lever.normal,
            lever.strictest,
        )
        for name in scenarios
        for hour, lever, region, value in study._setups[name].timeline.changes()
    ]
    schema = pa.schema(
        [
            ("scenario", pa.string()),
            ("region", pa.string()),
            ("date", pa.timestamp("ms")),
            ("lever", pa.string()),
            *((column, pa.float64()) for column in ("value", "normal", "strictest")),
        ]
    )
    return pa.table([[row[i] for row in rows] for i in range(len(schema))], schema=schema)
