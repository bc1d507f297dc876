"""The work of `epiloom run`: simulate every replicate of every scenario, and store the tables."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from abm_core.cohort import KEY_COLUMNS, WHOLE_POPULATION
from abm_core.keys import changed
from abm_core.limits import check_memory
from epiloom.commands.describe import at_parameter_sets, describe_runs, describe_scenario
from epiloom.commands.result import Result, write_report
from epiloom.commands.run.result import RunResult
from epiloom.commands.sensitivity.in_report import plan_sweeps
from epiloom.config.study import is_study_key
from epiloom.execution.job import Job
from epiloom.execution.manifest import frames_among, make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import Tables, store, write_csv
from epiloom.inference.intervals import SKEW_ADJUSTED
from epiloom.inference.observations import load_target
from epiloom.simulation.counts import tabulate
from epiloom.simulation.study import PreparedStudy
from schedules.timeline import Timeline

_FILES = ("daily.parquet", "summary.csv")
_BYTES_PER_DAY = 2_000  # of one run's rows in memory, over all tables
_BYTES_PER_ROW = 400  # of `daily`, as Arrow and as a DataFrame
_LEVERS = pa.schema(
    [
        ("scenario", pa.string()),
        ("region", pa.string()),
        ("date", pa.timestamp("ms")),
        ("lever", pa.string()),
        *((column, pa.float64()) for column in ("value", "normal", "strictest", "low", "high")),
    ]
)


class Experiment(Job):
    """The job of `epiloom run`, whose variants are the scenarios.

    Attributes:
        columns: The columns of `daily`, without its keys.
        regions: The largest number of regions in any scenario.
        series: The largest number of rows that `daily` has for one run and date.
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
        return self.study.memory_needed(self._scenarios) + rows * _BYTES_PER_ROW


def run_experiment(
    study: PreparedStudy, chosen: Iterable[str] | None, options: CommandOptions
) -> RunResult:
    """Run the chosen scenarios of a study, or all."""
    scenarios = study.chosen(chosen)
    job = Experiment(study, scenarios)
    if options.out is None:
        each_day = _BYTES_PER_DAY + job.series * _BYTES_PER_ROW
        check_memory(job.runs * study.settings.length * each_day, "Without `out`, the result")
    manifest, inputs = _manifest(study, scenarios, job), _input_tables(study, scenarios)
    sweeps = plan_sweeps(study, scenarios) if options.out else []
    files = list(study.settings.files())

    def work(runner: Runner) -> RunResult:
        with runner.progress("Simulating", job.runs + sum(s.job.runs for s in sweeps)):
            swept = (sweep.table(runner.run_job(sweep.job)) for sweep in sweeps)
            parts = chain(runner.run_job(job), [inputs], swept)
            result = RunResult(manifest, store(parts, runner.staging))
        result._frames = frames_among(files)
        if runner.staging:
            from epiloom.commands.run.report import sections

            write_csv(result.summary(), runner.staging / "summary.csv")
            settings = {name: _model_settings(study, name) for name in result._runs.labels}
            write_report(result, "scenarios compared", sections(result, settings), runner.staging)
        return result

    return run_command(options, manifest, _FILES, job, work, Result.load, files)


def _manifest(study: PreparedStudy, scenarios: Sequence[str], job: Experiment) -> dict[str, Any]:
    setups = {name: study.scenario(name) for name in scenarios}
    region = setups[scenarios[0]].outcome_region
    manifest = make_manifest(
        study,
        "run",
        scenarios={name: describe_scenario(study, name) for name in scenarios},
        days=study.settings.length,
        outcome_region=region,
        regions=job.regions,
        columns=[*KEY_COLUMNS, *job.columns],
    )
    manifest |= {
        "intervals": SKEW_ADJUSTED,
        "outcome_regions": {
            name: setup.outcome_region
            for name, setup in setups.items()
            if setup.outcome_region != region
        },
        "models": list(dict.fromkeys(name for setup in setups.values() for name in setup.counted)),
        "states": list(dict.fromkeys(name for setup in setups.values() for name in setup.states)),
        "guests": {key: name for setup in setups.values() for key, name in setup.guests.items()},
        **describe_runs(study, scenarios),
    }
    if study.parameter_sets:
        manifest["parameter_sets"] = len(study.parameter_sets)
    return manifest


