"""Find the keys, ages and counts in a table of inhabitants, in the shapes that are published."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, listed, quote
from abm_core.tables.cells import is_filled
from abm_core.tables.table import SUMS, Table, plain_key, plain_name
from populations.ages import first_ages, years_in
from populations.conditions import as_sex
from populations.nesting import is_total_label, level_of
from populations.strata import (
    SEX_TITLES,
    TIME_TITLES,
    add_up,
    choose_column,
    numbered,
    where_key,
)
from populations.survey import MAX_AGE

# The usual titles of columns, in order of preference.
_FIVE_DIGITS = ("ags", "id_county", "idlandkreis", "kreisschlüssel", "fips")
KEYS = ("key", "region", *_FIVE_DIGITS, "rs", "code", "id", "uid", "codice_provincia", "area_code")
NAMES = (
    *("name", "gen", "admin2", "county", "district", "kreis", "provincia", "area_name"),
    "country",
)
_OTHER_KEYS = ("geo", "geo_id", "geoid", "geography_code", "country_code", "country_name")
_STATES = ("state", "province_state", "province", "stname", "bundesland")
_AGES = ("age", "age_group", "agegroup", "age_class", "alter", "altersgruppe")
_PEOPLE = r"(population|pop|inhabitants|einwohner(zahl)?|ewz|bevölkerung|people)(_?\d{4})?"
_COUNTS = (*SUMS, "count", "value", "anzahl")
_OTHER_COUNTS = r"obs_value|all_ages|pop_?estimate_?\d{4}|(19|20)\d\d"
_UNKNOWN_AGES = ("unk", "unknown", "unbekannt", "not stated")


class RegionKeys(NamedTuple):
    """The regions that a table's rows are about.

    Attributes:
        columns: The positions of the columns that make up the key. The finest is the last.
        texts: Each row's key.
        region: Each row's region, numbered in order of appearance.
    """

    columns: list[int]
    texts: list[str]
    region: np.ndarray


class Inhabitants(NamedTuple):
    """The people by region and age group, the groups' first ages, and how they were read."""

    people: np.ndarray
    ages: tuple[int, ...]
    columns: list[int]
    notes: tuple[str, ...] = ()


def is_title(text: str) -> bool:
    """Return whether a text is likely in the heading of a table of inhabitants."""
    is_class = not text[:1].isdigit() or not text.replace(".", "").isdigit()
    is_usual = plain_name(text) in (*KEYS, *NAMES, *_OTHER_KEYS, *_AGES, *_COUNTS)
    return is_usual or is_size(text) or (is_class and bool(years_in(text)))


def is_size(title: str) -> bool:
    """Return whether a title is usual for a column of inhabitants."""
    return bool(re.fullmatch(_PEOPLE, plain_name(title)))


def key_column_of(table: Table) -> int:
    """Return the position of the first usual column of keys or names without repeats, if any.

    Otherwise it is the first usual column, or else the table's first.
    """
    found = _find_all(table, (*KEYS, *NAMES))
    distinct = (at for at in found if _count_labels(table, at) == len(table))
    return next(distinct, found[0] if found else 0)


def _find_all(table: Table, titles: Sequence[str]) -> list[int]:
    return [at for title in titles if (at := table.find(title)) is not None]


def _count_labels(table: Table, position: int) -> int:
    return len(table.column(position).distinct()[0])


def find_key_columns(table: Table, key_column: str | None) -> list[int]:
    """Return the columns that tell regions apart: one, or a state's and a county's."""
    keys_at = table.position(key_column) if key_column else key_column_of(table)
    strata = _find_all(table, (*_AGES, *SEX_TITLES, *TIME_TITLES))
    strata = [at for at in strata if _count_labels(table, at) > 1]

    def told_apart(*columns: int) -> int:
        indices = (table.column(at).distinct()[1] for at in (*columns, *strata))
        return numbered(*indices).max(initial=-1) + 1

    usual = _find_all(table, (*KEYS, *NAMES, *_OTHER_KEYS))
    if not key_column:
        others = [at for at in usual if at != keys_at]
        numbers_rows = _count_labels(table, keys_at) == len(table) and (
            keys_at not in usual or plain_name(table.titles[keys_at]) == "id"
        )
        if numbers_rows and not others:
            _refuse_numbered_rows(table, keys_at, strata)
        if keys_at in strata or told_apart(keys_at) < len(table) or (numbers_rows and strata):
            others = [at for at in others if _count_labels(table, at) < len(table)]
            keys_at = next((at for at in others if told_apart(at) == len(table)), keys_at)
            if keys_at not in usual and not numbers_rows:
                keys_at = next(iter(others), keys_at)
        if keys_at in strata:
            raise _no_keys_error(table, table.titles)
    if told_apart(keys_at) < len(table) and (state := table.find(*_STATES)) is not None:
        for county in [keys_at] if key_column else _find_all(table, NAMES):
            if county != state and told_apart(state, county) == len(table):
                return [state, county]
    return [keys_at]


