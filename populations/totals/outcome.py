"""What reweighting leaves behind, and how households are then drawn to keep the fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm_core.draws import Key, choices, make_key, uniforms
from populations.totals.settings import Total
from populations.totals.zones import Contributions, draw_in_zones


@dataclass(frozen=True, eq=False)
class Reweighting:
    """How a survey was reweighted. Households of one pattern add the same to every total.

    Attributes:
        sources: Words for the tables that were read.
        zones: Their names, or none for one region.
        kinds: One total of each kind. The first two are all households and all people.
        fit: A row for each total.
        kind_of_row: By row of `fit`.
        missed: A sentence on the totals that could not be met, if there are any.
        weights: By zone and pattern.
        sizes: By pattern, its households' size.
        contributions: By pattern, what a household adds to each of the `kinds`.
        households: The survey's, in order of pattern.
        reach: For those, their pattern's number plus their cumulative share of its weight.
    """

    sources: tuple[str, ...]
    zones: tuple[str, ...]
    kinds: Sequence[Total]
    fit: pd.DataFrame
    kind_of_row: np.ndarray
    missed: str | None
    weights: np.ndarray
    sizes: np.ndarray
    contributions: Contributions
    households: np.ndarray
    reach: np.ndarray

    def draw(self, size: int, key: Key, method: int) -> tuple[np.ndarray, np.ndarray]:
        """Return households that hold at least `size` people, and their zones.

        The draw is systematic: evenly spaced along the weights of zones and patterns, so that
        each gets its due to within one household. A few at random make up any shortfall.

        With `method` 2 the zones' roundings cancel in the totals over all zones. With 1, which
        saved models of format 1 need, they can add up. Without zones the two are the same.
        """
        flat, patterns = self.weights.ravel(), len(self.sizes)
        scale, offset_key = size / (self.weights @ self.sizes).sum(), make_key(key, "offset")
        if method == 1 or len(self.weights) == 1:
            counts = np.diff(np.floor(np.cumsum(flat * scale) + uniforms(offset_key, 1)), prepend=0)
        else:
            counts = draw_in_zones(self.weights, scale, self.contributions, offset_key).ravel()
        shortfall = int(size - counts.reshape(-1, patterns).sum(axis=0) @ self.sizes)
        if shortfall > 0:
            spare = choices(make_key(key, "spare"), flat, shortfall)
            needed = np.searchsorted(np.cumsum(self.sizes[spare % patterns]), shortfall) + 1
            counts += np.bincount(spare[:needed], minlength=len(flat))
        cells = np.repeat(np.arange(len(flat), dtype=np.int32), np.asarray(counts, np.int64))
        zones, pattern = np.divmod(cells, np.int32(patterns))
        within = uniforms(make_key(key, "within"), len(cells)) * (1 - 1e-9) + pattern
        return self.households[np.searchsorted(self.reach, within, side="right")], zones
