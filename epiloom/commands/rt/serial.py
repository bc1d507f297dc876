"""Serial intervals: the chance of each number of days between a case and one that it causes."""

from typing import NamedTuple

import numpy as np
from scipy import special

from abm_core.errors import InputError
from abm_core.inputs import Inputs, Source
from abm_core.tables.table import plain_name, read_table
from epiloom.commands.rt.settings import RtSettings

_DAYS, _CHANCES = ("day", "days", "k", "tag"), ("probability", "chance", "weight", "share", "p")
_POINTS = 7  # of the quadrature over each uncertain number


class SerialIntervals(NamedTuple):
    """One serial interval, or several that stand for an uncertain one.

    Attributes:
        chances: By interval and by day, from day 0.
        weights: By interval. They add up to 1.
    """

    chances: np.ndarray
    weights: np.ndarray
    description: str


def serial_intervals(settings: RtSettings, days: int, inputs: Inputs) -> SerialIntervals:
    """Return what the settings describe, as far as so many days."""
    if file := settings.serial_interval:
        chances = read_serial_interval(inputs.open(file))
        mean = chances @ np.arange(len(chances))
        return SerialIntervals(
            chances[None], np.ones(1), f"{file.name}, with a mean of {mean:.3g} days"
        )
    means, of_means = _normal(settings.serial_mean or 0, settings.serial_mean_error, above=1)
    sds, of_sds = _normal(settings.serial_sd or 0, settings.serial_sd_error, above=0)
    errors = [
        f" ± {e:g}" if e else "" for e in (settings.serial_mean_error, settings.serial_sd_error)
    ]
    return SerialIntervals(
        np.array([discretised(mean, sd, days) for mean in means for sd in sds]),
        np.outer(of_means, of_sds).ravel(),
        f"a gamma with a mean of {settings.serial_mean:g}{errors[0]} days and a standard deviation "
        f"of {settings.serial_sd:g}{errors[1]}",
    )


def of_a_run(chances: np.ndarray) -> SerialIntervals:
    """Return a run's generation interval, which the renewal equation of its cases follows too."""
    days = np.arange(len(chances))
    mean = chances @ days
    description = (
        f"the run's own generation interval, with a mean of {mean:.3g} days and a standard "
        f"deviation of {np.sqrt(chances @ (days - mean) ** 2):.3g}"
    )
    return SerialIntervals(chances[None], np.ones(1), description)


def discretised(mean: float, sd: float, days: int) -> np.ndarray:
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


def _normal(mean: float, error: float, above: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Hermite points and weights for a normal, less those that cannot be."""
    points, weights = special.roots_hermitenorm(_POINTS if error else 1)
    values = mean + error * points
    return values[values > above], weights[values > above] / weights[values > above].sum()


def read_serial_interval(source: Source) -> np.ndarray:
    """Read the columns `day` and `probability`."""
    table = read_table(source, lambda text: plain_name(text) in (*_DAYS, *_CHANCES))
    of_days, of_chances = (table.column(table.position(*names)) for names in (_DAYS, _CHANCES))
    days, chances = of_days.numbers(0, 10_000, whole=True), of_chances.numbers(0, 1)
    of_days.refuse(np.isnan(days), "Write the number of days.")
    of_days.refuse_repeats(days, "That day has a row already. Keep one.")
    of_chances.refuse(np.isnan(chances), "Write a probability.")
    of_chances.refuse((days == 0) & (chances > 0), "Day 0 must have 0. Add its share to day 1.")
    if abs(chances.sum() - 1) > 0.02:
        raise InputError(f"{table.name}: the probabilities add up to {chances.sum():g}, not to 1.")
    return np.bincount(days.astype(int), chances) / chances.sum()
