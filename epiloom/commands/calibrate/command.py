"""`epiloom calibrate`: search, score the winner afresh, and write it all down."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError
from epiloom.commands.analyses.command import analyse_by_model
from epiloom.commands.calibrate.acceptance import accept, misses_of, on_misses, warnings_about
from epiloom.commands.calibrate.plan import Plan, describe_calibration, plan_calibration
from epiloom.commands.calibrate.result import CalibrationResult
from epiloom.commands.calibrate.search import COLUMN, Samples, Search
from epiloom.commands.describe import describe, warnings_on
from epiloom.commands.result import Result
from epiloom.config.examples import STUDY_FILE
from epiloom.config.registry import has_own_command
from epiloom.config.writing import bundled_files, write_study
from epiloom.execution.manifest import make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import Tables, store, write_csv, write_json
from epiloom.inference.intervals import outcome_interval
from epiloom.inference.losses import Loss, UserLoss, choose_loss, rmse
from epiloom.inference.parameters import on_replaced_levers, to_points
from epiloom.inference.trial import Trial, check_some_point_runs
from epiloom.simulation.study import Point, PreparedStudy

FIT_FORMAT = 1

_FILES = ("samples.parquet", "fit.json", "accepted.csv", STUDY_FILE, "report.html")
_HEADING = """\
The calibrated study. To carry all accepted points into the scenarios, add at the top:
parameter_sets = "accepted.csv"
"""


def calibrate(
    study: PreparedStudy, own_loss: UserLoss | None, options: CommandOptions
) -> CalibrationResult:
    """Fit a study's parameters. Without any, a model that has a fit of its own does that."""
    section = study.settings.calibration
    is_plain = not (section.parameters or own_loss)
    if is_plain and has_own_command("calibrate", study.settings.sections):
        return analyse_by_model(study, "calibrate", section.scenario, options)
    study, warnings = study.without_parameter_sets("calibrate")  # also a cache of our own
    settings, plan = study.settings.calibration, plan_calibration(study)
    loss = choose_loss(settings, plan.target, own_loss)
    search = Search(study, plan, loss)
    check_some_point_runs(study, plan.scenario, search.first_points, "calibration.parameters")
    manifest = make_manifest(
        study,
        "calibrate",
        loss=_identify(loss, plan),
        ranges=[parameter._asdict() for parameter in plan.parameters],
    )
    warnings += on_replaced_levers(study, plan.parameters, plan.scenario)

    def work(runner: Runner) -> CalibrationResult:
        samples = search.carry_out(runner)
        points = to_points(plan.parameters, np.array(samples.units))
        best = int(samples.ranked()[0])
        curves = _run_afresh(runner, study, plan, points[best])
        limit, weights = accept(samples, settings)
        fitted, misses = study.with_settings(points[best]), misses_of(plan, curves)
        idle = search.without_effect(runner, points[best])
        manifest["understood"] = describe(fitted, plan.scenario) | describe_calibration(study)
        manifest["warnings"] = [
            *warnings_on(fitted, plan.scenario),
            *warnings,
            *on_misses(misses),
            *warnings_about(samples, plan.parameters, limit, idle),
        ]
        manifest["findings"] = {
            "format": FIT_FORMAT,
            "parameters": points[best],
            "loss": samples.losses[best],
            "loss_name": loss.name,
            **_score_afresh(plan, loss, curves),
            "bad_misses": misses,
            "without_effect": idle,
            "accept_loss": limit,
            **(samples.posterior.facts() if samples.posterior else {}),
            "warnings": manifest["warnings"],
        }
        tables = _tables(plan, samples, points, weights, curves)
        if samples.posterior:
            tables = {**tables, "draws": _draws(plan, samples.posterior.units)}
        result = CalibrationResult(manifest, store([tables], runner.staging))
        result.prepared = fitted
        if runner.staging:
            _write(result, fitted, runner.staging, Path(str(options.out)))
        return result

    files = (*_FILES, *(file.name for file in bundled_files(study.settings)))
    return run_command(
        options, manifest, files, search.trial(search.first_points), work, Result.load
    )


