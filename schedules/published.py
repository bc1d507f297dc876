"""A source of published measures: its regions, its flags, and what it lacks for a study."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from abm_core.errors import InputError, listed, quote
from abm_core.inputs import Inputs
from abm_core.settings import File
from abm_core.tables.table import plain_name
from schedules.catalogue import LeverCatalogue, families_first
from schedules.courses import Course, Courses, merged, strictest
from schedules.dated_table import DatedTable
from schedules.dates import BEGINNING
from schedules.mapping import MappedColumn
from schedules.settings import PARTIAL_CHOICES, LeverMapping, TimetableSettings
from schedules.timetable import STALE_DAYS

_REGULAR_STEPS = (1, 7, 14, 30, 31)  # in days. Any other table lists only the dates of changes.
_LONG_GAP_DAYS = 7
_FLAG_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


class PublishedSource:
    """A published table, with the mappings by which levers follow it.

    Attributes:
        courses: The levers' values.
        combine: By lever, how it is to be combined with other sources, where that is said.
    """

    def __init__(
        self,
        settings: TimetableSettings,
        catalogue: LeverCatalogue,
        inputs: Inputs,
        year: int | None,
        key: str,
    ) -> None:
        """Read the files. `year` is that of dates without one, and `key` that of the settings."""
        self._settings, self._catalogue, self._inputs = settings, catalogue, inputs
        self._year, self._key = year, key
        self._remarks: list[str] = []
        self._flag_tables: dict[DatedTable, str | None] = {}
        rules = settings.levers.values()
        self._table = self._read(settings.file, [rule.column for rule in rules], "column")
        self._areas = _areas(self._table, catalogue, key)
        self._columns: list[MappedColumn] = []
        self.courses: Courses = {}
        self.combine: dict[str, str | None] = {}
        for name, rule in families_first(settings.levers):
            column = self._map(name, rule)
            if any(column.lever == earlier.lever for earlier in self._columns):
                raise InputError(f"{key}.levers has {column.lever.name} twice. Keep one.")
            self._columns.append(column)
            members = catalogue.members(column.lever)
            self.courses |= dict.fromkeys(members, self._courses_of(column))
            self.combine |= dict.fromkeys(members, rule.combine)

    def describe(self, start: date, last: date) -> str:
        """Say what was read from each file, and what each lever makes of it."""
        used = [column.column for column in self._columns]
        parts = [self._table.describe([*used, self._flag_tables.get(self._table)])]
        parts += (t.describe([c]) for t, c in self._flag_tables.items() if t is not self._table)
        if self._table.region_title:
            taken, left_out = self._labels(are_taken=True), self._labels(are_taken=False)
            parts.append(
                f"Regions: {listed([label or 'all' for label in taken], 4)}"
                + f"; left out: {listed(left_out, 4)}" * bool(left_out)
            )
        return ". ".join([*parts, "; ".join(column.describe() for column in self._columns)])

    def warnings(self, start: date, last: date) -> Iterator[str]:
        """Warn of flags that are ignored, and of regions and days that have no value."""
        yield from self._remarks
        yield from self._on_regions()
        for column in self._columns:
            yield from column.warnings()
            if self._table.ends is None:
                yield from self._on_dates(column, np.datetime64(start), np.datetime64(last))

    def _read(self, files: Sequence[File], columns: list[str | None], name: str) -> DatedTable:
        """Return a table with these columns of values, which the key `name` has given."""
        settings, key = self._settings, self._key
        sources = tuple(
            settings.applied_to(self._inputs.open(file), lambda own: f"{key}.{own}")
            for file in files
        )

        def read() -> DatedTable:
            table = DatedTable(sources, settings, list(filter(None, columns)), self._year, key)
            if table.is_wide and any(columns):
                raise InputError(
                    f"{key}: {table.name} has a column for each date. Remove `{name}` from its "
                    "levers, and choose its row with `where`."
                )
            if not table.is_wide and not all(columns):
                raise InputError(
                    f"{key}: give each of its levers a `{name}` of {table.name}. Choose from: "
                    f"{listed(table.titles, 30)}."
                )
            table.refuse_mixed_rows(columns)
            return table

        titles = settings.date_column, settings.end_column, settings.region_column, *columns
        return self._inputs.cached(("dated table", sources, titles, self._year, key), read)

    def _map(self, name: str, rule: LeverMapping) -> MappedColumn:
        key = f"{self._key}.levers.{name}"
        lever = self._catalogue.lever(name, f"{self._key}.levers")
        if self._table.ends is not None and (rule.reads_flags or rule.smooth_days > 1):
            raise InputError(
                f"{key}: {self._table.name} lists spells, which take neither `partial` nor "
                "`smooth_days`. Remove them."
            )
        flags = self._flags(rule, key)
        return MappedColumn(self._table, rule.column, lever, rule, flags, list(self._areas), key)

    def _courses_of(self, column: MappedColumn) -> list[Course]:
        """Return a lever's values. Except in spells, a region's rows beat a larger area's."""
        smallest_first = sorted(
            self._areas, key=lambda at: (len(self._areas[at]), not self._table.labels[at])
        )
        courses = [Course(self._areas[place], *column.series(place)) for place in smallest_first]
        are_spells = self._table.ends is not None
        return merged(courses, partial(strictest, column.lever) if are_spells else _first_known)

    # Flags

    def _flags(self, rule: LeverMapping, key: str) -> np.ndarray | None:
        """Return each record's flag, if the rule reads flags."""
        table, beside = self._table, _flag_column(self._table, rule.column)
        file = _flag_file(table.name) if table.is_wide else None
        to_name = f"set flag_file to {file} and " * bool(file)
        if rule.partial is None and (beside or file):
            self._remarks.append(
                f"{key} ignores the flags in {file or quote(beside)}, so a level that holds in "
                f"part of the country counts for all of it. There, {to_name}set partial to "
                f"{PARTIAL_CHOICES}."
            )
        if not rule.reads_flags:
            return None
        if rule.flag_file:
            title = rule.flag_column
            table = self._read(rule.flag_file, [title], "flag_column")
        elif (title := rule.flag_column or beside) and not table.is_wide:
            table.refuse_mixed_rows([title])
        else:
            wanted = "flag_file" + f" to {file}" * bool(file) if table.is_wide else "flag_column"
            raise InputError(f"{key}.partial needs flags for {table.name}. Set {wanted}.")
        self._flag_tables[table] = title
        flags = table.numbers(title, lambda own: own.numbers(0, 1, whole=True, words=_FLAG_WORDS))
        return flags if table is self._table else _lined_up(flags, table, self._table)

    # What is lacking

    def _labels(self, are_taken: bool) -> list[str]:
        labels = enumerate(self._table.labels)
        return [label for place, label in labels if (place in self._areas) == are_taken]

    def _on_regions(self) -> Iterator[str]:
        table, has_rows = self._table, np.zeros(len(self._catalogue.regions), bool)
        for place, area in self._areas.items():
            has_rows[area] |= bool(table.labels[place])
        lacking = np.array(self._catalogue.regions)[~has_rows].tolist()
        has_national, unknown = "" in table.labels, self._labels(are_taken=False)
        if lacking and (unknown or not has_national):
            yield (
                f"{self._key}: {table.name} has no rows for {listed(lacking, 4)}, so "
                + ("those for all regions hold" if has_national else "it moves no lever")
                + " there."
                + f" The study has no region {listed(unknown, 4)}." * bool(unknown)
            )

    def _on_dates(
        self, column: MappedColumn, start: np.datetime64, last: np.datetime64
    ) -> Iterator[str]:
        """Yield each kind of shortfall once, for the first place that has it."""
        table, found = self._table, dict[str, list[str]]()
        for place in self._areas:
            rows, label = table.days[table.records_by_place[place]], table.labels[place]
            for kind, words in _shortfalls(rows, column.series(place)[0], start, last):
                found.setdefault(kind, []).append(f"in {label}, " * bool(label) + words)
        for first, *others in found.values():
            more = f" The like goes for {len(others):,} more of the regions." * bool(others)
            yield f"{column.key}: {first}.{more}"


