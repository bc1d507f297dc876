"""The `[planning]` section with its tables read: everything that its runs share."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from pathlib import Path

import numpy as np

from abm_core.cohort import WEEK
from abm_core.errors import InputError, listed
from abm_core.inputs import Inputs, Source
from abm_core.levers import YES_OR_NO, Lever
from abm_core.tables.table import plain_name, read_table
from aggregate.blueprint import CountryBlueprint
from aggregate.planning.kernel import INFECTED, SUSCEPTIBLE, DistrictNetwork
from aggregate.planning.settings import PlanningSettings
from locations.commuters import Commuters, read_rate_matrix
from populations.regions import Regions, key_column_of
from populations.strata import file_name, refuse_repeats, without_rows

_MAX_DISTRICTS = 5000  # their contact rates are a full matrix


class PlanningBlueprint(CountryBlueprint):
    """The districts of a study, with their contact rates, measures and initial state.

    Attributes:
        network: The contact rates and inhabitants, as the kernel takes them.
        effects: The effect of each measure.
        costs: The cost of a day, by measure and district.
        deaths_if_all_infected: By district, the deaths a day if all its people were infected.
        initial_state: The kernel's state at the start.
    """

    states = ("susceptible", "infected", "recovered", "dead", "deaths", "measures_cost", "cost")
    branch_keys = (
        *("commuters", "commuter_contacts", "contact_rate", "contact_rates", "infectious_days"),
        *("death_share", "infection_cost", "measures"),
    )

    def __init__(self, settings: PlanningSettings, start: date, days: int, inputs: Inputs) -> None:
        super().__init__("planning", settings, start, days, inputs)
        self.settings, sizes = settings, self.covered.sizes
        if len(sizes) > _MAX_DISTRICTS:
            raise InputError(
                f"planning has {len(sizes):,} districts. The limit is {_MAX_DISTRICTS:,}."
            )
        rates = self._rates()
        self.network = DistrictNetwork(rates, rates.T.copy(), sizes, 1 / settings.infectious_days)
        self.deaths_if_all_infected = settings.death_share / settings.infectious_days * sizes
        measures = settings.measures
        for name in (name for name, measure in measures.items() if measure.minimum_days > days):
            raise InputError(f"planning: {name} has to last longer than the study's {days} days.")
        self.levers = tuple(Lever(f"measure.{name}", 0, 1, YES_OR_NO) for name in measures)
        self.effects = np.array([measure.effect for measure in measures.values()])
        self._cost_tables: list[str] = []
        self.costs = np.array([self._cost(name, m.cost) * sizes for name, m in measures.items()])

        infectious = round(settings.infectious_days)
        self.read_earlier_cases(max(infectious, WEEK))
        self.initial_state = state = np.zeros((4, len(sizes)))
        state[SUSCEPTIBLE] = 1
        if self.past:
            state[SUSCEPTIBLE] -= self.past.totals[-1] / sizes
            state[INFECTED] = (self.past.totals[-1] - self.past.totals[-1 - infectious]) / sizes
        outbreak = self.country.named(settings.outbreak, "planning.outbreak")
        seeded = np.minimum(settings.outbreak_share * outbreak, state[SUSCEPTIBLE])
        state[[SUSCEPTIBLE, INFECTED]] += [-seeded, seeded]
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
        infected = self.initial_state[INFECTED] @ network.population
        return super().describe() | {
            "Infection": f"contact rates from {source}; R is about {r:.3g}, and "
            f"{r * (1 - 2 * self.effects.sum()):.3g} under all measures",
            "Start": f"{infected:,.0f} infected"
            + (f"; {self.past.description}" if self.past else ""),
            "Measures": "; ".join(measures),
            "Costs": f"{settings.infection_cost:,g} for each infected person and day"
            + "".join(f"; {description}" for description in self._cost_tables),
        }

    def warnings(self) -> Iterator[str]:
        """Say what is a stand-in, and what the tables lack."""
        yield from super().warnings()
        if not self.initial_state[INFECTED].any():
            yield "Nobody is infected at the start. Name an `outbreak`, or a table of `cases`."
        rates = self.network.rates
        if len(rates) > 1 and np.count_nonzero(rates) == np.count_nonzero(rates.diagonal()):
            yield "No district has contacts with another. Name `commuters` or `contact_rates`."

    def lever_warnings(self, moved: Mapping[str, Collection[float]]) -> Iterator[str]:
        """Warn of measures that a scenario takes although they lower no contact rate."""
        for lever, effect in zip(self.levers, self.effects, strict=True):
            if lever.name in moved and not effect:
                yield f"The lever {lever.name} changes only the costs, as its `effect` is 0."

    def negative_share_error(self, state: np.ndarray, day: date) -> InputError:
        """Return the error for a day on which more people were infected than were susceptible."""
        names = self.covered.take(state[SUSCEPTIBLE] < 0).names
        return InputError(
            f"planning: on {day} the contact rates infect more people in {listed(names)} than are "
            "susceptible. They are too high for steps of a day. Lower them."
        )

    def _rates(self) -> np.ndarray:
        settings, country = self.settings, self.country
        if not (file := settings.contact_rates):
            rate, share = settings.contact_rate, settings.commuter_contacts
            return _rates_from_commuters(country.commuters, country.regions, rate, share)
        rates = self.inputs.cached(
            ("rates", file, country),
            lambda: read_rate_matrix(self.inputs.open(file), country.listed),
        )
        return np.ascontiguousarray(rates[np.ix_(country.kept, country.kept)])

    def _cost(self, measure: str, given: float | Path) -> np.ndarray | float:
        if not isinstance(given, Path):
            return given
        costs, description = _read_costs(self.inputs.open(given), self.country.listed, measure)
        costs = costs[self.country.kept]
        self._cost_tables.append(f"{measure} from {description}")
        if np.isnan(costs).any():
            raise InputError(f"{given} lacks {listed(self.covered.take(np.isnan(costs)).keys)}.")
        return costs


def _rates_from_commuters(
    commuters: Commuters, regions: Regions, rate: float, share: float
) -> np.ndarray:
    """Return contact rates whose rows add up to `rate`.

    Each commuter has `share` of one person's contacts between their two districts, which both sides
    have in place of contacts within their own.
    """
    between = np.zeros((len(regions), len(regions)))
    between[commuters.home, commuters.work] = commuters.people
    shares = share * (between + between.T) / regions.sizes[:, None]
    if (is_over := shares.sum(axis=1) > 1).any():
        raise InputError(
            f"planning: commuters would take more than all contacts of "
            f"{listed(regions.take(is_over).names)}. Lower `commuter_contacts`."
        )
    return rate * (shares + np.diag(1 - shares.sum(axis=1)))


def _read_costs(source: Source, regions: Regions, measure: str) -> tuple[np.ndarray, str]:
    """Return a measure's cost by region or NaN, from its column or `cost`, and what was read."""
    table = read_table(source, lambda text: plain_name(text) in (plain_name(measure), "cost"))
    keys_at = key_column_of(table)
    table = without_rows(table, regions.are_totals(table.column(keys_at)), "of totals")
    costs_at = table.position(measure, "cost")
    cells, keys = table.column(costs_at), table.column(keys_at)
    positions, values = regions.locate(keys), cells.numbers(0)
    refuse_repeats(table, positions, keys, "That district has a row already.")
    cells.refuse(np.isnan(values), "Write the cost for each inhabitant and day.")
    costs = np.full(len(regions), np.nan)
    costs[positions] = values
    used = (table.titles[keys_at], table.titles[costs_at])
    return costs, f"{file_name(table.name)}: {table.describe(used)}"