def _input_tables(study: PreparedStudy, scenarios: Sequence[str]) -> Tables:
    """Return the tables that record what went into the runs."""
    tables = {"levers": _levers_table(study, scenarios)}
    for blueprint in study.scenario(scenarios[0]).blueprints.values():
        tables |= {name: pa.table(table) for name, table in blueprint.tables().items()}
    if target := load_target(study):
        tables["observed"] = target.table()
    if sets := study.parameter_sets:
        used = [{"replicate": k} | sets[k % len(sets)] for k in range(study.settings.replicates)]
        tables["parameters"] = pa.Table.from_pylist(used)
    return tables


def _model_settings(study: PreparedStudy, scenario: str) -> dict[str, Any]:
    """Return the settings of a scenario's models. A key that the parameter sets move is None."""
    setup = study.scenario(scenario)
    sections = {
        name: setup.settings.sections[name].model_dump(by_alias=True) for name in setup.counted
    }
    for point in study.parameter_sets[:1]:
        for key in point.keys() - study.scenario_changes[scenario].keys():
            if key.partition(".")[0] in sections:
                sections = changed(sections, ".".join(key.split(".")[:2]), None)
    return sections


def _levers_table(study: PreparedStudy, scenarios: Sequence[str]) -> pa.Table:
    """List, for each scenario, the dates on which a lever takes a new value.

    `low` and `high` span the values that replicates draw from a range or take from parameter sets.
    `value` is a range's middle, and is missing where the sets differ.
    """
    midnight, tables, known = np.datetime64(study.settings.start, "ms"), [], {}
    keys = (key for point in study.parameter_sets[:1] for key in point)
    moves_levers = any(key.startswith("timetable") or not is_study_key(key) for key in keys)
    variants = at_parameter_sets(study) if moves_levers else [study]
    for name in scenarios:
        timelines = tuple(dict.fromkeys(variant.scenario(name).timeline for variant in variants))
        if timelines not in known:
            known[timelines] = list(_lever_columns(timelines))
        for regions, hours, *rest in known[timelines]:
            dates = midnight + hours.astype("timedelta64[h]")
            columns = [pa.repeat(name, len(dates)), regions, dates, *rest]
            tables.append(pa.table(columns, schema=_LEVERS))
    return pa.concat_tables([_LEVERS.empty_table(), *tables]).combine_chunks()


def _lever_columns(timelines: Sequence[Timeline]) -> Iterator[Sequence[Any]]:
    """Yield, lever by lever, the regions, the hours and the last columns of `_LEVERS`."""
    extremes = list(dict.fromkeys(line.at(position) for line in timelines for position in (0, 1)))
    catalogue = timelines[0].catalogue
    names = pa.array([WHOLE_POPULATION, *catalogue.regions])
    moved: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for line in extremes:
        for lever, hours, regions, _ in line.changes_by_lever():
            if len(hours):
                moved.setdefault(lever.name, []).append((hours, regions))
    for name, changes in moved.items():
        lever, hours = catalogue.levers[name], np.unique(np.concatenate([h for h, _ in changes]))
        low, high, is_uniform = _extent(extremes, name, hours)
        least, most, _ = _extent(timelines, name, hours)
        rows, regions = _cells_to_list(changes, hours, is_uniform, len(catalogue.regions))
        at = rows, np.maximum(regions, 0)
        constants = name, float(lever.normal), float(lever.strictest)
        label, *limits = (pa.repeat(one, len(rows)) for one in constants)
        common = pa.array(least[at], mask=least[at] != most[at])
        yield names.take(regions + 1), hours[rows], label, common, *limits, low[at], high[at]


def _extent(
    timelines: Sequence[Timeline], lever: str, hours: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a lever's least and greatest value by hour and region, and when regions are alike."""
    low, high, is_uniform = np.array(np.inf), np.array(-np.inf), np.ones(len(hours), bool)
    for line in timelines:
        values = np.array([line.values_at(hour).by_name[lever] for hour in hours.tolist()])
        low, high = np.minimum(low, values), np.maximum(high, values)
        is_uniform &= (values == values[:, :1]).all(axis=1)
    return low, high, is_uniform


def _cells_to_list(
    changes: Sequence[tuple[np.ndarray, np.ndarray]],
    hours: np.ndarray,
    is_uniform: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in `hours` and the regions (-1 for all) of any timeline's changes."""
    first_in = np.full((len(hours), count + 1), len(changes))  # the last column is for all regions
    for number, (own, regions) in reversed(list(enumerate(changes))):
        first_in[np.searchsorted(hours, own), regions] = number
    first_in[first_in[:, -1] < len(changes)] = 0
    is_listed = first_in < len(changes)
    is_listed[is_uniform], is_listed[:, -1] = False, is_uniform
    rows, regions = np.nonzero(is_listed)
    order = np.lexsort((first_in[rows, regions], rows))
    return rows[order], np.where(regions < count, regions, -1)[order]
