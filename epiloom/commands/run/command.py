"""`epiloom run`: every replicate of every scenario."""

from collections.abc import Iterable, Sequence
from itertools import chain

import pyarrow as pa

from abm_core.cohort import KEY_COLUMNS
from abm_core.limits import check_memory
from epiloom.commands.describe import warnings_on
from epiloom.commands.result import Result
from epiloom.commands.run.as_run import (
    describe_runs,
    levers_table,
    scenario_as_run,
    sections_as_run,
)
from epiloom.commands.run.result import RunResult
from epiloom.commands.sensitivity.in_report import plan_sweeps
from epiloom.execution.job import Job
from epiloom.execution.manifest import make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import Tables, store, write_csv
from epiloom.inference.intervals import SKEW_ADJUSTED
from epiloom.inference.observations import load_target
from epiloom.simulation.counts import tabulate
from epiloom.simulation.study import PreparedStudy

_FILES = ("daily.parquet", "summary.csv", "report.html")
_BYTES_A_DAY = 2_000  # of one run's rows in memory, over all tables
_BYTES_A_ROW = 400  # of `daily`, as Arrow and as a DataFrame


class Experiment(Job):
    """A job whose variants are scenarios.

    Attributes:
        columns: Those of `daily`, without its keys.
        regions: The most that any scenario has.
        series: The most rows that `daily` has for one run and date.
    """

    def __init__(self, study: PreparedStudy, scenarios: Sequence[str]) -> None:
        super().__init__(study, len(scenarios), range(study.settings.replicates))
        self._scenarios = scenarios
        setups = [study.scenario(name) for name in scenarios]
        columns = [column for setup in setups for column in setup.columns]
        self.columns = tuple(dict.fromkeys([*columns, study.settings.outcome]))
        self._regions = study.regions_with_rows(scenarios, self.runs)
        self.regions = most = max(len(setup.timeline.catalogue.regions) for setup in setups)
        self._whole = all(setup.counts_whole for setup in setups)
        states = {plan.states for setup in setups for plan in setup.blueprints.values()}
        self._incomplete = set().union(*states) - set.intersection(*map(set, states))
        self.series = 1 + (most if self._regions is None else len(self._regions))

    def identity(self) -> str:
        """Return a text that differs between jobs on one study whose tables can differ."""
        return repr(self._scenarios)

    def perform(self, task: int) -> Tables:
        """Run one replicate of some scenarios."""
        variants, replicate = self.content(task)
        runs = [self._simulate(self.study, self._scenarios[i], replicate) for i in variants]
        start = self.study.settings.start
        return tabulate(runs, start, self.columns, self._regions, self._whole, self._incomplete)

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        rows = self._group_size * self.series * self.study.settings.length
        return self.study.memory_needed(self._scenarios) + rows * _BYTES_A_ROW


def run_experiment(
    study: PreparedStudy, chosen: Iterable[str] | None, options: CommandOptions
) -> RunResult:
    """Run some of a study's scenarios, or all."""
    scenarios = study.chosen(chosen)
    settings, job = study.settings, Experiment(study, scenarios)
    if options.out is None:
        each_day = _BYTES_A_DAY + job.series * _BYTES_A_ROW
        check_memory(job.runs * settings.length * each_day, "Without `out`, the result")
    manifest = make_manifest(
        study,
        "run",
        scenarios={name: scenario_as_run(study, name) for name in scenarios},
        days=settings.length,
        outcome_region=study.scenario(scenarios[0]).outcome_region,
        regions=job.regions,
        columns=[*KEY_COLUMNS, *job.columns],
    )
    regions = {name: study.scenario(name).outcome_region for name in scenarios}
    manifest |= {
        "intervals": SKEW_ADJUSTED,
        "outcome_regions": {n: key for n, key in regions.items() if key != regions[scenarios[0]]},
        "models": list(
            dict.fromkeys(m for name in scenarios for m in study.scenario(name).counted)
        ),
        "states": list(dict.fromkeys(s for name in scenarios for s in study.scenario(name).states)),
        "guests": {k: v for name in scenarios for k, v in study.scenario(name).guests.items()},
        "understood": describe_runs(study, scenarios),
        "warnings": warnings_on(study, *scenarios),
    }
    inputs = {"levers": levers_table(study, scenarios)}
    for blueprint in study.scenario(scenarios[0]).blueprints.values():
        inputs |= {name: pa.table(table) for name, table in blueprint.tables().items()}
    if target := load_target(study):
        inputs["observed"] = target.table()

    if sets := study.parameter_sets:
        manifest["parameter_sets"] = len(sets)
        used = [{"replicate": k} | sets[k % len(sets)] for k in job.replicates]
        inputs["parameters"] = pa.Table.from_pylist(used)

    sweeps = plan_sweeps(study, scenarios) if options.out else []

    def work(runner: Runner) -> RunResult:
        with runner.progress("Simulating", job.runs + sum(s.job.runs for s in sweeps)):
            swept = (sweep.table(runner.run_job(sweep.job)) for sweep in sweeps)
            parts = chain(runner.run_job(job), [inputs], swept)
            result = RunResult(manifest, store(parts, runner.staging))
        if runner.staging:
            from epiloom.commands.run.report import report_on

            write_csv(result.summary(), runner.staging / "summary.csv")
            sections = {name: sections_as_run(study, name) for name in result._runs.labels}
            report_on(result, sections).write(runner.staging / "report.html")
        return result

    return run_command(options, manifest, _FILES, job, work, Result.load)
