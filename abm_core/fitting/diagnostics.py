"""Whether chains have converged, after Vehtari et al. 2021, Bayesian Analysis 16(2)."""

import numpy as np
import pandas as pd

MOST_R_HAT, FEWEST_EFFECTIVE = 1.05, 100

_TAILS = (0.05, 0.95)


def describe_draws(draws: np.ndarray) -> pd.DataFrame:
    """Return a row for each parameter, from draws by chain, step and parameter.

    It has their `mean`, `sd` and middle 95 %, the rank-normalised and folded `r_hat` of the
    chains' halves, the `effective_draws` in the bulk, the `effective_tail_draws`, and whether those
    three say that it has `converged`.
    """
    flat = draws.reshape(-1, draws.shape[2])
    low, high = np.quantile(flat, [0.025, 0.975], axis=0)
    r_hat, bulk, tail = np.transpose(
        [_diagnose(draws[..., index]) for index in range(flat.shape[1])]
    )
    columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0), "ci_low": low, "ci_high": high}
    columns |= {"r_hat": r_hat, "effective_draws": bulk, "effective_tail_draws": tail}
    converged = (r_hat <= MOST_R_HAT) & (np.minimum(bulk, tail) >= FEWEST_EFFECTIVE)
    return pd.DataFrame(columns | {"converged": converged})


def not_converged(rows: pd.DataFrame) -> str:
    """Return words for what is wrong with rows of `describe_draws`."""
    fewest = rows[["effective_draws", "effective_tail_draws"]].min(axis=None)
    return (
        f"R-hat is up to {rows['r_hat'].fillna(np.inf).max():.2f} and should be at most "
        f"{MOST_R_HAT}, and there are as few as {fewest:,.0f} effective draws in the bulk or the "
        f"tails where {FEWEST_EFFECTIVE} are needed. Do not trust those intervals. Raise "
        "calibration.samples."
    )


def _diagnose(chains: np.ndarray) -> tuple[float, float, float]:
    """Return R-hat, and the effective sample sizes in the bulk and in the tails."""
    from arviz_stats.base import array_stats  # which takes half a second, for scipy.stats

    length = chains.shape[1] // 2
    if length < 2 or not np.ptp([chains[:, :length], chains[:, -length:]], axis=2).any():
        return np.nan, 0.0, 0.0  # ArviZ would count every draw of chains that never moved
    with np.errstate(divide="ignore", invalid="ignore"):  # two values can fold into one
        return (
            float(array_stats.rhat(chains, method="rank")),
            float(array_stats.ess(chains, method="bulk")),
            float(array_stats.ess(chains, method="tail", prob=_TAILS)),
        )
