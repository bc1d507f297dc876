"""Random-walk Metropolis in the unit cube, for many chains at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from abm_core.draws import Key, make_key, uniforms

# Gets some points and the chain that each is of. It gives -inf or NaN where there is no density.
LogDensity = Callable[[np.ndarray, np.ndarray], np.ndarray]

_ACCEPTANCE = 0.3  # between the best for one dimension and for many
_FIRST_WINDOW = 40
_BLOCK = 1000  # steps whose draws are made at once


class Chains(NamedTuple):
    """The steps after the warm-up, a rejected one repeating its predecessor.

    Attributes:
        points: By chain, step and dimension.
        log_densities: By chain and step.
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
    """Sample each chain on its own, under a uniform prior.

    In the first half of the steps a chain learns the size and shape of its proposals, from ever
    longer windows of its past. That half is dropped, so what is kept is plain Metropolis.

    Args:
        log_density: Up to a constant. It is never asked about a point outside the cube.
        starts: By chain and dimension.
        spreads: For each chain, a square root of its first guess at the covariance.
        steps: Of each chain, the warm-up included.
        keys: Of each chain's draws, which therefore do not depend on the other chains.
    """
    (chains, dimensions), warm_up = starts.shape, steps // 2
    points, densities = np.empty((steps, chains, dimensions)), np.empty((steps, chains))
    point, everyone = starts.copy(), np.arange(chains)
    density = np.nan_to_num(log_density(point, everyone), nan=-np.inf, neginf=-np.inf)
    usual = 2.38 / np.sqrt(dimensions)  # Gelman, Roberts and Gilks 1996
    sizes, window = np.full((chains, 1), usual), range(_FIRST_WINDOW)
    with np.errstate(invalid="ignore"):  # -inf less -inf is a step that is not taken
        for step in range(steps):
            if step % _BLOCK == 0:
                normals, bars = _draw(keys, step, min(_BLOCK, steps - step), dimensions)
            proposal = point + sizes * np.einsum("cij,cj->ci", spreads, normals[step % _BLOCK])
            inside = everyone[(np.abs(proposal - 0.5) <= 0.5).all(axis=1)]
            proposed = np.full(chains, -np.inf)
            if len(inside):
                proposed[inside] = log_density(proposal[inside], inside)
            is_taken = bars[step % _BLOCK] < proposed - density
            np.copyto(point, proposal, where=is_taken[:, None])
            np.copyto(density, proposed, where=is_taken)
            points[step], densities[step] = point, density
            if step < warm_up:
                sizes *= np.exp(
                    (is_taken[:, None] - _ACCEPTANCE) / (step - window.start + 1) ** 0.5
                )
                if step + 1 == window.stop < 0.85 * warm_up:
                    spreads = _reshaped(
                        points[window.start : window.stop], spreads * sizes[..., None] / usual
                    )
                    sizes[:], window = (
                        usual,
                        range(window.stop, int(1.6 * window.stop) + _FIRST_WINDOW),
                    )
    return Chains(points[warm_up:].swapaxes(0, 1), densities[warm_up:].T)


def _draw(
    keys: Sequence[Key], first: int, steps: int, dimensions: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return normal draws by step, chain and dimension, and the logarithms of uniform ones."""
    draws = np.array([uniforms(make_key(key, first), steps * (dimensions + 1)) for key in keys])
    draws = np.maximum(draws, 2.0**-54).reshape(len(keys), steps, -1).swapaxes(0, 1)
    return ndtri(draws[..., 1:]), np.log(draws[..., 0])


def _reshaped(past: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Return spreads like those of some past steps, with a little of the former ones left in."""
    offsets, kept = past - past.mean(axis=0), 5 * past.shape[2]
    scatter = np.einsum("sci,scj->cij", offsets, offsets) + kept * spreads @ spreads.swapaxes(1, 2)
    return np.linalg.cholesky(scatter / (len(past) + kept) + 1e-24 * np.eye(past.shape[2]))
