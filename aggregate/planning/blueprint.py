"""The `[planning]` section with its tables read, and all that runs can share made ready."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from abm_core.cohort import WEEK
from abm_core.draws import Seeds
from abm_core.errors import InputError, listed
from abm_core.inputs import Inputs
from abm_core.levers import Lever
from abm_core.scheduler import Scheduler
from aggregate.blueprint import CountryBlueprint
from aggregate.planning.cohort import STATES, Districts
from aggregate.planning.kernel import INFECTED, SUSCEPTIBLE, Network
from aggregate.planning.settings import PlanningSettings
from aggregate.planning.tables import rates_from_commuters, read_costs
from locations.commuters import read_square
from schedules.attendance import YES_OR_NO

_MOST_DISTRICTS = 5000  # their contact rates are a full matrix


class PlanningBlueprint(CountryBlueprint):
    """Builds the cohort of districts.

    Attributes:
        effects: By measure.
        costs: Of a day, by measure and district.
        dying: The deaths a day in each district if all its people were infected.
        first_state: As the kernel has it.
    """

    states = STATES
    branch_keys = (
        *("commuters", "commuter_contacts", "contact_rate", "contact_rates", "infectious_days"),
        *("death_share", "infection_cost", "measures"),
    )

    def __init__(self, settings: PlanningSettings, start: date, days: int, inputs: Inputs) -> None:
        super().__init__("planning", settings, start, days, inputs)
        self.settings, sizes = settings, self.covered.sizes
        if len(sizes) > _MOST_DISTRICTS:
            raise InputError(
                f"planning has {len(sizes):,} districts. The limit is {_MOST_DISTRICTS:,}."
            )
        rates = self._rates()
        self.network = Network(rates, rates.T.copy(), sizes, 1 / settings.infectious_days)
        self.dying = settings.death_share / settings.infectious_days * sizes
        measures = settings.measures
        for name in (name for name, measure in measures.items() if measure.minimum_days > days):
            raise InputError(f"planning: {name} has to last longer than the study's {days} days.")
        self.levers = tuple(Lever(f"measure.{name}", 0, 1, YES_OR_NO) for name in measures)
        self.effects = np.array([measure.effect for measure in measures.values()])
        self.costs = np.array([self._cost(name, m.cost) * sizes for name, m in measures.items()])

        infectious = round(settings.infectious_days)
        self.look_back(max(infectious, WEEK))
        self.first_state = state = np.zeros((4, len(sizes)))
        state[SUSCEPTIBLE] = 1
        if self.past:
            state[SUSCEPTIBLE] -= self.past.totals[-1] / sizes
            state[INFECTED] = (self.past.totals[-1] - self.past.totals[-1 - infectious]) / sizes
        outbreak = self.country.named(settings.outbreak, "planning.outbreak")
        struck = np.minimum(settings.outbreak_share * outbreak, state[SUSCEPTIBLE])
        state[[SUSCEPTIBLE, INFECTED]] += [-struck, struck]
        self.earlier_cases = float((1 - state[SUSCEPTIBLE]) @ sizes)

    def describe(self) -> dict[str, str]:
        """Say, topic by topic, how the settings and the tables were understood."""
        settings, network = self.settings, self.network
        r = np.average(network.rates.sum(axis=1), weights=network.population) / network.removal
        measures = (
            f"{name} (effect {effect:g}, {costs.sum():,.0f} a day in all)"
            for name, effect, costs in zip(settings.measures, self.effects, self.costs, strict=True)
        )
        source = settings.contact_rates.name if settings.contact_rates else "commuters"
        infected = self.first_state[INFECTED] @ network.population
        return super().describe() | {
            "Infection": f"contact rates from {source}; R is about {r:.3g}, and "
            f"{r * (1 - 2 * self.effects.sum()):.3g} under all measures",
            "Start": f"{infected:,.0f} infected"
            + (f"; {self.past.description}" if self.past else ""),
            "Measures": "; ".join(measures),
            "Costs": f"{settings.infection_cost:,g} for each infected person and day",
        }

    def warnings(self) -> Iterator[str]:
        """Say what is a stand-in, and what the tables lack."""
        yield from super().warnings()
        if not self.first_state[INFECTED].any():
            yield "Nobody is infected at the start. Name an `outbreak`, or a table of `cases`."
        rates = self.network.rates
        if len(rates) > 1 and np.count_nonzero(rates) == np.count_nonzero(rates.diagonal()):
            yield "No district has contacts with another. Name `commuters` or `contact_rates`."

    def lever_warnings(self, moved: Mapping[str, Collection[float]]) -> Iterator[str]:
        """Say which measures are taken that lower no contact rate."""
        for lever, effect in zip(self.levers, self.effects, strict=True):
            if lever.name in moved and not effect:
                yield f"The lever {lever.name} changes only the costs, as its `effect` is 0."

    def build(self, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]) -> Districts:
        """Make the cohort. It draws nothing."""
        return Districts(model, self)

    def too_fast(self, state: np.ndarray, day: date) -> InputError:
        """Return the error for a state with a negative share."""
        names = self.covered.take(state[SUSCEPTIBLE] < 0).names
        return InputError(
            f"planning: on {day} the contact rates infect more people in {listed(names)} than are "
            "susceptible. They are too high for steps of a day. Lower them."
        )

    def _rates(self) -> np.ndarray:
        settings, country = self.settings, self.country
        if not (file := settings.contact_rates):
            return rates_from_commuters(
                country.commuters,
                country.regions,
                settings.contact_rate,
                settings.commuter_contacts,
            )
        rates = self.inputs.cached(
            ("rates", file, country), lambda: read_square(self.inputs.open(file), country.listed)
        )
        return np.ascontiguousarray(rates[np.ix_(country.kept, country.kept)])

    def _cost(self, measure: str, given: float | Path) -> np.ndarray | float:
        if not isinstance(given, Path):
            return given
        costs = read_costs(self.inputs.open(given), self.country.listed, measure)[self.country.kept]
        if np.isnan(costs).any():
            raise InputError(f"{given} lacks {listed(self.covered.take(np.isnan(costs)).keys)}.")
        return costs
