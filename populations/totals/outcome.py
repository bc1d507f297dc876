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
    """The result of raking a survey to totals.

    Households that contribute alike to every total form a pattern, and are raked together.

    Attributes:
        sources: A description of each table of totals.
        zones: The zones' names. Empty for a single region.
        kinds: One total for each distinct unit and conditions, whatever its zone. The first two are
            all households and all people.
        fit: A row for each total, with its `target` and `weighted` value.
        kind_of_row: For each row of `fit`, its index in `kinds`.
        missed: A message on the totals that could not be met, if there are any.
        weights: The raked weights, by zone and pattern.
        sizes: By pattern, the size of its households.
        contributions: By pattern, what a household adds to each of the `kinds`.
        households: The survey's households with a weight above 0, in order of pattern.
        cumulative_share: For each of `households`, the number of its pattern plus the cumulative
            share of the pattern's weight up to it.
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
    cumulative_share: np.ndarray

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
        return self.households[np.searchsorted(self.cumulative_share, within, side="right")], zones
