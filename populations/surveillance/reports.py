"""The one reader of surveillance data: from a published table to counts by date and part."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK
from abm_core.errors import InputError, listed, quote
from abm_core.inputs import Source
from abm_core.tables.table import plain_name
from populations.surveillance import gaps
from populations.surveillance.gaps import DailyTotals, as_dates
from populations.surveillance.kinds import choose_kind, is_list_of_events
from populations.surveillance.labels import combined
from populations.surveillance.parts import (
    Parts,
    arrange,
    by_date,
    count_repeats,
    find_strata,
    identify_regions,
)
from populations.surveillance.rows import Rows, read_rows
from populations.surveillance.settings import Request
from populations.surveillance.titles import (
    CUMULATIVE,
    DAILY,
    EVENTS,
    ROLLING,
    STOCK,
    WEEKLY,
    meaning_of,
    quantity_in_file_name,
)

_KINDS_IN_WORDS = {
    ROLLING: "rolling 7-day sums of {}",
    STOCK: "a stock of {}",
    EVENTS: "a list of {}",
    CUMULATIVE: "cumulative {}",
    DAILY: "daily {}",
    WEEKLY: "weekly {}",
}


@dataclass(frozen=True, eq=False)
class Reports:
    """A series as it was read.

    Attributes:
        quantity: What is counted, if anything says.
        kind: Such as `DAILY` or `STOCK`.
        guessed: Words for how the kind was told, unless a title or the user gave it.
    """

    request: Request
    rows: Rows
    parts: Parts
    quantity: str | None
    kind: str
    guessed: str

    @property
    def name(self) -> str:
        """The file's name, without its folder."""
        return Path(self.rows.table.name).name

    @property
    def is_rate(self) -> bool:
        """Whether the values are rates or shares, which do not add up."""
        return self.parts.are_rates

    @property
    def warnings(self) -> list[str]:
        """What to know about how it was read."""
        return [*self.rows.warnings, *self.parts.warnings]

    @cached_property
    def description(self) -> str:
        """The column, rows, dates, kind and total that were taken, and what was left out."""
        rows, (first, last) = self.rows, as_dates(self.parts.days[[0, -1]])
        what = "a rate or share" if self.is_rate else _KINDS_IN_WORDS[self.kind]
        facts = [
            f"{what.format(self._counted())}{self.guessed}{rows.taken}",
            f"{np.count_nonzero(np.bincount(rows.in_table)):,} of {rows.table.rows_in_file:,} "
            f"rows, from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
            + f", {rows.dates.how}"
            * bool(rows.dates.how),
            *self.parts.notes,
            self._amount(),
        ]
        if rows.versions is not None:
            versions = as_dates(pd.unique(rows.versions))
            facts.append(
                f"the latest of {len(versions):,} versions, up to {versions.max():%Y-%m-%d}"
            )
        columns = [f"the columns {listed(rows.passed_over, 4)}"] * bool(rows.passed_over)
        if left_out := [*rows.table.left_out, *rows.left_out, *columns]:
            facts.append(f"left out: {', '.join(left_out)}")
        return f"{self.name}: {'; '.join(facts)}"

    def running_totals(self, chosen: np.ndarray, values: np.ndarray | None = None) -> DailyTotals:
        """Return the running totals of the chosen parts on every day, with their gaps filled.

        Args:
            chosen: Which parts.
            values: By date and part, in place of the counts.

        Raises:
            InputError: If the series is no flow.
        """
        days, values = self.parts.days, (self.parts.values if values is None else values)[:, chosen]
        if self.kind == STOCK:
            what = "a rate or a share" if self.is_rate else "a stock, like occupied beds,"
            raise InputError(
                f"{self.rows.table.name}: {quote(self.rows.title)} is {what} and no count of new "
                f"cases. Name another column as {self.request.key('count_column')}. If it is one "
                f'after all, set {self.request.key("counts")} = "daily" or "cumulative".'
            )
        if self.kind == CUMULATIVE:
            return gaps.from_totals(days, values)
        if self.kind == ROLLING:
            is_used = self._are_whole_weeks_apart()
            return gaps.from_new_counts(days[is_used], values[is_used], WEEK, may_catch_up=False)
        is_weekly = self.kind == WEEKLY or self.rows.dates.are_weeks
        return gaps.from_new_counts(days, values, WEEK if is_weekly else gaps.usual_period(days))

    def whole(self) -> tuple[DailyTotals, list[str]]:
        """Return the running total of all parts together, and warnings about its gaps."""
        totals = self.running_totals(self.parts.in_whole)
        whole = totals.added_up(np.zeros(totals.totals.shape[1], np.int64), 1)
        if not (missing := totals.is_missing.any(axis=1)).any():
            return whole, []
        names = np.array(self.parts.region_names)[self.parts.region[self.parts.in_whole]]
        lacking = list(dict.fromkeys(names[totals.is_missing.any(axis=0)].tolist()))
        first, last = totals.dates[missing][[0, -1]]
        return whole, [
            f"{self.name}: counts are missing{f' for {listed(lacking)}' * (len(set(names)) > 1)} "
            f"on {missing.sum():,} days from {first:%Y-%m-%d} to {last:%Y-%m-%d}. They are not "
            f"taken as 0: about {totals.estimated.sum():,.0f} are estimated from the days around "
            "them."
        ]

    def imported(self) -> np.ndarray | None:
        """Return the running total of imported cases on the days of `whole`, if it is known."""
        if self.rows.imported is None:
            return None
        values = by_date(self.parts.days, self.rows, self.parts.of_row, self.rows.imported)
        return self.running_totals(self.parts.in_whole, values).totals.sum(axis=1)

    def _counted(self) -> str:
        """Return the quantity, and say so if nothing in the file names it."""
        is_said = meaning_of(self.rows.title).quantity or quantity_in_file_name(self.name)
        if is_said or self.request.settings.quantity:
            return str(self.quantity)
        return f"counts, taken as {self.quantity}" if self.quantity else "counts"

    def _are_whole_weeks_apart(self) -> np.ndarray:
        """Return every seventh report back from the last. Rolling sums on those do not overlap."""
        return (self.parts.days[-1] - self.parts.days) % WEEK == 0

    def _amount(self) -> str:
        """Return words for the total that was read, by which a misreading shows."""
        values = self.parts.values[:, self.parts.in_whole]
        if self.is_rate:
            return f"from {np.nanmin(values):g} to {np.nanmax(values):g}"
        if self.kind == STOCK:
            return f"at most {np.nansum(values, axis=1).max():,.0f}"
        if self.kind == CUMULATIVE:
            last = len(values) - 1 - np.isnan(values)[::-1].argmin(axis=0)
            return f"{np.nansum(values[last, np.arange(len(last))]):,.0f} in the end"
        values = values[self._are_whole_weeks_apart()] if self.kind == ROLLING else values
        return f"{np.nansum(values):,.0f} in all"


