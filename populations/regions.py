"""Regions and their inhabitants by age: reading their tables, and finding them by key or name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm_core.errors import InputError, listed, quote
from abm_core.inputs import Source
from abm_core.limits import MAX_REGIONS
from abm_core.tables.cells import Cells, is_filled
from abm_core.tables.table import SUMS, Table, plain_key, plain_name, read_table
from populations import germany
from populations.ages import first_ages, regrouping, years_in

_PART = "~"  # separates a region's key from the number of a part, as in 02000~1

# The usual titles of columns, in order of preference.
_FIVE_DIGITS = ("ags", "id_county", "idlandkreis", "kreisschlüssel", "fips")
_KEYS = ("key", "region", *_FIVE_DIGITS, "rs", "code", "id", "uid", "codice_provincia", "area_code")
_NAMES = (
    *("name", "gen", "admin2", "county", "district", "kreis", "provincia", "area_name"),
    "country",
)
_AGES = ("age", "age_group", "agegroup", "age_class", "alter", "altersgruppe")
_PEOPLE = r"(population|pop|inhabitants|einwohner(zahl)?|ewz|bevölkerung|people)(_?\d{4})?"
_COUNTS = (*SUMS, "count", "value", "anzahl")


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


def parent_region(key: str) -> str:
    """Return the key of the region that a part was split from, and any other key as it is."""
    return re.sub(rf"{_PART}\d+$", "", key)


def read_regions(
    source: Source,
    key_column: str | None = None,
    size_column: str | None = None,
    with_ages: bool = True,
) -> Regions:
    """Read regions and their inhabitants: as one total, or with a column or row per age group."""
    titles = {*_KEYS, *_NAMES, *_AGES, *_COUNTS, plain_name(key_column or "key")}

    def is_title(text: str) -> bool:
        is_class = not text[:1].isdigit() or not text.replace(".", "").isdigit()
        return plain_name(text) in titles or is_size(text) or (is_class and bool(years_in(text)))

    table = read_table(source, is_title)
    keys_at = table.position(key_column) if key_column else key_column_of(table)
    table = table.take(~table.column(keys_at).are_one_of(SUMS))
    if not len(table):
        raise InputError(f"{table.name} has a heading, but no regions under it.")
    cells, ages_at = table.column(keys_at), table.find(*_AGES)
    cells.refuse(~is_filled(cells.cells), "Every region needs a key.")
    cells.refuse(cells.are_one_of(["all"]), "That stands for all regions. Choose another key.")
    spellings = [plain_key(key) for key in cells.text()]
    first_row = {key: row for row, key in reversed(list(enumerate(spellings)))}
    rows, region_of_row = np.unique([first_row[key] for key in spellings], return_inverse=True)
    if len(rows) > MAX_REGIONS:
        raise InputError(f"{table.name} has {len(rows):,} regions. The limit is {MAX_REGIONS:,}.")

    sizes_at = table.position(size_column) if size_column else _size_column(table)
    notes: tuple[str, ...] = ()
    if ages_at is None:
        cells.refuse_repeats(region_of_row, "That key has a row already. Keep one.")
        people, ages, notes = _read_ages_in_columns(table, sizes_at, with_ages)
    else:
        people, ages = _read_ages_in_rows(table, region_of_row, ages_at, sizes_at)

    def column(position: int) -> tuple[str, ...]:
        return tuple(table.column(position).take(rows).text())

    keys = tuple(re.sub(r"^(\d+)\.0+$", r"\1", key) for key in column(keys_at))
    if plain_name(table.titles[keys_at]) in _FIVE_DIGITS:  # which spreadsheets strip of zeros
        keys = tuple(key.zfill(5) if key.isdecimal() and len(key) == 4 else key for key in keys)
    names_at = table.find(*_NAMES)
    names = keys if names_at is None else column(names_at)
    text_columns = [
        i for i in range(min(len(table.titles), 30)) if not table.column(i).are_numbers()
    ]
    # Nothing may need these columns, so a failed formula in one is a label like any other.
    labels = tuple(
        tuple(table.column(i).take(rows).cells.to_pylist()) for i in text_columns if i != ages_at
    )
    return Regions(table.name, keys, names, people, ages, labels, notes)


def is_usual_title(title: str) -> bool:
    """Return whether a title is usual for keys or names. `id` is often only a running number."""
    return plain_name(title) in (*_KEYS, *_NAMES) and plain_name(title) != "id"


def is_size(title: str) -> bool:
    """Return whether a title is usual for a column of inhabitants."""
    return bool(re.fullmatch(_PEOPLE, plain_name(title)))


def key_column_of(table: Table) -> int:
    """Return the position of the first usual column of keys or names without repeats, if any.

    Otherwise it is the first usual column, or else the table's first.
    """
    found = [at for name in (*_KEYS, *_NAMES) if (at := table.find(name)) is not None]
    distinct = (at for at in found if len(table.column(at).distinct()[0]) == len(table))
    return next(distinct, found[0] if found else 0)


def _size_column(table: Table) -> int | None:
    found = [at for at, title in enumerate(table.titles) if is_size(title)]
    if len(found) > 1:
        raise InputError(
            f"{table.name} has the inhabitants in {listed([table.titles[at] for at in found])}. "
            "Name one as `population_column`."
        )
    return found[0] if found else table.find(*_COUNTS)


def _read_inhabitants(cells: Cells) -> np.ndarray:
    counts = cells.numbers(0, 2e10, prefer_whole=True)
    cells.refuse(np.isnan(counts), "Write the number of inhabitants.")
    return counts


def _no_population_error(table: Table) -> InputError:
    return InputError(
        f"{table.name}, row {table.heading_row}: cannot tell which column holds the inhabitants. "
        "Call it population, name it as `population_column`, or give columns such as 0-4 and 80+."
    )


def _read_ages_in_columns(
    table: Table, sizes_at: int | None, with_ages: bool
) -> tuple[np.ndarray, tuple[int, ...], tuple[str, ...]]:
    """Return the inhabitants by region and age group, the groups' first ages, and notes."""
    classes = [at for at, title in enumerate(table.titles) if years_in(title) and at != sizes_at]
    sizes = None if sizes_at is None else _read_inhabitants(table.column(sizes_at))
    if len(classes) < 2 or not with_ages:
        if sizes is None:
            raise _no_population_error(table)
        return sizes[:, None], (0,), ()
    where = f"{table.name}, row {table.heading_row}"
    ages = first_ages([table.titles[at] for at in classes], where)
    people = _read_inhabitants(table.block(classes)).reshape(len(classes), -1).T
    if sizes is None or sizes_at is None:
        return people, ages, ()
    gap = np.abs(people.sum(axis=1) - sizes)
    table.column(sizes_at).refuse(
        gap > 0.1 * sizes,
        "The ages add up to over 10 % more or less. Correct it, or drop this column.",
    )
    note = f"ages scaled to {quote(table.titles[sizes_at])}"
    scaled = people * (sizes / np.maximum(people.sum(axis=1), 1e-300))[:, None]
    return scaled, ages, (note,) if (gap > 0.001 * sizes).any() else ()


