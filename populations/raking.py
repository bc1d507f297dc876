"""Fit weights to known totals by entropy balancing (Hainmueller 2012)."""

import numpy as np


def balance(weights: np.ndarray, counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return the weights closest to `weights`, in relative entropy, that meet the totals.

    Args:
        weights: One for each household.
        counts: What each household (row) adds to each total (column).
        totals: What `new_weights @ counts` has to come to.

    Raises:
        ArithmeticError: If no weights meet the totals.
    """
    for _ in range(100):
        shortfall = totals - weights @ counts
        if np.abs(shortfall).max() <= 1e-10 * np.abs(totals).max():
            return weights
        # Newton's step on the dual. Least squares copes with totals that imply one another.
        step = np.linalg.lstsq((counts.T * weights) @ counts, shortfall, rcond=1e-12)[0]
        change = counts @ step
        weights = weights * np.exp(change / max(1.0, np.abs(change).max()))
    raise ArithmeticError("No weights meet these totals.")
