"""The SIR equations of the districts (7 to 10) in steps of a day, and their adjoint.

Compartments are shares of each district's inhabitants.
"""

from typing import NamedTuple

import numpy as np

from abm_core.jit import helper, kernel

SUSCEPTIBLE, INFECTED, EXPOSURE, FORCE = range(4)  # the rows of a day's state


class DistrictNetwork(NamedTuple):
    """The districts and the disease.

    Attributes:
        rates: The contact rates B per day, by district of the susceptible and of the infected.
        transposed: The transpose of B, contiguous in memory.
        population: The inhabitants of each district.
        removal: The share of the infected who recover or die each day (gamma).
    """

    rates: np.ndarray
    transposed: np.ndarray
    population: np.ndarray
    removal: float


@kernel
def take_day(
    network: DistrictNetwork, effect: np.ndarray, before: np.ndarray, after: np.ndarray
) -> bool:
    """Call `step` from Python."""
    return step(network, effect, before, after)


@helper
def step(
    network: DistrictNetwork, effect: np.ndarray, before: np.ndarray, after: np.ndarray
) -> bool:
    """Advance by one day, and return whether every share stayed at 0 or above.

    Args:
        network: The districts.
        effect: The summed effects of each district's measures.
        before: The state at the start of the day.
        after: Receives the state at its end, with this day's `FORCE` of infection and its
            `EXPOSURE` (B I), which is what that force would be without measures.
    """
    susceptible, infected = before[SUSCEPTIBLE], before[INFECTED]
    exposure, force = after[EXPOSURE], after[FORCE]
    _two_products(network.transposed, infected, effect, exposure, force)
    is_valid = True
    for i in range(len(force)):
        force[i] = (1 - effect[i]) * exposure[i] - force[i]
        new = force[i] * susceptible[i]
        after[SUSCEPTIBLE, i] = susceptible[i] - new
        after[INFECTED, i] = infected[i] * (1 - network.removal) + new
        is_valid &= new <= susceptible[i]
    return is_valid


@helper
def step_back(
    network: DistrictNetwork,
    effect: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    adjoint: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Propagate the derivatives of the cost backwards over one day: the adjoint of `step`.

    Args:
        network: The districts.
        effect: As for `step`.
        before: As for `step`.
        after: As `step` left it.
        adjoint: Two rows of derivatives with respect to the state at the end of the day, which
            become those at its start. Three more rows are scratch space.
        slope: Receives the derivatives with respect to `effect`.
    """
    by_force, pulled_back, pulled_back_effect = adjoint[2], adjoint[3], adjoint[4]
    for i in range(len(slope)):
        by_infection = adjoint[INFECTED, i] - adjoint[SUSCEPTIBLE, i]
        by_force[i] = by_infection * before[SUSCEPTIBLE, i]
        adjoint[SUSCEPTIBLE, i] += by_infection * after[FORCE, i]
    _two_products(network.rates, by_force, effect, pulled_back, pulled_back_effect)
    for i in range(len(slope)):
        slope[i] = -by_force[i] * after[EXPOSURE, i] - pulled_back[i] * before[INFECTED, i]
        adjoint[INFECTED, i] *= 1 - network.removal
        adjoint[INFECTED, i] += (1 - effect[i]) * pulled_back[i] - pulled_back_effect[i]


@helper
def _two_products(
    matrix: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    plain: np.ndarray,
    scaled: np.ndarray,
) -> None:
    """Add up a matrix's rows weighted by `values`, and weighted by those times `factors`."""
    size = len(values)
    for i in range(size):
        plain[i] = scaled[i] = 0.0
    for j in range(0, size - size % 4, 4):  # four rows at once spare most of the stores
        r0, r1, r2, r3 = matrix[j], matrix[j + 1], matrix[j + 2], matrix[j + 3]
        v0, v1, v2, v3 = values[j], values[j + 1], values[j + 2], values[j + 3]
        f0, f1 = v0 * factors[j], v1 * factors[j + 1]
        f2, f3 = v2 * factors[j + 2], v3 * factors[j + 3]
        for i in range(size):
            a, b, c, d = r0[i], r1[i], r2[i], r3[i]
            plain[i] += (a * v0 + b * v1) + (c * v2 + d * v3)
            scaled[i] += (a * f0 + b * f1) + (c * f2 + d * f3)
    for j in range(size - size % 4, size):
        for i in range(size):
            plain[i] += matrix[j, i] * values[j]
            scaled[i] += matrix[j, i] * values[j] * factors[j]
