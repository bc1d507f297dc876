"""`epiloom sensitivity`: run a method's points, and rank the parameters."""

import pandas as pd

from abm_core.draws import make_key
from abm_core.errors import InputError
from abm_core.report.words import counted
from epiloom.commands.describe import describe_varied
from epiloom.commands.model_analysis import run_model_analysis
from epiloom.commands.result import Result, write_report
from epiloom.commands.sensitivity.methods import METHODS
from epiloom.commands.sensitivity.plan import describe_sensitivity, plan_sensitivity
from epiloom.commands.sensitivity.result import ModelSensitivityResult, SensitivityResult
from epiloom.commands.study_warnings import warnings_on
from epiloom.config.registry import has_own_analysis
from epiloom.execution.manifest import make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import as_tables, store, write_csv
from epiloom.inference.parameters import replaced_lever_warnings
from epiloom.inference.trial import Trial
from epiloom.simulation.study import PreparedStudy

_FILES = ("sensitivity.csv", "samples.parquet", "report.html")


def rank_parameters(study: PreparedStudy, options: CommandOptions) -> SensitivityResult:
    """Rank a study's parameters by their influence on its outcome.

    If it lists no parameters, a model with a sensitivity analysis of its own runs that.
    """
    section = study.settings.sensitivity
    is_plain = not section.parameters and section.method in ("sweep", "elasticity")
    if is_plain and has_own_analysis("sensitivity", study.settings.sections):
        return run_model_analysis(
            study, "sensitivity", section.scenario, options, ModelSensitivityResult
        )
    study, warnings = study.without_parameter_sets("sensitivity")
    settings, plan = study.settings, plan_sensitivity(study)
    method = METHODS[plan.method](plan, make_key(settings.seed, "sensitivity"))
    ranged = [] if plan.base_values else plan.parameters  # elasticities do not use the ranges
    if method.needs_every_point:  # refuse an invalid end of a range before any work
        for parameter in ranged:
            for end in (0, 1):
                study.at({parameter.key: parameter.at(end)}).scenario(plan.scenario)
    days = range(1 if method.needs_every_day else settings.length, settings.length + 1)
    job = Trial(study, plan.scenario, method.points, plan.replicates, settings.outcome, days)
    manifest = make_manifest(
        study, "sensitivity", ranges=[parameter._asdict() for parameter in plan.parameters]
    )
    manifest["understood"] = describe_varied(study, plan.scenario, ranged)
    manifest["understood"] |= describe_sensitivity(study, always=True)
    manifest["warnings"] = warnings_on(study, plan.scenario) + warnings
    manifest["warnings"] += replaced_lever_warnings(study, plan.parameters, plan.scenario)

    def work(runner: Runner) -> SensitivityResult:
        day = slice(None) if method.needs_every_day else 0
        with runner.progress("Simulating", job.runs):
            samples = pd.DataFrame(
                method.summarise_point(index, point.values[:, day]) | {"error": point.error}
                for index, point in enumerate(job.results(runner.run_job(job)))
            )
        if len(errors := samples["error"].dropna()):
            failure = f"{counted(len(errors), 'point')} of {len(samples):,} failed"
            if method.needs_every_point:
                raise InputError(
                    f"{failure}, and the method needs all. The first: {errors.iloc[0]}"
                )
            if len(errors) == len(samples):
                raise InputError(f"Every point failed. The first: {errors.iloc[0]}")
            manifest["warnings"] += [f"{failure}. The first: {errors.iloc[0]}"]
        ranking = method.rank(samples).sort_values(
            "influence", key=abs, ascending=False, kind="stable"
        )
        manifest["warnings"] += method.warnings(samples, ranking)
        frames = {"samples": samples.astype({"error": "string"}), "ranking": ranking}
        frames |= method.tables(pd.date_range(settings.start, periods=settings.length))
        tables = as_tables(frames)
        result = SensitivityResult(manifest, store([tables], runner.staging))
        if runner.staging:
            from epiloom.commands.sensitivity.report import sections  # loads matplotlib

            write_csv(result.summary(), runner.staging / "sensitivity.csv")
            write_report(result, "sensitivity", sections(result), runner.staging)
        return result

    return run_command(options, manifest, _FILES, job, work, Result.load, study.settings.files())
