"""The work of `epiloom rt`: the estimator of Cori et al., and the serial intervals that it needs.

Cori, Ferguson, Fraser and Cauchemez 2013, American Journal of Epidemiology 178(9).
"""

from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from abm_core.errors import InputError
from abm_core.inputs import Inputs, Source
from abm_core.paths import TablePath
from abm_core.settings import files_in, table_argument, validate, with_frames_stored
from abm_core.tables.table import plain_name, read_table
from epiloom.commands.result import Result, write_report
from epiloom.commands.rt.cases import DailyCases, generation_interval, load_cases
from epiloom.commands.rt.result import RtResult
from epiloom.commands.rt.settings import SERIAL_KEYS, RtSettings
from epiloom.execution.manifest import input_name, manifest_of
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import as_tables, store, write_csv

_FILES = ("rt.csv", "rt.parquet", "cases.parquet")
_QUANTILES = {"ci_low": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "ci_high": 0.975}
_BISECTIONS = 40
_QUADRATURE_POINTS = 7  # for the serial interval's mean, and for its standard deviation

# With a prior of shape 1, fewer cases leave the estimate a coefficient of variation above 0.3.
_MIN_CASES = 11
_MAX_UNCERTAIN = 0.2  # share of a window's cases that may be estimated or corrected
_MAX_UNSEEN = 0.05  # share by which infectors from before the series may raise an estimate

# Bittihn et al. 2020 define R in lockdown as the mean of the 10 lowest estimates over 14 days.
_LOCKDOWN_WINDOW, _LOCKDOWN_ESTIMATES = 14, 10
_LOCKDOWN_MIN_CASES = 100  # in a window. With fewer, noise would decide which are the lowest.

_DAY_COLUMNS = ("day", "days", "k", "tag")
_PROBABILITY_COLUMNS = ("probability", "chance", "weight", "share", "p")


class SerialIntervals(NamedTuple):
    """One serial interval, or several that stand for an uncertain one.

    Attributes:
        probabilities: By interval and by day, from day 0.
        weights: By interval. They add up to 1.
    """

    probabilities: np.ndarray
    weights: np.ndarray
    description: str


def estimate_rt(
    cases: Any, out: str | PathLike[str] | None = None, *, overwrite: bool = False, **settings: Any
) -> RtResult:
    """Estimate the reproduction number through time, by the method of Cori et al. 2013.

    Args:
        cases: Reported cases, as a file, a DataFrame or a Series by date. Or simulated cases, as
            the result of a run or its folder.
        out: A folder for `rt.csv` and the report. Without one the result is only in memory.
        overwrite: Replace earlier results in `out`.
        settings: Any of the keys under `rt` in `docs/keys.md`, such as `region`, `window` (days),
            `serial_mean` and `serial_sd` (days). Without a serial interval, a run's own generation
            interval is used, and for reported cases the serial interval of COVID-19.

    Returns:
        A result whose `summary` has the posterior of R for each window, and `in_lockdown`.

    Raises:
        InputError: If a setting is wrong, or the cases cover too few days for a window.

    Example:
        >>> import pandas as pd
        >>> steady = pd.Series(500, pd.date_range("2021-03-01", periods=60))
        >>> rt = epiloom.estimate_rt(steady, counts="daily", serial_mean=4, serial_sd=2)
        >>> print(rt.summary()["mean"].iloc[-1].round(2))
        1.0
    """
    if isinstance(cases, pd.Series):
        cases = cases.rename(cases.name or "new_cases")
        cases = cases.rename_axis("date") if cases.index.nlevels == 1 else cases
    cases, settings = table_argument(cases, "cases"), with_frames_stored(settings)
    checked, inputs = validate(RtSettings, settings, "The settings", Path()), Inputs()
    daily = load_cases(cases, checked)
    counts = daily.counts[: pd.Timestamp(checked.end) if checked.end else None]
    serial = _serial_intervals(checked, len(counts), inputs)
    first = pd.Timestamp(checked.start) if checked.start else pd.Timestamp.min
    if not (counts.index[checked.window :] >= first).any():
        raise _too_few_days(daily, checked.window)
    used = checked.model_dump()
    if daily.run and settings.keys().isdisjoint(SERIAL_KEYS):
        try:
            serial = _as_serial_interval(generation_interval(daily.run))
            used |= dict.fromkeys(SERIAL_KEYS)
        except InputError as error:
            daily.warnings.append(
                f"The run's own generation interval cannot be known. {error} COVID-19's serial "
                "interval stands in for it, so R may be far off. Set serial_mean and serial_sd."
            )

    prior = checked.prior_mean, checked.prior_sd
    rows, shape, rates = _posterior(daily, len(counts), serial, checked.window, prior)
    shown = (rows["date"] >= first).to_numpy()
    rows = rows[shown].assign(**_quantiles(shape[shown], rates[:, shown], serial.weights))
    rows["reliable"] = rows.pop("reliable")  # as the last column
    in_lockdown = None
    if len(counts) > _LOCKDOWN_WINDOW:
        longer = _posterior(daily, len(counts), serial, _LOCKDOWN_WINDOW, prior)[0]
        in_lockdown = _r_in_lockdown(longer[longer["date"] >= first])

    checksums = {input_name(file): inputs.checksum(file) for file in checked.files()}
    origin = cases if isinstance(cases, TablePath) else Path(daily.origin)
    manifest = manifest_of(
        "rt",
        used | {"name": Path(daily.origin).name, "cases": origin},
        checksums | {input_name(origin): daily.checksum},
        in_lockdown=in_lockdown,
    )
    manifest["understood"] = {
        "Cases": f"{daily.what}. Used: {counts.sum():,.0f} new cases from "
        f"{counts.index[0]:%Y-%m-%d} to {counts.index[-1]:%Y-%m-%d}",
        "Serial interval": serial.description,
        "Method": f"Cori et al. 2013, over windows of {checked.window} days, with a gamma prior "
        f"of mean {prior[0]:g} and standard deviation {prior[1]:g}",
    }
    manifest["warnings"] = daily.warnings
    if unreliable := int((~rows["reliable"]).sum()):
        manifest["warnings"].append(
            f"{unreliable:,} of the {len(rows):,} estimates rest on too few cases, on missing "
            "counts or on large corrections. They are marked as not reliable, and not drawn."
        )
    new_cases = counts[first:].rename_axis("date").reset_index(name="new_cases")

    def work(runner: Runner) -> RtResult:
        tables = as_tables({"rt": rows, "cases": new_cases})
        result = RtResult(manifest, store([tables], runner.staging))
        if runner.staging:
            from epiloom.commands.rt.report import sections

            write_csv(result.summary(), runner.staging / "rt.csv")
            write_report(result, "reproduction number", sections(result), runner.staging)
        return result

    options = CommandOptions(out, overwrite=overwrite)
    return run_command(
        options, manifest, _FILES, None, work, Result.load, files_in([checked, origin])
    )


