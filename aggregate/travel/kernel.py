"""Equations 1 and 4 by the method of steps and the classical Runge-Kutta method.

The delayed term enters only through its integral. We keep the integral Q of the infected, and read
it at t - tau from a cubic through Q and its slope. So the solution is of fourth order and is smooth
in tau, and the recovered and the dead follow from Q without an error of their own.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_core.jit import helper, kernel

SUSCEPTIBLE, EXPOSED, INFECTED, INTEGRAL, RECOVERED, DEAD = range(6)  # the rows of a track
ROWS = 6
LATENT_DAYS, INFECTIOUS_DAYS, DETECTION, FATALITY, DAYS_TO_DEATH, EXPOSED_RATIO = range(6)
RATES = 6  # where a row of parameters goes on, with its transmissions and then its risks


class Country(NamedTuple):
    """What is given of one country. Its days count from its own start.

    Attributes:
        active: The reported active cases by step up to the start, then their integral from it.
        confirmed: The cases reported by the start.
        dead: The deaths.
        transmission_at: For each day, the place of its transmission (beta) in a row of parameters.
        risk_at: That of its travellers' risk (alpha).
        contacts: For each day, a factor on the transmission.
        pressure: The infections a day of its travellers at a risk of 1, at the start, the middle
            and the end of each step.
    """

    population: float
    steps_per_day: int
    active: np.ndarray
    confirmed: float
    dead: float
    transmission_at: np.ndarray
    risk_at: np.ndarray
    contacts: np.ndarray
    pressure: np.ndarray


class Alike(NamedTuple):
    """Countries that differ from the first only in their sizes and their reports.

    Attributes:
        totals: For each, the `population`, `confirmed` and `dead`.
    """

    first: Country
    totals: np.ndarray
    active: np.ndarray

    @classmethod
    def of(cls, *countries: Country) -> "Alike":
        """Put some countries together."""
        totals = [(own.population, own.confirmed, own.dead) for own in countries]
        return cls(countries[0], np.array(totals), np.array([own.active for own in countries]))


@kernel
def begin(country: Country, parameters: np.ndarray, track: np.ndarray) -> None:
    """Fill in the history and the state at the start, which is step number `len(active[0]) - 1`."""
    undetected, start = 1 / parameters[DETECTION], country.active.shape[1] - 1
    for at in range(start + 1):
        track[INFECTED, at] = country.active[0, at] * undetected
        track[INTEGRAL, at] = country.active[1, at] * undetected
    infected = track[INFECTED, start]
    track[EXPOSED, start] = parameters[EXPOSED_RATIO] * infected
    track[RECOVERED, start] = max((country.confirmed - country.dead) * undetected - infected, 0.0)
    track[DEAD, start] = country.dead
    others = track[EXPOSED, start] + infected + track[RECOVERED, start] + country.dead
    track[SUSCEPTIBLE, start] = country.population - others


@kernel
def advance(
    country: Country, parameters: np.ndarray, track: np.ndarray, first: int, last: int
) -> bool:
    """Live through some days, and return whether every state stayed at 0 or above."""
    per_day, start = country.steps_per_day, country.active.shape[1] - 1
    h, onset, removal = 1 / per_day, 1 / parameters[LATENT_DAYS], 1 / parameters[INFECTIOUS_DAYS]
    dying, healing = parameters[FATALITY] * removal, (1 - parameters[FATALITY]) * removal
    lag = parameters[DAYS_TO_DEATH] * per_day
    to_middle, to_end = _cubic(0.5 - lag, h), _cubic(1 - lag, h)
    at = start + first * per_day
    s, e, i, q = (
        track[SUSCEPTIBLE, at],
        track[EXPOSED, at],
        track[INFECTED, at],
        track[INTEGRAL, at],
    )
    delayed, is_possible = _integral(track, at - 1, to_end), s >= 0
    for day in range(first, last):
        rate = parameters[country.transmission_at[day]] * country.contacts[day] / country.population
        risk = parameters[country.risk_at[day]]
        for step in range(day * per_day, (day + 1) * per_day):
            at, imports = start + step, country.pressure[step]
            died_halfway = dying * (_integral(track, at, to_middle) - delayed)
            before, delayed = delayed, _integral(track, at, to_end)
            died = dying * (delayed - before)

            new1, ill1 = rate * s * i + risk * imports[0], onset * e
            i2 = i - died_halfway + h / 2 * (ill1 - healing * i)
            new2 = rate * (s - h / 2 * new1) * i2 + risk * imports[1]
            ill2 = onset * (e + h / 2 * (new1 - ill1))
            i3 = i - died_halfway + h / 2 * (ill2 - healing * i2)
            new3 = rate * (s - h / 2 * new2) * i3 + risk * imports[1]
            ill3 = onset * (e + h / 2 * (new2 - ill2))
            i4 = i - died + h * (ill3 - healing * i3)
            new4 = rate * (s - h * new3) * i4 + risk * imports[2]
            ill4 = onset * (e + h * (new3 - ill3))

            new, ill = _over_step(h, new1, new2, new3, new4), _over_step(h, ill1, ill2, ill3, ill4)
            spent = _over_step(h, i, i2, i3, i4)
            s, e, i, q = s - new, e + new - ill, i - died + ill - healing * spent, q + spent
            track[SUSCEPTIBLE, at + 1], track[EXPOSED, at + 1] = s, e
            track[INFECTED, at + 1], track[INTEGRAL, at + 1] = i, q
            track[RECOVERED, at + 1] = track[RECOVERED, at] + healing * spent
            track[DEAD, at + 1] = track[DEAD, at] + died
            is_possible &= (s >= 0) & (i >= 0)
    return is_possible


@helper
def _over_step(h: float, first: float, second: float, third: float, fourth: float) -> float:
    return h / 6 * (first + fourth + 2 * (second + third))


@helper
def _cubic(offset: float, h: float) -> tuple[int, float, float, float]:
    """Return the whole steps of an offset, and Hermite's weights for the rest of it."""
    whole = math.ceil(offset) - 1
    x = offset - whole
    return whole, x * x * (3 - 2 * x), h * x * (1 - x) ** 2, h * x * x * (x - 1)


