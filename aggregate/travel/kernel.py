"""The SEIRD equations with a delay to death (the article's 1 and 4), by classical Runge-Kutta.

A trajectory has a row for each compartment and a column for each step, starting with the history
before the first day.

The delayed term enters only through its integral. We keep the integral Q of the infected, and read
it at t - tau from a cubic through Q and its slope. So the solution is of fourth order and is smooth
in tau, and the recovered and the dead follow from Q without an error of their own.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_core.jit import helper, kernel

SUSCEPTIBLE, EXPOSED, INFECTED, INTEGRAL, RECOVERED, DEAD = range(6)  # the rows of a trajectory
ROWS = 6
COMPARTMENTS = {
    "susceptible": SUSCEPTIBLE,
    "exposed": EXPOSED,
    "infected": INFECTED,
    "recovered": RECOVERED,
    "dead": DEAD,
}
LATENT_DAYS, INFECTIOUS_DAYS, DETECTION, FATALITY, DAYS_TO_DEATH, EXPOSED_RATIO = range(6)
RATES = 6  # from this index on, a row of parameters has its transmission rates, then its risks


class CountryInputs(NamedTuple):
    """The fixed inputs of one country's equations. Days count from the country's own start.

    Attributes:
        active: Two rows by step up to the start: the reported active cases, and their integral over
            time, which is 0 at the start.
        confirmed: The cumulative cases reported by the start.
        dead: The cumulative deaths reported by the start.
        transmission_at: By day, the index of the transmission rate (beta) in a row of parameters.
        risk_at: By day, the index of the travellers' risk (alpha) in that row.
        contacts: By day, a factor on the transmission rate.
        pressure: The import pressure, which is the infections a day among the country's travellers
            at a risk of 1, at the start, the middle and the end of each step.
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


class CountryBatch(NamedTuple):
    """Countries that differ from the `first` only in their populations and their reports.

    Attributes:
        totals: By country, its `population`, `confirmed` and `dead`.
        active: By country, its `active`.
    """

    first: CountryInputs
    totals: np.ndarray
    active: np.ndarray

    @classmethod
    def of(cls, *countries: CountryInputs) -> "CountryBatch":
        """Return a batch of these countries."""
        totals = [(country.population, country.confirmed, country.dead) for country in countries]
        return cls(
            countries[0], np.array(totals), np.array([country.active for country in countries])
        )


@kernel
def initialise(country: CountryInputs, parameters: np.ndarray, trajectory: np.ndarray) -> None:
    """Fill in a trajectory's history and its initial state, from the reports."""
    infections_a_case, start = 1 / parameters[DETECTION], country.active.shape[1] - 1
    for at in range(start + 1):
        trajectory[INFECTED, at] = country.active[0, at] * infections_a_case
        trajectory[INTEGRAL, at] = country.active[1, at] * infections_a_case
    infected = trajectory[INFECTED, start]
    trajectory[EXPOSED, start] = parameters[EXPOSED_RATIO] * infected
    trajectory[RECOVERED, start] = max(
        (country.confirmed - country.dead) * infections_a_case - infected, 0.0
    )
    trajectory[DEAD, start] = country.dead
    others = trajectory[EXPOSED, start] + infected + trajectory[RECOVERED, start] + country.dead
    trajectory[SUSCEPTIBLE, start] = country.population - others


