"""Runs a model's own analysis as a command: travel's fit and elasticities, planning's optimiser.

`abm_core.analysis` has the contract that such a model fulfils.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from abm_core.analysis import Analysis, AnalysisContext, Findings, Frames
from abm_core.draws import make_key
from abm_core.errors import InputError, quote
from abm_core.report.page import Answer, Section
from epiloom.commands.result import Result, ResultWithStudy, write_report
from epiloom.commands.study_warnings import warnings_on
from epiloom.config.examples import STUDY_FILE
from epiloom.config.grid import DESCRIPTION
from epiloom.config.registry import own_analysis
from epiloom.config.sections import CalibrationSettings
from epiloom.config.study import is_study_key
from epiloom.config.writing import write_study
from epiloom.execution.job import Job
from epiloom.execution.manifest import make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import Tables, as_tables, csv_bytes, store, write_csv, write_json
from epiloom.simulation.study import PreparedStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_STEPS = 20_000  # of a Metropolis chain
_HEADING = "The study with what `epiloom {}` found. Run it with: epiloom run FOLDER\n"


class ModelAnalysisResult(Result):
    """Base class of the results of a model's own analysis.

    Attributes:
        answer_file: The file of an output folder that has the main result.
    """

    answer_file: ClassVar[str]

    def __repr__(self) -> str:
        return f"<{self._answer().headline}>"

    def summary(self) -> pd.DataFrame:
        """Return the table with which the report opens. The result's class lists its columns."""
        return self.table("summary")

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the report's first figure in `ax`, or else in a new figure, and return the axes."""
        from abm_core.report.style import drawing  # loads matplotlib

        ax = self._axes(ax)
        with drawing():
            self._report.draw(ax, self._findings)
        return ax

    def _answer(self) -> Answer:
        return self._report.answer(self._findings)

    @cached_property
    def _findings(self) -> Findings:
        tables = {name: self.table(name) for name in self._tables}
        return Findings(self.manifest["findings"], tables)

    @property
    def _report(self) -> ModuleType:
        _, analysis = own_analysis(self.manifest["kind"], [self.manifest["model"]])
        return import_module(analysis.report)


class _MapJob(Job):
    """A job whose tasks are the calls of one function, for the `model` (scenario, section)."""

    def __init__(
        self,
        study: PreparedStudy,
        model: tuple[str, str],
        context: AnalysisContext,
        function: Callable[[AnalysisContext, int], Frames],
        count: int,
    ) -> None:
        super().__init__(study, 1, range(count))
        self._model, self._function = model, function
        self._context = context._replace(blueprint=None)  # each worker has its own blueprint

    def identity(self) -> str:
        return repr((self._model, self._function.__name__, self.replicates))

    def perform(self, task: int) -> Tables:
        scenario, section = self._model
        blueprint = self.study.scenario(scenario).blueprints[section]
        return as_tables(self._function(self._context._replace(blueprint=blueprint), task))

    def memory_needed(self) -> int:
        return self.study.scenario(self._model[0]).memory_needed()


