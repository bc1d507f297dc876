"""The disease in the article's equations 1 to 10: its states, its rates and its steady state."""

from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from abm_core.cohort import FLOWS, WEEK
from abm_core.draws import Key, make_key, uniforms
from abm_core.errors import InputError
from abm_core.spans import Span
from aggregate.commuting.settings import CommutingSettings
from populations.ages import regrouping

STATES = (
    *("susceptible", "exposed", "carriers", "carriers_confirmed", "infected", "infected_confirmed"),
    *("hospital", "intensive_care", "recovered", "dead"),
)
ROWS = len(FLOWS) + len(STATES)  # of the compartments' array: the day's flows, then the states
(
    INFECTIONS, CASES, SUSCEPTIBLE, EXPOSED, CARRIERS, CARRIERS_CONFIRMED, INFECTED,
    INFECTED_CONFIRMED, HOSPITAL, INTENSIVE, RECOVERED, DEAD,
) = range(ROWS)  # fmt: skip

_BY_AGE = (
    *("transmission", "latent_days", "incubation_days", "asymptomatic_share", "asymptomatic_days"),
    *("symptomatic_days", "hospital_share", "days_to_hospital", "hospital_days", "intensive_share"),
    *("days_to_intensive", "intensive_days", "death_share", "days_to_death"),
)
_WORSENING = (EXPOSED, CARRIERS, INFECTED, HOSPITAL, INTENSIVE)  # each leads to the next
_SHORTEST_STAY = 0.05  # days


class CommutingDisease(NamedTuple):
    """The disease parameters that one replicate has drawn.

    Attributes:
        rates: Transition rates per day, by state of origin, state of destination and age group.
        transmission: The probability per contact before seasonality (rho), by age group.
        seasonality: The amplitude of the seasonal factor (k).
        first_day: The days from New Year to the start.
        unisolated: A row for carriers and one for the infected: the share who are not isolated (xi)
            at low and at high incidence, then the two incidences between which it changes.
        test_sensitivity: The share of carriers and infected people whom a test detects.
    """

    rates: np.ndarray
    transmission: np.ndarray
    seasonality: float
    first_day: float
    unisolated: np.ndarray
    test_sensitivity: float


def range_by_age_group(written: Any, groups: tuple[int, ...]) -> np.ndarray:
    """Return the low and the high end of a key's range, averaged over each age group."""
    by_age = written if isinstance(written, Mapping) else {0: written}
    return (regrouping(groups, tuple(by_age)) @ [Span.of(value) for value in by_age.values()]).T


class CommutingDiseaseRanges:
    """The parameters' ranges by age group, from which replicates draw."""

    def __init__(self, settings: CommutingSettings, start: date) -> None:
        self._settings, self._first_day = settings, float(start.timetuple().tm_yday - 1)
        self._ends = {
            name: range_by_age_group(written, settings.age_groups)
            for name in _BY_AGE
            if (written := getattr(settings, name)) is not None
        }
        presymptomatic = self._ends["incubation_days"][0] - self._ends["latent_days"][1]
        if presymptomatic.min() < _SHORTEST_STAY:
            raise InputError(
                f"commuting: `incubation_days` has to exceed `latent_days` by {_SHORTEST_STAY} or "
                "more, at every age and over their whole ranges."
            )

    def draw(self, key: Key) -> CommutingDisease:
        """Draw every parameter uniformly from its range, independently for each age group."""
        settings = self._settings
        drawn = {
            name: low + (high - low) * uniforms(make_key(key, name), len(low))
            for name, (low, high) in self._ends.items()
        }
        scalars = (
            *(settings.seasonality, settings.test_sensitivity),
            *(*settings.unisolated_carriers, *settings.unisolated_infected),
        )
        positions = uniforms(make_key(key, "singles"), len(scalars)).tolist()
        seasonality, sensitivity, *shares = map(Span.at, map(Span.of, scalars), positions)
        unisolated = [
            [*shares[:2], *settings.carriers_incidences],
            [*shares[2:], *settings.infected_incidences],
        ]
        transmission = drawn["transmission"] * settings.transmission_factor
        return CommutingDisease(
            _rates(drawn),
            transmission,
            seasonality,
            self._first_day,
            np.array(unisolated),
            sensitivity,
        )


def _rates(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the rates of equations 2 to 10: each exit's share divided by its mean time."""
    rates = np.zeros((ROWS, ROWS, len(values["latent_days"])))

    def branch(
        origin: Any, worse: Any, share: Any, days_to_worse: Any, days_to_recovery: Any
    ) -> None:
        rates[origin, worse] = share / days_to_worse
        rates[origin, RECOVERED] = (1 - share) / days_to_recovery

    rates[EXPOSED, CARRIERS] = 1 / values["latent_days"]
    presymptomatic = values["incubation_days"] - values["latent_days"]
    asymptomatic = values.get("asymptomatic_days", presymptomatic + values["symptomatic_days"] / 2)
    carriers, infected = [CARRIERS, CARRIERS_CONFIRMED], [INFECTED, INFECTED_CONFIRMED]
    branch(carriers, infected, 1 - values["asymptomatic_share"], presymptomatic, asymptomatic)
    for origin, worse, keys in (
        (infected, HOSPITAL, ("hospital_share", "days_to_hospital", "symptomatic_days")),
        (HOSPITAL, INTENSIVE, ("intensive_share", "days_to_intensive", "hospital_days")),
        (INTENSIVE, DEAD, ("death_share", "days_to_death", "intensive_days")),
    ):
        branch(origin, worse, *(values[key] for key in keys))
    return rates


def steady_state(
    people: np.ndarray, incidence: np.ndarray, disease: CommutingDisease, immune_share: float
) -> np.ndarray:
    """Return the steady state at a constant incidence, by row, age group and region.

    Args:
        people: The inhabitants, by age group and region.
        incidence: Cases in 7 days per 100,000, by region. It is the same at all ages.
        disease: The replicate's parameters.
        immune_share: The share of the people who start as recovered.
    """
    rates, leaving = disease.rates, disease.rates.sum(axis=1)
    per_infection = np.zeros((ROWS, len(people)))  # people in each state, at one infection a day
    entering = np.ones(len(people))
    for state, following in zip(_WORSENING, (*_WORSENING[1:], DEAD), strict=True):
        per_infection[state] = entering / leaving[state]
        entering = per_infection[state] * rates[state, following]
    cases = per_infection[CARRIERS] * rates[CARRIERS, INFECTED]
    per_case = np.divide(per_infection, cases, out=0 * per_infection, where=cases > 0)

    state = per_case[:, :, None] * (people * incidence / (WEEK * 100_000))
    state[RECOVERED] = immune_share * people
    state[SUSCEPTIBLE] = people - state.sum(axis=0)
    if state.min() < 0:
        raise InputError(
            f"commuting: an incidence of {incidence.max():,.0f} at the start needs more people "
            "than are not immune. Lower it, or `immune_share`."
        )
    return state
