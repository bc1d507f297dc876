"""Regions and their inhabitants by age."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.limits import MAX_REGIONS
from abm_core.tables.cells import Cells
from abm_core.tables.table import plain_key
from populations.ages import regrouping

_PART = "~"  # separates a region's key from the number of a part, as in 02000~1


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions with their keys, names and inhabitants.

    Attributes:
        origin: The table that they were read from, for messages.
        people: Inhabitants by region (rows) and age group.
        ages: The first age of each age group. Without ages there is one group.
        labels: The table's other columns of text, by which regions can be selected.
        notes: Remarks on how they were read, for reports.
    """

    origin: str
    keys: tuple[str, ...]
    names: tuple[str, ...]
    people: np.ndarray
    ages: tuple[int, ...] = (0,)
    labels: tuple[Sequence[str], ...] = ()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def sizes(self) -> np.ndarray:
        """The number of inhabitants of each region."""
        return self.people.sum(axis=1)

    def in_groups(self, groups: tuple[int, ...]) -> np.ndarray:
        """Return the inhabitants by region and by groups that begin at these ages."""
        return np.einsum("rc,cg->rg", self.people, regrouping(self.ages, groups))

    def find(self, label: str) -> int | None:
        """Return the position of the region with this key or unique name, or None."""
        return self._positions.get(plain_key(label))

    def locate(self, cells: Cells) -> np.ndarray:
        """Return the position of the region that each cell names. Unknown ones are an error."""
        texts, index = cells.distinct()
        labels = texts.to_pylist()
        found = np.array([self._positions.get(plain_key(label), -1) for label in labels], np.int64)
        if unknown := [label for label, at in zip(labels, found, strict=True) if at < 0]:
            others = f" Nor has it {listed(unknown[1:])}." if unknown[1:] else ""
            raise cells.error(
                int(np.argmax(found[index] < 0)),
                f"{self.origin} has no region with that key.{others} Its keys are "
                f"{listed(self.keys, 3)}.",
            )
        return found[index]

    def take(self, chosen: np.ndarray) -> "Regions":
        """Return the regions for which `chosen` is true."""
        at = np.flatnonzero(chosen).tolist()
        keys, names, *labels = (
            tuple(column[i] for i in at) for column in (self.keys, self.names, *self.labels)
        )
        return Regions(
            self.origin, keys, names, self.people[at], self.ages, tuple(labels), self.notes
        )

    def sums_of_others(self) -> list[str]:
        """Return the keys of rows that are the sum of all others, or of those under their key."""
        order = np.argsort(self.keys)
        keys, sizes = np.array(self.keys)[order], self.sizes[order]
        ends, cumulative = np.searchsorted(keys, np.char.add(keys, "\uffff")), np.cumsum(sizes)
        is_sum = (ends > np.arange(len(keys)) + 2) & (
            np.abs(cumulative[ends - 1] - cumulative - sizes) < 0.5
        )
        rest = sizes[~is_sum].sum() - sizes
        return keys[is_sum | ((np.abs(rest - sizes) < 0.5) & (len(keys) > 2))].tolist()

    def split(self, most: float) -> tuple["Regions", np.ndarray]:
        """Cut regions into equal parts of whole people, none larger than `most`.

        Returns:
            The parts, without ages, and for each the position of its region.
        """
        sizes = np.maximum(np.round(self.sizes), 1).astype(np.int64)
        counts = np.maximum(np.ceil(sizes / most), 1).astype(np.int64)
        if counts.sum() > MAX_REGIONS:
            raise InputError(
                f"Split at {most:,}, there would be {counts.sum():,} regions. The limit is "
                f"{MAX_REGIONS:,}."
            )
        parent = np.repeat(np.arange(len(self)), counts)
        number = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        endings = [
            f"{_PART}{n + 1}" if counts[w] > 1 else "" for w, n in zip(parent, number, strict=True)
        ]
        keys, names = (
            tuple(labels[w] + ending for w, ending in zip(parent, endings, strict=True))
            for labels in (self.keys, self.names)
        )
        people = (sizes[parent] + counts[parent] - 1 - number) // counts[parent]
        return Regions(self.origin, keys, names, people[:, None]), parent

    @cached_property
    def _positions(self) -> dict[str, int]:
        by_name: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            by_name.setdefault(plain_key(name), []).append(position)
        unique = {name: at[0] for name, at in by_name.items() if len(at) == 1}
        return unique | {plain_key(key): position for position, key in enumerate(self.keys)}


def whole_of(key: str) -> str:
    """Return the key of the region that a part was split from, and any other key as it is."""
    return re.sub(rf"{_PART}\d+$", "", key)
