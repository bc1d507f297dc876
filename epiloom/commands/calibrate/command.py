"""`epiloom calibrate`: search, score the best point on fresh replicates, and write the results."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError
from abm_core.fitting.diagnostics import MISSES, bad_misses, convergence_warning
from abm_core.report.words import counted
from epiloom.commands.calibrate.plan import CalibrationPlan, describe_calibration, plan_calibration
from epiloom.commands.calibrate.result import CalibrationResult, ModelFitResult
from epiloom.commands.calibrate.search import COLUMN, MetropolisFit, ParameterSearch, SampledPoints
from epiloom.commands.describe import describe
from epiloom.commands.model_analysis import run_model_analysis
from epiloom.commands.result import Result, write_report
from epiloom.commands.study_warnings import warnings_on
from epiloom.config.examples import STUDY_FILE
from epiloom.config.registry import has_own_analysis
from epiloom.config.writing import bundled_files, write_study
from epiloom.execution.manifest import make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import Tables, as_tables, store, write_csv, write_json
from epiloom.inference.intervals import outcome_interval
from epiloom.inference.losses import Loss, UserLoss, choose_loss, rmse
from epiloom.inference.parameters import Parameter, replaced_lever_warnings, to_points
from epiloom.inference.trial import Trial, check_some_point_runs
from epiloom.simulation.study import Point, PreparedStudy

FIT_FORMAT = 1

_FILES = ("samples.parquet", "fit.json", "accepted.csv", STUDY_FILE, "report.html")
_HEADING = """\
The calibrated study. To carry all accepted points into the scenarios, add at the top:
parameter_sets = "accepted.csv"
"""
_NEAR_A_BOUND = 0.02  # of a range
_UNIDENTIFIED_SPREAD = 0.5  # of a range. Eight random points cover more in 96 % of cases
_ENOUGH_POINTS = 20  # to judge whether a parameter is identified
_ADVICE = {
    "fitted": "Widen the ranges, try more points, or fit other parameters.",
    "shape": "The totals hide that. Fit a count loss, or let a lever change through time.",
    "held_out": "Do not trust it beyond the days that it was fitted to.",
}


def calibrate(
    study: PreparedStudy, user_loss: UserLoss | None, options: CommandOptions
) -> CalibrationResult:
    """Fit a study's parameters. If it lists none, a model with a fit of its own runs that."""
    section = study.settings.calibration
    is_plain = not (section.parameters or user_loss)
    if is_plain and has_own_analysis("calibrate", study.settings.sections):
        return run_model_analysis(study, "calibrate", section.scenario, options, ModelFitResult)
    study, warnings = study.without_parameter_sets("calibrate")  # a copy with its own cache
    settings, plan = study.settings.calibration, plan_calibration(study)
    loss = choose_loss(settings, plan.target, user_loss)
    search = ParameterSearch(study, plan, loss)
    check_some_point_runs(study, plan.scenario, search.first_points, "calibration.parameters")
    manifest = make_manifest(
        study,
        "calibrate",
        loss=_fingerprint(loss, plan),
        ranges=[parameter._asdict() for parameter in plan.parameters],
    )
    warnings += replaced_lever_warnings(study, plan.parameters, plan.scenario)

    def work(runner: Runner) -> CalibrationResult:
        samples = search.run(runner)
        points = to_points(plan.parameters, np.array(samples.positions))
        best = int(samples.ranked()[0])
        curves = _run_fresh_replicates(runner, study, plan, points[best])
        limit, weights = samples.accept(settings)
        fitted, misses = study.with_settings(points[best]), _misses(plan, curves)
        without_effect = search.without_effect(runner, points[best])
        manifest["understood"] = describe(fitted, plan.scenario) | describe_calibration(study)
        manifest["warnings"] = [
            *warnings_on(fitted, plan.scenario),
            *warnings,
            *_miss_warnings(misses),
            *_search_warnings(samples, plan.parameters, limit, without_effect),
        ]
        manifest["findings"] = {
            "format": FIT_FORMAT,
            "parameters": points[best],
            "loss": samples.losses[best],
            "loss_name": loss.name,
            **_fresh_scores(plan, loss, curves),
            "bad_misses": misses,
            "without_effect": without_effect,
            "accept_loss": limit,
            **(_posterior_facts(samples.chains) if samples.chains else {}),
            "warnings": manifest["warnings"],
        }
        tables = _tables(plan, samples, points, weights, curves)
        result = CalibrationResult(manifest, store([tables], runner.staging))
        result.prepared = fitted
        if runner.staging:
            _write(result, fitted, runner.staging, Path(str(options.out)))
        return result

    files = (*_FILES, *(file.name for file in bundled_files(study.settings)))
    first = search.trial(search.first_points)
    return run_command(options, manifest, files, first, work, Result.load, study.settings.files())


def _fingerprint(loss: Loss, plan: CalibrationPlan) -> str:
    """Test the loss on an artificial curve, and return a text that identifies it for resuming."""
    curve = plan.target.per_100k * np.linspace(0.9, 1.2, len(plan.target.dates)) + 1
    try:
        value = loss.score(curve, plan.fitted)
    except (TypeError, AttributeError, NameError, KeyError) as error:
        raise InputError(
            f"The {loss.name} raised {type(error).__name__}: {error}. It has to take two pandas "
            "Series, simulated and observed, and return a number."
        ) from error
    except Exception:  # a valid loss may still fail on this artificial curve
        value = math.nan
    return f"{loss.name} {hashlib.sha256(repr(value).encode()).hexdigest()[:8]}"


