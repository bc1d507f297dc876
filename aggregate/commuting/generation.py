"""The generation interval of the commuting model, at one replicate's parameters."""

import numpy as np

from abm_core.generation import FinishedRun, mean_over_infections, transmission_by_day
from aggregate.commuting.cohort import Counties
from aggregate.commuting.disease import (
    CARRIERS,
    CARRIERS_CONFIRMED,
    EXPOSED,
    INFECTED,
    INFECTED_CONFIRMED,
    INFECTIONS,
    ROWS,
)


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
