"""The mean-field twin: equations 3 and 4 by the classical Runge-Kutta method."""

import math
from typing import TYPE_CHECKING

import numpy as np

from abm_core.jit import helper, kernel
from abm_core.scheduler import Scheduler
from aggregate.containment.cohort import Contained
from aggregate.integration import NODES, WEIGHTS

if TYPE_CHECKING:
    from aggregate.containment.blueprint import ContainmentBlueprint

_MOST_RATE_A_STEP = 0.25
_SUSCEPTIBLE, _INFECTED, _NEW = range(3)


class MeanField(Contained):
    """Regions of fractional people, in which infection never dies out."""

    step_hours = 12

    def __init__(
        self,
        model: Scheduler,
        blueprint: "ContainmentBlueprint",
        infected: np.ndarray,
        removed: np.ndarray,
    ) -> None:
        super().__init__(model, blueprint, float)
        settings = blueprint.settings
        self.arrays["state"] = np.array(
            [self.population - infected - removed, infected, 0 * infected]
        )
        removal = 1 / settings.infectious_days
        self._rates = (settings.r0 * removal, removal, settings.leakiness)
        self._substeps = math.ceil(max(self._rates[:2]) / 2 / _MOST_RATE_A_STEP)
        self._scratch = np.zeros((3, 2, len(self.regions)))

    def take_steps(self, first: int, last: int) -> None:
        """Live through some half-days."""
        state, population = self.arrays["state"], self._blueprint.contacts.population
        _advance(
            state,
            population,
            self._presence,
            self._rates,
            self._substeps,
            self._scratch,
            self._record,
            first,
            last,
        )
        self._count_restrictions(first, last)

    def count(self, state: str) -> np.ndarray:
        """Return a state now, by region."""
        susceptible, infected, _ = self.arrays["state"]
        return self._of(state, susceptible, infected)

    def infect(self, people: np.ndarray) -> None:
        """Infect so many susceptible people, or all that there are."""
        state = self.arrays["state"]
        state += np.outer([-1, 1, 1], np.minimum(people, state[_SUSCEPTIBLE]))


@kernel
def _advance(
    state: np.ndarray,
    population: np.ndarray,
    presence: np.ndarray,
    rates: tuple[float, float, float],
    substeps: int,
    scratch: np.ndarray,
    history: np.ndarray,
    first: int,
    last: int,
) -> None:
    for half in range(first, last):
        for _ in range(substeps):
            _take_step(state, population, presence, rates, 0.5 / substeps, scratch)
        if half % 2:
            for region in range(len(population)):
                susceptible, infected = state[_SUSCEPTIBLE, region], state[_INFECTED, region]
                removed, new = (
                    max(population[region] - susceptible - infected, 0.0),
                    state[_NEW, region],
                )
                for column, count in enumerate((new, new, susceptible, infected, removed)):
                    history[column, half // 2, region] = count
                state[_NEW, region] = 0.0


@helper
def _take_step(
    state: np.ndarray,
    population: np.ndarray,
    presence: np.ndarray,
    rates: tuple[float, float, float],
    step: float,
    scratch: np.ndarray,
) -> None:
    contact, removal, leakiness = rates
    trial, flows, sums = scratch[0], scratch[1], scratch[2]  # flows are infections and removals
    everyone = population.sum()
    sums[:] = 0.0
    for stage in range(4):
        reach, at_large = NODES[stage] * step, 0.0
        for j in range(len(population)):
            trial[_SUSCEPTIBLE, j] = state[_SUSCEPTIBLE, j] - reach * flows[0, j]
            trial[_INFECTED, j] = state[_INFECTED, j] + reach * (flows[0, j] - flows[1, j])
            at_large += presence[j] * trial[_INFECTED, j]
        for j in range(len(population)):
            near = presence[j] * trial[_INFECTED, j] / population[j]
            met = (1 - leakiness) * near + leakiness * at_large / everyone
            flows[0, j] = contact * presence[j] * trial[_SUSCEPTIBLE, j] * met
            flows[1, j] = removal * trial[_INFECTED, j]
            sums[0, j] += WEIGHTS[stage] * step * flows[0, j]
            sums[1, j] += WEIGHTS[stage] * step * flows[1, j]
    for j in range(len(population)):
        state[_SUSCEPTIBLE, j] -= sums[0, j]
        state[_INFECTED, j] += sums[0, j] - sums[1, j]
        state[_NEW, j] += sums[0, j]
