"""The generation interval of a user's model, from its flows."""

import numpy as np

from abm_core.generation import FinishedRun, mean_over_infections, transmission_by_day
from aggregate.custom.cohort import Flowing

_FEW = 1e-7  # of each region's people


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return that of the flows, linearised where everyone is in the first state.

    The day and the levers are taken at their means over the run's infections.
    """
    model, equations = run.restart({}, 0), run.settings
    cohort, states = model.cohorts[run.section], equations.states
    everywhere = np.ones(len(cohort.regions))

    def day_and_levers(cohort: Flowing) -> np.ndarray:
        levers = (cohort.levers[name] for name in equations.levers)
        return np.array([(model.hour / 24 - 0.5) * everywhere, *levers])

    day, *means = mean_over_infections(model, run.section, day_and_levers)
    levers = {name: mean * everywhere for name, mean in zip(equations.levers, means, strict=True)}

    def flows_with_a_few_in(state: int) -> np.ndarray:
        shares = np.eye(len(states))[0] * (1 - _FEW) + np.eye(len(states))[state] * _FEW
        people = dict(zip(states, np.outer(shares, cohort.population), strict=True))
        flows = np.zeros((len(states), len(states)))
        for ends, moving in equations.flows(cohort._now(day=day, **people), levers).items():
            flows[tuple(map(states.index, ends))] = np.sum(moving * everywhere)
        return flows / (_FEW * cohort.population.sum())

    slopes = np.array([flows_with_a_few_in(state) for state in range(len(states))])
    slopes -= slopes[0].copy()
    rates = np.einsum("iij->ij", slopes).clip(0)  # from a state, for each person in it
    infectiousness = slopes[:, 0, 1]
    # Whoever is not susceptible lowers a force of infection from outside a little.
    infectiousness = infectiousness * (infectiousness > 1e-5 * infectiousness.max())
    return transmission_by_day(rates, infectiousness, entry=1)
