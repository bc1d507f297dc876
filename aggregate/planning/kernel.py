"""Equations 7 to 10 a day at a time, and their adjoint. Shares are of each district's people."""

from typing import NamedTuple

import numpy as np

from abm_core.jit import helper, kernel

SUSCEPTIBLE, INFECTED, MET, FORCE = range(4)  # the rows of a day's state


class Network(NamedTuple):
    """The districts and the disease.

    Attributes:
        rates: The matrix B, by district of the susceptible and of the infected.
        transposed: The same the other way round.
        removal: The share of the infected who stop being so each day (gamma).
    """

    rates: np.ndarray
    transposed: np.ndarray
    population: np.ndarray
    removal: float


@kernel
def take_day(network: Network, effect: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Like `step`, for Python."""
    return step(network, effect, before, after)


@helper
def step(network: Network, effect: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Live through a day, and return whether every share stayed at 0 or above.

    Args:
        network: The districts.
        effect: The summed effects of each district's measures.
        before: The state at the day's start.
        after: Gets that at its end, with `MET` (B I) and the `FORCE` of infection of this day.
    """
    susceptible, infected, met, force = (
        before[SUSCEPTIBLE],
        before[INFECTED],
        after[MET],
        after[FORCE],
    )
    _two_products(network.transposed, infected, effect, met, force)
    is_possible = True
    for i in range(len(force)):
        force[i] = (1 - effect[i]) * met[i] - force[i]
        new = force[i] * susceptible[i]
        after[SUSCEPTIBLE, i] = susceptible[i] - new
        after[INFECTED, i] = infected[i] * (1 - network.removal) + new
        is_possible &= new <= susceptible[i]
    return is_possible


@helper
def step_back(
    network: Network,
    effect: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    adjoint: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Carry the cost's derivatives by the state back over a day.

    Args:
        network: The districts.
        effect: As for `step`.
        before: As for `step`.
        after: As `step` left it.
        adjoint: Two rows of derivatives by the state at the day's end, which become those by the
            state at its start. Three more rows are room to work in.
        slope: Gets the derivatives by `effect`.
    """
    by_force, reached, eased = adjoint[2], adjoint[3], adjoint[4]
    for i in range(len(slope)):
        by_infection = adjoint[INFECTED, i] - adjoint[SUSCEPTIBLE, i]
        by_force[i] = by_infection * before[SUSCEPTIBLE, i]
        adjoint[SUSCEPTIBLE, i] += by_infection * after[FORCE, i]
    _two_products(network.rates, by_force, effect, reached, eased)
    for i in range(len(slope)):
        slope[i] = -by_force[i] * after[MET, i] - reached[i] * before[INFECTED, i]
        adjoint[INFECTED, i] *= 1 - network.removal
        adjoint[INFECTED, i] += (1 - effect[i]) * reached[i] - eased[i]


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
        f0, f1, f2, f3 = (
            v0 * factors[j],
            v1 * factors[j + 1],
            v2 * factors[j + 2],
            v3 * factors[j + 3],
        )
        for i in range(size):
            a, b, c, d = r0[i], r1[i], r2[i], r3[i]
            plain[i] += (a * v0 + b * v1) + (c * v2 + d * v3)
            scaled[i] += (a * f0 + b * f1) + (c * f2 + d * f3)
    for j in range(size - size % 4, size):
        for i in range(size):
            plain[i] += matrix[j, i] * values[j]
            scaled[i] += matrix[j, i] * values[j] * factors[j]
