"""The columns that label a table's rows, and the rows of the wanted regions and quantity."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_core.errors import InputError, listed, quote, suggest
from abm_core.tables.table import Table, plain_name
from populations.nesting import FINEST_LEVEL, are_codes, is_tier_title, level_of
from populations.regions import labels_meaning
from populations.surveillance import titles
from populations.surveillance.columns import holds_numbers
from populations.surveillance.settings import Request, SeriesSettings
from populations.surveillance.titles import CASES, meaning_of

_MOST_INDICATORS = 40


class Labels(NamedTuple):
    """A column of labels: its title, its different texts, and each row's index into those."""

    title: str
    texts: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, table: Table, position: int) -> "Labels":
        """Read a column."""
        cells = table.column(position).labelled()
        texts, codes = cells.distinct()
        if replace(cells, cells=texts).are_failed_formulas().any():
            cells.refuse_failed_formulas()
        return cls(table.titles[position], texts.to_pylist(), codes)

    def take(self, rows: np.ndarray) -> "Labels":
        """Return some rows, by a mask or by their indices."""
        return self if rows.dtype == bool and rows.all() else self._replace(codes=self.codes[rows])

    def present(self) -> list[str]:
        """Return the texts that some row has."""
        return [self.texts[code] for code in np.flatnonzero(np.bincount(self.codes))]

    def where(self, is_wanted: Callable[[str], object]) -> np.ndarray:
        """Return which rows have a text that is wanted."""
        return np.array([bool(is_wanted(text)) for text in self.texts], bool)[self.codes]


