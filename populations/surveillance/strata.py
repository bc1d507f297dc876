"""Which age groups, sexes or other strata of a region contain which, and which add up to it."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, listed, quote
from populations.nesting import find_totals
from populations.surveillance.columns import age_range
from populations.surveillance.gaps import sums_by
from populations.surveillance.labels import Labels, combined, one_row_of_each
from populations.surveillance.settings import Request
from populations.surveillance.titles import is_sex_title
from populations.survey import MAX_AGE


class Stratifier(NamedTuple):
    """A column that splits regions into strata.

    Attributes:
        labels: Its label for each part.
        ages: For each of its texts the ages that it covers, if it is an age group.
        contains: For each pair of its texts, whether the first is a total that holds the second.
    """

    labels: Labels
    is_age: bool
    ages: Sequence[range | None]
    contains: np.ndarray

    @property
    def is_total(self) -> np.ndarray:
        """Which parts have a label that holds others."""
        return self.contains.sum(axis=1)[self.labels.codes] > 0

    @classmethod
    def of(cls, labels: Labels, is_age: bool, values: np.ndarray, are_events: bool) -> "Stratifier":
        """Find the totals among a column's labels, given the values by date and part.

        An event is listed once, so in a list of events only a word such as `Total` marks one.
        """
        present, codes = np.unique(labels.codes, return_inverse=True)
        texts = [labels.texts[code] for code in present]
        # Bare numbers may be codes of age groups, of which one stands for all ages.
        ages = [age_range(t) if is_age and not (t.isdigit() or are_events) else None for t in texts]
        sums = sums_by(np.nan_to_num(values), codes, len(texts)).T
        by_arithmetic = sum(map(bool, ages)) < 2 and not are_events
        nesting = find_totals(sums, {labels.title: texts}, by_arithmetic)
        contains = nesting.top == np.arange(len(texts))[:, None]
        for outer, own in enumerate(ages):
            if own:
                is_everyone = own.start == 0 and own.stop > MAX_AGE
                contains[outer] = [
                    is_everyone and not contains[inner, outer]
                    if other is None
                    else own != other and own.start <= other.start and other.stop <= own.stop
                    for inner, other in enumerate(ages)
                ]
        np.fill_diagonal(contains, False)
        return cls(Labels(labels.title, texts, codes), is_age, ages, contains)


class Strata:
    """The strata of all regions. Each part of a series is one stratum of one region.

    Attributes:
        is_counted: Which parts make up their region. A published total stands for what it holds.
        is_finest: Which parts make it up without any total.
    """

    def __init__(self, columns: list[Stratifier], region: np.ndarray, sizes: np.ndarray) -> None:
        self._columns, self._region = columns, region
        self._of_part = combined([column.labels.codes for column in columns], len(region))
        sample = one_row_of_each(self._of_part)
        self._holds = np.ones((len(sample), len(sample)), bool)
        overlap, patterns = self._holds.copy(), np.zeros(len(sample), np.int64)
        for column in columns:
            codes = column.labels.codes[sample]
            holds = (column.contains | np.eye(len(column.contains), dtype=bool))[
                np.ix_(codes, codes)
            ]
            self._holds &= holds
            overlap &= holds | holds.T
            patterns = 2 * patterns + column.is_total[sample]
        for relation in (self._holds, overlap):
            np.fill_diagonal(relation, False)
        everything, patterns = np.ones(len(region), bool), patterns[self._of_part]
        self.is_counted, self.is_finest = (
            ~self._has_a_relative(everything, relation) for relation in (self._holds, self._holds.T)
        )
        # With counts by age and counts by sex, but none by both, either set is the whole.
        for chosen in (self.is_counted, self.is_finest):
            if (clashes := chosen & self._has_a_relative(chosen, overlap)).any():
                fullest = np.bincount(patterns[clashes], sizes[clashes]).argmax()
                chosen &= ~clashes | (patterns == fullest)

    def finest_within(self, part: int) -> np.ndarray:
        """Return which of the finest parts a total holds."""
        is_held = self._holds[self._of_part[part]][self._of_part]
        return is_held & self.is_finest & (self._region == self._region[part])

    def notes(self) -> list[str]:
        """Say for each column whether its total was taken, or its strata were added up."""
        notes = []
        for column in self._columns:
            labels, title = column.labels, column.labels.title or "age"
            names = labels.take(self.is_counted).present()
            is_total = column.is_total & self.is_counted
            if is_total.any():
                notes.append(
                    f"{listed(labels.take(is_total).present(), 3)} taken for every {title} within"
                )
            elif len(names) > 1:
                notes.append(f"added up over {title} ({listed(names, 4)})")
        return notes

    def check(self, file: str, request: Request, are_rates: bool) -> None:
        """Refuse to add up strata that overlap, or of which nothing says that they are parts."""
        for column in self._columns:
            labels = column.labels.take(self.is_counted)
            if column.is_age and not are_rates:
                self._refuse_overlapping_ages(column, file, request)
            is_origin = all(re.search("local|import", text.casefold()) for text in labels.texts)
            adds_up = (
                is_origin or is_sex_title(labels.title) or request.has_condition_on(labels.title)
            )
            if (
                len(names := labels.present()) > 1
                and not column.is_age
                and (are_rates or not adds_up)
            ):
                raise InputError(
                    f"{file} has a row for each {quote(labels.title)} on one date: "
                    f"{listed(labels.texts)}. Choose one, as in "
                    f"{request.condition_for(labels.title, names[0])}, or list those that add up. "
                    f"If they are regions, set {request.key('region_column')} = "
                    f"{quote(labels.title)}."
                )

    def _refuse_overlapping_ages(self, column: Stratifier, file: str, request: Request) -> None:
        codes, texts = column.labels.codes, column.labels.texts
        counted = [code for code in np.unique(codes[self.is_counted]) if column.ages[code]]
        for one, other in combinations(counted, 2):
            shared = set(column.ages[one] or ()) & set(column.ages[other] or ())
            are_nested = column.contains[one, other] or column.contains[other, one]
            regions = (self._region[self.is_counted & (codes == code)] for code in (one, other))
            if len(shared) > 1 and not are_nested and len(np.intersect1d(*regions)):  # 0-5, 5-10
                raise InputError(
                    f"{file}: the ages {quote(texts[one])} and {quote(texts[other])} overlap, so "
                    f"they cannot be added up. Choose groups with {request.key('where')}, or "
                    f"columns with {request.key('count_column')}."
                )

    def _has_a_relative(self, among: np.ndarray, relation: np.ndarray) -> np.ndarray:
        """Return the parts to which one of some parts, in the same region, has a relation."""
        is_there = np.zeros((int(self._region.max()) + 1, len(relation)), np.float32)
        is_there[self._region[among], self._of_part[among]] = 1
        return (is_there @ relation)[self._region, self._of_part] > 0
