"""One run of a user's model: all its regions as one Mesa agent."""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from abm_core.cohort import FLOWS
from abm_core.draws import Seeds
from abm_core.errors import InputError, quote, suggest
from abm_core.generation import FinishedRun, mean_over_infections, transmission_by_day
from abm_core.integration import runge_kutta
from abm_core.keys import ChangedKeys
from abm_core.regional import RegionalCohort
from abm_core.scheduler import Scheduler
from aggregate.custom.blueprint import CustomBlueprint
from aggregate.custom.settings import Compartments

_INFECTIONS, _CASES, _FIRST_STATE = range(len(FLOWS) + 1)  # rows: the day's flows, then the states
_PERTURBATION = 1e-7  # the share of each region's people by which flows are differentiated


class CustomCohort(RegionalCohort):
    """Integrates the flows of a `Compartments` subclass in every region."""

    _blueprint: CustomBlueprint

    def __init__(self, model: Scheduler, blueprint: CustomBlueprint) -> None:
        super().__init__(model, blueprint.covered, blueprint.states)
        if blueprint.past:
            self.set_earlier_cases(blueprint.past.totals)
        self._blueprint, self._equations = blueprint, blueprint.settings
        self.arrays["state"] = state = np.zeros(
            (_FIRST_STATE + len(self.states), len(self.regions))
        )
        now = self.make_now(weekly_cases=self.recent_cases.sum(axis=0))
        for name, people in self._equations.start(now).items():
            state[self._row(name)] = people
        state[_FIRST_STATE] = self.population - state[_FIRST_STATE + 1 :].sum(axis=0)
        self._check_not_negative("at the start", "Check its `start`.")

    def take_steps(self, first: int, last: int) -> None:
        """Integrate the days `first` to `last - 1`."""
        state = self.arrays["state"]
        for day in range(first, last):
            state[:] = runge_kutta(self._derivative, state, day, self._equations.steps_per_day)
            when = self.model.start + timedelta(day)
            self._check_not_negative(f"on {when}", "Check its `flows`, or raise `steps_per_day`.")
            self._record[:, day], state[:_FIRST_STATE] = state, 0

    def count(self, state: str) -> np.ndarray:
        """Return the people who are in a state now, by region."""
        return self.arrays["state"][self._row(state)]

    def infect(self, people: np.ndarray) -> None:
        """Move people from the first state to the second."""
        state = self.arrays["state"]
        self._move(state, self.states[0], self.states[1], np.minimum(people, state[_FIRST_STATE]))

    def take_over(self, earlier: Self, changed: ChangedKeys) -> None:
        """Continue a cohort that had other settings. Refuse a key that only `start` reads."""
        super().take_over(earlier, changed)
        for key in type(self._equations).model_fields:
            if changed.among(key) and earlier._affects_only_the_start(key, self._equations):
                changed.among(key).refuse("It changes the start, and none of the flows.")

    def _affects_only_the_start(self, key: str, new: Compartments) -> bool:
        """Return whether another value of a key gives another start, and the same flows now."""
        old = self._equations
        both = old, old.model_copy(update={key: getattr(new, key)})
        at_start = self.make_now(weekly_cases=self.recent_cases.sum(axis=0))
        counts = dict(zip(self.states, self.arrays["state"][_FIRST_STATE:].copy(), strict=True))
        now = self.make_now(day=self.model.hour / 24, **counts)
        levers = {name: np.full(len(self.regions), 0.5) for name in old.levers}
        return not _are_equal(*(own.start(at_start) for own in both)) and _are_equal(
            *(own.flows(now, levers) for own in both)
        )

    def _derivative(self, state: np.ndarray, day: float) -> np.ndarray:
        slope = np.zeros_like(state)
        now = self.make_now(
            day=day, **dict(zip(self.states, state[_FIRST_STATE:].copy(), strict=True))
        )
        for (origin, destination), people in self._equations.flows(now, self.levers).items():
            self._move(slope, origin, destination, people)
        return slope

    def _move(self, state: np.ndarray, origin: str, destination: str, people: Any) -> None:
        """Move people between two states, and count them as infections or cases if they are."""
        state[self._row(origin)] -= people
        state[self._row(destination)] += people
        is_infection = (origin, destination) == self.states[:2]
        case_state = self._equations.case_state
        if is_infection:
            state[_INFECTIONS] += people
        if destination == case_state if case_state else is_infection:
            state[_CASES] += people

    def make_now(self, **values: Any) -> SimpleNamespace:
        """Return the argument `now` of the user's `start` and `flows`."""
        return SimpleNamespace(
            population=self.population, commuters=self._blueprint.commuters, **values
        )

    def _row(self, state: str) -> int:
        if state not in self.states:
            hint = suggest(str(state), self.states)
            raise InputError(f"{self._blueprint.section} has no state {quote(state)}. {hint}")
        return _FIRST_STATE + self.states.index(state)

    def _check_not_negative(self, when: str, advice: str) -> None:
        is_wrong = ~(self.arrays["state"][_FIRST_STATE:] >= -1e-9 * self.population)
        if is_wrong.any():
            state, region = np.argwhere(is_wrong)[0]
            raise InputError(
                f"{self._blueprint.section}: {when}, {self.states[state]} in "
                f"{self.regions[region]} is below 0 or no number. {advice}"
            )


def _are_equal(first: Mapping[Any, Any], second: Mapping[Any, Any]) -> bool:
    return first.keys() == second.keys() and all(np.all(first[k] == second[k]) for k in first)


def build_cohort(
    blueprint: CustomBlueprint, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> CustomCohort:
    """Make the cohort of one run. It uses no random numbers."""
    return CustomCohort(model, blueprint)


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return the generation interval of the flows, linearised at the disease-free state.

    The day and the levers are taken at their means over the run's infections.
    """
    model, equations = run.restart({}, 0), run.settings
    cohort, states = model.cohorts[run.section], equations.states
    everywhere = np.ones(len(cohort.regions))

    def day_and_levers(cohort: CustomCohort) -> np.ndarray:
        levers = (cohort.levers[name] for name in equations.levers)
        return np.array([(model.hour / 24 - 0.5) * everywhere, *levers])

    day, *means = mean_over_infections(model, run.section, day_and_levers)
    levers = {name: mean * everywhere for name, mean in zip(equations.levers, means, strict=True)}

    def perturbed_flows(state: int) -> np.ndarray:
        shares = (
            np.eye(len(states))[0] * (1 - _PERTURBATION)
            + np.eye(len(states))[state] * _PERTURBATION
        )
        people = dict(zip(states, np.outer(shares, cohort.population), strict=True))
        flows = np.zeros((len(states), len(states)))
        for ends, moving in equations.flows(cohort.make_now(day=day, **people), levers).items():
            flows[tuple(map(states.index, ends))] = np.sum(moving * everywhere)
        return flows / (_PERTURBATION * cohort.population.sum())

    slopes = np.array([perturbed_flows(state) for state in range(len(states))])
    slopes -= slopes[0].copy()
    rates = np.einsum("iij->ij", slopes).clip(0)  # per day and person, from state to state
    infectiousness = slopes[:, 0, 1]
    # Drop negative and negligible values: with an external force of infection, moving people out
    # of the susceptible state lowers the infections slightly.
    infectiousness = infectiousness * (infectiousness > 1e-5 * infectiousness.max())
    return transmission_by_day(rates, infectiousness, entry=1)