def _identify(loss: Loss, plan: Plan) -> str:
    """Try the loss before any work, and tell it from others by what it makes of a made-up curve."""
    curve = plan.target.per_100k * np.linspace(0.9, 1.2, len(plan.target.dates)) + 1
    try:
        value = loss.of(curve, plan.fitted)
    except (TypeError, AttributeError, NameError, KeyError) as error:
        raise InputError(
            f"The {loss.name} raised {type(error).__name__}: {error}. It has to take two pandas "
            "Series, simulated and observed, and return a number."
        ) from error
    except Exception:  # it may refuse this one curve
        value = math.nan
    return f"{loss.name} {hashlib.sha256(repr(value).encode()).hexdigest()[:8]}"


def _run_afresh(runner: Runner, study: PreparedStudy, plan: Plan, point: Point) -> np.ndarray:
    """Return the cases of fresh replicates at a point, from the start to the study's end."""
    job = Trial(study, plan.scenario, [point], plan.fresh, COLUMN, range(study.settings.length + 1))
    with runner.progress("Scoring the winner", job.runs):
        (measured,) = job.measurements(runner.run_job(job))
    if measured.error:
        raise InputError(f"The best point failed on fresh seeds: {measured.error}")
    return measured.values


def _score_afresh(plan: Plan, loss: Loss, curves: np.ndarray) -> dict[str, Any]:
    def score(reports: slice | None) -> float | None:
        try:
            value = math.nan if reports is None else loss.of(mean, reports)
        except Exception:  # the user's function may raise anything
            return None
        return value if math.isfinite(value) else None

    mean = curves.mean(axis=0)[plan.target.days]
    return {
        "fresh_replicates": len(plan.fresh),
        "fresh_loss": score(plan.fitted),
        "fresh_rmse": rmse(plan.target, mean, plan.fitted),
        "held_out_loss": score(plan.held_out),
        "held_out_rmse": rmse(plan.target, mean, plan.held_out) if plan.held_out else None,
    }


def _tables(
    plan: Plan, samples: Samples, points: list[Point], weights: np.ndarray, curves: np.ndarray
) -> Tables:
    target, mean, (ci_low, ci_high) = plan.target, curves.mean(axis=0), outcome_interval(curves)
    low, high = np.quantile(curves, [0.05, 0.95], axis=0)
    tried = {
        "sample": np.arange(len(points)),
        "round": samples.rounds,
        **{key: [point[key] for point in points] for key in points[0]},
        "loss": samples.losses,
        "failed": [error is not None for error in samples.errors],
        "error": pa.array(samples.errors, pa.string()),
        "accepted": weights > 0,
        "weight": weights,
    }
    fitted = {
        "date": (target.start + np.arange(-1, len(mean) - 1)).astype("datetime64[ms]"),
        "mean": mean,
        "ci_low": ci_low,
        "ci_high": ci_high,
        "percentile_5": low,
        "percentile_95": high,
    }
    held_out = pa.array(np.arange(len(target.dates)) >= plan.fitted.stop)
    return {
        "samples": pa.table(tried),
        "fitted": pa.table(fitted),
        "observed": target.table().append_column("held_out", held_out),
    }


def _draws(plan: Plan, units: np.ndarray) -> pa.Table:
    """Return a row for each step of each chain after the warm-up."""
    chain, draw = np.indices(units.shape[:2]).reshape(2, -1)
    values = pa.Table.from_pylist(to_points(plan.parameters, units.reshape(len(chain), -1)))
    return values.add_column(0, "chain", [chain]).add_column(1, "draw", [draw])


def _write(result: CalibrationResult, fitted: PreparedStudy, staging: Path, out: Path) -> None:
    from epiloom.commands.calibrate.report import report_on

    write_json(result.fit, staging / "fit.json")
    write_csv(result.accepted, staging / "accepted.csv")
    write_study(fitted.settings, fitted.inputs, staging / STUDY_FILE, out, _HEADING)
    report_on(result).write(staging / "report.html")
