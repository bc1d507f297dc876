"""Bring a table of totals, whatever its shape, into one: labels and a count in every row."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.inputs import Source
from abm_core.tables.cells import Cells
from abm_core.tables.dates import readings
from abm_core.tables.formats import read_sheets
from abm_core.tables.grid import ROWS_SEARCHED, Sheet, is_filled
from abm_core.tables.table import NOTES, IsTitle, Table, choose_sheet, plain_name, read_table
from populations import germany
from populations.conditions import Who
from populations.totals.labels import as_range, as_sex, means_everyone
from populations.totals.settings import TotalsTable, Unit

ZONE, REGION, DATE = "zone", "region", "date"

_UNITS: dict[str, Unit] = {"households": "households", "haushalte": "households"}
_UNITS |= dict.fromkeys(("people", "persons", "population", "personen", "einwohner"), "people")
_COUNTS = ("count", "total", "value", "number", "n", "anzahl")
_SHARES = ("share", "percent", "per_cent", "%", "anteil", "prozent")
_ALIASES = {"size": "household_size", "age_group": "age", "alter": "age", "year": DATE}
_ALIASES |= {"gender": "sex", "geschlecht": "sex", "state": REGION, "jahr": DATE}


class Block(NamedTuple):
    """One column of counts, with the labels of its rows.

    Attributes:
        who: Conditions that the study gives for the whole column.
        is_share: Whether its title says that it holds shares.
        dash_is_zero: Whether `-` means none, as in official tables, and is no mere filler.
    """

    counts: Cells
    labels: dict[str, Cells]
    unit: Unit
    who: Who
    is_share: bool = False
    dash_is_zero: bool = True


def read_blocks(source: Source, spec: TotalsTable, survey_columns: Collection[str]) -> list[Block]:
    """Return a table's columns of counts."""
    known = {*_UNITS, *_COUNTS, *_ALIASES, ZONE, REGION, DATE, *map(plain_name, survey_columns)}
    known |= set(map(plain_name, (*spec.people, *spec.households, *spec.where, spec.zone or ZONE)))
    known |= set(map(plain_name, spec.titles))

    def is_title(text: str) -> bool:
        return plain_name(text) in known

    if not spec.people and not spec.households:
        sheet, _ = choose_sheet(source.name, read_sheets(source, is_title), is_title)
        if blocks := list(_cross_table(sheet, spec, is_title)):
            return blocks
    table = read_table(source, is_title)
    renamed = {table.position(title): name for title, name in spec.titles.items()}
    table = replace(table, titles=tuple(renamed.get(*entry) for entry in enumerate(table.titles)))
    if spec.dimensions:
        raise InputError(
            f"{table.name} has titles, so `dimensions` does not apply. Rename them with `titles`."
        )
    zone = (
        {ZONE: table.column(spec.zone or ZONE)} if spec.zone or table.find(ZONE) is not None else {}
    )
    if spec.people or spec.households:
        titles = [*spec.where, *(t for t in (REGION, DATE, "year") if table.find(t) is not None)]
        titles = [title for title in titles if plain_name(title) != plain_name(spec.zone or ZONE)]
        labels = zone | dict(_label(table, title) for title in titles)
        return [
            *(Block(table.column(t), labels, "people", who) for t, who in spec.people.items()),
            *(
                Block(table.column(t), labels, "households", who)
                for t, who in spec.households.items()
            ),
        ]
    return list(_list_of_totals(table, spec, zone))


def _label(table: Table, title: str) -> tuple[str, Cells]:
    """Return a column of labels under our name for it. Merged regions and dates run on."""
    name, cells = _ALIASES.get(plain_name(title), plain_name(title)), table.column(title)
    return name, _continued(cells) if name in (REGION, DATE) else cells


def _unit(table: str, spec: TotalsTable, labels: Collection[str]) -> Unit:
    if spec.counts is None and {"age", "sex"}.isdisjoint(labels):
        raise InputError(
            f"{table}: cannot tell whether it counts people or households. Call the column one or "
            "the other, or set `counts`."
        )
    return spec.counts or "people"