def _too_few_days(cases: DailyCases, window: int) -> InputError:
    dates = cases.counts.index
    span = f", from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}" if len(dates) else ""
    return InputError(
        f"{cases.origin} has {len(dates):,} days of new cases{span}. An estimate needs "
        f"{window + 1} in a row that end between `start` and `end`."
    )


def _r_in_lockdown(estimates: pd.DataFrame) -> dict[str, Any] | None:
    """Return the mean of the lowest estimates with their dates, if it is below 1."""
    is_precise = estimates["reliable"] & (estimates["cases"] >= _LOCKDOWN_MIN_CASES)
    lowest = estimates[is_precise].nsmallest(_LOCKDOWN_ESTIMATES, "mean")
    if len(lowest) == _LOCKDOWN_ESTIMATES and lowest["mean"].mean() < 1:
        dates = sorted(f"{day:%Y-%m-%d}" for day in lowest["date"])
        return {"r": float(lowest["mean"].mean()), "dates": dates}
    return None


def _posterior(
    daily: DailyCases,
    days: int,
    serial: SerialIntervals,
    window: int,
    prior: tuple[float, float],
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Estimate R over every window that begins after the first day.

    Args:
        daily: New cases on every date. Imported ones infect others, but were not infected here.
        days: How many of the dates to use.
        serial: Each interval gives a gamma posterior. The estimate is their mixture.
        window: The length of a window, in days.
        prior: The mean and the standard deviation of R's gamma prior.

    Returns:
        A row for each window; the shape of its gamma posteriors; and their rates, by serial
        interval and window.
    """
    cases = daily.counts[:days]
    counts = cases.to_numpy(dtype=float)
    # The article's total infectiousness: earlier cases, weighted by the serial interval.
    by_day = [np.convolve(counts, own)[:days] for own in serial.probabilities]
    still_to_come = 1 - np.convolve(np.ones(days), serial.weights @ serial.probabilities)[:days]
    columns = counts - daily.imported[:days], daily.uncertain[:days], daily.earlier * still_to_come
    in_window, uncertain, unseen, *infectiousness = np.lib.stride_tricks.sliding_window_view(
        np.array([*columns, *by_day])[:, 1:], window, axis=1
    ).sum(axis=2)
    expected = serial.weights @ infectiousness
    shape = (prior[0] / prior[1]) ** 2 + in_window
    rates = prior[0] / prior[1] ** 2 + np.array(infectiousness)
    means = shape / rates
    mean = serial.weights @ means
    rows = {
        "date": cases.index[window:],
        "window_start": cases.index[1 : len(cases) - window + 1],
        "cases": in_window,
        "mean": mean,
        "sd": np.sqrt(serial.weights @ (means / rates + (means - mean) ** 2)),
        "reliable": (np.minimum(in_window, expected) >= _MIN_CASES)
        & (uncertain <= _MAX_UNCERTAIN * in_window)
        & (unseen <= _MAX_UNSEEN * expected),
    }
    return pd.DataFrame(rows), shape, rates


def _quantiles(shape: np.ndarray, rates: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Return the quantiles of mixtures of gamma distributions, found by bisection."""
    found = {}
    for name, level in _QUANTILES.items():
        of_components = special.gammaincinv(shape, level) / rates
        low, high = of_components.min(axis=0), of_components.max(axis=0)
        for _ in range(_BISECTIONS):
            if np.allclose(low, high, rtol=1e-7, atol=0):
                break
            middle = (low + high) / 2
            is_below = weights @ special.gammainc(shape, rates * middle) < level
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        found[name] = (low + high) / 2
    return found


def _serial_intervals(settings: RtSettings, days: int, inputs: Inputs) -> SerialIntervals:
    """Return the serial intervals that the settings describe, cut off after so many days."""
    if file := settings.serial_interval:
        probabilities = _read_serial_interval(inputs.open(file))
        mean = probabilities @ np.arange(len(probabilities))
        return SerialIntervals(
            probabilities[None], np.ones(1), f"{file.name}, with a mean of {mean:.3g} days"
        )
    means, mean_weights = _normal_quadrature(
        settings.serial_mean or 0, settings.serial_mean_error, above=1
    )
    sds, sd_weights = _normal_quadrature(settings.serial_sd or 0, settings.serial_sd_error, above=0)
    errors = [
        f" ± {e:g}" if e else "" for e in (settings.serial_mean_error, settings.serial_sd_error)
    ]
    return SerialIntervals(
        np.array([discretised_gamma(mean, sd, days) for mean in means for sd in sds]),
        np.outer(mean_weights, sd_weights).ravel(),
        f"a gamma with a mean of {settings.serial_mean:g}{errors[0]} days and a standard deviation "
        f"of {settings.serial_sd:g}{errors[1]}",
    )


def _as_serial_interval(probabilities: np.ndarray) -> SerialIntervals:
    """Use a run's generation interval, since the renewal equation of its cases has the same one."""
    days = np.arange(len(probabilities))
    mean = probabilities @ days
    description = (
        f"the run's own generation interval, with a mean of {mean:.3g} days and a standard "
        f"deviation of {np.sqrt(probabilities @ (days - mean) ** 2):.3g}"
    )
    return SerialIntervals(probabilities[None], np.ones(1), description)


def discretised_gamma(mean: float, sd: float, days: int) -> np.ndarray:
    """Return a gamma shifted by one day, each of its values shared between the two nearest days.

    That is the scheme of Cori et al. 2013: the second difference of the integrated distribution.
    """
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    x = np.arange(-2, days, dtype=float)
    # From the upper tail, so that late days are not lost in rounding.
    below = np.maximum(x, 0) / scale
    integral = (mean - 1) * special.gammaincc(shape + 1, below) - x * special.gammaincc(
        shape, below
    )
    return np.append(0, np.maximum(np.diff(integral, 2), 0)[1:])


def _normal_quadrature(mean: float, error: float, above: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Hermite points and weights for a normal, truncated at a lower limit."""
    points, weights = special.roots_hermitenorm(_QUADRATURE_POINTS if error else 1)
    values = mean + error * points
    return values[values > above], weights[values > above] / weights[values > above].sum()


def _read_serial_interval(source: Source) -> np.ndarray:
    """Read the columns `day` and `probability`."""
    table = read_table(
        source, lambda text: plain_name(text) in (*_DAY_COLUMNS, *_PROBABILITY_COLUMNS)
    )
    day_column = table.column(table.position(*_DAY_COLUMNS))
    probability_column = table.column(table.position(*_PROBABILITY_COLUMNS))
    days = day_column.numbers(0, 10_000, whole=True)
    probabilities = probability_column.numbers(0, 1)
    day_column.refuse(np.isnan(days), "Write the number of days.")
    day_column.refuse_repeats(days, "That day has a row already. Keep one.")
    probability_column.refuse(np.isnan(probabilities), "Write a probability.")
    probability_column.refuse(
        (days == 0) & (probabilities > 0), "Day 0 must have 0. Add its share to day 1."
    )
    if abs((total := probabilities.sum()) - 1) > 0.02:
        raise InputError(f"{table.name}: the probabilities add up to {total:g}, not to 1.")
    return np.bincount(days.astype(int), probabilities) / total
