"""All the regions of a run, as one Mesa agent."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from abm_core.cohort import FLOWS, WEEK, Breakdown, Cohort, CohortCounts
from abm_core.draws import Seeds
from abm_core.exchange import COMMUTER_TESTS, CoupledCohort, Visitors
from abm_core.generation import FinishedRun, mean_over_infections, transmission_by_day
from abm_core.scheduler import Scheduler
from aggregate.cohort import Regional
from aggregate.commuting import kernel
from aggregate.commuting.disease import (
    CARRIERS,
    CARRIERS_CONFIRMED,
    EXPOSED,
    INFECTED,
    INFECTED_CONFIRMED,
    INFECTIONS,
    ROWS,
    STATES,
    SUSCEPTIBLE,
    Disease,
)
from aggregate.commuting.start import steady_state

if TYPE_CHECKING:
    from aggregate.commuting.blueprint import CommutingBlueprint

_MOST_RATE_A_STEP = 0.75  # keeps every state above 0, and the error far below 0.1 %


class Counties(Regional, CoupledCohort):
    """Regions with ages and ten states each."""

    step_hours = 12
    _blueprint: "CommutingBlueprint"

    def __init__(
        self,
        model: Scheduler,
        blueprint: "CommutingBlueprint",
        disease: Disease,
        incidence: np.ndarray,
    ) -> None:
        super().__init__(model, blueprint.covered, STATES)
        self._blueprint, settings = blueprint, blueprint.settings
        self.recent_cases[:] = incidence * self.population / (WEEK * 100_000)
        self.start_from(blueprint.past)
        state = steady_state(blueprint.people, incidence, disease, settings.immune_share)
        ages, regions = blueprint.people.shape
        self.arrays = {
            "state": state,
            "unisolated": np.zeros((2, regions)),
            "by_age": np.zeros((len(FLOWS), model.end_hour // 24, ages)),
            "across": np.zeros((3, 0 if blueprint.crossing is None else ages, regions)),
        }
        most_force = (
            disease.transmission * blueprint.contacts.sum(axis=(0, 2)) * (1 + disease.seasonality)
        )
        fastest = max(most_force.max(), disease.rates.sum(axis=1).max())
        self._world = kernel.World(
            population=self.population,
            disease=disease,
            network=blueprint.network,
            contacts=np.zeros((ages, ages, regions)),
            tests=np.zeros(regions),
            substeps=max(settings.steps_per_day // 2, math.ceil(fastest / 2 / _MOST_RATE_A_STEP)),
            recent_cases=self.recent_cases,
            history=self._record,
            scratch=kernel.Scratch.like(state, blueprint.network),
            **self.arrays,
        )

    def follow_levers(self) -> None:
        """Scale each place's contacts, and set the share of commuters who are tested each day."""
        levers, blueprint = self.levers, self._blueprint
        factors = [levers[f"open.{p}"] * levers[f"risk.{p}"] for p in blueprint.settings.contacts]
        np.einsum("pab,pr->abr", blueprint.contacts, factors, out=self._world.contacts)
        self._world.tests[:] = levers["commuter_tests"] / COMMUTER_TESTS.strictest

    def take_steps(self, first: int, last: int) -> None:
        """Live through some half-days."""
        kernel.advance(self._world, first, last)

    def count(self, state: str) -> np.ndarray:
        """Return a state now, by region."""
        return self._world.state[SUSCEPTIBLE + STATES.index(state)].sum(axis=0)

    def infect(self, people: np.ndarray) -> None:
        """Expose susceptible people of all ages alike."""
        state = self._world.state
        share = np.minimum(people / np.maximum(state[SUSCEPTIBLE].sum(axis=0), 1e-200), 1)
        exposed = state[SUSCEPTIBLE] * share
        state[[INFECTIONS, SUSCEPTIBLE, EXPOSED]] += [exposed, -exposed, exposed]

    def send(self) -> Visitors:
        """Return those who will cross the border this morning, by trying it on a copy."""
        self.advance_to(self.model.hour)  # which takes on today's levers
        self._morning = world = self._world._replace(state=self._world.state.copy())
        kernel.set_out(world, self.model.hour // 24)
        ages, scratch = world.network.ages, world.scratch
        sent = np.zeros((2, *world.state.shape[1:]))
        sent[0, ages] = scratch.sent[: len(ages), : len(self.regions)]
        sent[1, ages] = (scratch.away * world.state[[CARRIERS, INFECTED]][:, ages]).sum(axis=0)
        return Visitors(*sent * self._blueprint.crossing)

    def receive(self, visitors: Visitors) -> np.ndarray:
        """Count visitors as present this morning, and return the force at its start."""
        self._world.across[[kernel.VISITORS, kernel.INFECTIOUS_VISITORS]] = visitors
        kernel.find_morning_force(self._morning, self.model.hour // 24)
        return self._world.scratch.force / 24

    def expose(self, force: np.ndarray) -> None:
        """Let those who cross the border meet a force for the whole morning."""
        self._world.across[kernel.FORCE_ACROSS] = 24 * force * self._blueprint.crossing

    def report(self) -> CohortCounts:
        """Return the counts of the days completed, with the incidences that the maps show."""
        report, blueprint, days = super().report(), self._blueprint, self.model.hour // 24
        by_age = dict(zip(FLOWS, self._world.by_age[:, :days], strict=True))
        shown = [day for day in blueprint.map_days if day <= days]
        cases = np.concatenate([self.recent_cases, report.daily["new_cases"]])
        weekly = np.reshape(
            [cases[day : day + WEEK].sum(axis=0) for day in shown], (-1, len(self.regions))
        )
        maps = {
            "day": np.repeat(shown, len(self.regions)).astype(np.int64),
            "region": pa.chunked_array([blueprint.keys] * len(shown), pa.string()),
            "incidence": (weekly * 100_000 / self.population).astype(np.float32).ravel(),
        }
        ages = Breakdown("age_group", blueprint.age_groups, by_age)
        return replace(report, breakdowns={"ages": ages}, tables={"maps": maps})


def build_cohort(
    blueprint: "CommutingBlueprint", model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> Cohort:
    """Make the cohort of one run."""
    return blueprint.build(model, seeds, shared)


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return the age groups' intervals, each weighted by the infections that the group causes.

    Isolation and commuters' tests change in a run. They are taken at their means over infections.
    """
    model = run.restart({}, 0)
    unisolated, found = mean_over_infections(model, run.section, _isolation_and_tests)
    cohort = model.cohorts[run.section]
    world, blueprint = cohort._world, cohort._blueprint
    people = blueprint.people.sum(axis=1)
    reach = people * world.disease.transmission @ blueprint.contacts.sum(axis=0)
    infections = world.by_age[INFECTIONS].sum(axis=0) + 1e-12 * people
    caused = []
    for age, weight in enumerate(infections * reach / np.maximum(people, 1e-9)):
        rates, infectiousness = world.disease.rates[..., age].copy(), np.zeros(ROWS)
        rates[[CARRIERS, INFECTED], [CARRIERS_CONFIRMED, INFECTED_CONFIRMED]] = found[:, age]
        infectiousness[[CARRIERS, INFECTED]] = unisolated[:, age]
        caused.append(weight * transmission_by_day(rates, infectiousness, EXPOSED))
    return np.sum(caused, axis=0)


def _isolation_and_tests(cohort: Counties) -> np.ndarray:
    """Return the unisolated shares, and the rates a day at which commuters' tests find people.

    Both are for carriers and for the infected, by age group and region.
    """
    world = cohort._world
    commuting = np.zeros(world.state.shape[1:])
    commuting[world.network.ages] = world.network.share
    unisolated = world.unisolated[:, None].repeat(len(commuting), axis=1)
    setting_out = np.array([commuting, commuting * unisolated[1]])
    found = np.minimum(setting_out * world.tests * world.disease.test_sensitivity, 0.999)
    return np.array([unisolated, -np.log1p(-found)])
