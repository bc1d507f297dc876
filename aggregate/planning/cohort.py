"""All the districts of a run, as one Mesa agent."""

from collections.abc import Hashable
from datetime import timedelta
from typing import Any, Self

import numpy as np

from abm_core.cohort import Cohort
from abm_core.draws import Seeds
from abm_core.generation import LONGEST_INTERVAL, FinishedRun
from abm_core.keys import ChangedKeys
from abm_core.regional import RegionalCohort
from abm_core.scheduler import Scheduler
from aggregate.planning.blueprint import PlanningBlueprint
from aggregate.planning.kernel import INFECTED, SUSCEPTIBLE, take_day


class Districts(RegionalCohort):
    """Districts that advance in steps of a day, and add up the costs of measures and infections."""

    _blueprint: PlanningBlueprint

    def __init__(self, model: Scheduler, blueprint: PlanningBlueprint) -> None:
        super().__init__(model, blueprint.covered, blueprint.states)
        self._blueprint = blueprint
        self.arrays = {
            name: np.zeros(len(self.regions))
            for name in ("infected_days", "spent", "imported", "earlier_cost")
        }
        self.arrays["state"] = blueprint.initial_state.copy()
        self.arrays["dead"] = np.zeros(len(self.regions))
        if blueprint.past:
            self.set_earlier_cases(blueprint.past.totals)
        self.cases_before[:] = (1 - blueprint.initial_state[SUSCEPTIBLE]) * self.population

    def follow_levers(self) -> None:
        """Work out each district's summed effects, and what its measures cost a day."""
        blueprint = self._blueprint
        taken = [self.levers[lever.name] for lever in blueprint.levers]
        self._effect = np.einsum("m,md->d", blueprint.effects, taken)
        self._daily_cost = np.einsum("md,md->d", blueprint.costs, taken)

    def take_steps(self, first: int, last: int) -> None:
        """Advance from day `first` up to day `last`."""
        arrays, blueprint, history = self.arrays, self._blueprint, self.history
        for day in range(first, last):
            state, before = arrays["state"], arrays["state"].copy()
            if not take_day(blueprint.network, self._effect, before, state):
                raise blueprint.negative_share_error(state, self.model.start + timedelta(day))
            arrays["dead"] += blueprint.deaths_if_all_infected * before[INFECTED]
            arrays["infected_days"] += state[INFECTED] * self.population
            arrays["spent"] += self._daily_cost
            new = (before[SUSCEPTIBLE] - state[SUSCEPTIBLE]) * self.population + arrays["imported"]
            history["new_infections"][day] = history["new_cases"][day] = new
            arrays["imported"][:] = 0
            for name in blueprint.states:
                history[name][day] = self.count(name)

    def count(self, state: str) -> np.ndarray:
        """Return a state now, by district."""
        arrays, blueprint = self.arrays, self._blueprint
        susceptible, infected = arrays["state"][[SUSCEPTIBLE, INFECTED]] * self.population
        return {
            "susceptible": lambda: susceptible,
            "infected": lambda: infected,
            "recovered": lambda: np.maximum(
                self.population - susceptible - infected - arrays["dead"], 0
            ),
            "dead": lambda: arrays["dead"],
            "deaths": lambda: (
                arrays["dead"] + blueprint.deaths_if_all_infected * arrays["state"][INFECTED]
            ),
            "measures_cost": lambda: arrays["spent"],
            "cost": lambda: (
                arrays["spent"]
                + blueprint.settings.infection_cost * arrays["infected_days"]
                + arrays["earlier_cost"]
            ),
        }[state]()

    def take_over(self, earlier: Self, changed: ChangedKeys) -> None:
        """Continue a branch from an earlier cohort. Past days of infection keep their cost."""
        changed.among("measures.*.minimum_days").refuse("That bears only on `optimize`.")
        super().take_over(earlier, changed)
        old, new = (cohort._blueprint.settings.infection_cost for cohort in (earlier, self))
        for arrays in (self.arrays, self._end_of_step):
            if arrays:
                arrays["earlier_cost"][:] += (old - new) * arrays["infected_days"]

    def infect(self, people: np.ndarray) -> None:
        """Infect so many susceptible people, or all that there are."""
        state = self.arrays["state"]
        share = np.minimum(people / self.population, state[SUSCEPTIBLE])
        state[[SUSCEPTIBLE, INFECTED]] += [-share, share]
        self.arrays["imported"] += share * self.population


def build_cohort(
    blueprint: PlanningBlueprint, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> Cohort:
    """Build the cohort of one run. The model is deterministic, so it needs no seeds."""
    return Districts(model, blueprint)


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return a geometric distribution from day 1, since the equations take a step a day."""
    return np.append(0, (1 - 1 / run.settings.infectious_days) ** np.arange(LONGEST_INTERVAL))
