"""Turn one published column into a lever's values: levels, straight lines, flags and spells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial

import numpy as np
import pyarrow.compute as pc

from abm_core.errors import InputError, listed, quote, suggest
from abm_core.levers import Lever
from abm_core.report.words import counted
from abm_core.tables.cells import Cells
from schedules.catalogue import read_span, read_values
from schedules.dated_table import DatedTable
from schedules.settings import LAST_NATIONWIDE, LEVEL_BELOW, LeverMapping, as_number

_MOST_AS_SHARE = 10
_DECIMALS = 12  # of computed values, so that -43 % gives the same float as a written 0.57


@dataclass(frozen=True, eq=False)
class MappedColumn:
    """A column of a table, with the rule by which a lever follows it.

    Attributes:
        column: Its title, or None for the cells under the dates of a wide table.
        flags: Each record's flag or NaN, if the rule reads flags.
        places: The positions of the table's labels that apply to the study.
        key: The rule's study key, for messages.
    """

    table: DatedTable
    column: str | None
    lever: Lever
    rule: LeverMapping
    flags: np.ndarray | None
    places: list[int]
    key: str

    def series(self, place: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the dates on which a place has a value, and the lever's values from then on."""
        records = self.table.records_by_place[place]
        if self.table.ends is not None:
            return self._of_spells(records, self.table.ends[records])
        records = records[self._is_known[records]]
        return self.table.days[records], self._values[records]

    def describe(self) -> str:
        """Say what was published, and what the lever makes of it."""
        known = self._records[self._is_known[self._records]]
        if not len(known):
            return f"{self.lever.name} has no spell"
        days, values = self.table.days[known], self._values[known]
        published = _range(self._published[known])
        if self.rule.levels:
            levels = list(self.rule.levels)
            published = listed([levels[int(at)] for at in np.unique(self._published[known])])
        missing = np.count_nonzero(self._cells.are_blank()[self._records])
        remarks = [
            f"as a mean over {self.rule.smooth_days} days" * (self.rule.smooth_days > 1),
            f"{missing:,} missing" * bool(missing),
            *self._remarks(known),
        ]
        return (
            f"{self.lever.name} is {_range(values)}"
            + f" by {quote(self.column)}" * bool(self.column)
            + f" ({counted(len(known), 'value' if self.table.ends is None else 'spell')} of "
            f"{published} from {days.min()} to {days.max()}"
            + "".join(f"; {remark}" for remark in remarks if remark)
            + ")"
        )

    def warnings(self) -> Iterator[str]:
        """Warn of measures that a list of spells lacks, and of levels that lack their flag."""
        known = self._records[self._is_known[self._records]]
        if self._is_list_of_measures:
            found = set(self._published[known].tolist())
            if absent := [name for at, name in enumerate(self.rule.levels) if at not in found]:
                hint = suggest(absent[0], self._other_measures())
                yield f"{self.key}.levels: {self.table.name} has no {listed(absent)}. {hint}"
        if self.flags is not None:
            lacking = known[np.isnan(self.flags[known]) & self._is_a_measure[known]]
            if len(lacking):
                yield (
                    f"{self.key}: the flag is missing for {counted(len(lacking), 'level')}, first "
                    f"on {self.table.days[lacking].min()}. They count as nationwide."
                )

    def _remarks(self, known: np.ndarray) -> Iterator[str]:
        if self.flags is not None:
            how = self.rule.partial
            words = f"the {how}" if isinstance(how, str) else f"{how:g} of their effect"
            yield f"{np.count_nonzero(self._is_partial[known]):,} with the flag 0, as {words}"
        if self.rule.linear:
            line = self._line(self._amounts[known])
            if beyond := np.count_nonzero((line < self.lever.low) | (line > self.lever.high)):
                yield f"{beyond:,} beyond the lever's range, held at its end"
        if self._is_list_of_measures and (others := self._other_measures()):
            yield f"left out: {listed(others, 4)}"

    def _other_measures(self) -> list[str]:
        others = self._records[~self._is_known[self._records]]
        return self._cells.take(others).distinct()[0].to_pylist()

    @cached_property
    def _records(self) -> np.ndarray:
        return np.concatenate([self.table.records_by_place[place] for place in self.places])

    @cached_property
    def _cells(self) -> Cells:
        return self.table.cells(self.column)

    @property
    def _is_list_of_measures(self) -> bool:
        """Whether each row names a measure, of which this lever follows only some."""
        is_named = bool(self.rule.levels) and np.isnan(self._levels).all()
        return self.table.ends is not None and bool(is_named)

    @cached_property
    def _levels(self) -> np.ndarray:
        """The keys of the rule as numbers, with NaN for words."""
        return np.array([as_number(key) for key in self.rule.levels or self.rule.linear])

    @cached_property
    def _targets(self) -> np.ndarray:
        """The lever's value for each key of the rule."""
        table, values = "levels" if self.rule.levels else "linear", []
        for name, written in (self.rule.levels or self.rule.linear).items():
            span = read_span(self.lever, written, where := f"{self.key}.{table}.{name}")
            if span.low != span.high:
                raise InputError(f"{where} is a range. Write one value, or vary it as a parameter.")
            values.append(span.low)
        return np.array(values)

    @cached_property
    def _published(self) -> np.ndarray:
        """Each record's amount or, with `levels`, its position among those. NaN if it has none."""
        if self.rule.levels:
            return self._positions_of_levels()
        read = self._read_amounts if self.rule.linear else partial(read_values, self.lever)
        return self.table.numbers(self.column, read)

    def _read_amounts(self, cells: Cells) -> np.ndarray:
        """Read `-43 %` as -43 for a line that is in per cent, and otherwise as -0.43."""
        if np.abs(self._levels).max() > _MOST_AS_SHARE:
            cells = replace(cells, cells=pc.replace_substring_regex(cells.cells, r"\pZ*%$", ""))
        return cells.numbers()

    @cached_property
    def _is_known(self) -> np.ndarray:
        is_known = ~np.isnan(self._published)
        if not is_known[self._records].any() and not self._is_list_of_measures:
            where = f"the column {quote(self.column)} of " * bool(self.column) + self.table.name
            raise InputError(f"{self.key}: {where} has no value in the rows that are read.")
        return is_known

    def _positions_of_levels(self) -> np.ndarray:
        by_code = {_code(level): position for position, level in enumerate(self.rule.levels)}
        if len(by_code) < len(self.rule.levels):
            raise InputError(f"{self.key}.levels has one level in two spellings. Keep one.")
        texts, index = self._cells.codes()
        found = [by_code.get(_code(text), np.nan) for text in texts.to_pylist()]
        positions = np.array(found, float)[index]
        lacking = self._records[(np.isnan(positions) & ~self._cells.are_blank())[self._records]]
        if len(lacking) and not self._is_list_of_measures:
            first = lacking[np.argmin(self.table.days[lacking])]
            all_lacking = list(dict.fromkeys(texts.take(index[lacking]).to_pylist()))
            raise self._cells.error(
                first,
                f"This level first holds on {self.table.days[first]}. Add {listed(all_lacking)} "
                f"to {self.key}.levels, or use `linear` for amounts.",
            )
        return positions

    @cached_property
    def _amounts(self) -> np.ndarray:
        """Each record's number, smoothed if the rule says so. That of a word is NaN."""
        amounts = self._published.copy()
        if self.rule.levels:
            amounts[self._is_known] = self._levels[amounts[self._is_known].astype(int)]
        for place in self.places if self.rule.smooth_days > 1 else ():
            records = self.table.records_by_place[place]
            records = records[self._is_known[records]]
            days = self.table.days[records]
            amounts[records] = centred_mean(days, amounts[records], self.rule.smooth_days)
        return amounts

    @cached_property
    def _is_a_measure(self) -> np.ndarray:
        """Which records have a level other than 0, or than a word that leaves the lever normal."""
        is_word = np.isnan(self._amounts)
        return np.where(is_word, self._nationwide != self.lever.normal, self._amounts != 0)

    @cached_property
    def _is_partial(self) -> np.ndarray:
        return self._is_known & self._is_a_measure & (self.flags == 0)

    @cached_property
    def _nationwide(self) -> np.ndarray:
        """The lever's value for each record, whatever its flag."""
        if self.rule.levels:
            return np.append(self._targets, np.nan)[
                np.nan_to_num(self._published, nan=-1).astype(int)
            ]
        return self._value_of(self._amounts) if self.rule.linear else self._amounts

    @cached_property
    def _values(self) -> np.ndarray:
        """The lever's value for each record."""
        if self.flags is None:
            return self._nationwide
        if self.rule.partial == LEVEL_BELOW:
            in_part = self._value_of(self._level_below())
        elif self.rule.partial == LAST_NATIONWIDE:
            in_part = self._value_of(self._last_nationwide())
        else:
            without, share = self._value_of(np.zeros(1)), float(self.rule.partial or 0)
            in_part = np.round(without + share * (self._nationwide - without), _DECIMALS)
        return np.where(self._is_partial, in_part, self._nationwide)

    def _level_below(self) -> np.ndarray:
        if self.rule.linear:
            return np.maximum(self._amounts - 1, 0)
        ranks = np.sort(self._levels)
        return np.append(ranks, 0)[np.searchsorted(ranks, self._amounts) - 1]

    def _last_nationwide(self) -> np.ndarray:
        """Return the last level without the flag 0, or any lower one that was published since.

        A published level is the strictest in any part, so the whole cannot be above it.
        """
        levels = self._amounts.copy()
        for place in self.places:
            records, held = self.table.records_by_place[place], 0.0
            for record in records[self._is_known[records]].tolist():
                held = min(held, levels[record]) if self._is_partial[record] else levels[record]
                levels[record] = held
        return levels

    def _value_of(self, amounts: np.ndarray) -> np.ndarray:
        """Return the lever's values for numbers. A level 0 that the rule lacks is normal."""
        if self.rule.linear:
            return np.clip(self._line(amounts), self.lever.low, self.lever.high)
        values = np.full(len(amounts), float(self.lever.normal))
        for level, target in zip(self._levels, self._targets, strict=True):
            values[amounts == level] = target
        return values

    def _line(self, amounts: np.ndarray) -> np.ndarray:
        order = np.argsort(self._levels)
        xs, ys = self._levels[order], self._targets[order]
        piece = np.clip(np.searchsorted(xs, amounts) - 1, 0, len(xs) - 2)
        slopes = np.diff(ys) / np.diff(xs)
        return np.round(ys[piece] + slopes[piece] * (amounts - xs[piece]), _DECIMALS) + 0.0

    def _of_spells(self, records: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the value of the strictest spell in force, or else the normal one."""
        never = np.datetime64(date.max)
        starts, stops = self.table.days[records], np.where(np.isnat(ends), never, ends + 1)
        days = np.unique([starts, stops])
        values = np.full(len(days), float(self.lever.normal))
        has_value, is_missing = np.zeros((2, len(days)), bool)
        is_blank = self._cells.take(records).are_blank() & (not self._is_list_of_measures)
        spans = map(slice, np.searchsorted(days, starts), np.searchsorted(days, stops))
        for span, value, blank in zip(spans, self._values[records], is_blank, strict=True):
            if not np.isnan(value):
                values[span], has_value[span] = self.lever.stricter(values[span], value), True
            is_missing[span] |= blank
        kept = (days < never) & (has_value | ~is_missing)
        return days[kept], values[kept]


def centred_mean(days: np.ndarray, amounts: np.ndarray, window: int) -> np.ndarray:
    """Return the mean of the amounts around each day. An even window takes half of each end."""
    sums, total, count = np.append(0, np.cumsum(amounts)), np.zeros(len(days)), np.zeros(len(days))
    for reach in ((window - 1) // 2, window // 2):
        first, stop = np.searchsorted(days, days - reach), np.searchsorted(days, days + reach + 1)
        total += sums[stop] - sums[first]
        count += stop - first
    return np.round(total / count, _DECIMALS - 2)


def _code(level: str) -> float | str:
    """Return a level in a form that ignores case and how a number is written."""
    number = as_number(level.replace(",", "."))
    return level.strip().lower() if np.isnan(number) else number


def _range(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max())))
