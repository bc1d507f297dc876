"""Which rows of a table of inhabitants are totals, and which regions lie within each.

A count of inhabitants is one number, so a sum can fit by coincidence, and a real total fits to the
person. A row is therefore a total only if labels say so, or if the fit is too good to be chance.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from populations import germany
from populations.nesting import (
    LabelColumns,
    Nesting,
    find_totals,
    is_tier_title,
    is_total_label,
    level_of,
)

ROUNDING = 0.002  # the share of a total by which the sum of its parts may differ from it
_LEAST_ODDS = 1000  # against a coincidence
_FEWEST_COUNTRIES = 10  # among which a group of countries is no region of its own

# Names of groups of countries. Those of the second kind also occur in names of real places.
_BLOCS = r"(eu|ea|eea)[ _-]?\d\d.*|eu|efta|oecd.*|euro(pean)? (area|union|economic|free trade).*"
_GROUPS = (
    r"(?!south africa$|united states of america$|caribbean netherlands$).*\b(world|europe|asia"
    r"|africa|americas?|oceania|caribbean|income|countries|small states|dividend|ida|ibrd"
    r"|situations)\b.*"
)

_Suggestions = dict[int, list[int]]  # by row, the rows that it may be the total of


@dataclass
class Tiers:
    """The totals among a table's rows.

    Attributes:
        parts: By row of a total, the finest rows within it. It is empty if they cannot be told.
        doubtful: Rows that are kept as regions, though they may be totals.
    """

    parts: dict[int, np.ndarray] = field(default_factory=dict)
    doubtful: list[int] = field(default_factory=list)


def find_tiers(
    people: np.ndarray, keys: Sequence[str], names: Sequence[str], labels: LabelColumns
) -> Tiers:
    """Return the totals among regions.

    Args:
        people: A row for each region, and a column for each age group or other class.
        keys: The regions' keys.
        names: Their names.
        labels: The table's other labels, by title.
    """
    if len(keys) < 2 or not people.any():
        return Tiers()
    search = _Search(people, keys, names, labels)
    search.follow_labels()
    search.set_groups_aside(_BLOCS)
    for values, known in ((search.sizes[:, None], {}), (people, {}), (people, labels)):
        search.follow_sums(values, known)
    search.try_the_largest()
    return search.tiers()


class _Search:
    """The totals found so far. `direct` has the rows right under each."""

    def __init__(
        self, people: np.ndarray, keys: Sequence[str], names: Sequence[str], labels: LabelColumns
    ) -> None:
        self.keys, self.names, self.labels = keys, names, labels
        self.sizes = people.sum(axis=1)
        self.unit = max(int(np.gcd.reduce(np.round(self.sizes).astype(np.int64))), 1)
        self.direct: dict[int, np.ndarray] = {}
        self.is_open = np.ones(len(keys), dtype=bool)  # which rows are in no total so far
        self.doubtful: list[int] = []

    def add(self, total: int, parts: np.ndarray) -> None:
        self.direct[total] = np.append(self.direct.get(total, parts[:0]), parts)
        self.is_open[parts] = False

    def fits(self, whole: float, summed: float) -> bool:
        return whole > 0 and abs(whole - summed) <= ROUNDING * whole

    def log_odds(self, whole: float, summed: float) -> float:
        """Return the log odds against so close a fit, given how round the counts are."""
        return float(np.log(max(whole / max(self.unit, 2 * abs(whole - summed)), 1)))

    def is_called_total(self, row: int) -> bool:
        """Return whether a row has a word such as `Total`, or `Country` as its kind of area."""
        kinds = (column[row] for title, column in self.labels.items() if _holds_tiers(title))
        name = self.names[row]
        return (
            is_total_label(name)
            or is_total_label(self.keys[row])
            or germany.usual_name(name) == germany.GERMANY
            or any(level_of(kind) < 3 for kind in kinds)
        )

    def follow_labels(self) -> None:
        """Try each way in which keys and labels can point from regions to their totals."""
        by_prefix = _coded_above(self.keys)
        self._try(by_prefix, _is_hierarchy(self.keys, by_prefix))
        self._try(_coded_above([re.sub(r"(?<=\d\d)000$", "", key) for key in self.keys]), False)
        for title, column in self.labels.items():
            members = _rows_by_label(column)
            named = {
                row: members[label]
                for own in (self.keys, self.names)
                for row, label in enumerate(own)
                if label in members and column[row] != label
            }
            is_parent = level_of(title) < 4 or "parent" in title.casefold()
            self._try(named, is_parent and len(named) == len(members) > 0)
            self._try_groups(members)

    def _try(self, suggestions: _Suggestions, is_evident: bool) -> None:
        """Take suggestions of one kind if they are evident, or if most of them add up."""
        is_open, held, odds, tried = self.is_open.copy(), [], [], 0
        for total in sorted(suggestions, key=lambda row: (self.sizes[row], len(suggestions[row]))):
            parts = np.array([row for row in suggestions[total] if is_open[row]], np.int64)
            if total in self.direct or not len(parts):
                continue
            whole, summed, tried = self.sizes[total], self.sizes[parts].sum(), tried + 1
            if self.fits(whole, summed):
                odds.append((self.log_odds(whole, summed), len(parts) > 1))
            if 0 < summed <= (1 + ROUNDING) * whole:
                held.append((total, parts))
                is_open[parts] = False
        log_odds, sums = np.sum([(0, 0), *odds], axis=0)
        is_shown = 2 * len(odds) > tried and (sums > 1 or log_odds >= np.log(_LEAST_ODDS))
        if is_shown or (is_evident and 2 * len(held) > tried):
            for total, parts in held:
                self.add(total, parts)
        elif 2 * len(odds) > tried:
            self.doubtful += (total for total, parts in held if len(parts) > 1)

    def _try_groups(self, members: dict[str, list[int]]) -> None:
        """Among the rows of one state, the largest may be the state itself."""
        found, log_odds, tried = [], 0.0, 0
        for label, listed in members.items():
            rows = np.array([row for row in listed if self.is_open[row]], np.int64)
            if len(rows) < 2:
                continue
            total, tried = int(rows[self.sizes[rows].argmax()]), tried + 1
            whole, summed = self.sizes[total], self.sizes[rows[rows != total]].sum()
            if self.fits(whole, summed):
                is_named = self.names[total] == label or self.is_called_total(total)
                log_odds += np.inf if is_named and len(rows) > 2 else 0
                log_odds += self.log_odds(whole, summed) * (is_named or len(rows) > 2)
                found.append((total, rows[rows != total]))
        if 2 * len(found) > tried and log_odds >= np.log(_LEAST_ODDS):
            for total, parts in found:
                self.add(total, parts)

    def set_groups_aside(self, pattern: str) -> None:
        """Take groups of countries, which overlap, for totals whose parts cannot be told."""
        rows = np.flatnonzero(self.is_open)
        groups = self._called(pattern, rows)
        if groups and len(rows) > len(groups) + 1:
            if not self.direct and len(rows) - len(groups) < _FEWEST_COUNTRIES:
                self.doubtful += groups
                return
            self.direct |= {row: rows[:0] for row in groups if row not in self.direct}
            self.is_open[groups] = False

    def _called(self, pattern: str, rows: np.ndarray) -> list[int]:
        matches = re.compile(pattern, re.IGNORECASE).fullmatch
        return [row for row in rows.tolist() if matches(self.keys[row]) or matches(self.names[row])]

    def follow_sums(self, values: np.ndarray, labels: LabelColumns) -> None:
        """Take the totals that `find_totals` finds, if the rest adds up to the same whole."""
        rows = np.flatnonzero(self.is_open)
        own = {title: [column[row] for row in rows.tolist()] for title, column in labels.items()}
        found, sizes = find_totals(values[rows], own), self.sizes[rows]
        if not (totals := rows[found.is_total].tolist()):
            return
        whole = sizes[found.is_total & ~found.is_part].sum()
        summed = sizes[found.is_part & ~found.is_total].sum()
        are_tiers = any(
            {column[row] for row in totals}.isdisjoint(column[row] for row in rows[~found.is_total])
            for title, column in self.labels.items()
            if _holds_tiers(title)
        )
        are_called = all(map(self.is_called_total, totals))
        log_odds = self.log_odds(whole, summed) * (len(totals) if whole == summed else 1)
        if self.fits(whole, summed):
            is_sure = are_tiers or are_called or self.direct or log_odds >= np.log(_LEAST_ODDS)
            self.doubtful += totals if whole == summed or log_odds > np.log(100) else []
        else:
            is_sure = are_tiers and are_called and whole / 2 < summed < whole
            self.doubtful += totals if are_tiers and are_called else []
        if is_sure:
            for total, parts in _members(found, sizes):
                self.add(int(rows[total]), rows[parts])
            self.is_open[rows[found.is_part]] = False

    def try_the_largest(self) -> None:
        """Take the largest row for the total if it says so, or if the rest is a multiple of it."""
        rows = np.flatnonzero(self.is_open)
        total = int(rows[self.sizes[rows].argmax()])
        others = rows[rows != total]
        whole, summed = self.sizes[total], self.sizes[others].sum()
        is_called = any(map(is_total_label, (self.keys[total], self.names[total])))
        if total in self.direct or not len(others) or not whole:
            return
        if is_called and summed > (1 + ROUNDING) * whole:
            others = np.setdiff1d(others, groups := self._called(_GROUPS, others))
            self.direct |= dict.fromkeys(groups, rows[:0])
        is_multiple = summed in (2 * whole, 3 * whole) and whole / self.unit >= 100 * _LEAST_ODDS
        if len(others) and (is_called or is_multiple):
            self.add(total, others)

    def tiers(self) -> Tiers:
        def finest(row: int) -> list[int]:
            parts = self.direct.get(row)
            return [row] if parts is None else [own for p in parts.tolist() for own in finest(p)]

        parts = {total: np.array(finest(total), np.int64) for total in sorted(self.direct)}
        return Tiers(parts, sorted(set(self.doubtful) - set(parts)))


def _members(found: Nesting, sizes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each total with its finest rows: all under it, or else those next to it that add up."""
    finest = np.flatnonzero(~found.is_total)
    edges = np.concatenate([[0], np.cumsum(sizes[finest])])
    totals = np.flatnonzero(found.is_total)
    is_above = totals[0] < finest[0] if len(finest) else True
    for total in totals.tolist():
        here = int(np.searchsorted(finest, total))
        goal = edges[here] + (sizes[total] if is_above else -sizes[total])
        there = min(int(np.searchsorted(edges, goal - 0.5)), len(finest))
        if abs(edges[there] - goal) < 0.5:
            yield total, finest[min(here, there) : max(here, there)]
        elif np.count_nonzero(~found.is_part) == 1 and not found.is_part[total]:
            yield total, finest
        else:
            yield total, finest[found.top[finest] == total]


