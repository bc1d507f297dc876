"""Which columns of a table hold the wanted counts."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from abm_core.conditions import KeyName
from abm_core.errors import InputError, listed, quote
from abm_core.tables.cells import is_filled, read_numbers
from abm_core.tables.table import Table, plain_name
from populations.ages import years_in
from populations.nesting import is_total_label
from populations.surveillance.settings import Request
from populations.surveillance.titles import (
    CASES,
    CUMULATIVE,
    DAILY,
    EVENTS,
    ROLLING,
    STOCK,
    USUAL_CASES,
    WEEKLY,
    is_count_title,
    is_no_series,
    meaning_of,
    words_of,
)

UNKNOWN_AGE = r"unknown|unbekannt|missing|not stated|unassigned|onbekend|^(na|n a|unk)?$"
_PERSON = r"(case|patient|person|fall) ?(id|no|nr|number)"
_ROWS_SAMPLED = 200
_PREFERRED_FORMS = (CUMULATIVE, DAILY, None, WEEKLY, STOCK, ROLLING)  # of one quantity


class CountColumns(NamedTuple):
    """The columns that hold the series.

    Attributes:
        positions: One column, or several that are parts of one whole.
        labels: Of several, the region or the age group that each is for.
        are_ages: Whether those are age groups.
        imported: A column of imported cases.
        includes_imported: Whether the counts include those.
        passed_over: The titles of the other columns of numbers.
    """

    positions: list[int]
    labels: Sequence[str] = ()
    are_ages: bool = False
    imported: int | None = None
    includes_imported: bool = False
    passed_over: Sequence[str] = ()


def holds_numbers(table: Table, position: int) -> bool:
    """Return whether most of a column's cells are numbers, of those that are not blank."""
    rows = np.unique(np.linspace(0, len(table) - 1, _ROWS_SAMPLED).astype(np.int64))
    sample = table.column(position).take(rows)
    filled = sample.cells.filter(~sample.are_blank())
    is_number = ~(np.isnan(read_numbers(filled, ".")) & np.isnan(read_numbers(filled, ",")))
    return 2 * is_number.sum() >= len(filled)


def choose_counts(
    table: Table, free: Sequence[int], request: Request, may_be_regions: bool
) -> CountColumns:
    """Return the columns of the wanted quantity. A list with a row for each event has none.

    Args:
        table: The table.
        free: The columns that hold neither dates nor labels.
        request: What is wanted.
        may_be_regions: Whether the titles could be regions, as no column holds those.
    """
    settings = request.settings
    numbers = [
        at
        for at in free
        if not is_no_series(table.titles[at])
        if holds_numbers(table, at) or plain_name(table.titles[at]) in USUAL_CASES
        if plain_name(table.titles[at]) in USUAL_CASES or is_filled(table.column(at).cells).any()
    ]
    meanings = [meaning_of(table.titles[at]) for at in numbers]
    has_counts = any(meaning.quantity or meaning.is_generic for meaning in meanings)
    is_a_list = settings.counts == EVENTS or (not settings.counts and _has_a_row_a_person(table))
    if settings.count_column:
        chosen = _named(table, free, settings.count_column)
    elif not numbers or (is_a_list and not has_counts):
        return CountColumns([])
    else:
        chosen = _evident(table, numbers, request.key, request.quantity, may_be_regions)
    others = [at for at in numbers if at not in chosen.positions]
    if settings.imported_column:
        chosen = chosen._replace(imported=table.position(settings.imported_column))
    elif len(chosen.positions) == 1:
        chosen = _with_imported(table, chosen, others)
    return chosen._replace(passed_over=[table.titles[at] for at in others if at != chosen.imported])


def _has_a_row_a_person(table: Table) -> bool:
    """Return whether a column numbers the rows as cases or patients."""
    titles = (at for at, t in enumerate(table.titles) if re.fullmatch(_PERSON, words_of(t)))
    return any(len(table.column(at).distinct()[0]) == len(table) for at in titles)


def _named(table: Table, free: Sequence[int], name: str) -> CountColumns:
    if "*" not in name or table.find(name) is not None:
        return CountColumns([table.position(name)])
    pattern = plain_name(name).replace("[", "[[]")
    found = [at for at in free if fnmatchcase(plain_name(table.titles[at]), pattern)]
    if len(found) < 2:
        return CountColumns(found or [table.position(name)])
    return _as_ages(table, found) or CountColumns(found, _without_common_words(table, found))