def read_reports(source: Source, request: Request) -> Reports:
    """Read the series that a caller wants."""
    wanted = request.quantity
    source = request.settings.applied_to(source, request.key)
    filtered = [condition.column for condition in source.where]
    request = request._replace(quantity=request.settings.quantity or wanted, filtered=filtered)
    rows = read_rows(source, request)
    if wanted and (quantity := _quantity_of(rows, request)) != wanted:
        warning = f"{Path(source.name).name} counts {quantity}, which are used as {wanted} here."
        rows = replace(rows, warnings=(*rows.warnings, warning))
    return from_rows(rows, request)


def from_rows(rows: Rows, request: Request) -> Reports:
    """Sort rows into the parts of a series, and find its kind."""
    has_blanks = bool(np.isnan(rows.values).any())
    rows = _with_counts(_up_to_version(rows, request))
    first = rows.dates.days.min()
    times = rows.dates.days - first
    days = first + np.flatnonzero(np.bincount(times))
    regions = identify_regions(rows, times)
    groups = regions if rows.ages is None else combined([regions, rows.ages.codes], len(times))
    rows = _without_false_versions(rows, times, groups, request)
    if rows.versions is not None:
        times = combined([times, rows.versions - rows.versions.min()], len(times))
    strata, repeats = ([], 0) if rows.are_events else find_strata(rows, times, groups)
    if rows.are_events:
        _check_list_of_events(rows, request)
    elif not (has_blanks or request.settings.counts):
        rows = replace(rows, are_events=is_list_of_events(rows, days, groups, strata, repeats))
    for labels in strata:
        if (is_imported := labels.where(lambda text: "import" in text.casefold())).any():
            rows = replace(rows, imported=rows.values * is_imported)
    if rows.are_events:
        summed = [labels.title for labels in strata]
        rows = replace(
            rows,
            taken=rows.taken + f", added up over {listed(summed)}" * bool(summed),
            passed_over=[title for title in rows.passed_over if title not in summed],
        )
        strata, days = [], np.arange(days[0], days[-1] + 1, WEEK if rows.dates.are_weeks else 1)
    elif repeats:
        keys = combined([times, groups, *(labels.codes for labels in strata)], len(times))
        return from_rows(_without_repeats(rows, keys, request), request)
    parts = arrange(rows, days, regions, strata, request)
    return Reports(
        request, rows, parts, _quantity_of(rows, request), *choose_kind(rows, parts, request)
    )


