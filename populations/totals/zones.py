"""A systematic draw in each of many zones, balanced so that their roundings cancel.

A systematic draw depends on one offset. Zones that are alike and share an offset all round the same
way, and their errors add up. So each zone has its own: one of some evenly spaced candidates, found
by halving them again and again. Each time the half is kept that works against the errors of that
halving in the zones before. Either half is as likely, so a zone's offset is still uniform.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from abm_core.draws import Key, fold, uniform
from abm_core.jit import helper, kernel

_HALVINGS = 5
_CANDIDATES = 2**_HALVINGS


class Contributions(NamedTuple):
    """What a household of each pattern adds to each kind of total, as a sparse matrix by rows.

    Attributes:
        first: By pattern, where its entries begin, followed by their number.
        kind: By entry.
        amount: By entry.
        kinds: The number of kinds of total.
    """

    first: np.ndarray
    kind: np.ndarray
    amount: np.ndarray
    kinds: int

    @classmethod
    def of(cls, counts: sparse.csr_array) -> "Contributions":
        """Take a matrix with a row for each pattern and a column for each kind of total."""
        first, kind = counts.indptr.astype(np.int64), counts.indices.astype(np.int64)
        return cls(first, kind, counts.data.astype(float), counts.shape[1])


class _Balance(NamedTuple):
    """The kernel's working space, by kind of total.

    Attributes:
        errors: By halving, the halves kept less the halves dropped, over the zones so far.
        totals: By candidate in the current zone, less what all candidates have.
        gap: Between the two halves of the current halving.
    """

    errors: np.ndarray
    totals: np.ndarray
    gap: np.ndarray


def draw_in_zones(weights: np.ndarray, scale: float, adds: Contributions, key: Key) -> np.ndarray:
    """Return the number of households by zone and pattern, on average `scale` times `weights`."""
    counts = np.empty(weights.shape, np.int64)
    errors, totals = np.zeros((_HALVINGS, adds.kinds)), np.empty((_CANDIDATES + 1, adds.kinds))
    _fill_zones(weights, scale, adds, key, _Balance(errors, totals, np.empty(adds.kinds)), counts)
    return counts


@kernel
def _fill_zones(
    weights: np.ndarray,
    scale: float,
    adds: Contributions,
    key: Key,
    balance: _Balance,
    counts: np.ndarray,
) -> None:
    totals = balance.totals
    for zone in range(len(weights)):
        # One draw that is as many times denser holds all candidates, which take its points in turn.
        own_key, points = fold(key, zone), counts[zone]
        due, before = uniform(fold(own_key, _HALVINGS)), 0
        totals[:] = 0
        for pattern in range(len(points)):
            due += _CANDIDATES * scale * weights[zone, pattern]
            so_far = points[pattern] = int(due)
            if so_far != before:
                for entry in range(adds.first[pattern], adds.first[pattern + 1]):
                    kind, amount = adds.kind[entry], adds.amount[entry]
                    totals[_CANDIDATES - so_far % _CANDIDATES, kind] += amount
                    totals[_CANDIDATES - before % _CANDIDATES, kind] -= amount
            before = so_far
        for candidate in range(1, _CANDIDATES):
            for kind in range(adds.kinds):
                totals[candidate, kind] += totals[candidate - 1, kind]

        chosen, before = _choose(balance, own_key), 0
        for pattern in range(len(points)):
            so_far = (points[pattern] + chosen) // _CANDIDATES
            counts[zone, pattern], before = so_far - before, so_far


@helper
def _choose(balance: _Balance, key: Key) -> int:
    """Return the candidate that is left after all halvings, and add to each halving's errors."""
    errors, totals, gap = balance
    chosen, kinds = 0, len(gap)
    for halving in range(_HALVINGS):
        step, agreement = 1 << halving, 0.0
        gap[:] = 0
        for candidate in range(chosen, _CANDIDATES, 2 * step):
            for kind in range(kinds):
                gap[kind] += totals[candidate + step, kind] - totals[candidate, kind]
        for kind in range(kinds):
            agreement += gap[kind] * errors[halving, kind]
        takes_later = uniform(fold(key, halving)) < 0.5 if agreement == 0 else agreement < 0
        chosen += step * takes_later
        for kind in range(kinds):
            errors[halving, kind] += gap[kind] if takes_later else -gap[kind]
    return chosen