def _read_ages_in_rows(
    table: Table, region_of_row: np.ndarray, ages_at: int, sizes_at: int | None
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the inhabitants by region and age group, and the first ages, skipping totals."""
    if sizes_at is None:
        raise _no_population_error(table)
    first_rows = table.body.row_numbers[np.unique(region_of_row, return_index=True)[1]]
    counted = ~table.column(ages_at).are_one_of((*SUMS, "all"))
    regions, table, region_of_row = (
        region_of_row.max() + 1,
        table.take(counted),
        region_of_row[counted],
    )
    labels, group_of_row = table.column(ages_at).distinct()
    where = f"{table.name}, column {quote(table.titles[ages_at])}"
    ages = first_ages(labels.to_pylist() or ["total"], where)
    table.column(ages_at).refuse_repeats(
        region_of_row * len(ages) + group_of_row,
        "That region has a row for this age already. Keep one.",
    )
    people = np.full((regions, len(ages)), np.nan)
    people[region_of_row, group_of_row] = _read_inhabitants(table.column(sizes_at))
    for region, lacking in np.argwhere(np.isnan(people))[:1]:
        raise InputError(
            f"{table.name}: the region in row {first_rows[region]} has no row for the ages "
            f"{quote(labels[lacking])}. Add one, with 0 if there is nobody."
        )
    return people, ages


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
