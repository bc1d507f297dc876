"""Tables of totals: their study keys, and the shapes in which they are published.

A list, a cross table and a table with a column for each total are all read into columns of counts
with labels for every row.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pyarrow.compute as pc
from pydantic import BeforeValidator, ValidationInfo

from abm_core.conditions import Conditions, TableSettings
from abm_core.errors import InputError, listed
from abm_core.inputs import Source
from abm_core.settings import IdleKey, IsMoved, setting, to_path
from abm_core.tables.cells import Cells, is_filled, read_numbers
from abm_core.tables.dates import possible_dates
from abm_core.tables.formats import read_sheets
from abm_core.tables.sheet import ROWS_SEARCHED, IsTitle, Sheet
from abm_core.tables.table import NOTES, Table, choose_sheet, plain_name, read_table
from populations import germany
from populations.conditions import as_range, as_sex, means_everyone
from populations.raking import Unit

PUBLISHED = "published"

ZONE, REGION, DATE = "zone", "region", "date"

_UNITS: dict[str, Unit] = {"households": "households", "haushalte": "households"}
_UNITS |= dict.fromkeys(("people", "persons", "population", "personen", "einwohner"), "people")
_COUNTS = ("count", "total", "value", "number", "n", "anzahl")
_SHARES = ("share", "percent", "per_cent", "%", "anteil", "prozent")
_ALIASES = {"size": "household_size", "age_group": "age", "alter": "age", "year": DATE}
_ALIASES |= {"gender": "sex", "geschlecht": "sex", "state": REGION, "jahr": DATE}


def _to_file(value: Any, info: ValidationInfo) -> Any:
    return value if value == PUBLISHED else to_path(value, info)


class TotalsTable(TableSettings):
    """A table of totals, and how to read it."""

    file: Annotated[Literal["published"] | Path, BeforeValidator(_to_file)] = setting(
        "The table of totals, or `published` for the bundled ages by sex and household sizes of "
        "Germany or one of the stand-in's four states. A path in place of the whole table is short "
        "for this key."
    )
    zone: str | None = setting(
        "The column of zones, or their dimension in a cross table. By default it is the one called "
        "`zone`, if there is one.",
        None,
    )
    titles: dict[str, str] = setting(
        'Renames the columns of a list of totals, as in `{ "Grupo etário" = "age", Residentes = '
        '"people" }`.',
        default_factory=dict,
    )
    counts: Unit | None = setting(
        "Whether the table counts `people` or `households`. It is needed only if the table does "
        "not say so.",
        None,
    )
    dimensions: tuple[str, ...] | None = setting(
        "Names what a cross table is split by: first its columns of labels, then its rows of "
        "labels. Dates, German states, sexes and ages are recognised without this key.",
        None,
    )
    people: dict[str, Conditions] = setting(
        "For a table with a column for each total: the columns that count people, each with the "
        "conditions that those people meet. `{ POPBASE = {} }` counts everyone.",
        default_factory=dict,
    )
    households: dict[str, Conditions] = setting(
        "For a table with a column for each total: the columns that count households, each with "
        "the conditions that at least one member meets.",
        default_factory=dict,
    )

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys leave without effect."""
        if self.file == PUBLISHED:
            keys = (key for key in TotalsTable.model_fields if key != "file")
            yield from self.idle_because("the published totals are no table to be read", *keys)
        elif self.people or self.households:
            yield from self.idle_because("`people` and `households` say what is counted", "counts")


def _as_tables(given: Any) -> Any:
    listed = given if isinstance(given, list | tuple) else [given] if given else []
    return [{"file": e} if isinstance(e, str | PathLike) else e for e in listed]


TotalsTables = Annotated[tuple[TotalsTable, ...], BeforeValidator(_as_tables)]


class CountColumn(NamedTuple):
    """One column of counts, with the labels of its rows.

    Attributes:
        labels: By variable, such as `age` or `zone`, the label of each row.
        who: Conditions that the study gives for the whole column.
        is_share: Whether its title says that it holds shares.
        dash_is_zero: Whether `-` means 0, as in official tables, and not an empty cell.
        title: Its title, unless it is a column of a cross table.
    """

    counts: Cells
    labels: dict[str, Cells]
    unit: Unit
    who: Conditions
    is_share: bool = False
    dash_is_zero: bool = True
    title: str = ""


