"""The likelihood of countries' reports (equations 13 to 19), its peak, and draws from it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from abm_core.draws import Key, make_key, uniforms
from abm_core.fitting.metropolis import metropolis
from aggregate.travel.kernel import DETECTION, Alike
from aggregate.travel.world import reported

# The ends of each kind's uniform prior, and where a search begins. Reports hardly tell the
# detection, but they do tell the fatality divided by it and the risk multiplied by it. So the
# prior is on those two, which makes the likelihood's ridge straight enough for a random walk.
# Table 3 has the transmission above 0.05, which the article's own results are not.
_KINDS = {
    "detection": (0.05, 1, 0.3),
    "fatality": (0, 0.3, 0.015),
    "days_to_death": (3, 40, 20),
    "exposed_ratio": (0, 20, 0.5),
    "transmission": (0, 1, 0.1),
    "traveller_risk": (0, 100, 0.3),
}
_POWER_OF_DETECTION = {"fatality": 1, "traveller_risk": -1}
_DELAYS_TRIED = (5, 13, 21, 29, 37)  # the loss has several valleys along the delay
_MOST_DRAWS_KEPT = 1000  # of a chain
_IMPOSSIBLE = 10.0  # a residual worse than any other


class Fit:
    """Some parameters of one or more countries, as a unit cube, and their reports.

    Methods take rows of values, and `which` country each is for: by default the first.

    Attributes:
        names: Of the free parameters.
        observed: By country, the new cases and the deaths of each day.
    """

    def __init__(
        self,
        countries: Alike,
        parameters: np.ndarray,
        free: Mapping[str, Sequence[int]],
        observed: np.ndarray,
        estimates_noise: bool,
    ) -> None:
        """Free the named parameters, each of which fills some places in the row `parameters`."""
        self.countries, self.names, self.observed = countries, list(free), observed
        self.days = observed.shape[2]
        self._parameters, self._estimates_noise = parameters, estimates_noise
        self._places = np.array([place for places in free.values() for place in places])
        self._filled_by = np.array([i for i, places in enumerate(free.values()) for _ in places])
        kinds = [name.rstrip("0123456789_") for name in free]
        self._low, high, self._guess = np.transpose([_KINDS[kind] for kind in kinds])
        self._width = high - self._low
        self._powers = np.array([_POWER_OF_DETECTION.get(kind, 0.0) for kind in kinds])
        self._detection = [self.names.index("detection")] if "detection" in free else None
        self._norms = np.maximum(np.linalg.norm(observed, axis=2), 1)  # some have no deaths

    def values(self, units: np.ndarray) -> np.ndarray:
        """Return the values at positions in the cube."""
        scaled = self._low + units * self._width
        return scaled * self._scales(scaled)

    def units(self, values: np.ndarray) -> np.ndarray:
        """Return the positions of values."""
        return (values / self._scales(values) - self._low) / self._width

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Return whole rows of parameters with these values put in."""
        rows = self._parameters[None].repeat(len(values), axis=0)
        rows[:, self._places] = values[:, self._filled_by]
        return rows

    def loss(self, values: np.ndarray, which: int | np.ndarray = 0) -> np.ndarray:
        """Return J, of equation 16."""
        return self._squares(values, which).sum(axis=1)

    def log_likelihood(self, values: np.ndarray, which: int | np.ndarray = 0) -> np.ndarray:
        """Return equation 18, or else the Gaussian's at the noise that fits each series best."""
        squares, norms, days = self._squares(values, which), self._norms[which], self.days
        if self._estimates_noise:
            variances = self._variances(squares, which) * norms**2
            return -days / 2 * np.log(2 * np.pi * np.e * variances).sum(axis=1)
        return -days * (np.log(norms / days) + days * squares).sum(axis=1)

    def without_effect(self, best: np.ndarray) -> list[str]:
        """Return the parameters that leave the first country's loss as it is when they move."""
        nudges = np.diag(np.where(best > self._guess, -0.1 * best, 0.1 * self._guess))
        is_same = self.loss(best + nudges) == self.loss(best[None])
        return np.compress(is_same, self.names).tolist()

    def optimise(self, which: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the best position by least squares, and a square root of the covariance there."""
        is_delay = np.equal(self.names, "days_to_death")
        guesses = np.unique(
            [np.where(is_delay, delay, self._guess) for delay in _DELAYS_TRIED], axis=0
        )
        found = [self.descend(start, which) for start in (guesses - self._low) / self._width]
        scores = self.log_likelihood(self.values(np.array([at for at, _ in found])), which)
        return found[int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))]

    def descend(self, start: np.ndarray, which: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Like `optimise`, from one position. An estimated noise reweights the series in turn."""
        weights, moves = np.full((2, 1), 2**0.5 * self.days), 1e-7 * np.eye(len(start))

        def at(units: np.ndarray) -> np.ndarray:
            residuals = np.nan_to_num(self._residuals(self.values(units), which), nan=_IMPOSSIBLE)
            return (weights * residuals).reshape(len(units), -1)

        def jacobian(position: np.ndarray) -> np.ndarray:
            higher, lower = np.split(at(np.concatenate([position + moves, position - moves])), 2)
            return (higher - lower).T / 2e-7

        for _ in range(4 if self._estimates_noise else 1):
            if self._estimates_noise:
                squares = ((at(start[None]).reshape(2, -1) / weights) ** 2).sum(axis=1)
                weights = self._variances(squares, which)[:, None] ** -0.5
            found = least_squares(
                lambda units: at(units[None])[0],
                start,
                jacobian,
                (0, 1),
                x_scale="jac",
                max_nfev=60,
            )
            start = found.x
        # The prior's own spread keeps a direction that the reports leave open within the cube.
        precision = found.jac.T @ found.jac + 12 * np.eye(len(start))
        sizes, axes = np.linalg.eigh(precision)
        return start, axes / np.sqrt(np.maximum(sizes, 12))

    def _scales(self, rows: np.ndarray) -> np.ndarray:
        detection = rows[..., self._detection] if self._detection else self._parameters[DETECTION]
        return detection**self._powers

    def _residuals(self, values: np.ndarray, which: int | np.ndarray) -> np.ndarray:
        counts = reported(self.countries, self.rows(values), which, self.days)
        counts -= self.observed[which]
        return counts / self._norms[which, :, None]

    def _squares(self, values: np.ndarray, which: int | np.ndarray) -> np.ndarray:
        residuals = self._residuals(values, which)
        return np.einsum("rkd,rkd->rk", residuals, residuals)

    def _variances(self, squares: np.ndarray, which: int | np.ndarray) -> np.ndarray:
        return (squares + (0.5 / self._norms[which]) ** 2) / self.days  # as counts are rounded


class Posterior(NamedTuple):
    """The best values, and draws by chain, step and parameter."""

    best: np.ndarray
    draws: np.ndarray

    def frame(self, names: Sequence[str]) -> pd.DataFrame:
        """Return a row for each draw."""
        chains, steps, _ = self.draws.shape
        index = pd.MultiIndex.from_product([range(chains), range(steps)], names=["chain", "draw"])
        return pd.DataFrame(self.draws.reshape(chains * steps, -1), index, names).reset_index()


def sample(fit: Fit, steps: int, chains: int, keys: Sequence[Key]) -> list[Posterior]:
    """Run Metropolis for each country, all in step, with a key for each."""
    peaks = [fit.optimise(which) for which in range(len(keys))]
    starts = [_scattered(fit, which, *peaks[which], chains, key) for which, key in enumerate(keys)]
    points, densities = metropolis(
        lambda units, chain: fit.log_likelihood(fit.values(units), chain // chains),
        np.concatenate(starts),
        np.repeat([spread for _, spread in peaks], chains, axis=0),
        steps,
        [make_key(key, chain) for key in keys for chain in range(chains)],
    )
    posteriors = []
    for which, (peak, _) in enumerate(peaks):
        own = slice(which * chains, (which + 1) * chains)
        top = points[own].reshape(-1, len(peak))[np.argmax(densities[own])]
        options = fit.values(np.array([peak, top, fit.descend(top, which)[0]]))
        best = options[np.argmax(np.nan_to_num(fit.log_likelihood(options, which), nan=-np.inf))]
        kept = points[own, :: -(-points.shape[1] // _MOST_DRAWS_KEPT)]
        posteriors.append(Posterior(best, fit.values(kept)))
    return posteriors


def _scattered(
    fit: Fit, which: int, peak: np.ndarray, spread: np.ndarray, chains: int, key: Key
) -> np.ndarray:
    """Return possible starts around the peak, at up to twice the spread that is expected there."""
    offsets = 2 * uniforms(make_key(key, "starts"), chains * len(peak)).reshape(chains, -1) - 1
    starts = peak + np.sqrt(12) * offsets @ spread.T
    for _ in range(40):
        inside = starts.clip(0, 1)
        is_out = (starts != inside).any(axis=1) | np.isnan(fit.loss(fit.values(inside), which))
        starts[is_out] = (inside[is_out] + peak) / 2
    return starts