def combined(columns: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """Number the different combinations of some columns of small whole numbers, from 0."""
    numbers = np.zeros(rows, np.int64)
    for codes in columns:
        numbers = numbers * (int(codes.max()) + 1) + codes
        if numbers.max() > rows:
            numbers = pd.factorize(numbers)[0]
        else:
            numbers = (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]
    return numbers


def one_row_of_each(numbers: np.ndarray) -> np.ndarray:
    """Return a row for each number that `combined` has given out."""
    rows = np.zeros(int(numbers.max()) + 1, np.int64)
    rows[numbers] = np.arange(len(numbers))
    return rows


def find_ages(table: Table, among: Sequence[int], settings: SeriesSettings) -> int | None:
    """Return the column of age groups, if there is one."""
    if settings.age_column:
        return table.position(settings.age_column)
    found = [at for at in among if titles.is_age_title(table.titles[at])]
    # Several with a number in their titles, as in `age_0_17`, each hold the counts of a group.
    are_groups = sum(bool(re.search(r"\d", table.titles[at])) for at in found) > 1
    return next((at for at in found if not (are_groups and holds_numbers(table, at))), None)


def find_regions(table: Table, among: Sequence[int], request: Request) -> list[int]:
    """Return the columns that name regions, in the order in which a name is looked for.

    If the user names one it is the first, and the others only tell its namesakes apart.
    """
    named = [table.position(name) for name in [request.settings.region_column] if name]
    order = {title: rank for rank, title in enumerate(titles.USUAL_REGIONS)}
    found = [at for at in among if titles.is_region_title(table.titles[at])]
    if len(found) > 2 and sum(holds_numbers(table, at) for at in among) == len(among):
        found = [at for at in found if plain_name(table.titles[at]) in order]  # as North Region
    found = [
        at
        for at in found
        if plain_name(table.titles[at]) in order or not _is_a_regions_counts(table, at)
    ]
    if not (found or named) and (request.knows or not request.wants_all):
        texts = (at for at in among if not holds_numbers(table, at))
        found = [at for at in texts if has_wanted_region(Labels.of(table, at).texts, request)][:1]
    found.sort(key=lambda at: order.get(plain_name(table.titles[at]), len(order)))
    return list(dict.fromkeys([*named, *found]))


def _is_a_regions_counts(table: Table, position: int) -> bool:
    """Return whether a title such as `Cook County` stands above counts, and not above keys."""
    is_key = re.search(
        r"id|cod|key|fips|ags|nr|iso|nuts|^(dep|reg)$", plain_name(table.titles[position])
    )
    return not is_key and holds_numbers(table, position)


def has_wanted_region(labels: Sequence[str], request: Request) -> bool:
    """Return whether some labels name a region that the caller wants."""
    if request.knows:
        return any(map(request.knows, labels))
    return not request.wants_all and bool(labels_meaning(request.regions[0], set(labels)))


def in_the_regions(
    table: Table, positions: list[int], request: Request
) -> tuple[Table, list[Labels], str]:
    """Return the rows in the wanted regions, their columns of regions, and words for those."""
    columns = [Labels.of(table, at) for at in positions]
    if not columns:
        return table, [], ""
    chosen, words = choose_regions(columns, table.name, request)
    return table.take(chosen), [labels.take(chosen) for labels in columns], words


def choose_regions(columns: list[Labels], file: str, request: Request) -> tuple[np.ndarray, str]:
    """Return which rows are in the wanted regions, and words for those."""
    chosen = np.full(len(columns[0].codes), request.wants_all)
    is_single = all(len(labels.texts) == 1 for labels in columns)
    only = f" in {max((labels.texts[0] for labels in columns), key=len)}"
    if request.wants_all:
        return chosen, only if is_single else " in all regions"
    searched, by_column = columns[:1] if request.settings.region_column else columns, ""
    wanted = [np.zeros(len(labels.texts), bool) for labels in columns]
    for name in request.regions:
        for labels, is_wanted in zip(searched, wanted, strict=False):
            if found := labels_meaning(name, set(labels.texts)):
                own = np.array([text in found for text in labels.texts])
                if len(found) == 1 and len(request.regions) < 100:
                    _refuse_namesakes(name, own[labels.codes], labels, columns, file, request)
                    if any(name in c.take(~own[labels.codes]).present() for c in searched):
                        by_column = f" (as the column {quote(labels.title)} has it)"
                is_wanted |= own
                break
        else:
            if is_single and not request.are_named:
                return ~np.zeros_like(chosen), only
            known = dict.fromkeys(text for labels in columns for text in labels.texts if text)
            raise InputError(
                f"{file} has no region {quote(name)}. Set {request.key('region')} to the ones to "
                f'add up, or to "all". {suggest(name, known)}'
            )
    for labels, is_wanted in zip(columns, wanted, strict=True):
        chosen |= is_wanted[labels.codes]
    names = request.regions
    return (
        chosen,
        f" in {', '.join(names) if len(names) < 9 else f'{len(names):,} regions'}{by_column}",
    )


def _refuse_namesakes(
    name: str, rows: np.ndarray, own: Labels, columns: list[Labels], file: str, request: Request
) -> None:
    """Refuse a name that stands for several regions, and not for the parts of one."""
    level = level_of(own.title)
    if any(is_tier_title(c.title) and len(c.take(rows).present()) > 1 for c in columns):
        return  # one place in several tiers, of which the arithmetic keeps one
    for other in sorted(columns, key=lambda labels: level_of(labels.title)):
        areas = [text for text in other.take(rows).present() if text]
        if len(areas) < 2 or are_codes(own.texts):
            continue
        is_shared = bool(np.isin(other.codes[~rows], other.codes[rows]).any())
        theirs = level_of(other.title)
        if FINEST_LEVEL in (level, theirs):
            is_key = are_codes(other.texts) and level >= 3 and theirs == level
            are_namesakes = is_key or (is_shared and theirs <= level)
        else:
            are_namesakes = theirs < level or (theirs == level and are_codes(other.texts))
        if are_namesakes:
            raise InputError(
                f"{file} has a {quote(name)} in each of {listed(areas)}, by its column "
                f"{quote(other.title)}. Choose one, as in "
                f"{request.condition_for(other.title, areas[0])}."
            )


def of_the_quantity(
    table: Table, among: Sequence[int], request: Request
) -> tuple[Table, str, tuple[str, ...]]:
    """Keep the rows of the wanted quantity, if a column says what each row counts.

    Returns:
        Those rows, the name of what they count, and words for what was left out.
    """
    names, left_out = [], []
    for position in among:
        title = table.titles[position]
        sample = table.column(position).cells[:: max(len(table) // 200, 1)].to_pylist()
        has_quantities = 4 * sum(bool(meaning_of(text).quantity) for text in sample) > len(sample)
        if not has_quantities or re.search("url|source|quelle", title.lower()):
            continue
        labels = Labels.of(table, position)
        if len(labels.texts) <= _MOST_INDICATORS:
            chosen = _choose_indicator(labels, table.name, request)
            table = table.take(labels.where(chosen.__contains__))
            names.append(chosen[0] if len(chosen) == 1 else CASES)
            if others := [text for text in labels.texts if text not in chosen]:
                left_out.append(f"the rows whose {title} is {listed(others, 4)}")
    return table, " ".join(names), tuple(left_out)


def _choose_indicator(labels: Labels, file: str, request: Request) -> list[str]:
    """Return the name of the wanted quantity, or the two of local and of imported cases."""
    meanings, wanted = {text: meaning_of(text) for text in labels.texts}, request.quantity or CASES
    if len(meanings) == 1 and (request.has_condition_on(labels.title) or not request.quantity):
        return labels.texts
    fitting = [t for t, m in meanings.items() if m.quantity == wanted and not m.is_derived]
    if {meanings[text].qualifiers for text in fitting} == {("local",), ("imported",)}:
        return fitting
    if len(chosen := [text for text in fitting if not meanings[text].qualifiers] or fitting) == 1:
        return chosen
    problem = "which could each be meant" if fitting else f"and none is a count of {wanted}"
    raise InputError(
        f"{file}: its column {quote(labels.title)} says that the rows count "
        f"{listed(fitting or labels.texts)}, {problem}. To read one of them, write "
        f"{request.condition_for(labels.title, (fitting or labels.texts)[0])}."
    )
