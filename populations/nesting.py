"""Find the totals that a table lists beside their parts, so that nothing is counted twice.

Labels suggest which rows a row could be the total of, and arithmetic decides. The stronger the
suggestion, the more the sums may differ: a published total also counts the unassigned.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import permutations

import numpy as np

from abm_core.tables.table import SUMS, plain_name
from populations import germany

LabelColumns = Mapping[str, Sequence[str]]  # by title, a label for each row

FINEST_LEVEL = 5
_LEVELS = (
    r"continent|kontinent|world",
    r"country|countries|nation|stato|pa[ií]s|pays|^land\b|overview",
    r"state|province|region|regi[aã]o|bundesland|canton|kanton|ccaa|comunidad|voivod|wojew|estado"
    r"|prefecture|^reg$",
    r"county|counties|kreis|district|bezirk|admin ?2|provincia|d[eé]partement|authority|utla|fips"
    r"|\bags\b|powiat|^dep$|kommun|^län$",
    r"munic[ií]p|city|town|gemeinde|gemeente|comune|commune|borough|ltla|tract|ward|zip|postcode",
)
_TIER_TITLE = (
    r"(area|region|geo|location|entity|admin|nuts|agg)\w* ?(type|level)|^(level|tier)$"
    r"|ebene|^geography ?\d?$|granularity"
)
_TOTAL_LABEL = re.compile(
    rf"({'|'.join(SUMS)}|all|alle|totale|totaal|totals|todos|tutti|tous|ogółem|overall|world|global"
    r"|national|nationwide|(total|all|both)[ _].+|.+[ _](total|gesamt|insgesamt))"
)

# By what share of a total the sum of its parts may differ from it
_ROUNDING, _CLOSE, _UNASSIGNED = 1e-9, 0.03, 0.25
_MOST_TIERS = 12
_MOST_ROWS_SOLVED = 300  # for totals of any other rows, which takes the cube of their number
_LEAST_SOLVED = 50  # in a row, below which an exact sum can be a coincidence


@dataclass
class Nesting:
    """Which rows of a table contain which others.

    The rows that are no `is_part` add up to the whole, and so do those that are no `is_total`, less
    whatever was assigned to no part.

    Attributes:
        is_total: Which rows are the total of others.
        is_part: Which rows are counted in another.
        top: For each row, the outermost total that it is known to be in, or else itself.
        unlabelled: The totals that only arithmetic shows to be totals.
        is_exact: Whether those are exactly the sums of their parts.
        doubt: A row that may or may not be a total, if there is one.
    """

    is_total: np.ndarray
    is_part: np.ndarray
    top: np.ndarray
    unlabelled: list[int] = field(default_factory=list)
    is_exact: bool = True
    doubt: int | None = None

    @classmethod
    def flat(cls, rows: int) -> "Nesting":
        """Return the nesting of rows of which none contains another."""
        return cls(np.zeros(rows, bool), np.zeros(rows, bool), np.arange(rows))

    def add(self, total: int, parts: np.ndarray) -> None:
        """Record that a row is the total of others."""
        self.is_total[total] = self.is_part[parts] = True
        self.top[parts] = total

    def resolve_tops(self) -> "Nesting":
        """Follow `top` from each row's nearest total to its outermost one."""
        for _ in range(_MOST_TIERS):
            self.top = self.top[self.top]
        return self


@lru_cache(256)
def level_of(title: str) -> int:
    """Return how fine the areas are that a word names, from 0 for continents to `FINEST_LEVEL`."""
    words = plain_name(title).replace("_", " ")
    levels = [level for level, pattern in enumerate(_LEVELS) if re.search(pattern, words)]
    if "provincia" in words or re.search("sub region|landkreis", words):
        return max(levels)
    return min(levels, default=FINEST_LEVEL)


@lru_cache(256)
def is_tier_title(title: str) -> bool:
    """Return whether a column's title says that it holds the kind of area, such as `Area type`."""
    return bool(re.search(_TIER_TITLE, plain_name(title).replace("_", " ")))


def is_total_label(label: str) -> bool:
    """Return whether a label is a word such as `Total`, `all ages` or `World`."""
    return bool(_TOTAL_LABEL.fullmatch(label.casefold()))