def _holds_tiers(title: str) -> bool:
    return is_tier_title(title) or title.casefold() in ("sumlev", "type", "kind")


def _rows_by_label(column: Sequence[str]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, label in enumerate(column):
        rows[label].append(row)
    return {label: own for label, own in rows.items() if label}


def _coded_above(codes: Sequence[str]) -> _Suggestions:
    """Return the rows under each code, as `DE1` and `DE11` are under `DE`. Names have none."""
    row_of = {code: row for row, code in enumerate(codes)}
    below = defaultdict(list)
    for row, code in enumerate(codes):
        if re.fullmatch(r"[A-Z\d._-]{2,15}", code):
            for length in range(1, len(code)):
                if code[:length] in row_of:
                    below[row_of[code[:length]]].append(row)
    return below


def _is_hierarchy(codes: Sequence[str], below: _Suggestions) -> bool:
    """Return whether codes are built like `DE-BY` or `01001`, and not like running numbers."""
    for row, own in below.items():
        code, shortest = codes[row], min((codes[at] for at in own), key=len)
        ending = r"[\d._-].*" if code.isalpha() else r".+" if code[0] == "0" else r"[._-].+|\d{3,}"
        if len(code) > 1 and re.fullmatch(ending, shortest.removeprefix(code)):
            return True
    return False