@kernel
def advance(
    country: CountryInputs, parameters: np.ndarray, trajectory: np.ndarray, first: int, last: int
) -> bool:
    """Integrate from day `first` up to day `last`. Return whether no compartment fell below 0."""
    per_day, start = country.steps_per_day, country.active.shape[1] - 1
    h = 1 / per_day
    onset_rate, removal = 1 / parameters[LATENT_DAYS], 1 / parameters[INFECTIOUS_DAYS]
    death_rate, recovery_rate = parameters[FATALITY] * removal, (1 - parameters[FATALITY]) * removal
    lag = parameters[DAYS_TO_DEATH] * per_day
    to_middle, to_end = _hermite_weights(0.5 - lag, h), _hermite_weights(1 - lag, h)
    at = start + first * per_day
    s, e = trajectory[SUSCEPTIBLE, at], trajectory[EXPOSED, at]
    i, q = trajectory[INFECTED, at], trajectory[INTEGRAL, at]
    delayed, is_valid = _delayed_integral(trajectory, at - 1, to_end), s >= 0
    for day in range(first, last):
        rate = parameters[country.transmission_at[day]] * country.contacts[day] / country.population
        risk = parameters[country.risk_at[day]]
        for step in range(day * per_day, (day + 1) * per_day):
            at, imports = start + step, country.pressure[step]
            died_halfway = death_rate * (_delayed_integral(trajectory, at, to_middle) - delayed)
            before, delayed = delayed, _delayed_integral(trajectory, at, to_end)
            died = death_rate * (delayed - before)

            # The four stages: the rates of new infections and of onsets, and the infected.
            new1, onset1 = rate * s * i + risk * imports[0], onset_rate * e
            i2 = i - died_halfway + h / 2 * (onset1 - recovery_rate * i)
            new2 = rate * (s - h / 2 * new1) * i2 + risk * imports[1]
            onset2 = onset_rate * (e + h / 2 * (new1 - onset1))
            i3 = i - died_halfway + h / 2 * (onset2 - recovery_rate * i2)
            new3 = rate * (s - h / 2 * new2) * i3 + risk * imports[1]
            onset3 = onset_rate * (e + h / 2 * (new2 - onset2))
            i4 = i - died + h * (onset3 - recovery_rate * i3)
            new4 = rate * (s - h * new3) * i4 + risk * imports[2]
            onset4 = onset_rate * (e + h * (new3 - onset3))

            new = _runge_kutta_sum(h, new1, new2, new3, new4)
            onsets = _runge_kutta_sum(h, onset1, onset2, onset3, onset4)
            person_days = _runge_kutta_sum(h, i, i2, i3, i4)
            s, e = s - new, e + new - onsets
            i, q = i - died + onsets - recovery_rate * person_days, q + person_days
            trajectory[SUSCEPTIBLE, at + 1], trajectory[EXPOSED, at + 1] = s, e
            trajectory[INFECTED, at + 1], trajectory[INTEGRAL, at + 1] = i, q
            trajectory[RECOVERED, at + 1] = trajectory[RECOVERED, at] + recovery_rate * person_days
            trajectory[DEAD, at + 1] = trajectory[DEAD, at] + died
            is_valid &= (s >= 0) & (i >= 0)
    return is_valid


@helper
def _runge_kutta_sum(h: float, first: float, second: float, third: float, fourth: float) -> float:
    return h / 6 * (first + fourth + 2 * (second + third))


@helper
def _hermite_weights(offset: float, h: float) -> tuple[int, float, float, float]:
    """Return the whole steps of an offset, and the cubic Hermite weights for its remainder."""
    whole = math.ceil(offset) - 1
    x = offset - whole
    return whole, x * x * (3 - 2 * x), h * x * (1 - x) ** 2, h * x * x * (x - 1)


@helper
def _delayed_integral(
    trajectory: np.ndarray, at: int, cubic: tuple[int, float, float, float]
) -> float:
    whole, of_rise, of_first, of_second = cubic
    q, i, node = trajectory[INTEGRAL], trajectory[INFECTED], at + whole
    return (
        q[node] + of_rise * (q[node + 1] - q[node]) + of_first * i[node] + of_second * i[node + 1]
    )


@kernel
def add_pressure(
    country: CountryInputs,
    parameters: np.ndarray,
    trajectory: np.ndarray,
    abroad: np.ndarray,
    first: int,
    last: int,
    pressure: np.ndarray,
) -> None:
    """Add a destination's term of equation 3 to the import pressure, on some of its days."""
    per_day, start = country.steps_per_day, country.active.shape[1] - 1
    q, i = trajectory[INTEGRAL], trajectory[INFECTED]
    for day in range(first, last):
        rate = parameters[country.transmission_at[day]] * country.contacts[day] / country.population
        for step in range(day * per_day, (day + 1) * per_day):
            at = start + step
            middle = 1.5 * (q[at + 1] - q[at]) * per_day - (i[at] + i[at + 1]) / 4
            for node, infected in enumerate((i[at], middle, i[at + 1])):
                pressure[step, node] += rate * abroad[day] * infected


@kernel
def daily_reports(
    batch: CountryBatch,
    which: np.ndarray,
    rows: np.ndarray,
    trajectory: np.ndarray,
    reported: np.ndarray,
) -> None:
    """Fill in the new cases and deaths by day (equation 13), for each row of parameters.

    `which` has the country of each row. The counts are NaN if a compartment falls below 0.
    """
    first = batch.first
    per_day, start = first.steps_per_day, first.active.shape[1] - 1
    infected, recovered = trajectory[INFECTED], trajectory[RECOVERED]
    for row, index in enumerate(which):
        population, confirmed, dead = batch.totals[index]
        country = CountryInputs(
            population,
            per_day,
            batch.active[index],
            confirmed,
            dead,
            first.transmission_at,
            first.risk_at,
            first.contacts,
            first.pressure,
        )
        initialise(country, rows[row], trajectory)
        if not advance(country, rows[row], trajectory, 0, reported.shape[2]):
            reported[row] = math.nan
            continue
        for day in range(reported.shape[2]):
            at, end = start + day * per_day, start + (day + 1) * per_day
            rise = infected[end] - infected[at] + recovered[end] - recovered[at]
            reported[row, 1, day] = died = trajectory[DEAD, end] - trajectory[DEAD, at]
            reported[row, 0, day] = rows[row, DETECTION] * rise + died