def are_codes(labels: Sequence[str]) -> bool:
    """Return whether most labels are codes such as `DE-BY` or `01001`, and not names."""
    filled = [label for label in labels[:200] if label]
    codes = sum(bool(re.fullmatch(r"\S*\d\S*|[A-Z_-]{1,8}", label)) for label in filled)
    return 2 * codes > len(filled)


def find_totals(values: np.ndarray, labels: LabelColumns, by_arithmetic: bool = True) -> Nesting:
    """Return how the rows of a table are nested.

    Args:
        values: A row for each region or group, and a column for each date or class. NaN is missing.
        labels: The rows' names, keys and other labels.
        by_arithmetic: Whether to look for totals that no label suggests.
    """
    if len(values) < 2:
        return Nesting.flat(len(values))
    search = _Search(values, labels)
    search.follow_labels()
    search.compare_tiers()
    if by_arithmetic:
        search.solve_for_sums()
        search.follow_row_order()
        search.try_the_largest()
    search.find_overlapping_groups()
    return search.found.resolve_tops()


class _Search:
    """Each method looks for one kind of total, among the rows that are in none so far."""

    def __init__(self, values: np.ndarray, labels: LabelColumns) -> None:
        self.labels = {title: list(column) for title, column in labels.items()}
        self.is_known, self.counts = ~np.isnan(values), np.nan_to_num(values)
        self.sizes = np.abs(self.counts).sum(axis=1)
        self.found = Nesting.flat(len(values))

    def outermost(self, rows: Sequence[int] | np.ndarray | None = None) -> np.ndarray:
        """Return those of some rows, by default all, that are in no total so far."""
        chosen = np.arange(len(self.sizes)) if rows is None else np.asarray(rows, np.int64)
        return chosen[~self.found.is_part[chosen]]

    def sums(
        self, totals: Sequence[int] | np.ndarray, parts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sums of two sets of rows, in the columns in which they can be compared."""
        whole, summed = self.counts[totals].sum(axis=0), self.counts[parts].sum(axis=0)
        usable = self.is_known[totals].any(axis=0) & self.is_known[parts].any(axis=0)
        complete = self.is_known[totals].all(axis=0) & self.is_known[parts].all(axis=0)
        usable = complete if np.count_nonzero(whole[complete]) >= 3 else usable
        return whole[usable], summed[usable]

    def misfit(self, totals: Sequence[int] | np.ndarray, parts: np.ndarray) -> float:
        """Return by what share of the totals the parts differ from them."""
        whole, summed = self.sums(totals, parts)
        return np.abs(whole - summed).sum() / np.abs(whole).sum() if whole.any() else np.inf

    def can_hold(self, totals: Sequence[int] | np.ndarray, parts: np.ndarray) -> bool:
        """Return whether the totals are large enough for the parts, of which some may be absent."""
        whole, summed = self.sums(totals, parts)
        is_larger = self.sizes[parts].max() > self.sizes[totals].sum() and len(parts) == 1
        return summed.sum() <= (1 + _UNASSIGNED) * whole.sum() and not is_larger

    def are_varied(self, rows: np.ndarray) -> bool:
        """Return whether rows differ in more than scale, so that no sum can fit by coincidence."""
        largest = rows[np.argsort(-self.sizes[rows])[:20]]
        return np.linalg.matrix_rank(self.counts[largest]) >= min(3, max(len(rows) - 1, 2))

    def follow_labels(self) -> None:
        """Try the totals that labels point to, the smaller first so that tiers nest."""
        for suggestions in (self._named_by_others(), self._coded_above(), self._left_blank()):
            for total, rows, allowed in sorted(suggestions, key=lambda s: self.sizes[s[0]]):
                parts = self.outermost([row for row in rows if row != total])
                if not len(parts) or self.found.top[total] in parts:
                    continue
                if allowed is None:
                    fits = self.can_hold([total], parts)
                else:
                    most = _ROUNDING if len(parts) == 1 and allowed < np.inf else allowed
                    fits = self.misfit([total], parts) <= most
                if fits:
                    self.found.add(total, parts)

    # These three yield a row, the rows that it may be the total of, and the misfit to allow. None
    # allows any shortfall of the parts, as the table need not list them all.

    def _named_by_others(self) -> Iterator[tuple[int, list[int], float | None]]:
        """`Europe` may be the total of the rows whose continent is `Europe`."""
        for (title, column), (other, names) in permutations(self.labels.items(), 2):
            if level_of(other) < level_of(title) < FINEST_LEVEL:
                continue  # a ship can be a country of its own, and a province of another
            members = _rows_by_label(column)
            for name, rows in _rows_by_label(names).items():
                if name and name in members and len(rows) == 1:
                    yield rows[0], members[name], _CLOSE if column[rows[0]] else None

    def _coded_above(self) -> Iterator[tuple[int, list[int], float | None]]:
        """`DE` may be the total of `DE-BY` and `DE-TH`, and Germany that of its states."""
        for column in self.labels.values():
            by_label = _rows_by_label(column)
            names = {label: germany.usual_name(label) for label in by_label if not label.isdigit()}
            states = [
                r for label, n in names.items() if n in germany.STATES for r in by_label[label]
            ]
            for label in (label for label, name in names.items() if name == germany.GERMANY):
                if states and len(by_label[label]) == 1:
                    yield by_label[label][0], states, None
            below: dict[str, list[int]] = defaultdict(list)
            for code, rows in by_label.items() if are_codes(column) else ():
                for length in range(1, len(code)):
                    if len(by_label.get(code[:length], ())) == 1:
                        below[code[:length]] += rows
            for code, rows in below.items():
                # In running numbers 1 is not above 10, and in names of wards W1 is not above W10.
                is_hierarchy = min(len(column[row]) for row in rows) > len(code) + 1
                is_country = is_hierarchy and (
                    code.isalpha() or not column[rows[0]][len(code)].isalnum()
                )
                allowed = None if is_country else _UNASSIGNED if is_hierarchy else _CLOSE
                yield by_label[code][0], rows, allowed

    def _left_blank(self) -> Iterator[tuple[int, list[int], float | None]]:
        """A row with `Total` or nothing as its county may be the total of its state's counties."""
        rows_of = {title: _rows_by_label(column) for title, column in self.labels.items()}
        words = {label for rows in rows_of.values() for label in rows if is_total_label(label)}
        codes = {title for title, column in self.labels.items() if are_codes(column)}
        unnamed = {r for rows in rows_of.values() for x in ("", *words) for r in rows.get(x, ())}
        for total in sorted(unnamed):
            own = {title: column[total] for title, column in self.labels.items()}
            has_word = not words.isdisjoint(own.values())
            blank = [title for title, label in own.items() if not label or label in words]
            parts, has_name = None, False
            for title in own.keys() - blank:
                sharing = rows_of[title][own[title]]
                if any(self.labels[t][row] != own[t] for row in sharing for t in blank):
                    parts = set(sharing) if parts is None else parts.intersection(sharing)
                else:
                    has_name |= title not in codes and not is_tier_title(title)
            if has_word and (parts is not None or not has_name):
                allowed = np.inf
            else:
                allowed = _CLOSE if has_name else _UNASSIGNED
            if parts is not None or self.sizes[total] * 2 > self.sizes.max() or allowed == np.inf:
                yield total, sorted(range(len(self.sizes)) if parts is None else parts), allowed

    def compare_tiers(self) -> None:
        """Find classes of rows that each cover the same whole, as regions and counties do."""
        for title, column in self.labels.items():
            if is_tier_title(title):
                self._compare_classes(column, is_labelled=True)
        for title, column in self.labels.items():
            if not is_tier_title(title):
                self._compare_classes(column, is_labelled=False)
                if are_codes(column):
                    self._compare_classes([str(len(code)) for code in column], is_labelled=False)
                    self._compare_classes([code[:3] for code in column], is_labelled=False)

    def _compare_classes(self, column: Sequence[str], is_labelled: bool) -> None:
        if len(set(column)) > _MOST_TIERS:
            return
        tiers = {name: self.outermost(rows) for name, rows in _rows_by_label(column).items()}
        names = sorted((n for n in tiers if len(tiers[n])), key=lambda n: (len(tiers[n]), n))
        if len(names) < 2 or not (is_labelled or self.are_varied(self.outermost())):
            return
        levels = {name: level_of(name) if is_labelled else FINEST_LEVEL for name in names}
        names.sort(key=levels.__getitem__)
        for index, fine in enumerate(names):
            for coarse in names[:index]:
                totals, parts = tiers[coarse], tiers[fine]
                if levels[coarse] < min(levels[fine], 3):
                    fits = self.can_hold(totals, parts)
                else:
                    is_finer = len(parts) >= 2 * len(totals)
                    allowed = (_UNASSIGNED / 2 if is_labelled else _CLOSE / 3) * is_finer
                    fits = len(parts) > 1 or is_labelled
                    fits = fits and self.misfit(totals, parts) <= allowed + _ROUNDING
                if fits:
                    self.found.is_total[totals] = self.found.is_part[parts] = True
                    if len(totals) == 1:
                        self.found.add(totals[0], parts)
        left = [name for name in names if not self.found.is_part[tiers[name]].all()]
        is_mixed = len({levels[name] for name in left} - {FINEST_LEVEL}) > 1
        if is_labelled and len(left) > 1 and (len(left) < len(names) or is_mixed):
            coarsest = tiers[left[0]]
            if levels[left[0]] < 3 or self.found.is_total[coarsest].any():
                self.found.doubt = int(coarsest[self.sizes[coarsest].argmax()])

    def solve_for_sums(self) -> None:
        """Find rows that are exactly the sum of any smaller ones, by linear algebra."""
        rows = np.flatnonzero(~self.found.is_total & (self.sizes > 0))
        if not 3 <= len(rows) <= _MOST_ROWS_SOLVED:
            return
        complete = self.is_known[rows].all(axis=0)
        if complete.sum() < 5:
            return
        rows = rows[np.argsort(self.sizes[rows], kind="stable")]
        steps = np.diff(self.counts[rows][:, complete], prepend=0)  # running totals are too alike
        independent: list[int] = []
        basis = np.zeros((0, steps.shape[1]))
        for index, row in enumerate(steps):
            rest = row - basis.T @ (basis @ row)
            rest -= basis.T @ (basis @ rest)  # twice, against rounding errors
            if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(row):
                independent.append(index)
                basis = np.vstack([basis, rest / np.linalg.norm(rest)])
                if len(basis) > steps.shape[1] - 3:
                    return  # from here on any row is some combination of the others
            elif np.abs(row).sum() >= _LEAST_SOLVED and np.count_nonzero(row) >= 5:
                weights = np.linalg.lstsq(steps[independent].T, row)[0]
                parts = rows[independent][weights > 0.5]
                if len(parts) > 1 and self.misfit([rows[index]], parts) <= _ROUNDING:
                    self._add_solved(rows[index], parts)

    def _add_solved(self, total: int, parts: np.ndarray) -> None:
        """Record the total of some finest rows, which other totals may hold in whole or in part."""
        outer = np.unique(self.found.resolve_tops().top[parts])
        if not self.found.is_part[total] and self.misfit([total], outer) <= _ROUNDING:
            self._add_unlabelled(total, outer)
        else:  # it cuts across them, as a group of rich countries does across continents
            self.found.is_total[total] = self.found.is_part[total] = True

    def follow_row_order(self) -> None:
        """Find totals that each stand right above their parts, or each right below them.

        One run of rows can add up to its neighbour by coincidence, so nearly all rows must.
        """
        rows = self.outermost()
        for ordered in (rows[::-1], rows):
            stack: list[int] = []
            sums: list[tuple[int, np.ndarray]] = []
            for row in ordered.tolist():
                summed, count = 0.0, 0
                while count < min(len(stack), 1000) and summed < self.sizes[row] * (1 - _ROUNDING):
                    count += 1
                    summed += self.sizes[stack[-count]]
                if count > 1 and abs(summed - self.sizes[row]) <= _ROUNDING * summed:
                    parts = np.array(stack[-count:])
                    if self.misfit([row], parts) <= _ROUNDING:
                        sums.append((row, parts))
                        del stack[-count:]
                stack.append(row)
            totals = [total for total, _ in sums]
            if len(sums) > 1 and self.sizes[np.intersect1d(stack, totals)].sum() >= (
                0.9 * self.sizes[stack].sum()
            ):
                for total, parts in sums:
                    self._add_unlabelled(total, parts)
                return

    def try_the_largest(self) -> None:
        """Test whether the largest row is the total of all others, in one tier or several."""
        rows = self.outermost()
        total = rows[self.sizes[rows].argmax()]
        parts = rows[rows != total]
        if np.count_nonzero(self.sizes[parts]) < 2 - self.found.is_total[parts].any():
            return
        whole, summed = self.sums([total], parts)
        if not whole.sum() > 0:
            return
        tiers = max(round(summed.sum() / whole.sum()), 1)
        misfit = np.abs(whole - summed / tiers).sum() / np.abs(whole).sum()
        if tiers > 1:
            is_alone = self.sizes[parts].max() < 0.95 * self.sizes[total]
            if tiers <= 4 and misfit <= _CLOSE / 10 and is_alone and self.are_varied(rows):
                self._add_unlabelled(total, parts)
            return
        if misfit <= _ROUNDING:
            self._add_unlabelled(total, parts)
        elif len(parts) > 1 and not self._has_peers(total, parts):
            self._judge_a_near_sum(total, parts, misfit)

    def _has_peers(self, row: int, others: np.ndarray) -> bool:
        """Return whether a label puts a row into one group of several, as its state does a city."""
        for title, column in self.labels.items():
            peers = sum(column[other] == column[row] for other in others)
            if column[row] and 0 < peers < len(others) and not is_tier_title(title):
                return True
        return False

    def _judge_a_near_sum(self, total: int, parts: np.ndarray, misfit: float) -> None:
        """Take a row that is nearly the sum of the others as their total, if it moves with them."""
        whole, summed = self.sums([total], parts)
        shortfall = 1 - summed[whole > 0] / whole[whole > 0]
        is_steady = shortfall.min() > -0.005 and np.quantile(shortfall, 0.9) < 0.15
        if len(whole) <= 2:
            is_total = is_near = misfit <= _CLOSE / 30
        else:
            is_near = misfit <= _CLOSE or is_steady
            if (np.diff(whole) >= 0).all() and len(whole) > 3:  # running totals
                whole, summed = np.diff(whole), np.diff(summed)
            # Between separate counts, this would be at least their Poisson noise.
            noise = np.mean(np.diff(whole - summed) ** 2) / 2
            is_in_step = noise <= 0.5 * np.abs(whole).mean() or (
                np.abs(whole - summed).sum() <= _CLOSE / 3 * np.abs(whole).sum()
            )
            is_total = is_near and is_in_step and (misfit <= _CLOSE or len(parts) >= 5)
        if is_total:
            self._add_unlabelled(total, parts)
            self.found.is_exact = False
        elif is_near and self.are_varied(np.append(parts, total)):
            self.found.doubt = int(total)

    def find_overlapping_groups(self) -> None:
        """Find rows such as `High income` beside continents, whose parts no label gives.

        They lack a label that the totals lack too, and the finest rows are too many with them.
        """
        is_total, whole = self.found.is_total, self.outermost()
        for title, column in self.labels.items():
            is_blank = np.array([not label for label in column])
            finest, rest = np.flatnonzero(~is_total), np.flatnonzero(~is_total & ~is_blank)
            unexplained = whole[(is_blank & ~is_total)[whole]]
            if level_of(title) == 0 and (is_blank & is_total).any() and len(unexplained):
                largest = unexplained[self.sizes[unexplained].argmax()]
                if self.sizes[largest] > _CLOSE * self.sizes[whole].sum():
                    self.found.doubt = int(largest)
            if (is_blank & is_total).any() and len(rest):
                too_many, without = (self.misfit(whole, rows) for rows in (finest, rest))
                is_total |= is_blank & self.found.is_part & (without + _CLOSE < too_many)

    def _add_unlabelled(self, total: int, parts: np.ndarray) -> None:
        self.found.add(total, parts)
        self.found.unlabelled.append(int(total))
        if self.found.doubt is not None and not len(self.outermost()) > 1:
            self.found.doubt = None


def _rows_by_label(column: Sequence[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(column):
        rows.setdefault(label, []).append(row)
    return rows
