"""`epiloom sensitivity`: run a method's points, and rank the parameters."""

import pandas as pd

from abm.exploration.sets import without_parameter_sets
from abm.exploration.space import on_replaced_levers
from abm.exploration.trial import Trial
from abm.exploration.varied import describe_varied
from abm.results.manifest import make_manifest
from abm.results.store import as_tables, store, write_csv
from abm.running.workbench import Options, Workbench, carry_out_command
from abm.sensitivity.methods import METHODS
from abm.sensitivity.plan import describe_sensitivity, plan_sensitivity
from abm.sensitivity.result import SensitivityResult
from abm.studies.describe import warnings_on
from abm.study import Study
from abm_core.draws import make_key
from abm_core.errors import InputError
from abm_core.report.words import counted

_FILES = ("sensitivity.csv", "samples.parquet", "report.html")


def analyse(study: Study, options: Options) -> SensitivityResult:
    """Rank a study's parameters by their influence on its outcome."""
    study, warnings = without_parameter_sets(study, "sensitivity")
    settings, plan = study._settings, plan_sensitivity(study)
    method = METHODS[plan.method](plan, make_key(settings.seed, "sensitivity"))
    ranged = [] if plan.own else plan.parameters  # elasticities do not use the ranges
    if method.needs_every_point:
        for parameter in ranged:
            for end in (0, 1):
                study._at({parameter.key: parameter.at(end)})._setups[plan.scenario]
    days = range(1 if method.needs_every_day else settings.length, settings.length + 1)
    job = Trial(study, plan.scenario, method.points, plan.replicates, settings.outcome, days)
    manifest = make_manifest(
        study, "sensitivity", ranges=[parameter._asdict() for parameter in plan.parameters]
    )
    manifest["understood"] = describe_varied(study, plan.scenario, ranged)
    manifest["understood"] |= describe_sensitivity(study, True)
    manifest["warnings"] = warnings_on(study, plan.scenario) + warnings
    manifest["warnings"] += on_replaced_levers(study, plan.parameters, plan.scenario)

    def work(bench: Workbench) -> SensitivityResult:
        with bench.progress("Simulating", job.runs):
            samples = pd.DataFrame(
                method.reduce(
                    index, measured.values[:, slice(None) if method.needs_every_day else 0]
                )
                | {"error": measured.error}
                for index, measured in enumerate(job.measurements(bench.carry_out(job)))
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
        result = SensitivityResult(manifest, store([tables], bench.staging))
        if bench.staging:
            from abm.sensitivity.report import report_on

            write_csv(result.summary(), bench.staging / "sensitivity.csv")
            report_on(result).write(bench.staging / "report.html")
        return result

    return carry_out_command(options, manifest, _FILES, job, work)
