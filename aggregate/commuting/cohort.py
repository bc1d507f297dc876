"""One run of the commuting model: all its regions as one Mesa agent."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from abm_core.cohort import FLOWS, WEEK, Breakdown, CohortCounts
from abm_core.draws import Seeds, make_key
from abm_core.exchange import COMMUTER_TESTS, CoupledCohort, Visitors
from abm_core.generation import FinishedRun, mean_over_infections, transmission_by_day
from abm_core.regional import RegionalCohort
from abm_core.scheduler import Scheduler
from aggregate.commuting import kernel
from aggregate.commuting.blueprint import CommutingBlueprint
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
    steady_state,
)

_MAX_RATE_TIMES_STEP = 0.75  # keeps every state above 0, and the error far below 0.1 %


class CommutingCohort(RegionalCohort, CoupledCohort):
    """Regions with age groups and ten states each, joined by commuters."""

    step_hours = 12
    _blueprint: CommutingBlueprint

    def __init__(self, model: Scheduler, blueprint: CommutingBlueprint, seeds: Seeds) -> None:
        """Draw the replicate's parameters, and start at the steady state of its incidences."""
        super().__init__(model, blueprint.covered, STATES)
        self._blueprint, settings = blueprint, blueprint.settings
        disease = blueprint.disease_ranges.draw(make_key(seeds.epidemic, "commuting"))
        incidence = blueprint.initial_incidence(seeds.replicate, seeds.study)
        self.recent_cases[:] = incidence * self.population / (WEEK * 100_000)
        if blueprint.past:
            self.set_earlier_cases(blueprint.past.totals)
        compartments = steady_state(blueprint.people, incidence, disease, settings.immune_share)
        ages, regions = blueprint.people.shape
        self.arrays = {
            "state": compartments,
            "unisolated": np.zeros((2, regions)),
            "by_age": np.zeros((len(FLOWS), model.end_hour // 24, ages)),
            "across": np.zeros((3, 0 if blueprint.crossing is None else ages, regions)),
        }
        max_force = (
            disease.transmission * blueprint.contacts.sum(axis=(0, 2)) * (1 + disease.seasonality)
        )
        fastest = max(max_force.max(), disease.rates.sum(axis=1).max())
        self._state = kernel.CommutingState(
            compartments=compartments,
            unisolated=self.arrays["unisolated"],
            population=self.population,
            disease=disease,
            network=blueprint.network,
            contacts=np.zeros((ages, ages, regions)),
            tests=np.zeros(regions),
            substeps=max(
                settings.steps_per_day // 2, math.ceil(fastest / 2 / _MAX_RATE_TIMES_STEP)
            ),
            recent_cases=self.recent_cases,
            history=self._record,
            by_age=self.arrays["by_age"],
            border=self.arrays["across"],
            buffers=kernel.CommutingBuffers.like(compartments, blueprint.network),
        )

    def follow_levers(self) -> None:
        """Scale each place's contacts, and set the share of commuters who are tested each day."""
        levers, blueprint = self.levers, self._blueprint
        factors = [levers[f"open.{p}"] * levers[f"risk.{p}"] for p in blueprint.settings.contacts]
        np.einsum("pab,pr->abr", blueprint.contacts, factors, out=self._state.contacts)
        self._state.tests[:] = levers["commuter_tests"] / COMMUTER_TESTS.strictest

    def take_steps(self, first: int, last: int) -> None:
        """Integrate the half-days `first` to `last - 1`."""
        kernel.advance(self._state, first, last)

    def count(self, state: str) -> np.ndarray:
        """Return the people who are in a state now, by region."""
        return self._state.compartments[SUSCEPTIBLE + STATES.index(state)].sum(axis=0)

    def infect(self, people: np.ndarray) -> None:
        """Move people from susceptible to exposed, the same share in every age group."""
        compartments = self._state.compartments
        susceptible = compartments[SUSCEPTIBLE]
        exposed = susceptible * np.minimum(people / np.maximum(susceptible.sum(axis=0), 1e-200), 1)
        compartments[[INFECTIONS, SUSCEPTIBLE, EXPOSED]] += [exposed, -exposed, exposed]

    def send(self) -> Visitors:
        """Return this morning's commuters to the hybrid's other model, computed on a copy."""
        self.advance_to(self.model.hour)  # which applies today's levers
        compartments = self._state.compartments.copy()
        self._morning = self._state._replace(compartments=compartments)
        kernel.begin_morning(self._morning, self.model.hour // 24)
        ages, buffers = self._state.network.ages, self._state.buffers
        sent = np.zeros((2, *compartments.shape[1:]))
        sent[0, ages] = buffers.sent[: len(ages), : len(self.regions)]
        sent[1, ages] = (buffers.away * compartments[[CARRIERS, INFECTED]][:, ages]).sum(axis=0)
        return Visitors(*sent * self._blueprint.crossing)

    def receive(self, visitors: Visitors) -> np.ndarray:
        """Count visitors as present this morning. Return its first force of infection per hour."""
        self._state.border[[kernel.VISITORS, kernel.INFECTIOUS_VISITORS]] = visitors
        kernel.find_morning_force(self._morning, self.model.hour // 24)
        return self._state.buffers.force / 24

    def expose(self, force: np.ndarray) -> None:
        """Set the force of infection per hour that commuters meet in the hybrid's other model."""
        self._state.border[kernel.FORCE_ACROSS_BORDER] = 24 * force * self._blueprint.crossing

    def report(self) -> CohortCounts:
        """Return the counts of the days completed, with the incidences that the maps show."""
        report, blueprint, days = super().report(), self._blueprint, self.model.hour // 24
        by_age = dict(zip(FLOWS, self._state.by_age[:, :days], strict=True))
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
    blueprint: CommutingBlueprint, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> CommutingCohort:
    """Make the cohort of one run."""
    return CommutingCohort(model, blueprint, seeds)


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return the generation interval: the age groups', weighted by the infections they cause.

    Isolation and commuters' tests change in a run. They are taken at their means over infections.
    """
    model = run.restart({}, 0)
    unisolated, detection = mean_over_infections(model, run.section, _isolation_and_tests)
    cohort = model.cohorts[run.section]
    state, blueprint = cohort._state, cohort._blueprint
    people = blueprint.people.sum(axis=1)
    reach = people * state.disease.transmission @ blueprint.contacts.sum(axis=0)
    infections = state.by_age[INFECTIONS].sum(axis=0) + 1e-12 * people
    caused = []
    for age, weight in enumerate(infections * reach / np.maximum(people, 1e-9)):
        rates, infectiousness = state.disease.rates[..., age].copy(), np.zeros(ROWS)
        rates[[CARRIERS, INFECTED], [CARRIERS_CONFIRMED, INFECTED_CONFIRMED]] = detection[:, age]
        infectiousness[[CARRIERS, INFECTED]] = unisolated[:, age]
        caused.append(weight * transmission_by_day(rates, infectiousness, EXPOSED))
    return np.sum(caused, axis=0)


def _isolation_and_tests(cohort: CommutingCohort) -> np.ndarray:
    """Return the unisolated shares, and the rates per day at which commuter tests detect people.

    Both are for carriers and for the infected, by age group and region.
    """
    state = cohort._state
    commuting = np.zeros(state.compartments.shape[1:])
    commuting[state.network.ages] = state.network.share
    unisolated = state.unisolated[:, None].repeat(len(commuting), axis=1)
    would_commute = np.array([commuting, commuting * unisolated[1]])
    detection = np.minimum(would_commute * state.tests * state.disease.test_sensitivity, 0.999)
    return np.array([unisolated, -np.log1p(-detection)])
