"""The parts of a series, such as each region's age groups, and which of them make the whole."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from abm_core.errors import InputError, listed, quote
from abm_core.limits import check_memory
from populations.nesting import Nesting, are_codes, find_totals, is_tier_title
from populations.regions import labels_meaning
from populations.surveillance.gaps import sums_by
from populations.surveillance.labels import Labels, combined, one_row_of_each
from populations.surveillance.rows import Rows
from populations.surveillance.settings import Request
from populations.surveillance.strata import Strata, Stratifier
from populations.surveillance.titles import meaning_of

_BYTES_A_CELL = 120  # of the table by date and part, while its gaps are filled
_MOST_STRATA = 2000  # different labels in a column that tells rows apart


def count_repeats(times: np.ndarray, parts: np.ndarray) -> int:
    """Return how many rows have the time and the part of an earlier row."""
    keys = times * (int(parts.max()) + 1) + parts
    is_dense = keys.max() < 8 * len(keys)
    return len(keys) - int(
        np.count_nonzero(np.bincount(keys)) if is_dense else len(pd.unique(keys))
    )


def identify_regions(rows: Rows, times: np.ndarray) -> np.ndarray:
    """Number the rows' regions. One that keeps its key under a new name stays one region."""
    codes = [labels.codes for labels in rows.regions]
    regions, strata = combined(codes, len(times)), [] if rows.ages is None else [rows.ages.codes]
    sample, best, repeats = one_row_of_each(regions), regions, None
    for labels in rows.regions if not rows.are_events else ():
        distinct, by_key = np.unique(labels.codes[sample], return_inverse=True)
        if len(sample) / 2 < len(distinct) <= best.max() and "" not in labels.present():
            if repeats is None:
                repeats = count_repeats(times, combined([regions, *strata], len(times)))
            if count_repeats(times, combined([by_key[regions], *strata], len(times))) == repeats:
                best = by_key[regions]
    return best


def find_strata(rows: Rows, times: np.ndarray, parts: np.ndarray) -> tuple[list[Labels], int]:
    """Return the fewest further columns that tell rows apart, and how many repeats they leave."""
    repeats = count_repeats(times, parts)
    spare = [rows.labels(at) for at in rows.spare] if repeats else []
    spare = [labels for labels in spare if 1 < len(labels.texts) <= _MOST_STRATA]
    spare = [labels for labels in spare if 2 * len(labels.texts) <= len(times) + 2]

    def repeats_with(strata: list[Labels]) -> int:
        return count_repeats(times, combined([parts, *(s.codes for s in strata)], len(parts)))

    strata: list[Labels] = []
    for labels in sorted(spare, key=lambda labels: len(labels.texts)):
        if repeats and (fewer := repeats_with([*strata, labels])) < repeats:
            strata, repeats = [*strata, labels], fewer
    for labels in list(strata):
        if repeats_with(rest := [other for other in strata if other is not labels]) == repeats:
            strata = rest
    return strata, repeats


@dataclass
class Parts:
    """The counts by date and part.

    Attributes:
        days: The dates of the reports, as days since 1 January 1970.
        values: By date and part. NaN is missing.
        of_row: The part that each row is of.
        region: The region that each part is in.
        region_labels: By title, a label for each region.
        ages: The age group of each part, if the table has any.
        is_counted: Which parts make up their region. A published total stands for what it contains.
        is_finest: Which parts contain no other part of their region.
        nesting: Which regions contain which.
        are_rates: Whether the values are rates or shares, which do not add up.
    """

    days: np.ndarray
    values: np.ndarray
    of_row: np.ndarray
    region: np.ndarray
    region_labels: dict[str, list[str]]
    ages: Labels | None
    is_counted: np.ndarray
    is_finest: np.ndarray
    nesting: Nesting
    are_rates: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def in_whole(self) -> np.ndarray:
        """Which parts add up to the whole, counting everyone once."""
        return self.is_counted & ~self.nesting.is_part[self.region]

    @property
    def region_names(self) -> list[str]:
        """For each region, the first label that is its own, or else all of its labels."""
        columns = sorted(self.region_labels.values(), key=are_codes)
        for column in columns:
            if len(set(column)) == len(column) and all(column):
                return column
        names = [column for column in columns if not are_codes(column)] or columns
        joined = [", ".join(dict.fromkeys(filter(None, own))) for own in zip(*names, strict=True)]
        return joined or ["all"]


