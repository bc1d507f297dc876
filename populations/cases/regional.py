"""Reported cases region by region, matched to a table of regions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from abm_core.errors import InputError, listed, quote
from abm_core.inputs import Source
from abm_core.tables.table import SUMS, plain_key, plain_name
from populations.cases.reading import CaseColumns, KeyName, Labels, read_cases
from populations.cases.series import never_falling, without_dips
from populations.regions import Regions

_BERLIN, _BERLINS_DISTRICTS = "11000", {str(key) for key in range(11001, 11013)}  # the RKI's
_DAYS_WITHOUT_REPORT = 7
_EXPECTED_CASES_TO_WARN = 100  # a region with no cases gets a warning if the mean rate implies more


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
        totals: By date, with a column for each listed region and then for each of `unmatched`.
            They are NaN where there is no report.
        unmatched: The file's labels that match no region.
    """

    name: str
    what: str
    totals: pd.DataFrame
    unmatched: list[str]
    are_daily: bool

    def before(self, start: date, days: int, regions: Regions, wanted: np.ndarray) -> CaseHistory:
        """Return the `days` days before `start`, for the wanted regions that have inhabitants."""
        dates = pd.date_range(end=pd.Timestamp(start) - pd.Timedelta(days=1), periods=days + 1)
        known_from = self.totals.index[0] - pd.Timedelta(days=int(self.are_daily))
        if dates[0] < known_from or dates[-1] > self.totals.index[-1]:
            raise InputError(
                f"{self.name} has reports from {self.totals.index[0]:%Y-%m-%d} to "
                f"{self.totals.index[-1]:%Y-%m-%d}, and the study needs those of the {days} days "
                f"before its start, {start}. Change `start`."
            )
        reported = self.totals[: dates[-1]]
        known = (reported if self.are_daily else without_dips(reported)).ffill().fillna(0)
        totals = known.reindex(dates, fill_value=0).to_numpy()
        kept = wanted & (regions.sizes > 0)
        is_lost = np.append(wanted & ~kept, np.ones(len(self.unmatched), dtype=bool))
        of_simulated, simulated = totals[:, : len(regions)][:, kept], regions.take(kept)
        cleaned = never_falling(pd.DataFrame(of_simulated)).to_numpy(copy=True)
        cleaned[0] = np.clip(
            of_simulated[0], 0, cleaned[-1]
        )  # the days together have their net count
        cleaned = np.maximum.accumulate(cleaned)
        if (is_over := cleaned[-1] > simulated.sizes).any():
            raise InputError(
                f"{self.name} has more cases than inhabitants in {_names(simulated, is_over)}. "
                "Check whether its counts are daily or cumulative."
            )
        labels = np.array([*regions.names, *self.unmatched])
        warnings = list(
            _plausibility_warnings(simulated, of_simulated, totals[-1] * is_lost, labels)
        )
        has_report = reported.notna().to_numpy()[:, : len(regions)][:, kept]
        is_late = ~has_report[:-days].any(axis=0) & (of_simulated[-1] > 0) & (not self.are_daily)
        has_stopped = has_report.any(axis=0) & ~has_report[-_DAYS_WITHOUT_REPORT:].any(axis=0)
        for which, words in (
            (
                is_late,
                "begin only just before the start for {}, so all their cases count as recent",
            ),
            (has_stopped, "end a week or more before the start for {}"),
        ):
            if which.any():
                warnings.append(f"The reports {words.format(_names(simulated, which))}.")
        return CaseHistory(
            cleaned,
            f"{self.what}: {cleaned[-1].sum():,.0f} before the start, of which "
            f"{(cleaned[-1] - cleaned[0]).sum():,.0f} in the last {days} days",
            tuple(warnings),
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
    if (is_implausible := (totals[-1] == 0) & (expected > _EXPECTED_CASES_TO_WARN)).any():
        keys = ", ".join(f'"{key}"' for key in regions.take(is_implausible).keys[:8])
        yield (
            f"No case at all is reported for {_names(regions, is_implausible)}. If another row "
            "holds their cases and inhabitants, as JHU's for New York City does, they are counted "
            f"twice: add without = [{keys}]."
        )


def _names(regions: Regions, chosen: np.ndarray) -> str:
    return listed(regions.take(chosen).names)


def _refuse_ambiguous_names(
    name: str, chosen: Sequence[str], labels: Labels, find: Callable[[str], int | None]
) -> None:
    """Refuse a name that stands in several larger areas, as a county's does in several states."""
    for column in labels:
        pairs = pd.DataFrame({"own": chosen, "other": column}).drop_duplicates()
        pairs = pairs[pairs["other"] != ""]
        if pairs["other"].duplicated().any():  # so these are not the parts of a region
            for label, areas in pairs[pairs["own"].duplicated(keep=False)].groupby("own")["other"]:
                if find(label) is not None:
                    raise InputError(
                        f"{name} has a {quote(label)} in each of {listed(list(areas))}. Give the "
                        "regions keys that this file has too."
                    )


def read_regional_cases(
    source: Source, columns: CaseColumns, key: KeyName, regions: Regions
) -> RegionalCases:
    """Read cases. The regions are named in whichever column matches the most of them."""
    areas: list[str] = []

    def find(label: str) -> int | None:
        found = regions.find(label)
        is_district = found is None and plain_key(label) in _BERLINS_DISTRICTS
        return regions.find(_BERLIN) if is_district else found

    def choose_areas(labels: Labels) -> np.ndarray:
        best = max(labels, key=lambda column: len({*map(find, set(column))} - {None}))
        _refuse_ambiguous_names(source.name, best, labels, find)
        numbers, distinct = pd.factorize(pd.Series(best, dtype=object))
        areas.extend(distinct)
        is_sum = np.array([plain_name(label) in (*SUMS, "all") for label in distinct])
        return np.where(is_sum[numbers], -1, numbers)

    cases = read_cases(source, columns, key, choose_areas, needs_regions=len(regions) > 1)
    if not areas and len(regions) > 1:
        raise InputError(
            f"{source.name} does not say in which region the cases were. Add a column of keys, or "
            f"name it as {key('region_column')}."
        )
    labels = [areas[number] for number in cases.counts] if areas else [regions.keys[0]]
    if all(find(label) is None for label in labels):
        raise InputError(
            f"{source.name} has {listed(labels, 3)}, and none is a region of {regions.origin}, "
            f"which has {listed(regions.keys, 3)}. Set {key('region_column')} to its keys."
        )
    counts = cases.counts.asfreq("D")
    is_reported = counts.notna()
    counts = counts.fillna(0).cumsum() if cases.are_daily else counts.ffill().fillna(0)
    unmatched = [label for label in labels if find(label) is None]
    unmatched_positions = {label: len(regions) + index for index, label in enumerate(unmatched)}
    positions = np.array(
        [
            unmatched_positions[label] if label in unmatched_positions else find(label)
            for label in labels
        ]
    )
    all_positions = range(len(regions) + len(unmatched_positions))
    totals, reports = (
        frame.T.groupby(positions).sum().reindex(all_positions, fill_value=0).T
        for frame in (counts, is_reported)
    )
    what = cases.what + cases.column
    return RegionalCases(source.name, what, totals.where(reports > 0), unmatched, cases.are_daily)