def _check_list_of_events(rows: Rows, request: Request) -> None:
    """Refuse to count the rows of a table without counts, if every date has equally many."""
    by_date = np.unique(rows.dates.days, return_counts=True)[1]
    has_no_counts = not rows.title and (rows.values == 1).all()
    if has_no_counts and not request.settings.counts and np.ptp(by_date) <= by_date.max() / 100:
        raise InputError(
            f"{rows.table.name} has no column of counts, among {listed(rows.table.titles)}. Name "
            f"one as {request.key('count_column')}. If each row is a case, set "
            f'{request.key("counts")} = "events".'
        )


def _quantity_of(rows: Rows, request: Request) -> str | None:
    """Return what the counts are of, refusing another quantity than the one wanted."""
    settings, name = request.settings, rows.table.name
    in_title = meaning_of(rows.title).quantity
    said = in_title or quantity_in_file_name(name)
    is_chosen = settings.count_column or settings.quantity or (in_title and request.filtered)
    if said and request.quantity and said != request.quantity and not is_chosen:
        raise InputError(
            f"{name} holds {said} and not {request.quantity}, going by its "
            f"{'heading' if in_title else 'name'}. To use them all the same, set "
            f"{request.key('quantity')} = {quote(said)}. If it does hold {request.quantity}, set "
            f"{request.key('quantity')} = {quote(request.quantity)}."
        )
    if (
        in_title in ("active cases", "hospital patients")
        and quantity_in_file_name(name) == "intensive care"
    ):
        return "intensive care"
    return in_title or settings.quantity or said or request.quantity


def _up_to_version(rows: Rows, request: Request) -> Rows:
    if (as_of := request.settings.as_of) is None:
        return rows
    if rows.versions is None:
        raise InputError(
            f"{rows.table.name} has no versions to choose from with {request.key('as_of')}. Leave "
            f"that out, or set {request.key('as_of_column')}."
        )
    if not (is_known := as_dates(rows.versions) <= pd.Timestamp(as_of)).any():
        first = as_dates(rows.versions).min()
        raise InputError(
            f"{rows.table.name} has no version up to {as_of}. Its first is of {first:%Y-%m-%d}."
        )
    return rows.take(is_known, "counts of later versions")


def _with_counts(rows: Rows) -> Rows:
    """Drop the rows without a count, and name the regions that have no other."""
    has_count = ~np.isnan(rows.values)
    if not has_count.any():
        raise InputError(f"{rows.table.name} has no counts for the regions chosen.")
    kept = rows.take(has_count, "missing counts")
    for before, after in zip(rows.regions, kept.regions, strict=True) if kept is not rows else ():
        if silent := sorted(set(before.present()) - set(after.present()) - {""}):
            warning = f"Every count of {listed(silent)} is missing, so it is left out."
            return replace(kept, warnings=(*kept.warnings, warning))
    return kept


def _without_false_versions(
    rows: Rows, times: np.ndarray, groups: np.ndarray, request: Request
) -> Rows:
    """Keep the dates of publication only if some count was published on several."""
    if rows.versions is None:
        return rows
    if rows.are_events:  # each version lists all events
        is_sure = request.settings.as_of_column or re.search(
            "as_of|datenstand|version|vintage", plain_name(rows.versions_title)
        )
        if is_sure and np.ptp(rows.versions):
            raise InputError(
                f"{rows.table.name} lists its events in several versions. Choose one with "
                f"{request.key('where')} and the column {quote(rows.versions_title)}."
            )
        return replace(rows, versions=None)
    versions = combined([times, rows.versions - rows.versions.min()], len(times))
    is_repeated = count_repeats(versions, groups) < count_repeats(times, groups)
    return rows if is_repeated else replace(rows, versions=None)


def _without_repeats(rows: Rows, keys: np.ndarray, request: Request) -> Rows:
    """Keep one row of a date if a total or a stock is repeated or updated, and refuse any other."""
    written = rows.cells().cells.to_numpy(zero_copy_only=False)  # a later time sorts later
    frame = pd.DataFrame({"key": keys, "value": rows.values, "written": written})
    is_repeat = wrong = frame.duplicated("key").to_numpy()
    meaning = meaning_of(rows.title)
    kind = request.settings.counts or meaning.kind or (CUMULATIVE if meaning.says_total else None)
    if kind in (CUMULATIVE, STOCK):
        is_repeat = (
            frame.sort_values("written").duplicated("key", keep="last").sort_index().to_numpy()
        )
        wrong = (frame.duplicated(["key", "written"]) & ~frame.duplicated()).to_numpy()
    rows.cells().refuse(
        wrong,
        "That date has a row already. Keep one, name the column that tells them apart as "
        f"{request.key('region_column')}, or choose rows with {request.key('where')}. If each row "
        f'is a group of events, set {request.key("counts")} = "events".',
    )
    return rows.take(~is_repeat, "rows that repeat others")
