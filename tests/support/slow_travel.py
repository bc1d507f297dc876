"""Equation 1 by the method of steps with scipy: one solution for each delay's worth of days."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def solve(
    population, start, history, transmission, imports, fatality, delay, days, tolerance=1e-11
):
    """Return S, E, I, R and D at the end of each day.

    Args:
        population: N.
        start: The five states.
        history: The infected at a time before the start.
        transmission: By day.
        imports: At a time.
        fatality: mu.
        delay: tau.
        days: How many.
        tolerance: Relative.
    """
    pieces, ends, state, states = [], [], np.array(start, float), []

    def infected_at(t):
        return history(t) if t <= 0 else pieces[min(np.searchsorted(ends, t), len(ends) - 1)](t)[2]

    def slope(t, y, beta):
        s, e, i, _, _ = y
        new, dying = beta * s * i / population + imports(t), fatality * infected_at(t - delay) / 10
        return [
            -new,
            new - e / 3,
            e / 3 - (1 - fatality) * i / 10 - dying,
            (1 - fatality) * i / 10,
            dying,
        ]

    # Stop wherever the slope has a jump or a kink: at midnights, and one delay after them.
    stops = np.union1d(np.arange(days + 1), (np.arange(days) + delay % 1))
    for first, last in pairwise(stops):
        found = solve_ivp(
            slope,
            (first, last),
            state,
            "DOP853",
            args=(transmission[int(first)],),
            dense_output=True,
            rtol=tolerance,
            atol=tolerance,
        )
        pieces.append(found.sol)
        ends.append(last)
        state = found.y[:, -1]
        if last % 1 == 0:
            states.append(state)
    return np.array(states)
