"""All the regions of a run, as one Mesa agent."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from abm_core.cohort import FLOWS, WEEK, Breakdown, Report
from abm_core.exchange import COMMUTER_TESTS, Party, Visitors
from abm_core.scheduler import Scheduler
from aggregate.cohort import Regional
from aggregate.commuting import kernel
from aggregate.commuting.disease import (
    CARRIERS,
    EXPOSED,
    INFECTED,
    INFECTIONS,
    STATES,
    SUSCEPTIBLE,
    Disease,
)
from aggregate.commuting.start import steady_state

if TYPE_CHECKING:
    from aggregate.commuting.blueprint import CommutingBlueprint

_MOST_RATE_A_STEP = 0.75  # keeps every state above 0, and the error far below 0.1 %


class Counties(Regional, Party):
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

    def report(self) -> Report:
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
