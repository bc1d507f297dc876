"""Do a model's own analysis like any other command."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from abm.analyses.result import RESULTS, AnalysisResult
from abm.calibration.settings import CalibrationSettings
from abm.exploration.sets import without_parameter_sets
from abm.registry import own_command
from abm.results.manifest import make_manifest
from abm.results.store import Tables, as_tables, csv_bytes, store, write_csv, write_json
from abm.results.with_study import WithStudy
from abm.running.job import Job
from abm.running.workbench import Options, Workbench, carry_out_command
from abm.studies.describe import warnings_on
from abm.studies.examples import STUDY_FILE
from abm.studies.grid import DESCRIPTION
from abm.studies.settings import is_study_key
from abm.studies.writing import write_study
from abm.study import Study
from abm_core.analysis import Analysis, Brief, Findings, Frames
from abm_core.draws import make_key
from abm_core.errors import InputError, quote
from abm_core.report.page import Page, Section

_USUAL_STEPS = 20_000
_HEADING = "The study with what `epiloom {}` found. Run it with: epiloom run FOLDER\n"


class _Parts(Job):
    """A job whose tasks are the calls of one function."""

    def __init__(
        self,
        study: Study,
        at: tuple[str, str],
        brief: Brief,
        function: Callable[[Brief, int], Frames],
        count: int,
    ) -> None:
        super().__init__(study, 1, range(count))
        self._at, self._brief, self._function = at, brief._replace(blueprint=None), function

    def identity(self) -> str:
        return repr((self._at, self._function.__name__, self.replicates))

    def perform(self, task: int) -> Tables:
        scenario, section = self._at
        blueprint = self.study._setups[scenario].blueprints[section]
        return as_tables(self._function(self._brief._replace(blueprint=blueprint), task))

    def memory_needed(self) -> int:
        return self.study._setups[self._at[0]].memory_needed()


def analyse(study: Study, command: str, scenario: str | None, options: Options) -> Any:
    """Carry out the analysis with which one of a study's models answers a command."""
    study, warnings = without_parameter_sets(study, command)
    settings, scenario = study._settings, scenario or study._settings.baseline
    section, analysis = own_command(command, settings.sections)
    setup, calibration = study._setups[scenario], settings.calibration
    changes = study._setups.changes[scenario].keys() - {DESCRIPTION}
    if scenario != settings.baseline and changes and not any(map(is_study_key, changes)):
        raise InputError(
            f"The scenario {quote(scenario)} only moves levers, which `{command}` does not follow. "
            "Choose one that changes the model's keys."
        )
    steps = calibration.samples if calibration.method == "metropolis" else _USUAL_STEPS
    key, blueprint = make_key(settings.seed, command), setup.blueprints[section]
    brief = Brief(blueprint, key, steps, calibration.chains, options.out is not None)
    manifest = make_manifest(study, command, model=section, scenario=scenario)
    period = f"{settings.length:,} days, {settings.start} to {settings.last_date}"
    manifest["understood"] = {"Study": settings.name, "Period": period, **blueprint.describe()}
    manifest["understood"]["Scenario"] = scenario
    manifest["warnings"] = warnings_on(study, scenario) + warnings
    if command == "calibrate":
        manifest["warnings"] += _on_unused_keys(calibration, section)
    if setup.rules or any(setup.timeline.changes()):
        manifest["warnings"] += [f"`{command}` does not follow the study's levers and triggers."]

    def work(bench: Workbench) -> AnalysisResult:
        def share_out(
            title: str, function: Callable[[Brief, int], Frames], count: int
        ) -> list[Frames]:
            with bench.progress(title, count):
                parts = bench.carry_out(_Parts(study, (scenario, section), brief, function, count))
                return [{name: table.to_pandas() for name, table in part.items()} for part in parts]

        findings = analysis.work(brief, share_out)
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
        result = RESULTS[command](manifest, store([as_tables(findings.tables)], bench.staging))
        if isinstance(result, WithStudy):
            result._study = _with_findings(study, scenario, section, findings)
        if bench.staging:
            _write(result, analysis, bench.staging, Path(str(options.out)))
        return result

    files = (*analysis.files, RESULTS[command]._file, "report.html")
    return carry_out_command(options, manifest, files, None, work)


def _on_unused_keys(calibration: CalibrationSettings, section: str) -> list[str]:
    """Say which keys of `[calibration]` are set although a model's own fit does not read them."""
    read = {"chains", "scenario"}
    read |= {"method", "samples"} if calibration.method == "metropolis" else set()
    unused = calibration.model_dump(exclude=read, exclude_defaults=True)
    keys = ", ".join(f"calibration.{key}" for key in unused)
    words = f"Without [calibration.parameters], [{section}] does its own fit, which ignores {keys}."
    return [words] if unused else []


def _with_findings(study: Study, scenario: str, section: str, findings: Findings) -> Study:
    """Return the study with the model as the scenario has it, and with the findings put in."""
    changes = {
        key: study._inputs.hold(f"{key.rpartition('.')[2]}.csv", csv_bytes(value))
        if isinstance(value, pd.DataFrame)
        else value
        for key, value in findings.changes.items()
    }
    return study.with_settings(
        {section: study._setups[scenario].sections[section].model_dump()} | changes
    )


def _write(result: AnalysisResult, analysis: Analysis, staging: Path, out: Path) -> None:
    from abm_core.report.style import drawing, new_figure

    manifest, findings, report = result.manifest, result._findings, import_module(analysis.report)
    if result._file.endswith(".json"):
        write_json(findings.facts, staging / result._file)
    else:
        write_csv(result.summary(), staging / result._file)
    if isinstance(result, WithStudy):
        study = result.study
        heading = _HEADING.format(manifest["kind"])
        write_study(study._settings, study._inputs, staging / STUDY_FILE, out, heading)
    with drawing():
        figure = new_figure(4.6, width=7.2)
        report.draw(figure.add_subplot(), findings)
        sections = [Section(*result._answer(), figure), *report.sections(findings)]
    page = Page(manifest["study"]["name"], analysis.subject, sections, manifest, result.warnings)
    page.write(staging / "report.html")
