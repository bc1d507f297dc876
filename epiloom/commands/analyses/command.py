"""Do a model's own analysis like any other command."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from abm_core.analysis import Analysis, AnalysisContext, Findings, Frames
from abm_core.draws import make_key
from abm_core.errors import InputError, quote
from abm_core.report.page import Page, Section
from epiloom.commands.analyses.result import RESULTS, AnalysisResult
from epiloom.commands.describe import warnings_on
from epiloom.commands.result import Result, ResultWithStudy
from epiloom.config.examples import STUDY_FILE
from epiloom.config.grid import DESCRIPTION
from epiloom.config.registry import own_command
from epiloom.config.sections import CalibrationSettings
from epiloom.config.study import is_study_key
from epiloom.config.writing import write_study
from epiloom.execution.job import Job
from epiloom.execution.manifest import make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import Tables, as_tables, csv_bytes, store, write_csv, write_json
from epiloom.simulation.study import PreparedStudy

_USUAL_STEPS = 20_000
_HEADING = "The study with what `epiloom {}` found. Run it with: epiloom run FOLDER\n"


class _Parts(Job):
    """A job whose tasks are the calls of one function."""

    def __init__(
        self,
        study: PreparedStudy,
        at: tuple[str, str],
        context: AnalysisContext,
        function: Callable[[AnalysisContext, int], Frames],
        count: int,
    ) -> None:
        super().__init__(study, 1, range(count))
        self._at, self._brief, self._function = at, context._replace(blueprint=None), function

    def identity(self) -> str:
        return repr((self._at, self._function.__name__, self.replicates))

    def perform(self, task: int) -> Tables:
        scenario, section = self._at
        blueprint = self.study.scenario(scenario).blueprints[section]
        return as_tables(self._function(self._brief._replace(blueprint=blueprint), task))

    def memory_needed(self) -> int:
        return self.study.scenario(self._at[0]).memory_needed()


def analyse_by_model(
    study: PreparedStudy, command: str, scenario: str | None, options: CommandOptions
) -> Any:
    """Carry out the analysis with which one of a study's models answers a command."""
    study, warnings = study.without_parameter_sets(command)
    settings, scenario = study.settings, scenario or study.settings.baseline
    section, analysis = own_command(command, settings.sections)
    setup, calibration = study.scenario(scenario), settings.calibration
    changes = study.scenario_changes[scenario].keys() - {DESCRIPTION}
    if scenario != settings.baseline and changes and not any(map(is_study_key, changes)):
        raise InputError(
            f"The scenario {quote(scenario)} only moves levers, which `{command}` does not follow. "
            "Choose one that changes the model's keys."
        )
    steps = calibration.samples if calibration.method == "metropolis" else _USUAL_STEPS
    key, blueprint = make_key(settings.seed, command), setup.blueprints[section]
    context = AnalysisContext(blueprint, key, steps, calibration.chains, options.out is not None)
    manifest = make_manifest(study, command, model=section, scenario=scenario)
    period = f"{settings.length:,} days, {settings.start} to {settings.last_date}"
    manifest["understood"] = {"Study": settings.name, "Period": period, **blueprint.describe()}
    manifest["understood"]["Scenario"] = scenario
    manifest["warnings"] = warnings_on(study, scenario) + warnings
    if command == "calibrate":
        manifest["warnings"] += _on_unused_keys(calibration, section)
    if setup.rules or any(setup.timeline.changes()):
        manifest["warnings"] += [f"`{command}` does not follow the study's levers and triggers."]

    def work(runner: Runner) -> AnalysisResult:
        def share_out(
            title: str, function: Callable[[AnalysisContext, int], Frames], count: int
        ) -> list[Frames]:
            with runner.progress(title, count):
                parts = runner.run_job(_Parts(study, (scenario, section), context, function, count))
                return [{name: table.to_pandas() for name, table in part.items()} for part in parts]

        findings = analysis.work(context, share_out)
        manifest["understood"] |= findings.topics
        standing = [text for text in manifest["warnings"] if text not in findings.settled]
        manifest["warnings"] = [*standing, *findings.warnings]
        manifest["warnings"] += [
            f"The scenario {quote(scenario)} sets {key} itself, so a run of it does not use the "
            "value that was found. Remove it there."
            for key in findings.changes
            if key in changes and "scenarios" not in findings.changes
        ]
        manifest["findings"] = findings.facts
        result = RESULTS[command](manifest, store([as_tables(findings.tables)], runner.staging))
        if isinstance(result, ResultWithStudy):
            result.prepared = _with_findings(study, scenario, section, findings)
        if runner.staging:
            _write(result, analysis, runner.staging, Path(str(options.out)))
        return result

    files = (*analysis.files, RESULTS[command]._file, "report.html")
    return run_command(options, manifest, files, None, work, Result.load)


def _on_unused_keys(calibration: CalibrationSettings, section: str) -> list[str]:
    """Say which keys of `[calibration]` are set although a model's own fit does not read them."""
    read = {"chains", "scenario"}
    read |= {"method", "samples"} if calibration.method == "metropolis" else set()
    unused = calibration.model_dump(exclude=read, exclude_defaults=True)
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


def _write(result: AnalysisResult, analysis: Analysis, staging: Path, out: Path) -> None:
    from abm_core.report.style import drawing, new_figure

    manifest, findings, report = result.manifest, result._findings, import_module(analysis.report)
    if result._file.endswith(".json"):
        write_json(findings.facts, staging / result._file)
    else:
        write_csv(result.summary(), staging / result._file)
    if isinstance(result, ResultWithStudy) and (study := result.prepared):
        heading = _HEADING.format(manifest["kind"])
        write_study(study.settings, study.inputs, staging / STUDY_FILE, out, heading)
    with drawing():
        figure = new_figure(4.6, width=7.2)
        report.draw(figure.add_subplot(), findings)
        sections = [Section(*result._answer(), figure), *report.sections(findings)]
    page = Page(manifest["study"]["name"], analysis.subject, sections, manifest, result.warnings)
    page.write(staging / "report.html")