@helper
def _integral(track: np.ndarray, at: int, cubic: tuple[int, float, float, float]) -> float:
    whole, of_rise, of_first, of_second = cubic
    q, i, node = track[INTEGRAL], track[INFECTED], at + whole
    return (
        q[node] + of_rise * (q[node + 1] - q[node]) + of_first * i[node] + of_second * i[node + 1]
    )


@kernel
def add_pressure(
    country: Country,
    parameters: np.ndarray,
    track: np.ndarray,
    abroad: np.ndarray,
    first: int,
    last: int,
    pressure: np.ndarray,
) -> None:
    """Add what a destination does to those abroad on some of its days: a term of equation 3."""
    per_day, start = country.steps_per_day, country.active.shape[1] - 1
    q, i = track[INTEGRAL], track[INFECTED]
    for day in range(first, last):
        rate = parameters[country.transmission_at[day]] * country.contacts[day] / country.population
        for step in range(day * per_day, (day + 1) * per_day):
            at = start + step
            middle = 1.5 * (q[at + 1] - q[at]) * per_day - (i[at] + i[at + 1]) / 4
            for node, infected in enumerate((i[at], middle, i[at + 1])):
                pressure[step, node] += rate * abroad[day] * infected


@kernel
def report_at(
    alike: Alike, which: np.ndarray, rows: np.ndarray, track: np.ndarray, reported: np.ndarray
) -> None:
    """For each row of parameters, put in the new cases and the deaths by day: equation 13.

    `which` has each row's country. The counts are NaN if a state falls below 0.
    """
    first = alike.first
    per_day, start = first.steps_per_day, first.active.shape[1] - 1
    for row, own in enumerate(which):
        population, confirmed, dead = (
            alike.totals[own, 0],
            alike.totals[own, 1],
            alike.totals[own, 2],
        )
        country = Country(
            population,
            per_day,
            alike.active[own],
            confirmed,
            dead,
            first.transmission_at,
            first.risk_at,
            first.contacts,
            first.pressure,
        )
        begin(country, rows[row], track)
        if not advance(country, rows[row], track, 0, reported.shape[2]):
            reported[row] = math.nan
            continue
        for day in range(reported.shape[2]):
            at, end = start + day * per_day, start + (day + 1) * per_day
            rise = (
                track[INFECTED, end]
                - track[INFECTED, at]
                + track[RECOVERED, end]
                - track[RECOVERED, at]
            )
            reported[row, 1, day] = died = track[DEAD, end] - track[DEAD, at]
            reported[row, 0, day] = rows[row, DETECTION] * rise + died