def _run_fresh_replicates(
    runner: Runner, study: PreparedStudy, plan: CalibrationPlan, point: Point
) -> np.ndarray:
    """Return the cases of fresh replicates at a point, from the start to the study's end."""
    job = Trial(
        study,
        plan.scenario,
        [point],
        plan.fresh_replicates,
        COLUMN,
        range(study.settings.length + 1),
    )
    with runner.progress("Scoring the best point", job.runs):
        (result,) = job.results(runner.run_job(job))
    if result.error:
        raise InputError(f"The best point failed on fresh seeds: {result.error}")
    return result.values


def _fresh_scores(plan: CalibrationPlan, loss: Loss, curves: np.ndarray) -> dict[str, Any]:
    """Return the loss and the RMSE of the fresh replicates, on fitted and on held-out reports."""

    def score(reports: slice | None) -> float | None:
        try:
            value = math.nan if reports is None else loss.score(mean, reports)
        except Exception:  # the user's function may raise anything
            return None
        return value if math.isfinite(value) else None

    mean = curves.mean(axis=0)[plan.target.days]
    return {
        "fresh_replicates": len(plan.fresh_replicates),
        "fresh_loss": score(plan.fitted),
        "fresh_rmse": rmse(plan.target, mean, plan.fitted),
        "held_out_loss": score(plan.held_out),
        "held_out_rmse": rmse(plan.target, mean, plan.held_out) if plan.held_out else None,
    }


def _tables(
    plan: CalibrationPlan,
    samples: SampledPoints,
    points: list[Point],
    weights: np.ndarray,
    curves: np.ndarray,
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
    tables = {
        "samples": pa.table(tried),
        "fitted": pa.table(fitted),
        "observed": target.table(held_out=np.arange(len(target.dates)) >= plan.fitted.stop),
    }
    if samples.chains:
        whole = {
            parameter.key: int for parameter in plan.parameters if parameter.scale == "integer"
        }
        tables |= as_tables({"draws": samples.chains.posterior.draws_table().astype(whole)})
    return tables


def _posterior_facts(chains: MetropolisFit) -> dict[str, Any]:
    """Return the entries that Metropolis adds to `fit.json`."""
    rows = chains.estimates.set_index("parameter").astype(object)
    return {"posterior": rows.where(rows.notna(), None).to_dict("index"), **chains.criteria}


def _misses(plan: CalibrationPlan, curves: np.ndarray) -> dict[str, float]:
    """Return where the mean of some runs, in cases per 100,000 by day, fits the reports poorly."""
    target = plan.target
    simulated = target.bridged(curves.mean(axis=0)[target.days]) * target.inhabitants / 100_000
    return bad_misses(target.days, simulated, target.cases, target.earlier_cases, plan.fitted.stop)


def _miss_warnings(misses: Mapping[str, float]) -> list[str]:
    return [
        f"The fit misses the reported cases badly {MISSES[kind]}, by {share:,.0%} of the new cases "
        f"there. {_ADVICE[kind]}"
        for kind, share in misses.items()
    ]


def _search_warnings(
    samples: SampledPoints,
    parameters: Sequence[Parameter],
    limit: float,
    without_effect: Collection[str],
) -> Iterator[str]:
    """Warn of best values on a bound, of parameters that are not identified, and of failures."""
    positions, first = np.array(samples.positions), samples.ranked_in_first_round()
    best = samples.ranked()[0]
    good = positions[np.append(first[: max(min(8, len(first) // 4), len(first) // 20)], best)]
    near = max(_NEAR_A_BOUND, 1 / max(samples.rounds.count(1), _ENOUGH_POINTS))
    if chains := samples.chains:
        good = np.quantile(chains.positions, [0.1, 0.9], axis=(0, 1))
        if len(failed := chains.estimates[~chains.estimates["converged"]]):
            yield convergence_warning(", ".join(failed["parameter"]), failed)
    for parameter, position, column in zip(parameters, positions[best], good.T, strict=True):
        if parameter.key in without_effect:
            yield (
                f"The data do not pin down {parameter.key} at all: it has no effect on the loss, "
                "so its best value is arbitrary. Set it by hand, and remove its range."
            )
            continue
        for side, end, bound in (("lower", 0, parameter.low), ("upper", 1, parameter.high)):
            is_near = parameter.scale != "integer" and abs(position - end) <= near
            if is_near or parameter.at(position) == bound:
                yield (
                    f"The best {parameter.key} lies on the {side} bound of its range, {bound:g}. "
                    "A better fit may lie beyond it."
                )
        low, high = parameter.at(column.min()), parameter.at(column.max())
        if len(first) >= _ENOUGH_POINTS and np.ptp(column) > _UNIDENTIFIED_SPREAD and low < high:
            yield (
                f"The data do not pin down {parameter.key}: points that fit nearly as well as the "
                f"best have values from {low:.4g} to {high:.4g}."
            )
    if len(first) < _ENOUGH_POINTS and not chains:
        yield "There are too few points to tell whether the data pin the values down."
    if samples.losses[best] > limit:
        yield f"No point reaches accept_loss, {limit:g}. Only the best is accepted."
    if errors := [error for error in samples.errors if error]:
        count = counted(len(errors), "point")
        yield f"{count} of {len(positions):,} failed. The first: {errors[0]}"


def _write(result: CalibrationResult, fitted: PreparedStudy, staging: Path, out: Path) -> None:
    from epiloom.commands.calibrate.report import sections  # loads matplotlib

    write_json(result.fit, staging / "fit.json")
    write_csv(result.accepted, staging / "accepted.csv")
    write_study(fitted.settings, fitted.inputs, staging / STUDY_FILE, out, _HEADING)
    write_report(result, "calibration", sections(result), staging)
