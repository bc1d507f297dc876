"""Regions and their inhabitants by age: reading their tables, and finding them by key or name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.inputs import Source
from abm_core.limits import MAX_REGIONS
from abm_core.tables.cells import Cells
from abm_core.tables.table import Table, plain_key, plain_name, read_table
from populations import germany, inhabitants
from populations.ages import regrouping
from populations.inhabitants import KEYS, NAMES
from populations.inhabitants import is_size as is_size
from populations.inhabitants import key_column_of as key_column_of
from populations.nesting import FINEST_LEVEL, is_total_label, level_of
from populations.strata import SEX_TITLES, without_rows
from populations.tiers import Tiers, find_tiers

_PART = "~"  # separates a region's key from the number of a part, as in 02000~1

_MOST_LABELS = 30  # of a table's columns, the first that are searched for labels


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions with their keys, names and inhabitants.

    Attributes:
        origin: The table that they were read from, for messages.
        people: Inhabitants by region (rows) and age group.
        ages: The first age of each age group. Without ages there is one group.
        labels: The table's other columns of text, by which regions can be selected.
        notes: Remarks on how they were read, for reports.
        row_numbers: Each region's first row in the file.
        listing: All rows of the table, with its totals.
    """

    origin: str
    keys: tuple[str, ...]
    names: tuple[str, ...]
    people: np.ndarray
    ages: tuple[int, ...] = (0,)
    labels: tuple[Sequence[str], ...] = ()
    notes: tuple[str, ...] = ()
    row_numbers: tuple[int, ...] = ()
    listing: "Listing | None" = None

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

    def is_total(self, label: str) -> bool:
        """Return whether a label is none of these regions, but one of their totals or `Total`."""
        is_listed = self.listing is not None and self.listing.rows.find(label) is not None
        return self.find(label) is None and (is_listed or is_total_label(label))

    def are_totals(self, cells: Cells) -> np.ndarray:
        """Return which cells name a total, and not one of these regions."""
        texts, index = cells.distinct()
        return np.array([self.is_total(label) for label in texts.to_pylist()], bool)[index]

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
        numbers = tuple(self.row_numbers[i] for i in at) if self.row_numbers else ()
        return replace(
            self,
            keys=keys,
            names=names,
            people=self.people[at],
            labels=tuple(labels),
            row_numbers=numbers,
        )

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


@dataclass(frozen=True, eq=False)
class Listing:
    """Every row of a table of regions, totals included.

    Attributes:
        rows: The rows, as if each were a region.
        tiers: Which of them are totals, and of which others.
        stated_total: The inhabitants in a row called `Total`, which is not among `rows`.
    """

    rows: Regions
    tiers: Tiers = field(default_factory=Tiers)
    stated_total: float | None = None

    @cached_property
    def is_total(self) -> np.ndarray:
        """For each row, whether it is a total of others."""
        return np.isin(np.arange(len(self.rows)), list(self.tiers.parts))

    def regions(self, chosen: np.ndarray) -> Regions:
        """Return some of the rows as regions."""
        return replace(self.rows if chosen.all() else self.rows.take(chosen), listing=self)

    def has(self, regions: Regions) -> np.ndarray:
        """Return which rows are among some regions."""
        keys = set(regions.keys)
        return np.array([key in keys for key in self.rows.keys])


def parent_region(key: str) -> str:
    """Return the key of the region that a part was split from, and any other key as it is."""
    return re.sub(rf"{_PART}\d+$", "", key)


def read_regions(
    source: Source,
    key_column: str | None = None,
    size_column: str | None = None,
    with_ages: bool = True,
) -> Regions:
    """Read the finest regions of a table of inhabitants. Its totals are in their `listing`."""
    named = {plain_name(title) for title in (key_column, size_column) if title}
    table = read_table(source, lambda text: inhabitants.is_title(text) or plain_name(text) in named)
    columns = inhabitants.find_key_columns(table, key_column)
    is_sum = inhabitants.are_called_total(table, columns)
    stated_total = inhabitants.stated_total(table, is_sum, size_column)
    table = without_rows(table, is_sum, "of totals")
    if not len(table):
        raise InputError(f"{table.name} has a heading, but no regions under it.")
    keys = inhabitants.read_keys(table, columns)
    first_rows = np.unique(keys.region, return_index=True)[1]
    if (count := len(first_rows)) > MAX_REGIONS:
        raise InputError(f"{table.name} has {count:,} regions. The limit is {MAX_REGIONS:,}.")
    found = inhabitants.read_inhabitants(table, keys, size_column, with_ages)

    own_keys = names = tuple(keys.texts[row] for row in first_rows)
    used = [*columns, *found.columns]
    if (names_at := table.find("ctyname", *NAMES)) is not None:
        names = tuple(table.column(names_at).take(first_rows).text())
        used.insert(len(columns), names_at)
    if (sexes_at := table.find(*SEX_TITLES)) is not None:
        used.insert(len(columns), sexes_at)
    texts, codes = _read_labels(table, first_rows, found.columns)
    notes = (table.describe(dict.fromkeys(table.titles[at] for at in used)), *found.notes)
    numbers = tuple(table.body.row_numbers[first_rows].tolist())
    rows = Regions(
        table.name, own_keys, names, found.people, found.ages, (*texts.values(),), notes, numbers
    )
    labels = {table.titles[at]: own for at, own in (texts | codes).items() if own != own_keys}
    listing = Listing(rows, find_tiers(found.people, own_keys, names, labels), stated_total)
    return listing.regions(~listing.is_total)


_Labels = dict[int, tuple[str, ...]]


def _read_labels(table: Table, rows: np.ndarray, counted: Sequence[int]) -> tuple[_Labels, _Labels]:
    """Return some rows of the columns of text, and of those that number areas, by position."""
    texts: _Labels = {}
    codes: _Labels = {}
    for at, title in enumerate(table.titles[:_MOST_LABELS]):
        cells = table.column(at)
        if at not in counted:
            # Nothing may need these columns, so a failed formula in one is a label like any other.
            labels = tuple(cells.take(rows).cells.to_pylist())
            if not cells.are_numbers():
                texts[at] = labels
            elif level_of(title) < FINEST_LEVEL or re.search("lev|parent|division", title, re.I):
                codes[at] = labels
    return texts, codes


def is_usual_title(title: str) -> bool:
    """Return whether a title is usual for keys or names. `id` is often only a running number."""
    return plain_name(title) in (*KEYS, *NAMES) and plain_name(title) != "id"


def rows_of(name: str, columns: Sequence[Sequence[str]]) -> np.ndarray | None:
    """Return which rows belong to a named region, by the first column that has it, or None."""
    for labels in columns:
        if matching := labels_meaning(name, set(labels)):
            return np.array([label in matching for label in labels])
    return None


def labels_meaning(name: str, labels: set[str]) -> set[str]:
    """Return the labels that mean a region, or else those of the German areas that make it up."""
    if same := {label for label in labels if plain_key(label) == plain_key(name)}:
        return same
    usual = "Berlin" if plain_key(name) == "11000" else germany.usual_name(name)
    states = {germany.GERMANY: set(germany.STATES)}.get(usual, {usual} & set(germany.STATES))
    if same := {label for label in labels if germany.usual_name(label) == usual}:
        return same
    numbers = {germany.STATES[state] for state in states}
    return {
        label
        for label in labels
        if germany.usual_name(label) in states
        or (re.fullmatch(r"\d{4,5}", label) and int(label) // 1000 in numbers)
    }