def _evident(
    table: Table, numbers: list[int], key: KeyName, wanted: str | None, may_be_regions: bool
) -> CountColumns:
    meanings = {at: meaning_of(table.titles[at]) for at in numbers}
    counts = [at for at in numbers if not meanings[at].is_derived]
    with_quantity = [at for at in numbers if meanings[at].quantity or meanings[at].is_derived]
    are_names = len(numbers) >= 8 and 4 * len(with_quantity) < len(numbers)  # as Fall River is
    is_plain = [meaning.quantity and not meaning.qualifiers for meaning in meanings.values()]
    if may_be_regions and are_names and not any(is_plain):
        return _as_ages(table, numbers) or _as_regions(table, numbers)
    named = {meanings[at].quantity for at in counts} - {None}
    quantity = wanted or (named.pop() if len(named) == 1 else CASES)
    fitting = [
        at
        for at in counts
        if meanings[at].quantity == quantity and is_count_title(table.titles[at])
    ]
    generic = [at for at in counts if meanings[at].is_generic]
    sums = [at for at in generic if is_total_label(table.titles[at])]
    if not fitting and not with_quantity and generic in ([], sums) and len(numbers) > len(sums):
        if ages := _as_ages(table, numbers):
            return ages
        if len(numbers) == 1:
            return CountColumns(numbers)
        if may_be_regions and _are_alike(table, numbers):
            return _as_regions(table, numbers)
    candidates = fitting or generic
    if len(fitting) > 1 and (ages := _as_ages(table, fitting)):
        return ages
    if (best := _plainest(table, candidates)) is not None:
        return CountColumns([best])
    titles = [
        table.titles[at]
        for at in candidates
        or sorted(numbers, key=lambda at: (at in with_quantity) == bool(wanted))
    ]
    place, has = f"{table.name}, row {table.heading_row}", f"It has {listed(titles, 12)}."
    if with_quantity and not candidates:  # to suggest one would be to suggest beds for cases
        raise InputError(
            f"{place}: no column's title speaks of a count of {quantity}. {has} If one of them is "
            f"what you want, name it as {key('count_column')}."
        )
    raise InputError(
        f"{place}: cannot tell which column holds the {quantity}. {has} Name one, as in "
        f"{key('count_column')} = {quote(titles[0])}."
    )


def _plainest(table: Table, candidates: list[int]) -> int | None:
    """Return the column of the whole quantity, among those of its forms and its subsets."""
    titles = {plain_name(table.titles[at]): at for at in candidates}
    for usual in (*USUAL_CASES, "count", "value"):
        if usual in titles:
            return table.position(usual)
    meanings = {at: meaning_of(table.titles[at]) for at in candidates}
    qualifiers = {meaning.qualifiers for meaning in meanings.values()}
    if len(qualifiers) > 1:
        local = [q for q in qualifiers if {"local", "locally"} & set(q)]
        shared = [q for q in qualifiers if all(set(q) <= set(other) for other in qualifiers)]
        plainest = shared[0] if shared else local[0] if len(local) == 1 else None
        meanings = {at: m for at, m in meanings.items() if m.qualifiers == plainest}
    forms = {(m.kind or (CUMULATIVE if m.says_total else None)): at for at, m in meanings.items()}
    if not meanings or len(forms) < len(meanings):
        return None
    return next(forms[kind] for kind in _PREFERRED_FORMS if kind in forms)


def _with_imported(table: Table, chosen: CountColumns, others: list[int]) -> CountColumns:
    own = meaning_of(table.titles[chosen.positions[0]])
    found = [
        at
        for at in others
        if re.search(r"import|abroad|overseas|travel", words_of(table.titles[at]))
        and (meaning := meaning_of(table.titles[at])).quantity in (CASES, None)
        and not meaning.is_derived
        and (meaning.kind == own.kind or None in (meaning.kind, own.kind))
        and (meaning.says_total == own.says_total or meaning.kind == own.kind is not None)
    ]
    if len(found) != 1 or own.quantity not in (CASES, None):
        return chosen
    is_local = bool(re.search(r"local|domestic|community", " ".join(own.qualifiers)))
    return chosen._replace(imported=found[0], includes_imported=not is_local)


def _are_alike(table: Table, positions: list[int]) -> bool:
    """Return whether columns could be regions, and are not running totals beside new counts."""
    if len({meaning_of(table.titles[at]).kind for at in positions}) > 1:
        return False
    steps = [np.diff(table.column(at).numbers(prefer_whole=True)) for at in positions[:8]]
    rises, falls = (np.array([np.sum(sign * own > 0) for own in steps]) for sign in (1, -1))
    is_steady = (np.minimum(rises, falls) == 0) & (np.maximum(rises, falls) >= 20)
    return not (is_steady.any() and (np.minimum(rises, falls) >= len(table) / 4).any())


def _as_regions(table: Table, positions: list[int]) -> CountColumns:
    return CountColumns(positions, [table.titles[at] for at in positions])


def _as_ages(table: Table, positions: list[int]) -> CountColumns | None:
    """Return columns as age groups, if that is all in which their titles differ."""
    labels = _without_common_words(table, positions)
    ages = [label for label in labels if not label.isdigit() and age_range(label)]
    rest = [x for x in labels if x not in ages and not re.search(UNKNOWN_AGE, words_of(x))]
    if len(ages) < 2 or not all(map(is_total_label, rest)):
        return None
    return CountColumns(positions, labels, are_ages=True)


def _without_common_words(table: Table, positions: list[int]) -> list[str]:
    """Return titles such as `cases_0_17` and `cases_unknown` without the words that all share."""
    titles = [re.findall(r"[^\W\d_]+[\W_]*|\d+[\W_]*|[\W_]+", table.titles[at]) for at in positions]
    for end in (0, -1):
        while min(map(len, titles)) > 1 and len({words[end].strip("_ .") for words in titles}) == 1:
            titles = [words[1:] if end == 0 else words[:-1] for words in titles]
    return ["".join(words).strip("_ .") for words in titles]


def age_range(label: str) -> range | None:
    """Return the ages that a group's label covers, as `0_bis_17` and `80plus` do too."""
    spaced = re.sub(r"(?<=\d)_?(bis|to|plus)_?", r" \1 ", label.casefold())
    return years_in(spaced.replace(" bis ", "-").replace(" to ", "-").replace(" plus ", "+"))