def _refuse_numbered_rows(table: Table, keys_at: int, strata: Sequence[int]) -> None:
    """Refuse to take running numbers for keys, in a long list whose regions have several rows."""
    areas = [t for at, t in enumerate(table.titles) if at != keys_at and level_of(t) < 5]
    is_long = bool(strata) or not any(is_size(title) or years_in(title) for title in table.titles)
    repeat = all(_count_labels(table, table.titles.index(title)) < len(table) for title in areas)
    if areas and repeat and is_long and table.column(keys_at).are_numbers():
        raise _no_keys_error(table, areas)


def _no_keys_error(table: Table, candidates: Sequence[str]) -> InputError:
    return InputError(
        f"{table.name}, row {table.heading_row}: cannot tell which column holds the regions. Name "
        f"one of {listed(candidates)} as `key_column`."
    )


def are_called_total(table: Table, columns: list[int]) -> np.ndarray:
    """Return which rows have a word such as `Total` as their key, or beside an empty key."""
    labels = columns if (has_key := _have_keys(table, columns)).all() else range(len(table.titles))
    found = [table.column(at).are_one_of(SUMS) & (~has_key | (at in columns)) for at in labels]
    return np.any(found, axis=0)


def _have_keys(table: Table, columns: list[int]) -> np.ndarray:
    return np.any([is_filled(table.column(at).cells) for at in columns], axis=0)


def read_keys(table: Table, columns: list[int]) -> RegionKeys:
    """Read each row's key. With its state's, a county's is `39001` or `Adams, Ohio`."""
    cells = table.column(columns[-1])
    condition = where_key(table.titles[columns[0]], '{ none_of = [""] }')
    cells.refuse(
        ~_have_keys(table, columns),
        f"Every region needs a key. To leave such rows out, set {condition}.",
    )
    if len(columns) == 1:
        cells.refuse(cells.are_one_of(["all"]), "That stands for all regions. Choose another key.")
    texts = [re.sub(r"^(\d+)\.0+$", r"\1", key) for key in cells.text()]
    if len(columns) == 2:
        texts = [
            f"{state:0>2}{key:0>3}"
            if (state + key).isdecimal()
            else f"{key}, {state}".removeprefix(", ")
            for state, key in zip(table.column(columns[0]).text(), texts, strict=True)
        ]
    elif plain_name(table.titles[columns[0]]) in _FIVE_DIGITS:  # which spreadsheets strip of zeros
        texts = [key.zfill(5) if key.isdecimal() and len(key) == 4 else key for key in texts]
    spellings = {text: plain_key(text) for text in dict.fromkeys(texts)}
    numbers = {key: number for number, key in enumerate(dict.fromkeys(spellings.values()))}
    return RegionKeys(columns, texts, np.array([numbers[spellings[t]] for t in texts], np.int64))


def read_inhabitants(
    table: Table, keys: RegionKeys, size_column: str | None, with_ages: bool
) -> Inhabitants:
    """Read the people of each region: as one total, or with a column or row per age group."""
    ages_at = table.find(*_AGES)
    classes = [at for at, title in enumerate(table.titles) if years_in(title)]
    has_classes = with_ages and ages_at is None and len(classes) > 1
    sizes = [table.position(size_column)] if size_column else _size_columns(table, has_classes)
    classes = [at for at in classes if at not in sizes]
    if has_classes and len(classes) > 1:
        return _read_ages_in_columns(table, keys, sizes, classes)
    if not sizes:
        raise InputError(
            f"{table.name}, row {table.heading_row}: cannot tell which column holds the "
            "inhabitants. Call it population, name it as `population_column`, or give columns such "
            f"as 0-4 and 80+. Its columns are {listed(table.titles)}."
        )
    if ages_at is not None:
        return _read_ages_in_rows(table, keys, sizes, ages_at)
    return Inhabitants(_add_up(table, keys, _read_sizes(table, sizes))[:, None], (0,), sizes)


def stated_total(table: Table, is_sum: np.ndarray, size_column: str | None) -> float | None:
    """Return the inhabitants in a table's one row called `Total`, if it gives them."""
    with suppress(InputError):
        sizes = [table.position(size_column)] if size_column else _size_columns(table, True)
        if sizes and np.count_nonzero(is_sum) == 1:
            return float(_read_sizes(table.take(is_sum), sizes)[0])
    return None


def _size_columns(table: Table, has_classes: bool) -> list[int]:
    """Return the column of all inhabitants, or else one for each sex, or none."""
    titles = [plain_name(title) for title in table.titles]
    found = [at for at, title in enumerate(titles) if is_size(title)]
    found = found or _find_all(table, _COUNTS)[:1]
    if not found and not has_classes:
        found = [at for at, title in enumerate(titles) if re.fullmatch(_OTHER_COUNTS, title)]
        sexes = [at for at, title in enumerate(titles) if as_sex(title)]
        if not found and sorted(as_sex(titles[at]) or "" for at in sexes) == ["female", "male"]:
            return sexes
    chosen = choose_column(table, found, "the inhabitants", "population_column")
    return [] if chosen is None else [chosen]


