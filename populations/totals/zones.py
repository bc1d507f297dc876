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


class _BalancingState(NamedTuple):
    """The kernel's working space, by kind of total.

    Attributes:
        errors: By halving, the halves kept less the halves dropped, over the zones so far.
        totals: By candidate in the current zone, less what all candidates have.
        gap: Between the two halves of the current halving.
    """

    errors: np.ndarray
    totals: np.ndarray
    gap: np.ndarray


def draw_in_zones(
    weights: np.ndarray, scale: float, contributions: Contributions, key: Key
) -> np.ndarray:
    """Return the number of households by zone and pattern, on average `scale` times `weights`.

    Each zone is sampled systematically, which depends on one random offset. Similar zones that
    share an offset all round the same way, and their errors add up. So each zone has its own,
    chosen from evenly spaced candidates by halving them repeatedly. Each halving keeps the half
    that works against the errors of that halving in the earlier zones. Either half is equally
    likely, so a zone's offset is still uniform.
    """
    counts = np.empty(weights.shape, np.int64)
    errors, totals = (
        np.zeros((_HALVINGS, contributions.kinds)),
        np.empty((_CANDIDATES + 1, contributions.kinds)),
    )
    _fill_zones(
        weights,
        scale,
        contributions,
        key,
        _BalancingState(errors, totals, np.empty(contributions.kinds)),
        counts,
    )
    return counts


@kernel
def _fill_zones(
    weights: np.ndarray,
    scale: float,
    contributions: Contributions,
    key: Key,
    state: _BalancingState,
    counts: np.ndarray,
) -> None:
    totals = state.totals
    for zone in range(len(weights)):
        # A sample `_CANDIDATES` times as dense holds all candidates, which take its points in turn.
        zone_key, points = fold(key, zone), counts[zone]
        expected, previous = uniform(fold(zone_key, _HALVINGS)), 0
        totals[:] = 0
        for pattern in range(len(points)):
            expected += _CANDIDATES * scale * weights[zone, pattern]
            cumulative = points[pattern] = int(expected)
            if cumulative != previous:
                for entry in range(contributions.first[pattern], contributions.first[pattern + 1]):
                    kind, amount = contributions.kind[entry], contributions.amount[entry]
                    totals[_CANDIDATES - cumulative % _CANDIDATES, kind] += amount
                    totals[_CANDIDATES - previous % _CANDIDATES, kind] -= amount
            previous = cumulative
        for candidate in range(1, _CANDIDATES):
            for kind in range(contributions.kinds):
                totals[candidate, kind] += totals[candidate - 1, kind]

        chosen, previous = _choose_offset(state, zone_key), 0
        for pattern in range(len(points)):
            cumulative = (points[pattern] + chosen) // _CANDIDATES
            counts[zone, pattern], previous = cumulative - previous, cumulative


@helper
def _choose_offset(state: _BalancingState, key: Key) -> int:
    """Return the candidate that is left after all halvings, and add to each halving's errors."""
    errors, totals, gap = state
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