def read_count_columns(
    source: Source, settings: TotalsTable, survey_columns: Collection[str]
) -> list[CountColumn]:
    """Return a table's columns of counts, with all rows. Those of `source.where` are labels."""
    where, source = [condition.column for condition in source.where], replace(source, where=())
    known = {*_UNITS, *_COUNTS, *_ALIASES, ZONE, REGION, DATE, *map(plain_name, survey_columns)}
    known |= set(
        map(
            plain_name,
            (*settings.people, *settings.households, *where, settings.zone or ZONE),
        )
    )
    known |= set(map(plain_name, settings.titles))

    def is_title(text: str) -> bool:
        return plain_name(text) in known

    if not settings.people and not settings.households:
        sheet, _ = choose_sheet(source.name, read_sheets(source, is_title), is_title)
        if count_columns := list(_read_cross_table(sheet, settings, is_title)):
            return count_columns
    table = read_table(source, is_title)
    renamed = {table.position(title): name for title, name in settings.titles.items()}
    table = replace(table, titles=tuple(renamed.get(*entry) for entry in enumerate(table.titles)))
    if settings.dimensions:
        raise InputError(
            f"{table.name} has titles, so `dimensions` does not apply. Rename them with `titles`."
        )
    zone = (
        {ZONE: table.column(settings.zone or ZONE)}
        if settings.zone or table.find(ZONE) is not None
        else {}
    )
    if settings.people or settings.households:
        titles = [*where, *(t for t in (REGION, DATE, "year") if table.find(t) is not None)]
        titles = [
            title for title in titles if plain_name(title) != plain_name(settings.zone or ZONE)
        ]
        labels = zone | dict(_label_column(table, title) for title in titles)
        counted: dict[Unit, dict[str, Conditions]] = {
            "people": settings.people,
            "households": settings.households,
        }
        return [
            CountColumn(table.column(title), labels, unit, who, title=title)
            for unit, columns in counted.items()
            for title, who in columns.items()
        ]
    chosen_by = dict(_label_column(table, t) for t in where if table.find(t) is not None)
    chosen_by.pop(plain_name(settings.zone or ZONE), None)
    columns = _read_list(table, settings, zone)
    return [column._replace(labels=column.labels | chosen_by) for column in columns]


def label_name(title: str, settings: TotalsTable) -> str:
    """Return the name under which the labels of a column or dimension are kept."""
    renamed = {plain_name(old): plain_name(new) for old, new in settings.titles.items()}
    name = renamed.get(plain_name(title), plain_name(title))
    return ZONE if name == plain_name(settings.zone or ZONE) else _ALIASES.get(name, name)


def _label_column(table: Table, title: str) -> tuple[str, Cells]:
    """Return a column of labels with its standard name. Empty regions and dates are filled."""
    name, cells = _ALIASES.get(plain_name(title), plain_name(title)), table.column(title)
    return name, _fill_forward(cells) if name in (REGION, DATE) else cells


def _counted_unit(table: str, settings: TotalsTable, labels: Collection[str]) -> Unit:
    if settings.counts is None and {"age", "sex"}.isdisjoint(labels):
        raise InputError(
            f"{table}: cannot tell whether it counts people or households. Call the column one or "
            "the other, or set `counts`."
        )
    return settings.counts or "people"


def _read_list(
    table: Table, settings: TotalsTable, zone: dict[str, Cells]
) -> Iterator[CountColumn]:
    """Read labels on the left, and counts under `people`, `households`, sexes or age ranges."""
    labels, counts, shares = dict(zone), [], []
    for title in filter(None, table.titles):
        name = plain_name(title)
        bare = re.sub(r"^share_of_|_shares?$|_\(?%\)?$", "", name)
        unit = _UNITS.get(bare) or (_UNITS.get(f"{bare}s") if bare != name else None)
        is_age = not title.isdecimal() and as_range(title) and not re.search("pe[ro]", name)
        heading = _repeated(table.heading([table.titles.index(title)]), len(table))
        title_labels = {"sex": heading} if as_sex(title) else {"age": heading} if is_age else {}
        if name in _SHARES:
            shares.append((title, None, title_labels, True))
        elif unit or title_labels or name in _COUNTS or means_everyone(title):
            counts.append((title, unit, title_labels, bool(re.search("share|%", name))))
        elif name not in (*NOTES, plain_name(settings.zone or ZONE)):
            labels |= [_label_column(table, title)]
    if not counts and not shares:
        raise InputError(
            f"{table.name}, row {table.heading_row}: no column is called people or households. "
            "Call the counts so, in the file or with `titles`, or say what each column counts "
            f"under `people` and `households`. Its columns are {listed(table.titles)}."
        )
    split_by = {*labels, *(name for _, _, title_labels, _ in counts for name in title_labels)}
    has_one_unit = len({unit for _, unit, _, _ in counts}) <= 1
    for title, unit, title_labels, is_share in (
        counts or shares
    ):  # beside counts, shares say nothing new
        counted = unit or _counted_unit(table.name, settings, split_by)
        if not (unit or settings.counts or is_share):
            _refuse_rates(table.block([table.titles.index(own[0]) for own in counts]))
        yield CountColumn(
            table.column(title), labels | title_labels, counted, {}, is_share, has_one_unit, title
        )


