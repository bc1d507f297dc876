"""The reported cases of one place: summed over its reporting areas, and cleaned of corrections."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.tables.table import SUMS, plain_name
from populations.cases.reading import CaseColumns, KeyName, Labels, read_cases
from populations.regions import rows_of

_Totals = TypeVar("_Totals", pd.Series, pd.DataFrame)

_LONGEST_DIP = 3  # days


class Observations(NamedTuple):
    """One region's reported cases.

    Attributes:
        counts: By date, in ascending order, and only where there is a report.
        are_daily: Whether they are new cases, and not cumulative ones.
        what: Describes what was taken from the file, and how it was read.
    """

    counts: pd.Series
    are_daily: bool
    what: str


def read_observations(
    source: Source,
    columns: CaseColumns,
    key: KeyName,
    named: Sequence[str],
    study_regions: Sequence[str] = (),
) -> Observations:
    """Return the sum of the cases in the `named` regions, or else the study's, or else all."""
    names, descriptions = named or study_regions, []

    def choose_areas(labels: Labels) -> np.ndarray:
        chosen, description = _select_entries(labels, names, bool(named), source.name, key)
        descriptions.append(description)
        areas = pd.factorize(pd.Series(list(zip(*labels, strict=True)), dtype=object))[0]
        return np.where(chosen, areas, -1)

    cases = read_cases(source, columns, key, choose_areas, needs_regions=bool(named))
    counts = cases.counts
    if not cases.are_daily:  # an area that skips a date has not gone back to 0
        counts = counts.dropna(how="all").ffill()
    what = cases.what + "".join(descriptions) + cases.column
    return Observations(counts.sum(axis=1, min_count=1).dropna(), cases.are_daily, what)


def _select_entries(
    labels: Labels, names: Sequence[str], named_by_user: bool, file: str, key: KeyName
) -> tuple[np.ndarray, str]:
    """Return which entries belong to the regions with these names, and a description of them."""
    is_single = all(len(set(column)) == 1 for column in labels)
    if not names or ([plain_name(name) for name in names] == ["all"] and named_by_user):
        is_sum = np.any([[plain_name(x) in (*SUMS, "all") for x in c] for c in labels], axis=0)
        return ~is_sum | is_sum.all(), " in all regions"
    chosen = np.zeros(len(labels[0]), dtype=bool)
    for name in names:
        if (rows := rows_of(name, labels)) is not None:
            chosen |= rows
        elif is_single and not named_by_user:
            return ~np.zeros_like(chosen), f" in {labels[0][0]}"
        else:
            known = dict.fromkeys(label for column in labels for label in column if label)
            raise InputError(
                f"{file} has no region {quote(name)}. Set {key('region')} to the ones to add up, "
                f'or to "all". {suggest(name, known)}'
            )
    return chosen, f" in {', '.join(names) if len(names) < 9 else f'{len(names):,} regions'}"


def without_dips(totals: _Totals) -> _Totals:
    """Set cumulative counts to NaN where they fall but recover within three days."""
    known = totals.ffill()
    is_low = known < known.cummax()
    day = (0 * known + 1).cumsum().mask(is_low)
    return totals.mask(is_low & (day.bfill() - day.ffill() <= _LONGEST_DIP + 1))


def never_falling(totals: _Totals) -> _Totals:
    """Make cumulative counts non-decreasing, by taking each correction off the days before it."""
    return totals[::-1].cummin()[::-1].clip(lower=0)
