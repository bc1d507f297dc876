"""Reported cases region by region, matched to a table of regions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK
from abm_core.errors import InputError, listed, quote
from abm_core.inputs import Source
from abm_core.tables.table import plain_key
from populations.nesting import FINEST_LEVEL, Nesting, is_tier_title, level_of
from populations.regions import Regions
from populations.surveillance.gaps import FEW, DailyTotals, never_falling, without_dips
from populations.surveillance.reports import Reports, read_reports
from populations.surveillance.settings import Request
from populations.surveillance.titles import CUMULATIVE, EVENTS

_BERLIN, _BERLINS_DISTRICTS = "11000", {str(key) for key in range(11001, 11013)}  # the RKI's
_TOO_MANY_FOR_NONE = 100  # cases that a region would have at the mean rate


@dataclass(frozen=True)
class CaseHistory:
    """The cases reported up to the start of a study.

    Attributes:
        totals: Cumulative cases, which never fall, at the end of each of the last days by region.
        warnings: What had to be left out or corrected.
    """

    totals: np.ndarray
    description: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RegionalCases:
    """Cumulative cases on every day of a table.

    Attributes:
        reports: The table as it was read.
        daily: With a column for each listed region, and then for each of `unmatched`.
        has_rows: For each listed region, whether the table has it.
        unmatched: The table's regions that are in none of those listed.
    """

    reports: Reports
    daily: DailyTotals
    has_rows: np.ndarray
    unmatched: list[str]

    def before(self, start: date, days: int, regions: Regions, wanted: np.ndarray) -> CaseHistory:
        """Return the `days` days before `start`, for the wanted regions that have inhabitants."""
        name, known, kept = (
            self.reports.rows.table.name,
            self.daily.dates,
            wanted & (regions.sizes > 0),
        )
        end = (pd.Timestamp(start) - known[0]).days
        if not days < end <= len(known):
            first = known[int(self.reports.kind != CUMULATIVE)]
            raise InputError(
                f"{name} has reports from {first:%Y-%m-%d} to {known[-1]:%Y-%m-%d}, and the study "
                f"needs those of the {days} days before its start, {start}. Change `start`."
            )
        totals = self.daily.totals[:end]
        if self.reports.kind == CUMULATIVE:
            totals = without_dips(pd.DataFrame(totals)).ffill().to_numpy()
        totals, simulated = totals[-days - 1 :], regions.take(kept)
        reported, on_absent = self._with_absent_regions(
            totals[:, : len(regions)][:, kept], simulated, self.has_rows[kept]
        )
        cleaned = never_falling(pd.DataFrame(reported)).to_numpy(copy=True)
        cleaned[0] = np.clip(reported[0], 0, cleaned[-1])  # so the days add up to their net count
        cleaned = np.maximum.accumulate(cleaned)
        if (is_over := cleaned[-1] > simulated.sizes).any():
            raise InputError(
                f"{name} has more cases than inhabitants in {_names(simulated, is_over)}. "
                "Check whether its counts are daily or cumulative."
            )
        is_lost = np.append(wanted & ~kept, np.ones(len(self.unmatched), dtype=bool))
        labels = np.array([*regions.names, *self.unmatched])
        warnings = (
            *self.reports.warnings,
            *on_absent,
            *_plausibility_warnings(simulated, reported, totals[-1] * is_lost, labels),
            *self._on_gaps(slice(end - days - 1, end), simulated, np.flatnonzero(kept)),
        )
        return CaseHistory(
            cleaned,
            f"{cleaned[-1].sum():,.0f} before the start, of which "
            f"{(cleaned[-1] - cleaned[0]).sum():,.0f} in the last {days} days. "
            f"{self.reports.description}",
            warnings,
        )

    def _with_absent_regions(
        self, totals: np.ndarray, regions: Regions, has_rows: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """Give regions that the table lacks the others' cases a head, unless those are few.

        Many tables list a region only from its first case on, so a small one may truly have none.
        """
        if has_rows.all() or (self.reports.kind == EVENTS and has_rows.any()):
            return totals, []
        if not has_rows.any():
            raise InputError(
                f"{self.reports.rows.table.name} has no reports for {_names(regions, ~has_rows)}, "
                "so none of its cases could start the model. Name the column that has these "
                f"regions as {self.reports.request.key('region_column')}."
            )
        expected = np.outer(totals.sum(axis=1), regions.sizes) / regions.sizes[has_rows].sum()
        is_missing = ~has_rows & (expected[-1] > _TOO_MANY_FOR_NONE)
        outcomes = {
            "They are not taken as 0, but start with the others' cases a head.": is_missing,
            "Few cases are to be expected there, so they start with none.": ~has_rows & ~is_missing,
        }
        return np.where(is_missing, expected.round(), totals), [
            f"{self.reports.name}: all reports are missing for {_names(regions, which)}. {outcome}"
            for outcome, which in outcomes.items()
            if which.any()
        ]

    def _on_gaps(self, days: slice, regions: Regions, columns: np.ndarray) -> Iterator[str]:
        """Say where the start rests on estimates in place of missing counts."""
        is_missing = self.daily.is_missing[days][:, columns] & self.has_rows[columns]
        estimated = self.daily.estimated[days][1:, columns].sum(axis=0)
        is_late, has_stopped = is_missing[0], is_missing[-1] & ~is_missing[0]
        for which, words in (
            (is_late, "begin only just before the start"),
            (has_stopped, "end a day or more before the start"),
            (is_missing[1:].any(axis=0) & ~is_late & ~has_stopped, "have gaps before the start"),
        ):
            if which.any():
                yield (
                    f"The reports {words} for {_names(regions, which)}. The missing counts are "
                    f"not taken as 0: about {estimated[which].sum():,.0f} cases are estimated."
                )
        first_week = self.daily.totals[: WEEK + 1, columns].sum(axis=1)
        if self.reports.kind != CUMULATIVE and np.diff(first_week[:4]).mean() > FEW:
            yield (
                f"{self.reports.name} begins in mid-epidemic. The cases before the first report "
                "are missing, so the cumulative cases and the immune at the start are too few."
            )


def _plausibility_warnings(
    regions: Regions, totals: np.ndarray, lost: np.ndarray, labels: np.ndarray
) -> Iterator[str]:
    if lost.any():
        yield (
            f"{lost.sum():,.0f} cases belong to no region with inhabitants, and are left out: "
            f"{listed(labels[lost != 0].tolist())}."
        )
    if (has_fallen := totals[-1] < totals[0]).any():
        yield (
            f"Corrections outweigh the last days' cases in {_names(regions, has_fallen)}, so "
            "nobody starts infected there."
        )
    expected = regions.sizes * totals[-1].sum() / regions.sizes.sum()
    if (is_implausible := (totals[-1] == 0) & (expected > _TOO_MANY_FOR_NONE)).any():
        keys = ", ".join(f'"{key}"' for key in regions.take(is_implausible).keys[:8])
        yield (
            f"No case at all is reported for {_names(regions, is_implausible)}. If another row "
            "holds their cases and inhabitants, as JHU's for New York City does, they are counted "
            f"twice: add without = [{keys}]."
        )


def _names(regions: Regions, chosen: np.ndarray) -> str:
    return listed(regions.take(chosen).names)


def read_regional_cases(
    source: Source, request: Request, regions: Regions, wanted: np.ndarray | None = None
) -> RegionalCases:
    """Read cases, whose regions are named in whichever column matches the most wanted ones."""

    @cache
    def find(label: str) -> int:
        found = regions.find(label)
        if found is None and plain_key(label) in _BERLINS_DISTRICTS:
            found = regions.find(_BERLIN)
        return -1 if found is None else found

    reports = read_reports(source, request._replace(knows=lambda label: find(label) >= 0))
    parts, column_key = reports.parts, request.key("region_column")
    if not parts.region_labels and len(regions) > 1:
        raise InputError(
            f"{source.name} does not say in which region the cases were. Add a column of keys, or "
            f"name it as {column_key}."
        )
    is_wanted = np.append(np.ones(len(regions), bool) if wanted is None else wanted, False)

    def matches(labels: Sequence[str]) -> tuple[int, int]:
        found = list({*map(find, labels)} - {-1})
        return is_wanted[found].sum(), len(found)

    columns = list(parts.region_labels.values())[: 1 if request.settings.region_column else None]
    labels = max(columns, key=matches, default=[regions.keys[0]])
    positions = np.array([find(label) for label in labels])
    if (positions < 0).all():
        raise InputError(
            f"{source.name} has {listed(labels, 3)}, and none is a region of {regions.origin}, "
            f"which has {listed(regions.keys, 3)}. Set {column_key} to its keys."
        )
    is_counted = _counted_once(positions, parts.nesting)
    _refuse_namesakes(source.name, labels, parts.region_labels, is_counted & (positions >= 0))
    names = np.array(
        [x or name for x, name in zip(labels, parts.region_names, strict=True)], object
    )
    is_unmatched = is_counted & (positions < 0)
    numbers, unmatched = pd.factorize(names[is_unmatched])
    positions[is_unmatched] = len(regions) + numbers
    groups = np.where(is_counted, positions, -1)[parts.region]
    chosen = parts.is_counted & (groups >= 0)
    daily = reports.running_totals(chosen).added_up(groups[chosen], len(regions) + len(unmatched))
    return RegionalCases(
        reports, daily, np.isin(np.arange(len(regions)), positions), list(unmatched)
    )


def _counted_once(positions: np.ndarray, nesting: Nesting) -> np.ndarray:
    """Return which of a table's regions to count, given the listed region that each matches.

    Within a listed region a total stands for its parts. Of the table's other regions, those
    count that neither hold nor may lie within one that is matched.
    """
    is_matched = positions >= 0
    with_outer_total = np.isin(positions, positions[nesting.is_total & ~nesting.is_part])
    with_total = np.isin(positions, positions[nesting.is_total])
    is_within = np.where(with_outer_total, nesting.is_part, with_total & ~nesting.is_total)
    is_elsewhere = ~nesting.is_total & ~(nesting.is_part & (is_matched & nesting.is_total).any())
    return np.where(is_matched, ~is_within, is_elsewhere)


def _refuse_namesakes(
    file: str, labels: Sequence[str], columns: Mapping[str, Sequence[str]], is_used: np.ndarray
) -> None:
    """Refuse a name that stands in several larger areas, as a county's does in several states."""
    own_level = next((level_of(title) for title, own in columns.items() if own is labels), 0)
    for title, column in columns.items():
        pairs = pd.DataFrame({"own": labels, "other": column, "is_used": is_used})
        pairs = pairs[pairs["other"] != ""].drop_duplicates(["own", "other"])
        are_larger = level_of(title) < own_level < FINEST_LEVEL or pairs["other"].duplicated().any()
        if are_larger and not is_tier_title(title):
            repeated = pairs[pairs["is_used"] & pairs["own"].duplicated(keep=False)]
            for label, areas in repeated.groupby("own")["other"]:
                if len(areas) > 1:
                    raise InputError(
                        f"{file} has a {quote(label)} in each of {listed(list(areas))}. Give the "
                        f"regions keys that this file has too, or choose rows by {quote(title)} "
                        "with `where`."
                    )