def run_model_analysis(
    study: PreparedStudy,
    command: str,
    scenario: str | None,
    options: CommandOptions,
    result_class: type[ModelAnalysisResult],
) -> Any:
    """Run the analysis with which a model implements a command, and return a `result_class`."""
    study, warnings = study.without_parameter_sets(command)
    settings, scenario = study.settings, scenario or study.settings.baseline
    section, analysis = own_analysis(command, settings.sections)
    setup, calibration = study.scenario(scenario), settings.calibration
    changes = study.scenario_changes[scenario].keys() - {DESCRIPTION}
    if scenario != settings.baseline and changes and not any(map(is_study_key, changes)):
        raise InputError(
            f"The scenario {quote(scenario)} only moves levers, which `{command}` does not follow. "
            "Choose one that changes the model's keys."
        )
    steps = calibration.samples if calibration.method == "metropolis" else _DEFAULT_STEPS
    key, blueprint = make_key(settings.seed, command), setup.blueprints[section]
    context = AnalysisContext(blueprint, key, steps, calibration.chains, options.out is not None)
    manifest = make_manifest(study, command, model=section, scenario=scenario)
    period = f"{settings.length:,} days, {settings.start} to {settings.last_date}"
    manifest["understood"] = {"Study": settings.name, "Period": period, **blueprint.describe()}
    manifest["understood"]["Scenario"] = scenario
    manifest["warnings"] = warnings_on(study, scenario) + warnings
    if command == "calibrate":
        manifest["warnings"] += _unused_key_warnings(calibration, section)
    if setup.rules or any(setup.timeline.changes()):
        manifest["warnings"] += [f"`{command}` does not follow the study's levers and triggers."]

    def work(runner: Runner) -> ModelAnalysisResult:
        def parallel_map(
            title: str, function: Callable[[AnalysisContext, int], Frames], count: int
        ) -> list[Frames]:
            with runner.progress(title, count):
                parts = runner.run_job(
                    _MapJob(study, (scenario, section), context, function, count)
                )
                return [{name: table.to_pandas() for name, table in part.items()} for part in parts]

        findings = analysis.run(context, parallel_map)
        manifest["understood"] |= findings.topics
        remaining = [
            text for text in manifest["warnings"] if text not in findings.resolved_warnings
        ]
        manifest["warnings"] = [*remaining, *findings.warnings]
        manifest["warnings"] += [
            f"The scenario {quote(scenario)} sets {key} itself, so a run of it does not use the "
            "value that was found. Remove it there."
            for key in findings.changes
            if key in changes and "scenarios" not in findings.changes
        ]
        manifest["findings"] = findings.facts
        result = result_class(manifest, store([as_tables(findings.tables)], runner.staging))
        if isinstance(result, ResultWithStudy):
            result.prepared = _with_findings(study, scenario, section, findings)
        if runner.staging:
            _write(result, analysis, runner.staging, Path(str(options.out)))
        return result

    files = (*analysis.files, result_class.answer_file, "report.html")
    return run_command(options, manifest, files, None, work, Result.load, study.settings.files())


def _unused_key_warnings(calibration: CalibrationSettings, section: str) -> list[str]:
    """Warn of keys in `[calibration]` that are set although a model's own fit ignores them."""
    used = {"chains", "scenario"}
    used |= {"method", "samples"} if calibration.method == "metropolis" else set()
    unused = calibration.model_dump(exclude=used, exclude_defaults=True)
    keys = ", ".join(f"calibration.{key}" for key in unused)
    words = f"Without [calibration.parameters], [{section}] does its own fit, which ignores {keys}."
    return [words] if unused else []


def _with_findings(
    study: PreparedStudy, scenario: str, section: str, findings: Findings
) -> PreparedStudy:
    """Return the study with the model as the scenario has it, and with the findings put in."""
    changes = {
        key: study.inputs.hold(f"{key.rpartition('.')[2]}.csv", csv_bytes(value))
        if isinstance(value, pd.DataFrame)
        else value
        for key, value in findings.changes.items()
    }
    return study.with_settings(
        {section: study.scenario(scenario).settings.sections[section].model_dump()} | changes
    )


def _write(result: ModelAnalysisResult, analysis: Analysis, staging: Path, out: Path) -> None:
    if result.answer_file.endswith(".json"):
        write_json(result._findings.facts, staging / result.answer_file)
    else:
        write_csv(result.summary(), staging / result.answer_file)
    if isinstance(result, ResultWithStudy) and (study := result.prepared):
        heading = _HEADING.format(result.manifest["kind"])
        write_study(study.settings, study.inputs, staging / STUDY_FILE, out, heading)
    write_report(result, analysis.subject, _sections(result), staging)


def _sections(result: ModelAnalysisResult) -> Iterator[Section]:
    from abm_core.report.style import new_figure  # loads matplotlib

    figure = new_figure(4.6, width=7.2)
    result._report.draw(figure.add_subplot(), result._findings)
    yield Section(*result._answer(), figure)
    yield from result._report.sections(result._findings)
