"""The states of equations 1 to 10, and one replicate's rates between them."""

from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from abm_core.cohort import FLOWS
from abm_core.draws import Key, make_key, uniforms
from abm_core.errors import InputError
from abm_core.spans import Span
from aggregate.commuting.settings import CommutingSettings
from populations.ages import regrouping

STATES = (
    *("susceptible", "exposed", "carriers", "carriers_confirmed", "infected", "infected_confirmed"),
    *("hospital", "intensive_care", "recovered", "dead"),
)
ROWS = len(FLOWS) + len(STATES)  # of the kernel's state, whose first rows count the day's flows
(
    INFECTIONS, CASES, SUSCEPTIBLE, EXPOSED, CARRIERS, CARRIERS_CONFIRMED, INFECTED,
    INFECTED_CONFIRMED, HOSPITAL, INTENSIVE, RECOVERED, DEAD,
) = range(ROWS)  # fmt: skip

_BY_AGE = (
    *("transmission", "latent_days", "incubation_days", "asymptomatic_share", "asymptomatic_days"),
    *("symptomatic_days", "hospital_share", "days_to_hospital", "hospital_days", "intensive_share"),
    *("days_to_intensive", "intensive_days", "death_share", "days_to_death"),
)
_SHORTEST_STAY = 0.05  # days


class Disease(NamedTuple):
    """One replicate's parameters.

    Attributes:
        rates: A day, by state of origin, state of destination and age group.
        transmission: The chance a contact before seasonality (rho), by age group.
        seasonality: The amplitude k.
        first_day: The days from New Year to the start.
        unisolated: For carriers and for the infected (xi): the share at low and at high incidence,
            then the two incidences between which it changes.
    """

    rates: np.ndarray
    transmission: np.ndarray
    seasonality: float
    first_day: float
    unisolated: np.ndarray
    test_sensitivity: float


def ends_by_group(written: Any, groups: tuple[int, ...]) -> np.ndarray:
    """Return the low and the high end of a setting by age, averaged over each age group."""
    by_age = written if isinstance(written, Mapping) else {0: written}
    return (regrouping(groups, tuple(by_age)) @ [Span.of(value) for value in by_age.values()]).T


class Ranges:
    """The parameters' ranges by age group, from which replicates draw."""

    def __init__(self, settings: CommutingSettings, start: date) -> None:
        self._settings, self._first_day = settings, float(start.timetuple().tm_yday - 1)
        self._ends = {
            name: ends_by_group(written, settings.age_groups)
            for name in _BY_AGE
            if (written := getattr(settings, name)) is not None
        }
        presymptomatic = self._ends["incubation_days"][0] - self._ends["latent_days"][1]
        if presymptomatic.min() < _SHORTEST_STAY:
            raise InputError(
                f"commuting: `incubation_days` has to exceed `latent_days` by {_SHORTEST_STAY} or "
                "more, at every age and over their whole ranges."
            )

    def draw(self, key: Key) -> Disease:
        """Draw each value of each age group on its own."""
        settings = self._settings
        drawn = {
            name: low + (high - low) * uniforms(make_key(key, name), len(low))
            for name, (low, high) in self._ends.items()
        }
        singles = (
            *(settings.seasonality, settings.test_sensitivity),
            *(*settings.unisolated_carriers, *settings.unisolated_infected),
        )
        positions = uniforms(make_key(key, "singles"), len(singles)).tolist()
        seasonality, sensitivity, *shares = map(Span.at, map(Span.of, singles), positions)
        unisolated = [
            [*shares[:2], *settings.carriers_incidences],
            [*shares[2:], *settings.infected_incidences],
        ]
        transmission = drawn["transmission"] * settings.transmission_factor
        return Disease(
            _rates(drawn),
            transmission,
            seasonality,
            self._first_day,
            np.array(unisolated),
            sensitivity,
        )


def _rates(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the rates of equations 2 to 10: a share divided by the time to that exit."""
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
