"""Fit weights to known totals by entropy balancing (Hainmueller 2012)."""

from typing import Any

import numpy as np

_SLACK = 1e-4  # a total may be missed by this share per unit of its Lagrange multiplier
_CONVERGED = 1e-10


def rake(
    weights: np.ndarray, counts: Any, totals: np.ndarray, mixing: np.ndarray | None = None
) -> np.ndarray:
    """Return the weights closest to `weights`, in relative entropy, that meet the totals.

    If no weights meet them all, these come as near as they can, with misses in proportion to the
    totals' sizes. The caller has to check.

    Args:
        weights: The initial weight of each household.
        counts: What each household (row) adds to each column, as a dense or sparse array.
        totals: What `new_weights @ counts @ mixing` has to come to.
        mixing: Combines columns, so that a share can be a total of 0 without dense counts.
    """
    mixing = np.eye(counts.shape[1]) if mixing is None else mixing
    sizes = np.where(totals > 0, totals, weights @ abs(counts) @ np.maximum(mixing, 0))
    sizes = np.maximum(sizes, 1e-12 * sizes.max())
    # The slack makes every problem solvable. Solving again from the solution then removes it.
    for _ in range(4):
        weights = _solve_with_slack(weights, counts, totals, mixing, _SLACK * sizes)
        worst = np.abs((totals - weights @ counts @ mixing) / sizes).max()
        if not _CONVERGED < worst < 100 * _SLACK:
            break
    return weights


def _solve_with_slack(
    start: np.ndarray, counts: Any, totals: np.ndarray, mixing: np.ndarray, slack: np.ndarray
) -> np.ndarray:
    """Minimise the dual problem, with a ridge penalty, by Newton's method."""

    def evaluate(multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        weights = start * np.exp(np.minimum(counts @ (mixing @ multipliers), 300))
        return weights, weights.sum() - multipliers @ totals + slack @ multipliers**2 / 2

    multipliers = np.zeros(len(totals))
    weights, dual = evaluate(multipliers)
    for _ in range(300):
        descent = totals - weights @ counts @ mixing - slack * multipliers
        if np.abs(descent / slack).max() < _CONVERGED / _SLACK:
            break
        hessian = mixing.T @ (counts.T @ (counts * weights[:, None])) @ mixing + np.diag(slack)
        step = np.linalg.solve(hessian, descent)
        for _ in range(60):
            new_weights, new_dual = evaluate(multipliers + step)
            if new_dual <= dual + 1e-13 * abs(dual):
                break
            step /= 2
        multipliers, weights, dual = multipliers + step, new_weights, new_dual
    return weights