def _shortfalls(
    rows: np.ndarray, known: np.ndarray, start: np.datetime64, last: np.datetime64
) -> Iterator[tuple[str, str]]:
    """Yield kinds and words, given the dates of a place's rows and of those with a value."""
    if not len(known):
        yield "none", "there are no values"
        return
    steps = np.sort(np.diff(rows).astype(int))
    step = int(steps[(len(steps) - 1) // 2]) if len(steps) else 0
    is_regular = step in _REGULAR_STEPS
    if known[0] > (start if is_regular else last):
        yield "begin", f"the values begin on {known[0]}, and the study has none until then"
    has_ended = known[-1] + step <= last if is_regular else known[-1] + STALE_DAYS < start
    if has_ended and known[-1] != BEGINNING:
        yield "end", f"the values end on {known[-1]}, and the last holds until the study's end"
    lacking = np.minimum(known[1:], last + 1) - np.maximum(known[:-1] + step, start)
    lacking = np.where(known[:-1] == BEGINNING, 0, lacking.astype(int))
    if is_regular and (lacking > _LONG_GAP_DAYS).any():
        at = np.argmax(lacking)
        yield (
            "gap",
            f"there is no value between {known[at]} and {known[at + 1]}, so the first holds",
        )


def _first_known(rows: np.ndarray) -> np.ndarray:
    return rows[np.argmax(~np.isnan(rows), axis=0), np.arange(rows.shape[1])]


def _areas(table: DatedTable, catalogue: LeverCatalogue, key: str) -> dict[int, np.ndarray]:
    """Return the positions of the study's regions for each of a table's labels that has some."""
    areas, seen = {}, dict[str | None, str]()
    for place, (label, region) in enumerate(
        zip(table.labels, catalogue.areas(table.labels), strict=True)
    ):
        if region == "":
            continue
        if seen.setdefault(region, label) != label:
            raise InputError(
                f"{table.name}: {quote(seen[region])} and {quote(label)} in the column "
                f"{quote(table.region_title)} are the same region. Choose one with {key}.where."
            )
        areas[place] = catalogue.indices(region)
    named = [label for label in table.labels if label]
    if named and not any(seen) and len(seen) < len(table.labels):
        raise InputError(
            f"{key}.region_column: {table.name} has {listed(named, 4)} in the column "
            f"{quote(table.region_title)}, and the study has no such region. Choose one place's "
            f"rows with {key}.where in its place, or another column. Its regions are "
            f"{listed(catalogue.regions, 4)}."
        )
    return areas


def _lined_up(values: np.ndarray, theirs: DatedTable, ours: DatedTable) -> np.ndarray:
    """Return the values of another table's records for those of ours with their place and date."""
    result = np.full(len(ours.days), np.nan)
    by_label = dict(zip(theirs.labels, theirs.records_by_place, strict=True))
    for label, records in zip(ours.labels, ours.records_by_place, strict=True):
        if (others := by_label.get(label)) is not None:
            _, here, there = np.intersect1d(
                ours.days[records], theirs.days[others], return_indices=True
            )
            result[records[here]] = values[others[there]]
    return result


def _are_flags_of(name: str, other: str) -> bool:
    """Return whether a name is like `C1_Flag` or `C1_School_flag` for the other, `C1_School`."""
    found = re.fullmatch(r"(.+)_flags?", plain_name(name))
    return bool(found and name != other and f"{plain_name(other)}_".startswith(f"{found[1]}_"))


def _flag_column(table: DatedTable, column: str | None) -> str | None:
    """Return the column that holds another's flags, by its name or as a `flag` right after it."""
    if column is None:
        return None
    names = [plain_name(title) for title in table.titles]
    following = table.titles[names.index(plain_name(column)) + 1 :][:1]
    found = [title for title in table.titles if _are_flags_of(title, column)]
    found += (title for title in following if plain_name(title) in ("flag", "flags"))
    return max(found, key=len, default=None)


def _flag_file(name: str) -> str | None:
    """Return the name of the file beside this one that holds its flags, if there is one."""
    file = Path(name)
    with suppress(OSError):
        for other in sorted(file.parent.iterdir()) if file.is_absolute() else ():
            if _are_flags_of(other.stem, file.stem):
                return other.name
    return None
