"""The columns that label a table's rows, and the rows of the wanted regions and quantity."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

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
        cells = table.column(position)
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


def find_ages(table: Table, among: Sequence[int], settings: SeriesSettings) -> int | None:
    """Return the column of age groups, if there is one."""
    if settings.age_column:
        return table.position(settings.age_column)
    found = [at for at in among if titles.is_age_title(table.titles[at])]
    # With a number in its title, as in `age_0_17`, a column holds the counts of one group.
    return next((at for at in found if not re.search(r"\d|unknown|unbek", table.titles[at])), None)


def find_regions(table: Table, among: Sequence[int], request: Request) -> list[int]:
    """Return the columns that name regions, in the order in which a name is looked for."""
    if name := request.settings.region_column:
        return [table.position(name)]
    order = {title: rank for rank, title in enumerate(titles.USUAL_REGIONS)}
    found = [at for at in among if titles.is_region_title(table.titles[at])]
    if len(found) > 2 and sum(holds_numbers(table, at) for at in among) == len(among):
        found = [at for at in found if plain_name(table.titles[at]) in order]  # as North Region
    found = [
        at
        for at in found
        if plain_name(table.titles[at]) in order or not _is_a_regions_counts(table, at)
    ]
    if not found and (request.knows or not request.wants_all):
        texts = (at for at in among if not holds_numbers(table, at))
        found = [at for at in texts if has_wanted_region(Labels.of(table, at).texts, request)][:1]
    return sorted(found, key=lambda at: order.get(plain_name(table.titles[at]), len(order)))


def _is_a_regions_counts(table: Table, position: int) -> bool:
    """Return whether a title such as `Cook County` stands above counts, and not above keys."""
    is_key = re.search(r"id|code|key|fips|ags|nr|codi|iso|nuts", plain_name(table.titles[position]))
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
    wanted = [np.zeros(len(labels.texts), bool) for labels in columns]
    for name in request.regions:
        for labels, is_wanted in zip(columns, wanted, strict=True):
            if found := labels_meaning(name, set(labels.texts)):
                own = np.array([text in found for text in labels.texts])
                if len(found) == 1 and len(request.regions) < 100:
                    _refuse_namesakes(name, own[labels.codes], labels, columns, file, request)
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
    return chosen, f" in {', '.join(names) if len(names) < 9 else f'{len(names):,} regions'}"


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
    for position in among:
        title = table.titles[position]
        sample = table.column(position).cells[:: max(len(table) // 200, 1)].to_pylist()
        if 2 * sum(bool(meaning_of(text).quantity) for text in sample) <= len(sample) // 2:
            continue
        labels = Labels.of(table, position)
        if len(labels.texts) > _MOST_INDICATORS or re.search("url|source|quelle", title.lower()):
            continue
        meanings = {text: meaning_of(text) for text in labels.texts}
        wanted = request.quantity or CASES
        fitting = [t for t, m in meanings.items() if m.quantity == wanted and not m.is_derived]
        plain = [text for text in fitting if not meanings[text].qualifiers]
        is_chosen = request.has_condition_on(title)
        if len(meanings) == 1 and (is_chosen or not request.quantity):
            return table, labels.texts[0], ()
        if {meanings[text].qualifiers for text in fitting} == {("local",), ("imported",)}:
            return table.take(labels.where(fitting.__contains__)), CASES, ()
        if len(chosen := plain or fitting) == 1:
            others = [text for text in labels.texts if text not in chosen]
            left_out = [f"the rows whose {title} is {listed(others, 4)}"] * bool(others)
            return table.take(labels.where(chosen.__contains__)), chosen[0], tuple(left_out)
        problem = "could each be meant" if fitting else f"and none of these is a count of {wanted}"
        raise InputError(
            f"{table.name}: its column {quote(title)} says that the rows count "
            f"{listed(fitting or labels.texts)}, {problem}. To read one of them, write "
            f"{request.condition_for(title, (fitting or labels.texts)[0])}."
        )
    return table, "", ()
