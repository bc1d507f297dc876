"""The likelihood of countries' reports (equations 13 to 19), its maximum, and posterior draws."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares

from abm_core.draws import Key, make_key, uniforms
from abm_core.fitting.metropolis import metropolis
from abm_core.fitting.posterior import Posterior
from aggregate.travel.kernel import DETECTION, CountryBatch
from aggregate.travel.solver import simulate_reports

# The bounds of each uniform prior, and the starting value of a search. Reports hardly identify the
# detection, but they do identify the fatality divided by it and the risk multiplied by it. So the
# prior is on those two, which makes the likelihood's ridge straight enough for a random walk.
# Table 3 has the transmission above 0.05, but the article's own results lie below that.
_PRIORS = {
    "detection": (0.05, 1, 0.3),
    "fatality": (0, 0.3, 0.015),
    "days_to_death": (3, 40, 20),
    "exposed_ratio": (0, 20, 0.5),
    "transmission": (0, 1, 0.1),
    "traveller_risk": (0, 100, 0.3),
}
_POWER_OF_DETECTION = {"fatality": 1, "traveller_risk": -1}
_DELAYS_TRIED = (5, 13, 21, 29, 37)  # days: the loss has several local minima in the delay
_MAX_DRAWS_KEPT = 1000  # of a chain
_IMPOSSIBLE = 10.0  # the residual where a compartment falls below 0


class Likelihood:
    """The likelihood of the free parameters of one or more countries, given their reports.

    Methods take rows of values of the free parameters, and `which` country each row is for, by
    default the first. A position is such a row scaled to the unit cube, where the prior is uniform.

    Attributes:
        names: The names of the free parameters.
        observed: The reported counts by country, series (new cases, new deaths) and day.
        days: The number of days that are fitted.
    """

    def __init__(
        self,
        countries: CountryBatch,
        parameters: np.ndarray,
        free: Mapping[str, Sequence[int]],
        observed: np.ndarray,
        estimates_noise: bool,
    ) -> None:
        """Set up the fit. `free` has the indices in the row `parameters` that each name fills."""
        self.countries, self.names, self.observed = countries, list(free), observed
        self.days = observed.shape[2]
        self._parameters, self._estimates_noise = parameters, estimates_noise
        self._indices = np.array([index for indices in free.values() for index in indices])
        self._filled_by = np.array([i for i, indices in enumerate(free.values()) for _ in indices])
        kinds = [name.rstrip("0123456789_") for name in free]
        self._low, high, self._guess = np.transpose([_PRIORS[kind] for kind in kinds])
        self._width = high - self._low
        self._powers = np.array([_POWER_OF_DETECTION.get(kind, 0.0) for kind in kinds])
        self._detection = [self.names.index("detection")] if "detection" in free else None
        self._norms = np.maximum(np.linalg.norm(observed, axis=2), 1)  # some have no deaths

    def values(self, positions: np.ndarray) -> np.ndarray:
        """Return the values at positions in the cube."""
        scaled = self._low + positions * self._width
        return scaled * self._detection_factors(scaled)

    def positions(self, values: np.ndarray) -> np.ndarray:
        """Return the positions of values."""
        return (values / self._detection_factors(values) - self._low) / self._width

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Return the kernel's rows of parameters, with these values for the free ones."""
        rows = self._parameters[None].repeat(len(values), axis=0)
        rows[:, self._indices] = values[:, self._filled_by]
        return rows

    def loss(self, values: np.ndarray, which: int | np.ndarray = 0) -> np.ndarray:
        """Return J of equation 16, the normalised sum of squared errors."""
        return self._sums_of_squares(values, which).sum(axis=1)

    def log_likelihood(self, values: np.ndarray, which: int | np.ndarray = 0) -> np.ndarray:
        """Return equation 18, or with estimated noise the Gaussian profile log-likelihood."""
        squares, norms, days = self._sums_of_squares(values, which), self._norms[which], self.days
        if self._estimates_noise:
            variances = self._variances(squares, which) * norms**2
            return -days / 2 * np.log(2 * np.pi * math.e * variances).sum(axis=1)
        return -days * (np.log(norms / days) + days * squares).sum(axis=1)

    def without_effect(self, best: np.ndarray) -> list[str]:
        """Return the parameters whose change does not alter the first country's loss."""
        nudges = np.diag(np.where(best > self._guess, -0.1 * best, 0.1 * self._guess))
        is_same = self.loss(best + nudges) == self.loss(best[None])
        return np.compress(is_same, self.names).tolist()

    def maximise(self, which: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the best position by least squares, and a square root of the covariance there."""
        is_delay = np.equal(self.names, "days_to_death")
        guesses = np.unique(
            [np.where(is_delay, delay, self._guess) for delay in _DELAYS_TRIED], axis=0
        )
        found = [
            self.least_squares_from(start, which) for start in (guesses - self._low) / self._width
        ]
        scores = self.log_likelihood(self.values(np.array([at for at, _ in found])), which)
        return found[int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))]

    def least_squares_from(
        self, start: np.ndarray, which: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Like `maximise`, from one position. With estimated noise it reweights iteratively."""
        weights, offsets = np.full((2, 1), 2**0.5 * self.days), 1e-7 * np.eye(len(start))

        def weighted_residuals(positions: np.ndarray) -> np.ndarray:
            residuals = np.nan_to_num(
                self._residuals(self.values(positions), which), nan=_IMPOSSIBLE
            )
            return (weights * residuals).reshape(len(positions), -1)

        def jacobian(position: np.ndarray) -> np.ndarray:
            higher, lower = np.split(
                weighted_residuals(np.concatenate([position + offsets, position - offsets])), 2
            )
            return (higher - lower).T / 2e-7

        for _ in range(4 if self._estimates_noise else 1):
            if self._estimates_noise:
                squares = ((weighted_residuals(start[None]).reshape(2, -1) / weights) ** 2).sum(
                    axis=1
                )
                weights = self._variances(squares, which)[:, None] ** -0.5
            found = least_squares(
                lambda positions: weighted_residuals(positions[None])[0],
                start,
                jacobian,
                (0, 1),
                x_scale="jac",
                max_nfev=60,
            )
            start = found.x
        # The uniform prior's precision, 12, bounds the spread in unidentified directions.
        precision = found.jac.T @ found.jac + 12 * np.eye(len(start))
        sizes, axes = np.linalg.eigh(precision)
        return start, axes / np.sqrt(np.maximum(sizes, 12))

    def _detection_factors(self, rows: np.ndarray) -> np.ndarray:
        detection = rows[..., self._detection] if self._detection else self._parameters[DETECTION]
        return detection**self._powers

    def _residuals(self, values: np.ndarray, which: int | np.ndarray) -> np.ndarray:
        counts = simulate_reports(self.countries, self.rows(values), which, self.days)
        counts -= self.observed[which]
        return counts / self._norms[which, :, None]

    def _sums_of_squares(self, values: np.ndarray, which: int | np.ndarray) -> np.ndarray:
        residuals = self._residuals(values, which)
        return np.einsum("rkd,rkd->rk", residuals, residuals)

    def _variances(self, squares: np.ndarray, which: int | np.ndarray) -> np.ndarray:
        return (squares + (0.5 / self._norms[which]) ** 2) / self.days  # counts are rounded


def sample_posteriors(
    likelihood: Likelihood, steps: int, chains: int, keys: Sequence[Key]
) -> list[Posterior]:
    """Find each country's maximum and run Metropolis around it, with all chains in step."""
    peaks = [likelihood.maximise(which) for which in range(len(keys))]
    starts = [
        _dispersed_starts(likelihood, which, *peaks[which], chains, key)
        for which, key in enumerate(keys)
    ]
    points, densities = metropolis(
        lambda positions, chain: likelihood.log_likelihood(
            likelihood.values(positions), chain // chains
        ),
        np.concatenate(starts),
        np.repeat([spread for _, spread in peaks], chains, axis=0),
        steps,
        [make_key(key, chain) for key in keys for chain in range(chains)],
    )
    posteriors = []
    for which, (peak, _) in enumerate(peaks):
        its_chains = slice(which * chains, (which + 1) * chains)
        top = points[its_chains].reshape(-1, len(peak))[np.argmax(densities[its_chains])]
        candidates = likelihood.values(
            np.array([peak, top, likelihood.least_squares_from(top, which)[0]])
        )
        best = candidates[
            np.argmax(np.nan_to_num(likelihood.log_likelihood(candidates, which), nan=-np.inf))
        ]
        kept = points[its_chains, :: -(-points.shape[1] // _MAX_DRAWS_KEPT)]
        posteriors.append(Posterior(likelihood.names, best, likelihood.values(kept)))
    return posteriors


def _dispersed_starts(
    likelihood: Likelihood, which: int, peak: np.ndarray, spread: np.ndarray, chains: int, key: Key
) -> np.ndarray:
    """Return valid starts around the maximum, at up to twice the spread that is expected there."""
    offsets = 2 * uniforms(make_key(key, "starts"), chains * len(peak)).reshape(chains, -1) - 1
    starts = peak + np.sqrt(12) * offsets @ spread.T
    for _ in range(40):
        inside = starts.clip(0, 1)
        is_out = (starts != inside).any(axis=1) | np.isnan(
            likelihood.loss(likelihood.values(inside), which)
        )
        starts[is_out] = (inside[is_out] + peak) / 2
    return starts
