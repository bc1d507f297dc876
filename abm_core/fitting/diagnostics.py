"""Whether chains have converged, after Vehtari et al. 2021, Bayesian Analysis 16(2)."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

MOST_R_HAT, FEWEST_EFFECTIVE = 1.05, 100


def describe_draws(draws: np.ndarray) -> pd.DataFrame:
    """Return a row for each parameter, from draws by chain, step and parameter.

    It has their `mean`, `sd` and middle 95 %, the `r_hat` of the chains' halves, the
    `effective_draws`, and whether those two say that it has `converged`.
    """
    flat = draws.reshape(-1, draws.shape[2])
    low, high = np.quantile(flat, [0.025, 0.975], axis=0)
    r_hat, effective = np.transpose(
        [_diagnose(draws[..., index]) for index in range(flat.shape[1])]
    )
    columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0), "ci_low": low, "ci_high": high}
    converged = (r_hat <= MOST_R_HAT) & (effective >= FEWEST_EFFECTIVE)
    return pd.DataFrame(
        columns | {"r_hat": r_hat, "effective_draws": effective, "converged": converged}
    )


def not_converged(rows: pd.DataFrame) -> str:
    """Return words for what is wrong with rows of `describe_draws`."""
    return (
        f"R-hat is up to {rows['r_hat'].fillna(np.inf).max():.2f} and should be at most "
        f"{MOST_R_HAT}, and there are as few as {rows['effective_draws'].min():,.0f} effective "
        f"draws where {FEWEST_EFFECTIVE} are needed. Do not trust those intervals. Raise "
        "calibration.samples."
    )


def _diagnose(chains: np.ndarray) -> tuple[float, float]:
    """Return R-hat and the effective number of draws, both by the draws' ranks."""
    length = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :length], chains[:, length : 2 * length]])
    if length < 2 or not np.ptp(halves, axis=1).any():
        return np.nan, 0.0
    ranks = pd.Series(halves.ravel()).rank().to_numpy().reshape(halves.shape)
    normal = ndtri((ranks - 0.375) / (ranks.size + 0.25))
    within = normal.var(axis=1, ddof=1).mean()
    pooled = (1 - 1 / length) * within + normal.mean(axis=1).var(ddof=1)
    spectra = np.fft.rfft(normal - normal.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectra) ** 2)[:, :length].mean(axis=0) / length
    correlations = 1 - (within - covariances) / pooled
    pairs = correlations[: length - length % 2].reshape(-1, 2).sum(axis=1)
    kept = np.maximum(np.minimum.accumulate(pairs), 0)  # Geyer's initial monotone sequence
    return float(np.sqrt(pooled / within)), float(normal.size / max(2 * kept.sum() - 1, 0.5))