def by_date(days: np.ndarray, rows: Rows, parts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the rows' values by date and part. Of several versions the latest holds."""
    count = int(parts.max()) + 1
    check_memory(len(days) * count * _BYTES_A_CELL, rows.table.name)
    at = np.searchsorted(days, np.arange(days[0], days[-1] + 1))[rows.dates.days - days[0]]
    at = at * count + parts
    if rows.are_events:
        return np.bincount(at, np.nan_to_num(values), len(days) * count).reshape(-1, count)
    if rows.versions is not None:
        newest_first = np.argsort(-rows.versions, kind="stable")
        at, first = np.unique(at[newest_first], return_index=True)
        values = values[newest_first[first]]
    table = np.full(len(days) * count, np.nan)
    table[at] = values
    return table.reshape(-1, count)


def arrange(
    rows: Rows, days: np.ndarray, regions: np.ndarray, strata: list[Labels], request: Request
) -> Parts:
    """Sort the rows into parts, and find the totals among age groups, other strata and regions."""
    groups = [*([] if rows.ages is None else [rows.ages]), *strata]
    of_row = combined([regions, *(labels.codes for labels in groups)], len(regions))
    sample, of_regions = one_row_of_each(of_row), one_row_of_each(regions)
    groups, count = [labels.take(sample) for labels in groups], len(sample)
    parts = Parts(
        days,
        by_date(days, rows, of_row, rows.values),
        of_row,
        regions[sample],
        {c.title: [c.texts[code] for code in c.codes[of_regions]] for c in rows.regions},
        None if rows.ages is None else groups[0],
        np.ones(count, bool),
        np.ones(count, bool),
        Nesting.flat(len(of_regions)),
        meaning_of(rows.title).is_rate and not request.settings.counts,
    )
    if groups:
        _nest_strata(parts, groups, rows, request)
    _nest_regions(parts, rows.table.name, request)
    return parts


def _nest_strata(parts: Parts, columns: list[Labels], rows: Rows, request: Request) -> None:
    file = rows.table.name
    check_memory(
        4 * (int(combined([c.codes for c in columns], len(parts.region)).max()) + 1) ** 2, file
    )
    stratifiers = [
        Stratifier.of(c, c is parts.ages, parts.values, rows.are_events) for c in columns
    ]
    strata = Strata(stratifiers, parts.region, np.nansum(parts.values, axis=0))
    strata.check(file, request, parts.are_rates)
    parts.is_counted = strata.is_counted
    if parts.are_rates:  # every age group has a rate of its own, and other strata have no column
        for column in (column for column in stratifiers if not column.is_age):
            parts.is_finest &= ~(column.contains.sum(axis=0)[column.labels.codes] > 0)
        return
    parts.is_finest, parts.notes = strata.is_finest, strata.notes()
    has_gaps = np.isnan(parts.values).any(axis=0)
    for total in np.flatnonzero(strata.is_counted & ~strata.is_finest & has_gaps).tolist():
        if (inner := strata.finest_within(total)).any():
            _fill_from_parts(parts.values, total, inner)


def _fill_from_parts(values: np.ndarray, total: int, inner: np.ndarray) -> None:
    """Give a total the sum of its parts on the dates on which only they are reported."""
    lacking = np.isnan(values[:, total])
    values[lacking, total] = values[np.ix_(lacking, inner)].sum(axis=1)


def _nest_regions(parts: Parts, file: str, request: Request) -> None:
    count, names = len(parts.nesting.top), parts.region_names
    by_region = sums_by(parts.values, np.where(parts.is_counted, parts.region, -1), count).T
    declared, key = request.settings.total_regions, request.key("total_regions")
    are_a_studys = len(request.regions) > 1 and not request.are_named  # which never overlap
    nesting = find_totals(
        by_region, parts.region_labels, declared is None and not (are_a_studys or parts.are_rates)
    )
    if declared is not None:
        _declare_totals(nesting, declared, parts.region_labels, f"{key}: {file}")
    elif nesting.doubt is not None and not request.knows:
        raise InputError(_doubt_about(parts, nesting.doubt, file, request))
    parts.nesting = nesting
    if len(parts.region) == count and not parts.are_rates:
        for total in np.flatnonzero(nesting.is_total & np.isnan(by_region).any(axis=1)):
            inner = (nesting.top == total) & ~nesting.is_total
            if inner.any():
                at = np.argsort(parts.region)
                _fill_from_parts(parts.values, at[total], inner[parts.region])
    if totals := [names[at] for at in np.flatnonzero(nesting.is_total & ~nesting.is_part)]:
        within = int(nesting.is_part.sum())
        parts.notes.append(f"{listed(totals, 3)} taken for the {within:,} regions within")
    if unlabelled := [names[at] for at in nesting.unlabelled if not nesting.is_part[at]]:
        is_plain = (len(names) > 5 and nesting.is_exact) or all(map(_is_germany, unlabelled))
        parts.warnings += [
            f"{listed(unlabelled, 3)} equals the sum of other regions, and is taken as their "
            f"total. If it is a region beside them, set {key} = []."
        ] * (not is_plain)


def _is_germany(name: str) -> bool:
    return bool(labels_meaning("Germany", {name}))


def _declare_totals(
    nesting: Nesting, declared: Sequence[str], labels: dict[str, list[str]], where: str
) -> None:
    """Take the regions that the user names as totals, which between them hold all others."""
    is_declared = np.zeros(len(nesting.top), bool)
    for name in declared:
        for column in labels.values():
            is_declared |= (rows := np.isin(column, list(labels_meaning(name, set(column)))))
            if rows.any():
                break
        else:
            raise InputError(f"{where} has no region {quote(name)} among those that are read.")
    if is_declared.any():
        nesting.is_total |= is_declared
        nesting.is_part[:] = ~is_declared
        if is_declared.sum() == 1:
            nesting.top[:] = is_declared.argmax()


def _doubt_about(parts: Parts, region: int, file: str, request: Request) -> str:
    name, key = parts.region_names[region], request.key("total_regions")
    for title, column in parts.region_labels.items():
        if is_tier_title(title):
            return (
                f"{file} has areas of several tiers, which may overlap: its column {quote(title)} "
                f"has {listed(list(dict.fromkeys(column)))}. Choose one, as in "
                f"{request.condition_for(title, column[region])}, or list those that add up."
            )
    return (
        f"{file}: {quote(name)} has about as many as other regions together. If it is "
        f"their total, set {key} = [{quote(name)}]. If it is a region beside them, set {key} = []."
    )