def _refuse_rates(cells: Cells) -> None:
    """Refuse numbers that look like per cent of each group, such as rates of employment."""
    if not cells.are_numbers():
        return
    values = np.nan_to_num(read_numbers(pc.replace_substring(cells.cells, ",", "."), "."))
    values[np.asarray(pc.match_substring_regex(cells.cells, r"[.,]\d{3}$|%"))] = np.inf  # no rate
    if values.max(initial=0) <= 100 and values.sum() > 210:  # shares of two sexes make 200
        cells.refuse(
            values % 1 > 0,
            "Such numbers look like per cent of each group, and totals are counts or shares of "
            'everyone. If they do count people, set counts = "people".',
        )


def _read_cross_table(
    sheet: Sheet, settings: TotalsTable, is_title: IsTitle
) -> Iterator[CountColumn]:
    """Read a table with an empty corner, as Destatis publishes them, if it is one.

    It has one or more rows of headings, and one or more columns of labels. A label that is left
    empty continues the one before it.
    """
    rows = sheet.rows(0, ROWS_SEARCHED)
    left = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
    top = next((i for i, row in enumerate(rows) if not row[left] or sum(map(bool, row)) > 1), 0)
    body = next((i for i in range(top, len(rows)) if rows[i][left]), top)
    if body == top:
        return
    first = min(next(i for i, cell in enumerate(row) if cell) for row in rows[top:body])
    if any(is_title(cell) and not means_everyone(cell) for cell in rows[top]):
        return  # an ordinary table whose first column numbers the rows
    sheet = sheet.fill_merged(body - 1)
    counted = [
        i for i in range(first, len(sheet.columns)) if is_filled(sheet.columns[i][body:]).any()
    ]
    in_body = np.any([is_filled(sheet.columns[i]) for i in counted], axis=0)
    in_body[:body] = False
    table = Table(("",) * len(sheet.columns), int(sheet.row_numbers[body - 1]), sheet.take(in_body))
    whole = Table(table.titles, 0, sheet)

    row_labels = [_fill_forward(table.column(i)) for i in range(left, first)]
    column_labels = [_fill_forward(whole.row(i, counted)) for i in range(top, body)]
    names = list(settings.dimensions or map(_infer_dimension, [*row_labels, *column_labels]))
    if len(names) != len(row_labels) + len(column_labels):
        raise InputError(
            f"{sheet.name} has {len(row_labels)} columns and {len(column_labels)} rows of labels. "
            "Name them all in `dimensions`, in that order."
        )
    if settings.titles or (settings.zone and not {settings.zone, ZONE} & set(names)):
        raise InputError(
            f"{sheet.name} is a cross table, which has no titles for `titles` or `zone` to refer "
            "to. Name its labels in `dimensions`."
        )
    names = [ZONE if name == settings.zone else plain_name(name) for name in names]
    for index, position in enumerate(counted):
        headings = [_repeated(row.take(np.array([index])), len(table)) for row in column_labels]
        labels = dict(zip(names, [*row_labels, *headings], strict=True))
        yield CountColumn(
            table.column(position), labels, _counted_unit(sheet.name, settings, labels), {}
        )


def _repeated(cell: Cells, times: int) -> Cells:
    return cell.take(np.zeros(times, np.int64))


def _fill_forward(cells: Cells) -> Cells:
    return cells.take(np.maximum.accumulate(np.arange(len(cells)) * is_filled(cells.cells)))


def _infer_dimension(cells: Cells) -> str:
    """Return the variable that a row or column of labels is about, judging by the labels."""
    labels = [label for label in cells.distinct()[0].to_pylist() if not means_everyone(label)]
    tests = {
        "sex": as_sex,
        DATE: lambda label: possible_dates(label) or re.fullmatch(r"(19|20)\d\d", label),
        REGION: lambda label: not label.isdecimal() and germany.inhabitants(label),
        "age": lambda label: as_range(label) and not re.search("person|people", label, re.I),
    }
    if max(map(int, re.findall(r"\d+", " ".join(labels))), default=0) <= 12:
        del tests["age"]  # a few small numbers may as well be sizes of households
    for name, test in tests.items():
        if labels and all(map(test, labels)):
            return name
    raise cells.error(0, "Cannot tell what such labels mean. Name them all in `dimensions`.")