def _read_counts(table: Table, columns: Sequence[int]) -> np.ndarray:
    """Return the counts by row and column. None may be missing."""
    cells = table.block(columns)
    counts = cells.numbers(0, 2e10, prefer_whole=True)
    if (is_missing := np.isnan(counts)).any():
        title = table.titles[columns[is_missing.argmax() // len(table)]]
        condition = where_key(title, "{ min = 0 }")
        cells.refuse(
            is_missing, f"Write the number of inhabitants, or leave such rows out with {condition}."
        )
    return counts.reshape(len(columns), -1).T


def _read_sizes(table: Table, columns: Sequence[int]) -> np.ndarray:
    return _read_counts(table, columns).sum(axis=1)


def _add_up(table: Table, keys: RegionKeys, counts: np.ndarray) -> np.ndarray:
    cells = table.column(keys.columns[-1])
    return add_up(table, keys.region, counts, cells, "That key has a row already.")


def _finest_classes(labels: Sequence[str]) -> list[int]:
    """Return the positions of the age groups that are not made up of narrower ones."""
    spans = [set((years_in(label) or range(0))[: MAX_AGE + 1]) for label in labels]
    return [
        at
        for at, own in enumerate(spans)
        if not own or own != set().union(*(other for other in spans if other < own))
    ]


def _read_ages_in_columns(
    table: Table, keys: RegionKeys, sizes: list[int], classes: list[int]
) -> Inhabitants:
    classes = [classes[at] for at in _finest_classes([table.titles[at] for at in classes])]
    where = f"{table.name}, row {table.heading_row}"
    ages = first_ages([table.titles[at] for at in classes], where)
    people = _read_counts(table, classes)
    if not sizes:
        return Inhabitants(_add_up(table, keys, people), ages, classes)
    wholes = _read_sizes(table, sizes)
    gap = np.abs(people.sum(axis=1) - wholes)
    table.column(sizes[0]).refuse(
        gap > 0.1 * wholes,
        "The ages add up to over 10 % more or less. Correct it, or drop this column.",
    )
    note = f"ages scaled to {quote(table.titles[sizes[0]])}"
    notes = (note,) if (gap > 0.001 * wholes).any() else ()
    return Inhabitants(_add_up(table, keys, _scaled(people, wholes)), ages, sizes + classes, notes)


def _scaled(people: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return people * (sizes / np.maximum(people.sum(axis=1), 1e-300))[:, None]


def _read_ages_in_rows(
    table: Table, keys: RegionKeys, sizes: list[int], ages_at: int
) -> Inhabitants:
    cells = table.column(ages_at)
    texts, group_of_row = cells.distinct()
    labels = texts.to_pylist()
    unknown = [at for at, label in enumerate(labels) if label.casefold() in _UNKNOWN_AGES]
    spans = ["0+" if is_total_label(label) else label for label in labels]
    groups = [at for at in _finest_classes(spans) if at not in unknown]
    groups = [at for at in groups if not is_total_label(labels[at])] or groups
    where = f"{table.name}, column {quote(table.titles[ages_at])}"
    ages = first_ages([spans[at] for at in groups], where)

    # Repeats are sought in all rows: a year may have only a total, and another all ages.
    is_used = np.isin(group_of_row, groups + unknown)
    counts = np.zeros(len(table))
    counts[is_used] = _read_sizes(table.take(is_used), sizes)
    subject = numbered(keys.region, group_of_row)
    summed = add_up(table, subject, counts, cells, "That region has a row for this age already.")
    by_label = np.full((keys.region.max() + 1, len(labels)), np.nan)
    by_label[keys.region, group_of_row] = summed[subject]
    people = np.ascontiguousarray(by_label[:, groups])
    for region, lacking in np.argwhere(np.isnan(people))[:1]:
        row = table.body.row_numbers[np.argmax(keys.region == region)]
        raise InputError(
            f"{table.name}: the region in row {row} has no row for the ages "
            f"{quote(labels[groups[lacking]])}. Add one, with 0 if there is nobody."
        )
    others = [label for at, label in enumerate(labels) if at not in groups + unknown]
    notes = [f"the ages {listed(others, 4)} left out, as sums of others"] * bool(others)
    if (ageless := np.nansum(by_label[:, unknown], axis=1)).any():
        people = _scaled(people, people.sum(axis=1) + ageless)
        notes.append(f"{ageless.sum():,.0f} of unknown age shared out")
    return Inhabitants(people, ages, [ages_at, *sizes], tuple(notes))