def _list_of_totals(table: Table, spec: TotalsTable, zone: dict[str, Cells]) -> Iterator[Block]:
    """Read labels on the left, and counts under `people`, `households`, sexes or age ranges."""
    labels, counts, shares = dict(zone), [], []
    for title in filter(None, table.titles):
        name = plain_name(title)
        bare = re.sub(r"^share_of_|_shares?$|_\(?%\)?$", "", name)
        unit = _UNITS.get(bare) or (_UNITS.get(f"{bare}s") if bare != name else None)
        is_age = not title.isdecimal() and as_range(title) and not re.search("pe[ro]", name)
        heading = _repeated(table.heading([table.titles.index(title)]), len(table))
        own = {"sex": heading} if as_sex(title) else {"age": heading} if is_age else {}
        if name in _SHARES:
            shares.append((title, None, own, True))
        elif unit or own or name in _COUNTS or means_everyone(title):
            counts.append((title, unit, own, bool(re.search("share|%", name))))
        elif name not in (*NOTES, plain_name(spec.zone or ZONE)):
            labels |= [_label(table, title)]
    if not counts and not shares:
        raise InputError(
            f"{table.name}, row {table.heading_row}: no column is called people or households. "
            "Call the counts so, in the file or with `titles`, or say what each column counts "
            f"under `people` and `households`. Its columns are {listed(table.titles)}."
        )
    split_by = {*labels, *(name for _, _, own, _ in counts for name in own)}
    has_one_unit = len({unit for _, unit, _, _ in counts}) <= 1
    for title, unit, own, is_share in counts or shares:  # beside counts, shares say nothing new
        counted = unit or _unit(table.name, spec, split_by)
        yield Block(table.column(title), labels | own, counted, {}, is_share, has_one_unit)


def _cross_table(sheet: Sheet, spec: TotalsTable, is_title: IsTitle) -> Iterator[Block]:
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

    down = [_continued(table.column(i)) for i in range(left, first)]
    across = [_continued(whole.row(i, counted)) for i in range(top, body)]
    names = list(spec.dimensions or map(_dimension, [*down, *across]))
    if len(names) != len(down) + len(across):
        raise InputError(
            f"{sheet.name} has {len(down)} columns and {len(across)} rows of labels. Name them all "
            "in `dimensions`, in that order."
        )
    if spec.titles or (spec.zone and not {spec.zone, ZONE} & set(names)):
        raise InputError(
            f"{sheet.name} is a cross table, which has no titles for `titles` or `zone` to refer "
            "to. Name its labels in `dimensions`."
        )
    names = [ZONE if name == spec.zone else plain_name(name) for name in names]
    for index, position in enumerate(counted):
        headings = [_repeated(row.take(np.array([index])), len(table)) for row in across]
        labels = dict(zip(names, [*down, *headings], strict=True))
        yield Block(table.column(position), labels, _unit(sheet.name, spec, labels), {})


def _repeated(cell: Cells, times: int) -> Cells:
    return cell.take(np.zeros(times, np.int64))


def _continued(cells: Cells) -> Cells:
    return cells.take(np.maximum.accumulate(np.arange(len(cells)) * is_filled(cells.cells)))


def _dimension(cells: Cells) -> str:
    """Tell what a row or column of labels is from the labels themselves."""
    labels = [label for label in cells.distinct()[0].to_pylist() if not means_everyone(label)]
    tests = {
        "sex": as_sex,
        DATE: lambda label: readings(label) or re.fullmatch(r"(19|20)\d\d", label),
        REGION: lambda label: not label.isdecimal() and germany.inhabitants(label),
        "age": lambda label: as_range(label) and not re.search("person|people", label, re.I),
    }
    if max(map(int, re.findall(r"\d+", " ".join(labels))), default=0) <= 12:
        del tests["age"]  # a few small numbers may as well be sizes of households
    for name, test in tests.items():
        if labels and all(map(test, labels)):
            return name
    raise cells.error(0, "Cannot tell what such labels mean. Name them all in `dimensions`.")
