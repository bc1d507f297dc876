"""Random-walk Metropolis in the unit cube, for many chains at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from abm_core.draws import Key, make_key, uniforms

# Takes some points and the chain of each. It returns -inf or NaN where the density is 0.
LogDensity = Callable[[np.ndarray, np.ndarray], np.ndarray]

_TARGET_ACCEPTANCE = 0.3  # between the optimal rates for one dimension and for many
_FIRST_WINDOW = 40  # steps
_BLOCK = 1000  # steps whose random numbers are drawn at once


class Chains(NamedTuple):
    """The steps after the warm-up. A rejected proposal repeats the step before it.

    Attributes:
        points: The positions in the unit cube, by chain, step and dimension.
        log_densities: The log-density at each, by chain and step.
    """

    points: np.ndarray
    log_densities: np.ndarray


def metropolis(
    log_density: LogDensity,
    starts: np.ndarray,
    spreads: np.ndarray,
    steps: int,
    keys: Sequence[Key],
) -> Chains:
    """Run independent chains under a uniform prior.

    In the first half of its steps a chain adapts the scale and covariance of its proposals, from
    ever longer windows of its past. That warm-up is dropped, so the rest is plain Metropolis.

    Args:
        log_density: The log-density up to a constant. It is never called outside the cube.
        starts: The starting positions, by chain and dimension.
        spreads: For each chain, a square root of the first guess at the posterior covariance.
        steps: The length of each chain, including the warm-up.
        keys: The key of each chain's random numbers, so that no chain depends on the others.
    """
    (chains, dimensions), warm_up = starts.shape, steps // 2
    points, densities = np.empty((steps, chains, dimensions)), np.empty((steps, chains))
    point, all_chains = starts.copy(), np.arange(chains)
    density = np.nan_to_num(log_density(point, all_chains), nan=-np.inf, neginf=-np.inf)
    optimal = 2.38 / np.sqrt(dimensions)  # Gelman, Roberts and Gilks 1996
    scales, window = np.full((chains, 1), optimal), range(_FIRST_WINDOW)
    with np.errstate(invalid="ignore"):  # -inf minus -inf is NaN, which rejects the proposal
        for step in range(steps):
            if step % _BLOCK == 0:
                normals, log_uniforms = _random_numbers(
                    keys, step, min(_BLOCK, steps - step), dimensions
                )
            proposal = point + scales * np.einsum("cij,cj->ci", spreads, normals[step % _BLOCK])
            inside = all_chains[(np.abs(proposal - 0.5) <= 0.5).all(axis=1)]
            proposed = np.full(chains, -np.inf)
            if len(inside):
                proposed[inside] = log_density(proposal[inside], inside)
            is_accepted = log_uniforms[step % _BLOCK] < proposed - density
            np.copyto(point, proposal, where=is_accepted[:, None])
            np.copyto(density, proposed, where=is_accepted)
            points[step], densities[step] = point, density
            if step < warm_up:
                age = step - window.start + 1
                scales *= np.exp((is_accepted[:, None] - _TARGET_ACCEPTANCE) / age**0.5)
                if step + 1 == window.stop < 0.85 * warm_up:
                    past = points[window.start : window.stop]
                    spreads = _adapted_spreads(past, spreads * scales[..., None] / optimal)
                    scales[:] = optimal
                    window = range(window.stop, int(1.6 * window.stop) + _FIRST_WINDOW)
    return Chains(points[warm_up:].swapaxes(0, 1), densities[warm_up:].T)


def _random_numbers(
    keys: Sequence[Key], first: int, steps: int, dimensions: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return normal draws by step, chain and dimension, and the logarithms of uniform ones."""
    draws = np.array([uniforms(make_key(key, first), steps * (dimensions + 1)) for key in keys])
    draws = np.maximum(draws, 2.0**-54).reshape(len(keys), steps, -1).swapaxes(0, 1)
    return ndtri(draws[..., 1:]), np.log(draws[..., 0])


def _adapted_spreads(past: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Return a square root of the covariance of past steps, shrunk towards the former one."""
    offsets, prior_steps = past - past.mean(axis=0), 5 * past.shape[2]
    scatter = np.einsum(
        "sci,scj->cij", offsets, offsets
    ) + prior_steps * spreads @ spreads.swapaxes(1, 2)
    return np.linalg.cholesky(scatter / (len(past) + prior_steps) + 1e-24 * np.eye(past.shape[2]))
