"""`epiloom rt`: read the cases, estimate, and write."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from abm_core.errors import InputError
from abm_core.inputs import Inputs
from abm_core.settings import validate
from epiloom.commands.result import Result
from epiloom.commands.rt.cases import load_cases
from epiloom.commands.rt.estimator import posterior, quantiles
from epiloom.commands.rt.generation import generation_interval
from epiloom.commands.rt.result import RtResult
from epiloom.commands.rt.serial import of_a_run, serial_intervals
from epiloom.commands.rt.settings import SERIAL_KEYS, RtSettings
from epiloom.execution.manifest import manifest_of
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import as_tables, store, write_csv

_FILES = ("rt.csv", "rt.parquet", "cases.parquet", "report.html")
_LOCKDOWN_WINDOW, _LOWEST = 14, 10  # as Bittihn et al. 2020 define R in lockdown
_ENOUGH_TO_BE_LOWEST = 100  # cases in a window. With fewer, the lowest would be those of chance


def estimate_rt(
    cases: Any, out: str | PathLike[str] | None = None, *, overwrite: bool = False, **settings: Any
) -> RtResult:
    """Estimate the reproduction number through time, by the method of Cori et al. 2013.

    Args:
        cases: A table of reported cases, a Series by date, or the result of a run or its folder.
        out: A folder for `rt.csv` and the report.
        overwrite: Replace earlier results in `out`.
        settings: Such as `region`, `window`, `serial_mean` and `serial_sd`. See `docs/rt.md`.
            Without a serial interval a run takes its own generation interval, and a table that of
            COVID-19.
    """
    return estimate(cases, settings, CommandOptions(out, overwrite=overwrite))


def estimate(given: Any, changes: Mapping[str, Any], options: CommandOptions) -> RtResult:
    """Do what `estimate_rt` describes."""
    settings, inputs = validate(RtSettings, changes, "The settings", Path()), Inputs()
    cases = load_cases(given, settings)
    counts = cases.counts[: pd.Timestamp(settings.end) if settings.end else None]
    serial = serial_intervals(settings, len(counts), inputs)
    first = pd.Timestamp(settings.start) if settings.start else pd.Timestamp.min
    if not (counts.index[settings.window :] >= first).any():
        span = (
            f", from {cases.counts.index[0]:%Y-%m-%d} to {cases.counts.index[-1]:%Y-%m-%d}"
            if len(cases.counts)
            else ""
        )
        raise InputError(
            f"{cases.origin} has {len(cases.counts):,} days of new cases{span}. An estimate needs "
            f"{settings.window + 1} in a row that end between `start` and `end`."
        )
    used = settings.model_dump()
    if cases.run and changes.keys().isdisjoint(SERIAL_KEYS):
        try:
            serial = of_a_run(generation_interval(cases.run))
            used |= dict.fromkeys(SERIAL_KEYS)
        except InputError as error:
            cases.warnings.append(
                f"The run's own generation interval cannot be known. {error} COVID-19's serial "
                "interval stands in for it, so R may be far off. Set serial_mean and serial_sd."
            )
    prior = settings.prior_mean, settings.prior_sd
    rows, shape, rates = posterior(counts, cases.moved, serial, settings.window, prior)
    shown = (rows["date"] >= first).to_numpy()
    rows = rows[shown].assign(**quantiles(shape[shown], rates[:, shown], serial.weights))
    rows["reliable"] = rows.pop("reliable")

    lowest = None
    if len(counts) > _LOCKDOWN_WINDOW:
        longer = posterior(counts, cases.moved, serial, _LOCKDOWN_WINDOW, prior)[0]
        is_sure = longer["reliable"] & (longer["cases"] >= _ENOUGH_TO_BE_LOWEST)
        found = longer[is_sure & (longer["date"] >= first)].nsmallest(_LOWEST, "mean")
        if len(found) == _LOWEST and found["mean"].mean() < 1:
            dates = sorted(f"{day:%Y-%m-%d}" for day in found["date"])
            lowest = {"r": float(found["mean"].mean()), "dates": dates}

    checksums = {str(file): inputs.checksum(file) for file in settings.files()}
    manifest = manifest_of(
        "rt",
        used | {"name": Path(cases.origin).name, "cases": Path(cases.origin)},
        checksums | {str(Path(cases.origin)): cases.checksum},
        in_lockdown=lowest,
    )
    manifest["understood"] = {
        "Cases": f"{cases.what}: {counts.sum():,.0f} from {counts.index[0]:%Y-%m-%d} to "
        f"{counts.index[-1]:%Y-%m-%d}",
        "Serial interval": serial.description,
        "Method": f"Cori et al. 2013, over windows of {settings.window} days, with a gamma prior "
        f"of mean {prior[0]:g} and standard deviation {prior[1]:g}",
    }
    manifest["warnings"] = cases.warnings
    if few := int((~rows["reliable"]).sum()):
        manifest["warnings"] += [
            f"{few:,} of the {len(rows):,} estimates rest on too few cases or on large "
            "corrections. They are marked as not reliable, and not drawn."
        ]

    def work(runner: Runner) -> RtResult:
        frames = {
            "rt": rows,
            "cases": counts[first:].rename_axis("date").reset_index(name="new_cases"),
        }
        tables = as_tables(frames)
        result = RtResult(manifest, store([tables], runner.staging))
        if runner.staging:
            from epiloom.commands.rt.report import report_on

            write_csv(result.summary(), runner.staging / "rt.csv")
            report_on(result).write(runner.staging / "report.html")
        return result

    return run_command(options, manifest, _FILES, None, work, Result.load)
